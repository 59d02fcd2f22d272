"""The command that asks when a query's answer changed."""

from collections.abc import Mapping
from typing import Any, NoReturn, get_args

import click

from civic.cli.output import Output, counted
from civic.cli.reading import BIND, FOLLOW_SECONDS, heading, query_and_variables, show_row
from civic.cli.session import Session, verb
from civic.model.options import Every
from civic.model.values import Doc
from civic.results import TimelineEntry

_MOST_SHOWN = 10


def _show_change(out: Output, change: Mapping[str, Any], documents: list[tuple[str, str]]) -> None:
    for row in change["removed"]:
        show_row(out, "-", row)
    for row in change["added"]:
        show_row(out, "+", row)
    if change.get("reset"):
        out.line(f"  this may have changed the past too; the answer is now {counted(len(change['result']), 'row')}:")
        for row in change["result"]:
            show_row(out, " ", row)
    elif not (change["added"] or change["removed"]):
        out.line("  the same rows, in another order", dim=True)
    for event, node in documents[:_MOST_SHOWN]:
        out.line(f"    {event} {node}", dim=True)
    if len(documents) > _MOST_SHOWN:
        more = ("over " if change.get("truncated") else "") + counted(len(documents) - _MOST_SHOWN, "more document")
        out.line(f"    and {more} that it reads", dim=True)
    out.line()


def _follow(session: Session, text: str, variables: Doc, cursor: int) -> NoReturn:
    def show(commit: Mapping[str, Any]) -> None:
        heading(session.out, {**commit, "hash": None}, [])
        _show_change(session.out, commit, [(event["event"], event["meta"]["id"]) for event in commit["events"]])

    while True:
        news = session.db.feed(after=cursor, query=text, bind_vars=variables, wait=FOLLOW_SECONDS)
        for commit in news["commits"]:
            session.out.one(commit, show)
        cursor = news["next"]


@verb()
@click.argument("aql")
@BIND
@click.option("--from", "--since", "from_", metavar="MOMENT", help="Begin with the answer here. [default: the start]")
@click.option("--to", "--until", "to", metavar="MOMENT", help="End here. [default: HEAD]")
@click.option("--every", type=click.Choice(get_args(Every)), help="Ask only at the end of each such period, in UTC.")
@click.option("-f", "--follow", is_flag=True, help="Begin at HEAD, and go on as commits come; with --json, one a line.")
def when(session: Session, aql: str, bind: tuple[str, ...], follow: bool, **options: Any) -> None:
    """List the commits at which a query's answer changed, with the rows that came and went.

    \b
    civic when "FOR v IN 1..5 OUTBOUND 'accounts/deploy' grants FILTER v._key == 'payroll' LIMIT 1 RETURN true"
    civic when "RETURN LENGTH(people)" --every month
    """
    if follow and (options["to"] or options["every"]):
        raise click.UsageError("--follow has no end and misses no commit: leave out --to and --every")
    if follow:
        options["from_"] = options["from_"] or "HEAD"
    out, (text, variables) = session.out, query_and_variables(aql, bind)
    entries, tags = session.db.timeline(text, variables, **options), session.db.tags()
    is_first = True

    def show(entry: TimelineEntry) -> None:
        nonlocal is_first
        if is_first:
            out.line(f"At commit {entry['commit']}: {counted(len(entry['result']), 'row')}.", fg="yellow")
            for row in entry["result"]:
                show_row(out, " ", row)
            out.line()
        elif "period" in entry:
            out.line(f"{entry['period']} (commit {entry['commit']})", fg="yellow")
            _show_change(out, entry, [])
        else:
            heading(out, entry, tags)
            _show_change(out, entry, [(each["event"], each["node"]) for each in entry["documents"]])
        is_first = False

    if not follow:
        out.many(entries, show)
        return
    for entry in entries:
        out.one(entry, show)
    _follow(session, text, variables, entries.commit)
