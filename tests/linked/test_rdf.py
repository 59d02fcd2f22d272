"""The RDF dataset over HTTP: graphs, moments and changes."""

import gzip
import random
import sys
from concurrent.futures import ThreadPoolExecutor
from email.utils import parsedate_to_datetime

import pyoxigraph as ox
import pytest

EX = "http://example.org/"
PREFIXES = f"PREFIX : <{EX}>\nPREFIX xsd: <http://www.w3.org/2001/XMLSchema#>\n"
TURTLE, TRIPLES, TRIG, QUADS = "text/turtle", "application/n-triples", "application/trig", "application/n-quads"
AWKWARD = (
    ':kiln :heat "0900"^^xsd:int, 900, 9.00e2, 900.50, "1"^^xsd:boolean, "warm"^^xsd:integer, "x"^^:unit ; '
    ':lit "2024-05-01T10:00:00.000+00:00"^^xsd:dateTime ; :name "Ofen"@de, "窯 \\"1\\"\\n\\t\\\\ 🔥", "", "} ; #" .'
)


def send(api, method, text, media_type=TURTLE, headers=None, **query):
    body = (PREFIXES + text).encode() if isinstance(text, str) else text
    return api.send(method, "/sparql/data", body, {"Content-Type": media_type} | (headers or {}), **query)


def update(api, text, headers=None, **query):
    headers = {"Content-Type": "application/sparql-update"} | (headers or {})
    return api.send("POST", "/sparql/update", (PREFIXES + text).encode(), headers, **query)


def ask(api, text, accept="*/*", **query):
    headers = {"Content-Type": "application/sparql-query", "Accept": accept}
    return api.send("POST", "/sparql/query", (PREFIXES + text).encode(), headers, **query)


def rows(api, text, **query):
    response = ask(api, text, **query)
    assert response.status == 200, response.raw
    found, names = response.json["results"]["bindings"], response.json["head"]["vars"]
    return [tuple(row[name]["value"].removeprefix(EX) for name in names if name in row) for row in found]


def parsed(raw, media_type):
    return set(map(str, ox.parse(raw, ox.RdfFormat.from_media_type(media_type))))


def quads(text):
    return parsed(PREFIXES + text, TRIG)


def stored(api, **query):
    return parsed(api.ok("GET", "/sparql/data", headers={"Accept": QUADS}, **query).raw, QUADS)


def test_a_claim_is_copied_and_disputed(api):
    signed = {"X-Civic-Author": "dealer", "X-Civic-Message": "Attribute the vase", "X-Civic-If-Head": "0"}
    claim = send(api, "POST", ":vase a :Pot ; :maker :ida, :otto .", headers=signed, graph=EX + "vase")
    assert (claim.status, claim.commit) == (201, 1)
    assert send(api, "POST", ":vase :age 90 .", headers=signed, graph=EX + "vase").error == (409, 90000)
    assert [(c["author"], c["message"]) for c in api.get("/commits")] == [("dealer", "Attribute the vase")]

    api.post("/forks", {"name": "museum", "at": str(claim.commit)})
    museum = api.on("museum")
    copied = museum.head
    correction = """DELETE DATA { GRAPH :vase { :vase :maker :otto } } ;
        INSERT DATA { GRAPH :bowl { :bowl a :Pot ; :maker :otto . } GRAPH :vase { :vase :shownAt :hall } }"""
    assert update(museum, correction, {"X-Civic-If-Head": str(copied + 1)}).error == (409, 90000)
    made = update(museum, correction, {"X-Civic-Author": "curator", "X-Civic-If-Head": str(copied)})
    assert (made.status, made.commit, museum.get("/commits/HEAD")["author"]) == (204, copied + 1, "curator")

    makers = "SELECT ?g ?who { GRAPH ?g { ?pot :maker ?who } } ORDER BY ?g ?who"
    assert rows(museum, makers) == [("bowl", "otto"), ("vase", "ida")]
    assert rows(api, makers) == rows(museum, makers, asOf=copied) == [("vase", "ida"), ("vase", "otto")]
    retractions, assertions = museum.ok("GET", "/sparql/changes", from_=copied).raw.split(b"INSERT DATA")
    assert (retractions.count(b"GRAPH"), assertions.count(b"GRAPH")) == (1, 3)
    api.post("/merge", {"from": "museum"})
    assert rows(api, makers) == rows(museum, makers)


