"""What jena-es has: its headers, each graph's revisions, the history as RDF, and copies between databases."""

import random
import re
from base64 import b64encode

import pyoxigraph as ox
import pytest

import civic
from tests.linked.test_rdf import EX, QUADS, TRIPLES, TURTLE, quads, send, stored, update
from tests.support.shared import shared_path

VERSION = "X-Accept-EventSource-Version"
TERMS = "PREFIX es: <http://drugis.org/eventSourcing/es#> PREFIX dcterms: <http://purl.org/dc/terms/> "


def asked(api, text, **query):
    answer = api.get("/sparql/history/query", query=TERMS + text, **query)
    names = answer["head"]["vars"]
    return [tuple(row[name]["value"] for name in names if name in row) for row in answer["results"]["bindings"]]


def test_its_headers_are_other_names_for_ours(api):
    title, description = (b64encode(text.encode()).decode() for text in ("Früh", "One.\nTwo."))
    signed = {
        "X-EventSource-Creator": EX + "a%20b",
        "X-EventSource-Title": title,
        "X-EventSource-Description": description,
    }
    first = send(api, "POST", ":a :n 1 .", headers=signed | {VERSION: "0"}, graph=EX + "g")
    send(api, "POST", ":a :n 2 .", headers={"X-EventSource-Title": "As it stands"}, graph=EX + "g")
    assert [(each["author"], each["message"]) for each in api.get("/commits")] == [
        (None, "As it stands"),
        (EX + "a%20b", "Früh\n\nOne.\nTwo."),
    ]
    for version in (
        first.headers["X-EventSource-Version"],
        asked(api, "SELECT ?v { ?later es:previous ?v ; es:dataset ?d }")[0][0],
    ):
        stale = send(api, "POST", ":a :n 3 .", headers={VERSION: version}, graph=EX + "g")
        assert (stale.error, stale.headers["X-EventSource-Version"], api.head) == ((409, 90000), "2", 2)
        assert update(api, "CLEAR ALL", {VERSION: version}).status == 409
        read = api.ok("GET", "/sparql/data", headers={VERSION: version, "Accept": TRIPLES}, graph=EX + "g")
        assert (read.raw.count(b"\n"), read.headers["X-EventSource-Version"]) == (1, "1")
    for headers in ({VERSION: "2", "X-Civic-If-Head": "1"}, {VERSION: "latest"}, signed | {"X-Civic-Author": "other"}):
        assert send(api, "POST", ":a :n 4 .", headers=headers, graph=EX + "g").status == 400


def test_every_answer_names_its_commit(api):
    send(api, "POST", ":a :n 1 .", default="")
    answers = [update(api, "INSERT DATA { :a :n 1 }"), send(api, "PUT", ":a :n 1 .", default="")]
    assert all(each.headers["X-Civic-Unchanged"] == "true" for each in answers)
    answers += [
        api.send("GET", "/sparql/" + route, graph=EX + "none") for route in ("data", "changes", "log", "history")
    ]
    assert [(each.commit, each.headers["X-EventSource-Version"]) for each in answers] == [(1, "1")] * 6
    assert "X-Civic-Unchanged" not in update(api, "INSERT DATA { :a :n 2 }").headers


@pytest.mark.parametrize(
    "path",
    [
        "/sparql/data",
        "/_api/document/c/k",
        "/_api/document/c/absent",
        "/history/show",
        "/_api/collection",
        "/event/log",
    ],
)
def test_no_cache_mistakes_the_past_for_the_present(embedded, serve, path):
    api = serve(embedded)
    api.post("/import", {"collection": "c", "documents": [{"_key": "k"}]})
    for headers in ({}, {"X-Civic-As-Of": "1"}, {"Accept-Datetime": "Sun, 01 Mar 2099 12:00:00 GMT"}):
        answer = api.send("GET", path, headers=headers)
        assert {"X-Civic-As-Of", VERSION, "Accept-Datetime"} <= set(answer.headers["Vary"].split(", "))
        assert answer.headers["Cache-Control"] == "no-store"


