"""Commands that move data in and out of files."""

import sys
from collections.abc import Sequence
from typing import Any, get_args

import click

from civic.cli import linked
from civic.cli.changing import DRY_RUN, summary, tally
from civic.cli.output import counted
from civic.cli.session import Session, verb
from civic.files.saving import saving
from civic.model.options import ColumnType, ImportFormat
from civic.model.work.progress import Counted, Listener
from civic.results import FileImported


def _listener(session: Session, file: str) -> Listener:
    """No progress bar while the output itself goes to the terminal."""
    return Listener() if file == "-" and sys.stdout.isatty() else session.out


def _types(given: Sequence[str]) -> dict[str, str]:
    types = dict(item.rpartition("=")[::2] for item in given)
    if "" in types or not set(types.values()) <= set(get_args(ColumnType)):
        raise click.UsageError(f"--type takes COLUMN=TYPE, where TYPE is one of {', '.join(get_args(ColumnType))}")
    return types


@verb("import", signs=True, creates=True)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--collection", metavar="NAME", help="Created if need be. [default: those that the file names]")
@click.option("--key", multiple=True, metavar="COLUMN", help="The keys' column; repeat it for several. [default: _key]")
@click.option("--sync", is_flag=True, help="Also delete the documents that the file lacks.")
@DRY_RUN
@click.option("--git", is_flag=True, help="Replay the file's Git history, from where the last replay stopped.")
@click.option("--time", metavar="TIME", help="Date the commit back, to no earlier than the newest one.")
@click.option("--time-column", metavar="COLUMN", help="Make a commit for each time in this column, oldest first.")
@click.option("--from", "source", metavar="COLUMN", help="For edges: the column of the start vertices.")
@click.option("--to", "target", metavar="COLUMN", help="For edges: the column of the end vertices.")
@click.option("--from-collection", "source_collection", metavar="NAME", help="Their collection, if --from holds keys.")
@click.option("--to-collection", "target_collection", metavar="NAME", help="Their collection, if --to holds keys.")
@click.option("--escape-keys", is_flag=True, help="Take any text as a key or an end, with %XX for what is illegal.")
@click.option("--type", "types", multiple=True, metavar="COLUMN=TYPE", help="text, number, boolean or json.")
@click.option("--text", multiple=True, metavar="COLUMN", help="The same as --type COLUMN=text.")
@click.option("--null", multiple=True, metavar="TEXT", help="A cell that means no value, in any column.")
@click.option("--ignore", multiple=True, metavar="COLUMN", help="Leave this column out.")
@click.option("--skip-bad-rows", is_flag=True, help="Import the others. --sync keeps a skipped row's document.")
@click.option(
    "--format", type=click.Choice(["jsonl", *get_args(ImportFormat), *linked.FORMATS]), help="[default: detected]"
)
@linked.GRAPH
@click.option("--sheet", metavar="NAME", help="Of a workbook. [default: the first]")
@click.option("--encoding", metavar="NAME", help="Such as cp1250. [default: detected]")
@click.option("--delimiter", metavar="CHAR", help="One character, or `tab`. [default: detected]")
@click.option("--header-line", type=click.IntRange(1), metavar="N", help="The line of the column names.")
@click.option("--columns", metavar="A,B,C", help="The names of the columns, for a file without a header.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal sign. [default: detected]")
def import_(session: Session, files: Sequence[str], **options: Any) -> None:
    """Import a table, JSON, a graph, an arangodump folder, a TOML plan, PROV, RDF or Tripl. FILE may be compressed,
    or - for standard input. A row replaces the whole document that has its key. Several Tripl files are merged.

    \b
    civic import people.csv --collection people --key id --sync
    civic import knows.csv --collection knows --from a --to b --from-collection people --to-collection people
    civic import shop.ttl --graph http://example.org/shop --sync
    """
    file, kind = files[0], options["format"] or (None if options["collection"] else linked.format_of(files[0]))
    if files[1:] and kind != "tripl":
        raise click.UsageError("only Tripl files can be imported together: import each, or list them in a TOML plan")
    if kind in linked.FORMATS:
        linked.import_files(session, files, kind, options | {"format": None})
        return
    if options.pop("graph"):
        raise click.UsageError("--graph is for RDF: name the file .ttl, .nt, .trig or .nq, or give --format")
    if options["format"] == "jsonl":  # one reader handles JSON and JSON Lines
        options["format"] = "json"
    if options["delimiter"] in ("tab", "\\t"):
        options["delimiter"] = "\t"
    if options["delimiter"] is not None and (len(options["delimiter"]) != 1 or options["delimiter"] in '"\r\n'):
        raise click.UsageError("--delimiter takes one character, or `tab`")
    options["types"] = _types(options["types"])
    options["columns"] = [name.strip() for name in options["columns"].split(",")] if options["columns"] else ()
    out = session.out
    report = session.db.import_file(file, listener=out, **options, **session.signed)

    def describe(report: FileImported) -> None:
        for edit in report.get("preview", ()):
            out.edit(edit)
        outcome = summary(report, tally(report))
        if report.get("preview"):
            outcome = f"Dry run: {tally(report)}; nothing was written."
        out.line(f"{counted(report['rows'], 'row')} read. {outcome}")

    out.one(report, describe)