def test_graph_store_protocol(api):
    graph = EX + "g"
    assert [api.send(method, "/sparql/data", graph=graph).status for method in ("GET", "HEAD", "DELETE")] == [404] * 3
    assert stored(api, default="") == stored(api) == set()
    assert (update(api, "DELETE DATA { :a :p 1 }").status, send(api, "PUT", "", graph=graph).status) == (204, 204)
    assert api.head == 0
    assert [send(api, "PUT", f":a :p {n} . <#me> :p 0 .", graph=graph).status for n in (1, 2)] == [201, 204]
    assert send(api, "POST", ":a :p 3 .", graph=graph).status == send(api, "PUT", ":d :p 4 .", default="").status == 204
    assert stored(api) == quads(f":d :p 4 . :g {{ :a :p 2, 3 . <{graph}#me> :p 0 }}")
    assert stored(api, default="") == quads(":d :p 4 .")
    assert api.ok("HEAD", "/sparql/data", graph=graph).headers.get_content_type() == TURTLE
    assert api.ok("DELETE", "/sparql/data", graph=graph).status == 204
    assert stored(api) == quads(":d :p 4 .")


def test_a_write_touches_only_the_subjects_that_changed(api):
    text = " ".join(f":s{n} :p {n} ." for n in range(1100))
    first = send(api, "PUT", text, default="").commit
    assert len(stored(api, default="")) == 1100
    assert send(api, "PUT", text, default="").headers["x-civic-unchanged"] == "true"
    send(api, "PUT", text.replace(":s7 :p 7", ":s7 :p 8"), default="")
    update(api, "DELETE { ?s :p ?n } INSERT { ?s :p ?m } WHERE { ?s :p ?n BIND(IF(?n = 9, 0, ?n) AS ?m) }")
    assert [commit["changes"] for commit in api.get("/commits")] == [1, 1, 1100]
    changed = [api.read(item["node"])["subject"] for item in api.get("/event/diff", from_=first)]
    assert sorted(changed) == [EX + "s7", EX + "s9"]


def test_four_formats_keep_every_literal(embedded, serve):
    api = serve(embedded)
    send(api, "PUT", f"{AWKWARD} :g {{ {AWKWARD} }}", TRIG)
    expected = quads(f"{AWKWARD} :g {{ {AWKWARD} }}")
    assert stored(api) == expected
    for media_type, target in [(TURTLE, {"graph": EX + "g"}), (TRIPLES, {"default": ""}), (TRIG, {}), (QUADS, {})]:
        exported = api.ok("GET", "/sparql/data", headers={"Accept": media_type}, **target)
        assert exported.headers.get_content_type() == media_type
        assert send(api, "PUT", b"# nothing", media_type, **target).commit
        assert send(api, "POST", exported.raw, media_type, **target).commit
        assert stored(api) == expected