@pytest.mark.parametrize("pruned", [False, True])
def test_replaying_the_revisions_of_a_version_gives_its_dataset(embedded, serve, pruned):
    api, chance, graphs = serve(embedded), random.Random(2), [EX + "g?x=1#y", EX + "h", "default"]
    api.collections("other")
    for number in range(25):
        graph, text = (
            chance.choice(graphs),
            "".join(f":s{chance.randrange(3)} :p {n} ." for n in range(chance.randrange(3))),
        )
        send(api, "PUT", text, **{"default": ""} if graph == "default" else {"graph": graph})
        api.write("other/k", {"n": number})
    if pruned:
        api.post("/history/prune", {"before": 20})
    store = ox.Store()
    store.load(api.ok("GET", "/sparql/history", headers={"Accept": QUADS}).raw, ox.RdfFormat.N_QUADS)

    def values(subject, name):
        return [
            quad.object
            for quad in store.quads_for_pattern(
                subject, ox.NamedNode(f"http://drugis.org/eventSourcing/es#{name}"), None
            )
        ]

    def content(revision):
        added, removed = (
            {
                quad.triple
                for graph in values(revision, name)
                for quad in store.quads_for_pattern(None, None, None, graph)
            }
            for name in ("assertions", "retractions")
        )
        return set().union(*map(content, values(revision, "previous"))) - removed | added

    versions = values(None, "head")
    for version in versions:
        replayed = {
            str(ox.Quad(*triple, *values(holder, "graph")))
            for holder in values(version, "graph_revision") + values(version, "default_graph_revision")
            for triple in content(*values(holder, "revision"))
        }
        assert replayed == stored(api, asOf=version.value.rpartition("/")[2])
        versions += values(version, "previous")
    assert len(versions) == len({each["commit"] for each in api.get("/sparql/log")}) > 5

    held = set()
    for revision in reversed(api.get("/sparql/log", graph=graphs[1])):
        held = held - set(revision["retracted"]) | set(revision["asserted"])
        assert len(held) == sum(f"<{graphs[1]}>" in quad for quad in stored(api, asOf=revision["commit"]))
    for graph in graphs[:2]:
        send(api, "POST", ":s :p 99 .", graph=graph)
    changes = api.ok("GET", "/sparql/changes", from_=20, graph=graphs[1]).raw.decode()
    assert set(re.findall(r"^  (\S+ \S+)", changes, re.M)) == {f"GRAPH <{graphs[1]}>"}


def test_sparql_tells_who_made_which_version_and_forgets_what_is_purged(api):
    send(
        api,
        "POST",
        ":a :secret 1 .",
        headers={"X-Civic-Author": "ida", "X-Civic-Message": 'Say "hi"\tnow'},
        graph=EX + "g",
    )
    send(api, "POST", ":b :n 2 .", headers={"X-Civic-Author": EX + "otto"}, graph=EX + "h")
    who = """SELECT ?who ?title ?s { ?r es:version ?v ; es:assertions ?g . ?v dcterms:creator ?who ; dcterms:date ?when
        OPTIONAL { ?v dcterms:title ?title } GRAPH ?g { ?s ?p ?o } } ORDER BY ?when"""
    made = [("ida", 'Say "hi"\tnow', EX + "a"), (EX + "otto", EX + "b")]
    assert (asked(api, who), asked(api, who, asOf=1)) == (made, made[:1])
    turtle = api.ok("GET", "/sparql/history")
    assert turtle.headers["Content-Type"].startswith(TURTLE) and b"secret" not in turtle.raw
    secret = next(node for node in api.state(asOf=1))
    api.delete("/history/purge", path="/n/" + secret, deleteUserObjects=True)
    assert asked(api, who) == made[1:]