@verb()
@click.argument("file", default="-")
@click.option("--path", "--collection", "path", help="Only these documents.")
@click.option("--as-of", default="HEAD", metavar="MOMENT", help="A commit, tag, date or slice. [default: HEAD]")
@click.option(
    "--format",
    "kind",
    type=click.Choice(["jsonl", "json", "csv", "graphml", *linked.FORMATS]),
    help="[default: by FILE]",
)
@linked.GRAPH
@click.option(
    "--source",
    type=click.Choice(["history", "imported"]),
    help="For PROV and RDF: a description of the history, or what was imported. [default: history for PROV]",
)
def export(session: Session, file: str, as_of: str, kind: Any, **options: Any) -> None:
    """Write a moment as JSON Lines, JSON, CSV, GraphML, PROV, RDF or Tripl, to FILE or standard output.

    \b
    civic export people.csv --path people --as-of 2026-03-01
    civic export graph.graphml --as-of v1
    civic export history.provn
    """
    path, named = options["path"], linked.format_of(file)
    kind = kind or (None if path and named == "tripl" else named)
    if kind in linked.FORMATS:
        linked.export_file(session, file, kind, as_of, options)
        return
    if options["graph"] or options["source"]:
        raise click.UsageError("--graph and --source are for RDF and PROV: name the file so, or give --format")
    count = session.db.at(as_of).export(file, session.known_path(path), kind, _listener(session, file))
    if file != "-":
        session.out.one({"documents": count}, lambda _: session.out.line(f"Wrote {counted(count, 'document')}."))


@verb()
@click.argument("file", default="-")
@click.option("--to", metavar="MOMENT", help="Only the commits up to this moment.")
def dump(session: Session, file: str, to: str | None) -> None:
    """Write the whole history of one database, to FILE or standard output.

    \b
    civic dump backup.jsonl.gz
    """
    pieces = session.db.dump(to)
    with saving(file) as raw:
        raw.writelines(Counted(pieces, "Dumping", _listener(session, file)))
    if file != "-":
        session.out.one({"file": file}, lambda _: session.out.line(f"Wrote {file}."))


@verb(creates=True)
@click.argument("file", default="-")
def load(session: Session, file: str) -> None:
    """Load a dump into a new or empty database.

    \b
    civic load backup.jsonl.gz --arango http://db:8529 --database shop
    """
    out = session.out
    report = session.db.load(file, out)
    out.one(report, lambda _: out.line(f"Loaded {counted(report['commit'], 'commit')}."))
