"""PROV, RDF and Tripl: their files, and the commands that ask about them."""

import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import click

from civic.cli.changing import summary
from civic.cli.output import compact, counted
from civic.cli.session import Session, verb
from civic.files.importing.formats.kinds import ending_of
from civic.files.saving import saving
from civic.files.text import as_text, open_bytes
from civic.model.text.controls import tame
from civic.model.values import Doc, encode, parse
from civic.results import AccountCheck, AccountView, GraphRevision, Trace

_RDF_TYPES = {
    "turtle": "text/turtle",
    "ntriples": "application/n-triples",
    "trig": "application/trig",
    "nquads": "application/n-quads",
}
_RDF_ENDINGS = {"ttl": "turtle", "nt": "ntriples", "trig": "trig", "nq": "nquads"}
_PROV_ENDINGS: dict[str, Any] = {"provn": "provn", "ttl": "turtle", "nt": "turtle", "trig": "trig", "json": "json"}
_DOUBLE_ENDINGS = {"trip.json": "tripl", "tripl.json": "tripl", "prov.json": "prov", "provn": "provn"}
FORMATS = ("prov", "provn", "tripl", "rdf", *_RDF_TYPES)
_AS_OF = click.option("--as-of", default="HEAD", metavar="MOMENT", help="A commit, tag or date. [default: HEAD]")
GRAPH = click.option("--graph", metavar="IRI", help="For RDF: one graph, or `default`. [default: the whole dataset]")


def format_of(file: str) -> str | None:
    """One of `FORMATS`, if the file's name says so."""
    name = file.lower().rpartition(ending := ending_of(file))[0] + ending
    double = (kind for end, kind in _DOUBLE_ENDINGS.items() if name.endswith("." + end))
    return next(double, _RDF_ENDINGS.get(ending) if "." in file else None)


def _refuse_others(kind: str, options: Mapping[str, Any], *heeded: str) -> None:
    parameters = {each.name: each for each in click.get_current_context().command.params}
    if unheeded := [name for name, value in options.items() if value and name not in heeded]:
        raise click.UsageError(f"{parameters[unheeded[0]].opts[0]} does not go with the format {kind}")


def _text_of(session: Session, file: str, encoding: str | None = None) -> str:
    with open_bytes(file) as raw:
        return as_text(raw, encoding, session.out.notice).read()


def _prov_syntax(text: str, file: str) -> Any:
    if text.lstrip().startswith("{"):
        return "json"
    is_rdf = any(word in text for word in ("@prefix", "PREFIX", "> <"))
    return _PROV_ENDINGS.get(ending_of(file), "trig" if is_rdf else "provn")


def import_files(session: Session, files: Sequence[str], kind: str, options: Mapping[str, Any]) -> None:
    heeded = ["key"] if kind == "tripl" else [] if kind.startswith("prov") else ["graph", "sync"]
    _refuse_others(kind, options, "encoding", *heeded)
    db, signed = session.db, session.signed
    texts = [_text_of(session, file, options["encoding"]) for file in files]
    report: Any
    if kind == "tripl":
        parsed = [parse(text.encode(), file) for file, text in zip(files, texts, strict=True)]
        report = db.import_tripl(parsed, options["key"], **signed)
    elif kind.startswith("prov"):
        report = db.import_prov(texts[0], "provn" if kind == "provn" else _prov_syntax(texts[0], files[0]), **signed)
    else:
        media_type = _RDF_TYPES[_RDF_ENDINGS.get(ending_of(files[0]), "trig") if kind == "rdf" else kind]
        graph = options["graph"] or ("default" if media_type in ("text/turtle", "application/n-triples") else None)
        report = db.put_rdf(texts[0], media_type, graph, options["sync"], **signed)
    for notice in report.get("notices", ()):
        session.out.notice(notice)
    _written(session, report)


def _written(session: Session, report: Any) -> None:
    if "changes" in report or report["commit"] is None:
        line = summary(report, counted(report.get("changes", 0), "change"))
    else:
        line = f"Commit {report['commit']}."
    session.out.one(report, lambda _: session.out.line(line))


def _tripl_pieces(entities: Iterable[Doc]) -> Iterable[bytes]:
    yield b"["
    yield from ((b",\n" if place else b"\n") + encode(entity) for place, entity in enumerate(entities))
    yield b"\n]\n"