def test_a_graph_is_copied_from_another_databases_past(api, place):
    send(api, "PUT", ":a :n 1 .", graph=EX + "g")
    send(api, "PUT", ":a :n 2 .", graph=EX + "g")
    api.post("/forks", {"name": (name := place.name("draft"))})
    draft, (revision,) = api.on(name), asked(api, "SELECT ?r { ?later a es:Revision ; es:previous ?r }")[0]
    assert send(draft, "PUT", b"", graph=EX + "g", copyFrom="origin@1").status == 204
    assert send(draft, "POST", b"", graph=EX + "h", copyOf=revision).status == 201
    assert stored(draft) == quads(":g { :a :n 1 } :h { :a :n 1 }")
    assert (
        asked(draft, "SELECT ?from { ?r a es:Revision ; es:merged ?from ; es:mergeType es:MergeCopyTheirs }")
        == [(revision,)] * 2
    )
    assert send(api, "POST", b"", graph=EX + "h", copyFrom=name + "@HEAD").status == 201
    assert send(api, "POST", b"", graph=EX + "g", copyFrom="@4000000000").status == 204
    assert send(api, "POST", b"", graph=EX + "g", copyFrom="origin@1").status == 404


def test_a_copy_needs_the_right_to_read_its_source_and_the_origin_itself(embedded, serve):
    url = serve(embedded).url
    with civic.connect(url) as db:
        db.create_database("secret")
        db.use("secret").put_rdf(f"<{EX}a> <{EX}n> 1 .", TURTLE, "default")
        db.use("secret").fork("draft")
        db.put_user("root", "pw")
    with civic.connect(url, user="root", password="pw") as root:
        root.put_user("ida", "pw", {"draft": "write"})
        with civic.connect(url, "draft", "ida", "pw") as draft:
            for source in ("secret@1", "origin@1", "absent@1"):
                with pytest.raises(civic.CivicError) as refusal:
                    draft.copy_rdf(source)
                assert refusal.value.status in (401, 403)
        root.drop_database("secret")
        root.create_database("secret")
        with pytest.raises(civic.CivicError, match="has been dropped"):
            root.use("draft").copy_rdf("origin@0")


def test_generated_iris_begin_with_the_base_address(embedded, serve):
    api = serve(embedded, rdf_base="https://example.org/civic/")
    assert [send(api, "PUT", "<here> :by [ :n 1 ] .", default="").commit for _ in range(2)] == [1, 1]
    update(api, "INSERT DATA { [] :n 2 } ; INSERT { [] :n 3 } WHERE {}")
    update(api, "INSERT DATA { [] :n 4 }")
    assert len(found := stored(api)) == 5 and all(quad.startswith("<https://example.org/civic/") for quad in found)
    ((version, revision),) = asked(api, "SELECT ?v ?r { ?d es:head ?v . ?r es:version ?v }")
    assert api.get(version.removeprefix("https://example.org/civic"))["commit"] == 3
    assert api.ok("GET", revision.removeprefix("https://example.org/civic")).commit == 3
    with pytest.raises(civic.CivicError, match="rdf_base"):
        civic.open(embedded.location, rdf_base="example.org")


def test_the_example_of_the_description_runs(api, place):
    """A dataset is a database here, and its versions are numbers."""
    text = shared_path("background/jena-es.txt").read_text()

    def replay(client, start, end, route, version):
        head, _, body = text[text.index(start) : text.index(end)].partition("\n\n")
        headers = dict(line.split(": ", 1) for line in head.splitlines()[2:]) | {VERSION: str(version)}
        headers["Content-Type"] = headers["Content-Type"].replace("query", "update")
        return client.ok("POST", route, body.encode(), headers).headers["X-EventSource-Version"]

    route = "/sparql/data?graph=http://example.com/PeterParker"
    claimed = replay(api, "POST /datasets/ubb245f8sz/data", "The response has no content", route, 0)
    api.post("/forks", {"name": place.name("copy"), "at": claimed})
    replay(
        copy := api.on(place.name("copy")),
        "POST /datasets/qmk2x16nz1/update",
        "Which results",
        "/sparql/update",
        copy.head,
    )
    titled = "SELECT ?title (COUNT(?g) AS ?n) { ?v dcterms:title ?title ; es:graph_revision ?g } GROUP BY ?title"
    assert asked(api, titled) == [("Peter Parker is Spiderman", "1")]
    assert ("The Green Goblin is a liar!", "2") in asked(copy, titled)
    assert len(asked(copy, "SELECT ?v { ?v es:merged ?from ; es:mergeType es:MergeCopyTheirs }")) == 1
    assert asked(copy, "SELECT ?o { ?r es:retractions ?g GRAPH ?g { ?s ?p ?o } }") == [("Spiderman",)]