def test_files_read_alike_however_they_were_saved(embedded, serve):
    api, text = serve(embedded), PREFIXES + ':a :name\n"Zoë" .\n'
    forms = [(text.encode(name), TURTLE) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")]
    forms += [(text.replace("\n", "\r\n").encode(), TURTLE), (text.encode("cp1252"), TURTLE + "; charset=cp1252")]
    for raw, media_type in forms:
        assert send(api, "PUT", raw, media_type, default="").status == 204
        assert stored(api) == quads(':a :name "Zoë" .')
    assert "line 4 of the body is not utf-8" in send(api, "POST", text.encode("cp1252")).json["errorMessage"]


def test_bad_writes_name_their_cause_and_change_nothing(embedded, serve):
    api = serve(embedded, max_changes=3)
    send(api, "PUT", ":g { :a :p 1 }", TRIG)
    for response, status, cause in [
        (send(api, "POST", ":a :p 2 .\n:b :p ."), 400, "line 4"),
        (send(api, "POST", "<a> :p 2 ."), 400, "IRI"),
        (send(api, "POST", ":a :p <<( :a :p 1 )>> ."), 501, "triple terms"),
        (send(api, "POST", ":a :p 2 .", "application/rdf+xml"), 415, TURTLE),
        (send(api, "POST", ":a :p 2 .", TURTLE + "; charset=runes"), 415, "runes"),
        (send(api, "POST", ":a :p 2 . :b :p 2 . :c :p 2 . :d :p 2 ."), 400, "max_changes"),
        (send(api, "PUT", ":a :p 2 ."), 400, "`graph` or `default`"),
        (send(api, "PUT", ":h { :a :p 2 }", TRIG, graph=EX + "g"), 400, "other graphs"),
        (send(api, "PUT", "", graph="g"), 400, "absolute IRI"),
        (send(api, "PUT", "", TRIG, grahp=EX + "g"), 400, "grahp"),
        (send(api, "PUT", "", graph=EX + "g", default=""), 400, "give one"),
        (send(api, "PUT", "", graph=EX + "g", asOf=1), 403, "read-only"),
        (send(api, "PUT", ":a :p 2 .", graph=EX + "g", copyFrom=1), 400, "no body"),
        (send(api, "PUT", b"", graph=EX + "g", copyGraph=EX + "h"), 400, "copyFrom"),
        (send(api, "PUT", b"", graph=EX + "g", copyFrom=0), 404, "no triples"),
        (send(api, "PUT", b"", graph=EX + "g"), 400, "body is empty"),
        (send(api, "DELETE", b""), 400, "name what to delete"),
        (update(api, "INSERT DATA { :a :p 2 } ; DROP GRAPH :absent"), 400, "absent"),
        (update(api, "INSERT DATA { :a :p 2 } ; INSERT DATA { :a :p }"), 400, "syntax"),
        (api.send("POST", "/sparql/update", b"update=DROP+ALL&asOf=1"), 403, "read-only"),
    ]:
        assert (response.status, cause in response.json["errorMessage"]) == (status, True), response.raw
    assert api.head == 1


def test_blank_nodes_get_names_that_later_changes_can_use(embedded, serve):
    api = serve(embedded)
    send(api, "POST", ":a :part _:x . _:x :n 1 .")
    update(api, "INSERT DATA { :a :part _:x . _:x :n 2 }")
    update(api, "INSERT { :a :part [ :n 3 ] } WHERE {}")
    parts = rows(api, "SELECT ?x ?n { :a :part ?x . ?x :n ?n FILTER isIRI(?x) } ORDER BY ?n")
    assert [n for _, n in parts] == ["1", "2", "3"]
    assert len({name for name, _ in parts if "/.well-known/genid/" in name}) == 3
    update(api, f"DELETE DATA {{ <{parts[0][0]}> :n 1 }}")
    assert rows(api, "SELECT ?n { ?x :n ?n } ORDER BY ?n") == [("2",), ("3",)]


BLANKS = """:a :addr [ :city "Leeds" ], [ :city "Leeds" ] ; :steps (1 1 1 1 2) ; :box [ :in [ :in [] ] ] .
_:x :next _:y . _:y :next _:z . _:z :next _:x ."""


def blank_names(api, **query):
    return {term for quad in stored(api, **query) for term in quad.split() if "/genid/" in term}


@pytest.mark.parametrize("target", [{"default": ""}, {"graph": EX + "g"}, {}])
def test_putting_blank_nodes_again_changes_nothing(embedded, serve, target):
    api = serve(embedded)
    text = BLANKS if target else BLANKS + " GRAPH _:g { _:x :in [] } GRAPH :h { _:x :n 1 }"
    for body in (text, text, "# relabelled\n" + text.replace("_:x", "_:w")):
        assert send(api, "PUT", body, TRIG, **target).status < 300
    assert api.head == 1
    assert api.ok("GET", "/commits/HEAD").json["changes"] == (13 if target else 15)


def test_a_put_renames_only_the_blank_nodes_that_differ(embedded, serve):
    api = serve(embedded)
    send(api, "POST", ':a :addr [ :city "Leeds" ; :geo [ :lat 53 ] ] . :b :addr [ :city "York" ] .', default="")
    send(
        api,
        "PUT",
        ':b :addr [ :city "Hull" ] . :a :addr _:l . _:g :lat 53 . _:l :geo _:g ; :city "Leeds" .',
        default="",
    )
    assert (len(blank_names(api, asOf=1) & blank_names(api)), len(blank_names(api))) == (2, 3)
    export = api.ok("GET", "/sparql/data", default="").raw
    for _ in range(2):  # a node that the body names is not taken for a blank one as well
        send(api, "PUT", export.decode() + ':b :addr [ :city "Hull" ] .', default="")
        assert (api.head, len(blank_names(api))) == (3, 4)


def test_blank_nodes_of_other_graphs_and_posts_stay_apart(embedded, serve):
    api, text = serve(embedded), ':a :addr [ :city "Leeds" ] .'
    send(api, "PUT", text, graph=EX + "g")
    update(api, "MOVE :g TO :moved")
    for method, graph in (("PUT", "g"), ("PUT", "h"), ("POST", "h")):
        send(api, method, text, graph=EX + graph)
    assert len(blank_names(api)) == 4


def test_relative_iris_have_a_base(embedded, serve):
    api, text = serve(embedded), '<#me> :name "Ada" .'
    for body, target, subject in (
        (text, {"default": ""}, "https://civic.invalid/#me"),
        (text, {"graph": EX + "g"}, EX + "g#me"),
        (f"@base <{EX}own> . {text}", {"default": ""}, EX + "own#me"),
    ):
        assert send(api, "PUT", body, **target).status < 300
        assert stored(api, **target) == quads(f'<{subject}> :name "Ada" .')
    assert "@base" in send(api, "PUT", text, TRIG).json["errorMessage"]


def test_a_body_may_be_gzipped(embedded, serve):
    api, body = serve(embedded), gzip.compress(f"{PREFIXES}:a :n 1 .".encode())
    assert send(api, "PUT", body, headers={"Content-Encoding": "gzip"}, default="").commit == 1
    assert stored(api) == quads(":a :n 1 .")


def test_a_graph_that_is_missing_is_not_copied_over_another(embedded, serve):
    api = serve(embedded)
    update(api, "INSERT DATA { GRAPH :g { :a :p 1 } GRAPH :h { :a :p 2 } }")
    for text in ("COPY :typo TO :g", "ADD GRAPH :typo TO :g", "DROP GRAPH :h ; COPY :h TO :g", "MOVE :typo TO :g"):
        assert update(api, text).status == 400, text
    assert stored(api) == quads(":g { :a :p 1 } :h { :a :p 2 }")
    update(api, "INSERT DATA { GRAPH :new { :a :p 3 } } ; COPY :new TO :g ; COPY SILENT :typo TO :h ; DROP GRAPH :new")
    assert stored(api) == quads(":g { :a :p 3 } :h { :a :p 2 }")


def test_a_path_of_length_zero_is_as_the_limits_say(embedded, serve):
    api = serve(embedded)
    assert rows(api, "SELECT ?o { :s :p* ?o }") == []
    assert rows(api, "SELECT DISTINCT ?o { { :s :p* ?o } UNION { BIND(:s AS ?o) } }") == [("s",)]
    send(api, "PUT", ":s :other 1 .", default="")
    assert rows(api, "SELECT ?o { :s :p* ?o }") == [("s",)]


def test_changes_turn_any_version_into_any_other(api):
    chance, versions = random.Random(11), {0: set()}
    objects = [":a", "1", "01", '"1"^^xsd:int', "1.0", "1.00", '"x"@en', '"} ; \\" #"']
    pool = [f"{g} {{ {s} :p {o} }}" for g in ("", "GRAPH :g", "GRAPH :h") for s in (":a", ":b") for o in objects]

    def data(items):
        return " ".join(item if item[0] == "G" else item.strip("{} ") + " ." for item in sorted(items))

    model = set()
    for step in range(12):
        gone, new = set(chance.sample(pool, 20)), set(chance.sample(pool, 12))
        model = model - gone | new
        if step % 3 == 0:
            response = send(api, "PUT", " ".join(sorted(model)), TRIG)
        elif step % 3 == 1:
            response = update(api, f"DELETE DATA {{ {data(gone)} }} ; INSERT DATA {{ {data(new)} }}")
        else:
            response = update(api, f"DELETE {{ {data(gone)} }} INSERT {{ {data(new)} }} WHERE {{}}")
        versions[response.commit] = quads(" ".join(model))
    assert {commit: stored(api, asOf=commit) for commit in versions} == versions
    api.post("/_api/database", {"name": "replica"})
    replica, at = api.on("replica"), 0
    for target in chance.sample(sorted(versions), len(versions)):
        patch = api.ok("GET", "/sparql/changes", from_=at, to=target).raw.decode()
        assert patch.count(f"<{EX}p>") == len(versions[at] ^ versions[target])
        assert update(replica, patch).status == 204
        assert stored(replica) == versions[target]
        at = target


def test_a_graph_is_copied_from_the_past(api):
    send(api, "PUT", ":d :p 0 . :g { :a :p 1.50 }", TRIG)
    api.put("/tags/v1", {})
    send(api, "PUT", ":g { :a :p 2 }", TRIG)
    assert api.ok("PUT", "/sparql/data", graph=EX + "old", copyFrom="v1", copyGraph=EX + "g").status == 201
    assert api.get("/commits/HEAD")["meta"] == {"copy": {"commit": 1, "graph": EX + "g"}}
    api.ok("POST", "/sparql/data", graph=EX + "g", copyFrom="v1", copyGraph="default")
    assert stored(api) == quads(":old { :a :p 1.50 } :g { :a :p 2 . :d :p 0 }")
    api.ok("PUT", "/sparql/data", copyFrom="v1")
    assert stored(api) == stored(api, asOf="v1") == quads(":d :p 0 . :g { :a :p 1.50 }")


def test_concurrent_updates_lose_nothing(api):
    send(api, "POST", ":tally :n 0 .")
    raise_it = "DELETE { ?s :n ?n } INSERT { ?s :n ?m } WHERE { ?s :n ?n BIND(?n + 1 AS ?m) }"
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda _: update(api.fork(), raise_it).status, range(12))) == [204] * 12
    assert stored(api) == quads(":tally :n 12 .")