def export_file(session: Session, file: str, kind: str, as_of: str, options: Mapping[str, Any]) -> None:
    heeded = [] if kind == "tripl" else ["path", "source"] if kind.startswith("prov") else ["graph", "source"]
    _refuse_others(kind, options, *heeded)
    view, source = session.db.at(as_of), options["source"]
    if kind == "tripl":
        pieces = _tripl_pieces(view.export_tripl())
    elif kind.startswith("prov"):
        syntax: Any = "provn" if kind == "provn" else _PROV_ENDINGS.get(ending_of(file), "json")
        pieces = [view.export_prov(syntax, session.known_path(options["path"]), source or "history").encode(), b"\n"]
    else:
        media_type = _RDF_TYPES[_RDF_ENDINGS.get(ending_of(file), "trig") if kind == "rdf" else kind]
        is_one_graph = media_type in ("text/turtle", "application/n-triples")
        if source != "history" and is_one_graph and not options["graph"]:
            raise click.UsageError(f"{media_type} holds one graph: name it with --graph, or write .trig or .nq")
        pieces = (view.export_rdf_history if source == "history" else view.export_rdf)(options["graph"], media_type)
    with saving(file) as raw:
        raw.writelines(pieces)
    if file != "-":
        session.out.one({"file": file}, lambda _: session.out.line(f"Wrote {file}."))


@verb()
@click.argument("name", metavar="ID")
@click.option("--forward", is_flag=True, help="Walk to what was derived from it instead.")
@click.option("--revisions/--no-revisions", default=True, help="Follow its own earlier or later versions too.")
@_AS_OF
def lineage(session: Session, name: str, forward: bool, revisions: bool, as_of: str) -> None:
    """List what a document, or a node of imported PROV, came from.

    \b
    civic lineage data/report
    civic lineage ex:flour --forward
    """

    def show(trace: Trace) -> None:
        called = {each["version"]: each.get("name", each["version"]) for each in trace["versions"]}
        repeats = Counter(called.values())
        called = {own: name if repeats[name] == 1 else f"{name} ({own})" for own, name in called.items()}
        for step in trace["derivations"]:
            session.out.line(f"{called[step['result']]}  from  {called[step['source']]}  ({step['how']})")
        if not trace["derivations"]:
            session.out.line("Nothing is known to come from it." if forward else "It has no known source.")

    session.out.one(session.db.at(as_of).lineage(name, "forward" if forward else "back", revisions), show)


@verb("check")
@click.option("--overlaps", nargs=2, metavar="A B", help="Also check that these two accounts overlap.")
@click.option("--refines", nargs=2, metavar="A B", help="Also check that the first account refines the second.")
@_AS_OF
def _check(session: Session, overlaps: Sequence[str] | None, refines: Sequence[str] | None, as_of: str) -> None:
    """Check the imported provenance by OPM's rules. The exit status is 1 if there is a problem.

    \b
    civic prov check --refines ex:detailed ex:summary
    """

    def show(verdict: AccountCheck) -> None:
        for problem in verdict["problems"]:
            accounts = ", ".join(filter(None, problem["accounts"]))
            session.out.line(f"{problem['rule']}: {problem['message']}{f' (in {accounts})' if accounts else ''}")
        session.out.line(counted(len(verdict["problems"]), "problem") + "." if verdict["problems"] else "No problems.")

    session.out.one(verdict := session.db.at(as_of).check_accounts(overlaps or (), refines or ()), show)
    if not verdict["ok"]:
        raise click.exceptions.Exit(1)


@verb("view")
@click.argument("accounts", nargs=-1, metavar="[ACCOUNT]...")
@click.option("--intersection", is_flag=True, help="Only what is in all of the accounts.")
@click.option("--infer", is_flag=True, help="Add the edges that follow within each account.")
@_AS_OF
def _view(session: Session, accounts: Sequence[str], intersection: bool, infer: bool, as_of: str) -> None:
    """List the relations of some accounts, or those in no bundle.

    \b
    civic prov view ex:summary --infer
    """

    def show(view: AccountView) -> None:
        called = {node["_id"]: node["name"] for node in view["nodes"]}
        for edge in [*view["relations"], *view.get("inferred", ())]:
            effect, cause = (called.get(edge[side], "-") for side in ("_from", "_to"))
            session.out.line(f"{effect}  {edge['kind']}  {cause}{'' if '_id' in edge else '  (inferred)'}")
        session.out.line(f"{counted(len(called), 'node')}, {counted(len(view['relations']), 'relation')}.")

    combine: Any = "intersection" if intersection else "union"
    session.out.one(session.db.at(as_of).account_view(accounts, combine, infer), show)


@click.group(commands=[_check, _view])
def prov() -> None:
    """Check or view imported provenance.

    \b
    civic prov check
    """


