"""The command that records the structure of an outside system."""

import click

from civic.cli.changing import DRY_RUN, summary, tally
from civic.cli.output import Output, counted
from civic.cli.session import Session, verb
from civic.results import Captured

_NOUNS = {
    "sql_tables": "table",
    "sql_views": "view",
    "sql_columns": "column",
    "api_operations": "operation",
    "api_schemas": "schema",
}


@verb(signs=True, creates=True)
@click.argument("source")
@click.option("--name", metavar="NAME", help="Tells this source from others. [default: its database, file or host]")
@click.option("--schema", "schemas", multiple=True, metavar="NAME", help="Capture this SQL schema; may be repeated.")
@DRY_RUN
def capture(session: Session, source: str, name: str | None, schemas: tuple[str, ...], dry_run: bool) -> None:
    """Record the structure of a SQL database or an OpenAPI description as a graph.
    Run again, it records only what changed. SOURCE is a SQLAlchemy URL, a SQLite file, or a description's file or URL.

    \b
    civic capture postgresql://reader@db/shop --schema public --schema sales
    civic capture openapi.yaml --name billing --dry-run
    """
    if click.get_current_context().args:
        raise click.UsageError("give one SOURCE, in quotes if it has spaces")
    out = session.out
    report = session.db.capture(source, name, schemas, dry_run, **session.signed)
    for notice in report["notices"]:
        out.notice(notice)
    out.one(report, lambda _: _show(out, report))


capture.allow_extra_args = True  # click's own error would print the extra arguments, with any password


def _show(out: Output, report: Captured) -> None:
    is_first = report["created"] > sum(report["found"].values())  # all is new, even the source's own document
    if report["dryRun"] or not is_first:
        for change in report["changes"]:
            out.event(change["event"], change["node"])
    found = ", ".join(counted(count, _NOUNS[name]) for name, count in report["found"].items() if name in _NOUNS)
    if report["dryRun"] and report["changes"]:
        outcome = f"Dry run: {tally(report)}; nothing was written."
    else:
        outcome = summary(report, tally(report))
    out.line(f"{report['name']}: {found}. {outcome}")
