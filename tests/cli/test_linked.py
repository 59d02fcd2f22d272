"""PROV, RDF and Tripl from the command line."""

import gzip
import json

from tests.support.commands import run_civic
from tests.support.service import environment

BREAD = "prefix ex <http://example.org/>\r\nused(ex:bake, ex:dough) wasGeneratedBy(ex:loaf, ex:bake) ex:odd(ex:é)"


def test_a_session_with_linked_data(cli, where, tmp_path):
    def civic(*arguments, **options):
        return cli(where[1], *arguments, **options)

    (tmp_path / "bread.provn").write_text(BREAD, "utf-16")
    assert "ex:odd" in civic("import", "bread.provn", "--json")["notices"][0]
    assert (
        civic("lineage", "ex:loaf") == civic("lineage", "ex:dough", "--forward") == "ex:loaf  from  ex:dough  (used)\n"
    )
    assert "ex:loaf  mayHaveBeenDerivedFrom  ex:dough  (inferred)" in civic("prov", "view", "--infer")
    assert civic("prov", "check") == "No problems.\n"
    civic("export", "bread.ttl", "--format", "prov", "--source", "imported")
    assert civic("import", "bread.ttl", "--format", "prov") == "Nothing changed.\n"
    assert "wasGeneratedBy(version:" in civic("export", "--format", "provn")

    (tmp_path / "shop.ttl.gz").write_bytes(gzip.compress(b"<urn:mug> <urn:price> 4 ."))
    assert civic("import", "shop.ttl.gz", "--graph", "urn:shop", "--author", "ida") == "Commit 2.\n"
    civic("sparql", "--update", "-", input="INSERT DATA { GRAPH <urn:shop> { <urn:jug> <urn:price> 9 } }")
    prices = "SELECT ?n { GRAPH ?g { ?s ?p ?n } } ORDER BY ?n"
    assert (civic("sparql", prices), civic("sparql", prices, "--as-of", 2)) == ("?n\n4\n9\n", "?n\n4\n")
    assert '"ida"' in civic("sparql", "--history", "SELECT ?who { ?v <http://purl.org/dc/terms/creator> ?who }")
    civic("rdf", "copy", 2, "--graph", "urn:shop", "--sync")
    assert '\n  - <urn:jug> <urn:price> "9"' in civic("rdf", "log", "--graph", "urn:shop", "-n", 1)
    civic("export", "all.nq")
    assert civic("import", "all.nq", "--sync") == "Nothing changed.\n"

    (tmp_path / "a.trip.json").write_text('{"pot:jug": {"pot:kiln": ["kiln:big"]}}')
    (tmp_path / "b.json").write_text('[["kiln:big", "kiln:heat", 1200]]')
    assert "Commit 5" in civic("import", "a.trip.json", "b.json")
    assert civic("tripl", "pull", "pot:jug", '[{"pot:kiln": ["kiln:heat"]}]') == '{"pot:kiln":[{"kiln:heat":[1200]}]}\n'
    civic("export", "out.trip.json")
    assert len(json.loads((tmp_path / "out.trip.json").read_text())) == 2
    assert "1 created" in civic("import", "a.trip.json", "--collection", "plain")


def test_what_does_not_go_together_is_refused(cli, embedded, tmp_path):
    (tmp_path / "a.ttl").write_text("<urn:a> <urn:b> <urn:c> .\n")
    cli(embedded.settings, "import", "a.ttl")
    for arguments, cause in [
        (("import", "a.ttl", "--dry-run"), "--dry-run does not go with the format turtle"),
        (("import", "a.ttl", "--collection", "c"), "--format rdf"),
        (("import", "a.ttl", "a.ttl"), "only Tripl files"),
        (("import", "a.csv", "--graph", "urn:g"), "--graph is for RDF"),
        (("export", "a.nt"), "name it with --graph"),
        (("export", "a.trig", "--path", "c"), "--path does not go"),
        (("tripl", "pull", "{"), "PATTERN"),
    ]:
        assert cause in cli(embedded.settings, *arguments, ok=False)


def test_a_failed_check_has_an_exit_status(embedded, tmp_path):
    def run(*arguments, given=b""):
        return run_civic(list(arguments), environment(embedded.settings), tmp_path, given)[:2]

    run("import", "-", "--format", "prov", given=b"used(p, a) wasGeneratedBy(a, p)")
    status, out = run("prov", "check")
    assert (status, out.startswith("cycle: "), out.endswith("1 problem.\n")) == (1, True, True)