@verb(signs=True)
@click.argument("text")
@click.option("--update", is_flag=True, help="Run an update, as one commit.")
@click.option("--history", is_flag=True, help="Ask about the versions and revisions.")
@click.option("--format", "kind", type=click.Choice(["tsv", "csv", "xml"]), help="Of rows. [default: tsv]")
@click.option("--as-of", metavar="MOMENT", help="A commit, tag, date or slice. [default: HEAD]")
def sparql(session: Session, text: str, update: bool, history: bool, kind: str | None, as_of: str | None) -> None:
    """Run SPARQL. TEXT is - for standard input.

    \b
    civic sparql 'SELECT * { GRAPH ?g { ?s ?p ?o } }' --as-of v1
    civic sparql --update - < corrections.ru
    """
    text = _text_of(session, "-") if text == "-" else text
    if update:
        if history or kind or as_of:
            raise click.UsageError("--update goes with none of --history, --format and --as-of")
        session.creates = True
        _written(session, session.db.sparql_update(text, **session.signed))
        return
    types = {"csv": "text/csv", "xml": "application/sparql-results+xml", "tsv": "text/tab-separated-values"}
    rows_type = "application/sparql-results+json" if session.out.as_json else types[kind or "tsv"]
    body = session.db.at(as_of or "HEAD").sparql(text, rows_type=rows_type, history=history)["body"]
    if sys.stdout.isatty():
        body = "\n".join("\t".join(map(tame, line.split("\t"))) for line in body.decode().splitlines()).encode()
    click.echo(body, nl=not body.endswith(b"\n"))


@verb("log")
@GRAPH
@click.option("-n", "--limit", type=click.IntRange(0), metavar="N", help="At most this many revisions.")
@_AS_OF
def _log(session: Session, graph: str | None, limit: int | None, as_of: str) -> None:
    """List the revisions of RDF graphs, newest first, with the triples that each added and removed.

    \b
    civic rdf log --graph http://example.org/shop
    """

    def show(revision: GraphRevision) -> None:
        said = (revision["time"], revision["author"], (revision["message"] or "").partition("\n")[0])
        session.out.line("  ".join([f"commit {revision['commit']}", revision["graph"], *filter(None, said)]), bold=True)
        for sign, colour, triples in (("-", "red", revision["retracted"]), ("+", "green", revision["asserted"])):
            for triple in triples:
                session.out.line(f"  {sign} {triple}", fg=colour)

    session.out.many(session.db.at(as_of).rdf_log(graph, limit), show, "No revisions.")


@verb("copy", signs=True)
@click.argument("source", metavar="[DATABASE@]MOMENT")
@GRAPH
@click.option("--from-graph", metavar="IRI", help="The graph to take it from. [default: the same]")
@click.option("--sync", is_flag=True, help="Also remove the triples that the source lacks.")
def _copy(session: Session, source: str, graph: str | None, from_graph: str | None, sync: bool) -> None:
    """Add the triples that a graph had at a moment, here or in another database.

    \b
    civic rdf copy origin@4 --graph http://example.org/shop --sync --database draft
    """
    _written(session, session.db.copy_rdf(source, graph, from_graph, sync, **session.signed))


@click.group(commands=[_log, _copy])
def rdf() -> None:
    """List the revisions of RDF graphs, or copy one.

    \b
    civic rdf log
    """


def _pattern(text: str) -> Any:
    return parse(text.encode(), "PATTERN") if text.lstrip().startswith(("{", "[", '"')) else text


@verb("pull")
@click.argument("pattern")
@click.argument("expression", default='["*"]')
@click.option("--collection", metavar="NAME", help="Look only here.")
@click.option("--sort-by", metavar="ATTRIBUTE", help="Order the entities by this.")
@click.option("--sort-desc", is_flag=True, help="From the greatest to the least.")
@_AS_OF
def _pull(session: Session, pattern: str, expression: str, as_of: str, **options: Any) -> None:
    """For each entity that fits PATTERN, an ident or a JSON object, print what EXPRESSION names.

    \b
    civic tripl pull pot:jug '[{"pot:kiln": ["kiln:heat"]}]'
    civic tripl pull '{"pot:glaze": "salt"}' --sort-by pot:name
    """
    pulled = session.db.at(as_of).pull(_pattern(pattern), parse(expression.encode(), "EXPRESSION"), **options)
    session.out.many(pulled, lambda entity: session.out.line(compact(entity)), "No entity fits.")


@click.group(commands=[_pull])
def tripl() -> None:
    """Pull Tripl entities, or the vertices of any graph.

    \b
    civic tripl pull pot:jug
    """


COMMANDS = [lineage, prov, sparql, rdf, tripl]