def test_memento_on_graphs_queries_and_documents(place, serve):
    now = [0]
    api = serve(place, clock=lambda: now[0])
    api.collections("pots")
    dates = ["Mon, 01 Jan 2024 10:00:00 GMT", "Thu, 01 Feb 2024 10:00:00 GMT"]
    for n, date in enumerate(dates):
        now[0] = int(parsedate_to_datetime(date).timestamp() * 1e6) + 500_000
        send(api, "PUT", f":a :p {n} .", default="")
        api.write("pots/a", {"n": n})
    for asked, n in [(dates[0], 0), ("Mon, 15 Jan 2024 00:00:00 GMT", 0), (dates[1], 1)]:
        headers = {"Accept-Datetime": asked}
        graph = api.ok("GET", "/sparql/data", headers=headers, default="")
        query = api.ok("GET", "/sparql/query", headers=headers, query=f"ASK {{ ?s ?p {n} }}")
        document = api.ok("GET", "/_api/document/pots/a", headers=headers)
        assert (parsed(graph.raw, TURTLE), query.json["boolean"], document.json["n"]) == (
            quads(f":a :p {n} ."),
            True,
            n,
        )
        for response in (graph, query, document):
            assert response.headers["Memento-Datetime"] == dates[n]
            assert "Accept-Datetime" in response.headers["Vary"]
    assert api.send("GET", "/sparql/data", headers={"Accept-Datetime": "yesterday"}).error == (400, 90002)
    assert api.send("GET", "/sparql/data", headers={"Accept-Datetime": dates[0]}, asOf=1).error == (400, 90002)


@pytest.mark.parametrize(
    "edit", [{"statements": {EX + "p": ['"1" } ; DROP ALL #']}}, {"subject": EX + "b"}, {"statements": 1}]
)
def test_a_document_edited_out_of_shape_is_named(embedded, serve, edit):
    api = serve(embedded)
    send(api, "POST", ":a :p 1 .")
    (node,) = api.state()
    api.patch(f"/_api/document/{node}", edit)
    for response in (api.send("GET", "/sparql/data"), api.send("GET", "/sparql/changes")):
        assert node in response.json["errorMessage"]
    api.post("/commits/HEAD/revert")
    assert stored(api) == quads(":a :p 1 .")


def test_without_the_extra_the_routes_say_how_to_install_it(embedded, serve, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyoxigraph", None)
    api = serve(embedded)
    reads = [api.send("GET", "/sparql/data"), api.send("GET", "/sparql/changes"), ask(api, "ASK {}")]
    for response in (*reads, send(api, "POST", ":a :p 1 ."), update(api, "DROP ALL")):
        assert response.status == 501 and "pip install 'civicgraph[rdf]'" in response.json["errorMessage"]
