"""Commands that read."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, groupby, islice
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NoReturn

import click
import msgspec

from civic.cli.changing import show_changed
from civic.cli.output import Output, compact, counted
from civic.cli.session import Session, as_path, verb
from civic.model.errors import CivicError, Fault
from civic.model.moments import format_time
from civic.model.names import escape_id
from civic.model.text.controls import tame
from civic.model.values import Doc, Json, encode, page, parse
from civic.results import Blamed, Changed, Commit, Compared, Diff, Event, FeedCommit, Tag

if TYPE_CHECKING:
    from civic.library.database import Database

_AS_OF = click.option("--as-of", default="HEAD", metavar="MOMENT", help="A commit, tag, date or slice. [default: HEAD]")
_FILTER = click.option("--filter", "post_filter", metavar="AQL", help="Only items for which this expression holds.")
BIND = click.option("--bind", multiple=True, metavar="NAME=VALUE", help="A bind variable: JSON, or else text.")
_LARGEST_TABLE, FOLLOW_SECONDS = 200, 30


def heading(out: Output, commit: Mapping[str, Any], tags: list[Tag]) -> None:
    named = ", ".join(f"tag: {tag['name']}" for tag in tags if tag["commit"] == commit["commit"])
    kind = commit.get("kind", "external" if commit.get("external") else "write")
    title = f"commit {commit['commit']}"
    if "database" in commit:
        title += f" of {commit['database']}"
    elif named:
        title += f" ({named})"
    if merged_in := commit.get("meta", {}).get("mergedIn") if "database" in commit else None:
        title += f" (merged in commit {merged_in})"
    if kind != "write":
        title += f" [{kind}]"
    if part := commit.get("part"):
        title += f" [{'last part' if part['last'] else 'part'} {part['number']}, from commit {part['series']}]"
    out.line(title, fg="yellow")
    if commit.get("hash"):
        out.line(f"Hash:   {commit['hash']}")
    if commit["author"]:
        out.line(f"Author: {commit['author']}")
    if commit.get("committer") not in (None, commit["author"]):
        out.line(f"Committer: {commit['committer']}")
    out.line(f"Date:   {commit.get('time') or format_time(round(commit['ctime'] * 1e6))}")
    if commit.get("recorded"):
        out.line(f"Made:   {commit['recorded']}")
    out.line()
    if commit["message"]:
        for text in commit["message"].splitlines():
            out.line(f"    {text}".rstrip())
        out.line()


def show_row(out: Output, sign: str, row: Json) -> None:
    out.line(
        f"{sign} {msgspec.json.format(encode(row), indent=0).decode()}", fg={"+": "green", "-": "red"}.get(sign[-1])
    )


def _show_compared(out: Output, compared: Compared) -> None:
    for sign, rows in (("-", compared["removed"]), ("+", compared["added"])):
        for row in rows:
            show_row(out, sign, row)
    for pair in compared["changed"]:
        out.line("changed", bold=True)
        show_row(out, "  -", pair["before"])
        show_row(out, "  +", pair["after"])


def print_events(out: Output, events: Iterable[Event], tags: list[Tag]) -> None:
    for _, group in groupby(events, key=lambda event: (event.get("database"), event["commit"], event["message"])):
        heading(out, first := next(group), tags)
        for event in chain([first], group):
            out.event(event["event"], event["meta"]["id"], indent="    ")
        out.line()


def _follow(session: Session, path: str, by: str | None, post_filter: str | None, start: str) -> NoReturn:
    def show_commit(commit: FeedCommit) -> None:
        heading(session.out, commit, [])
        for event in commit["events"]:
            session.out.event(event["event"], event["meta"]["id"], indent="    ")
        session.out.line()

    cursor = session.db.resolve(start)
    while True:
        news = session.db.feed(after=cursor, path=path, filter=post_filter or "", wait=FOLLOW_SECONDS)
        for commit in news["commits"]:
            merged = commit["meta"]["merge"].get("authors", ()) if commit["kind"] == "merge" else ()
            if by in (None, commit["author"], *merged):
                session.out.one(commit, show_commit)
        cursor = news["next"]


@verb()
@click.argument("path", required=False)
@click.option("-n", "--limit", default=0, type=click.IntRange(0, 2**53), metavar="N", help="Show only the newest N.")
@click.option("--from", "--since", "from_", metavar="MOMENT", help="Only what came after this moment.")
@click.option("--to", "--until", "to", metavar="MOMENT", help="Only up to this moment.")
@click.option("--by", "by", metavar="NAME", help="Only this author's.")
@_FILTER
@click.option("--related", is_flag=True, help="Also the events behind each fork and merge.")
@click.option("-f", "--follow", is_flag=True, help="Print new commits as they come; with --json, one a line.")
def log(
    session: Session,
    path: str | None,
    limit: int,
    by: str | None,
    post_filter: str | None,
    follow: bool,
    related: bool,
    **period: Any,
) -> None:
    """List commits, newest first. With a PATH, --filter or --related, list events.

    \b
    civic log -n 5
    civic log people/ada --since "2 hours ago"
    civic log / --from v1 --by ops
    """
    db, out = session.db, session.out
    if follow:
        _follow(session, as_path(path), by, post_filter, period["from_"] or "HEAD")
    tags = db.tags()
    if path or post_filter or related:
        filters: Any = {"author": by, "post_filter": post_filter, "related": related or None, **period}
        events: Iterable[Event] = db.log(path=session.known_path(path), limit=limit, **filters)
        if out.as_json:
            out.many(events, print)
        else:
            print_events(out, events, tags)
        return

    def show_commit(commit: Commit) -> None:
        heading(out, commit, tags)
        if commit["changes"]:
            out.line(f"    {counted(commit['changes'], 'document')} changed", dim=True)
            out.line()

    commits = db.commits(limit=0 if by else limit, **period)
    out.many(page(_written_by(db, by, commits) if by else commits, 0, limit), show_commit, "No commits.")


def _written_by(db: "Database", author: str, commits: Iterable[Commit]) -> Iterator[Any]:
    """An author's commits. A merge by someone else is replaced by the author's commits that it credits."""
    for commit in commits:
        if commit["author"] == author:
            yield commit
        elif commit["kind"] == "merge" and author in commit["meta"]["merge"].get("authors", ()):
            number = commit["commit"]
            sources: dict[str, Any] = {}
            for event in db.log(author=author, from_=number - 1, to=number):
                for credit in (credit for credit in event.get("credit", ()) if credit["author"] == author):
                    source = sources.setdefault(credit["hash"], {**credit, "meta": {"mergedIn": number}, "changes": 0})
                    source["changes"] += 1
                    source.pop("paths", None)
            yield from sorted(sources.values(), key=itemgetter("time"), reverse=True) or [commit]


@verb()
@click.argument("path", required=False)
@_AS_OF
@_FILTER
@click.option("-n", "--limit", default=0, type=click.IntRange(0, 2**53), metavar="N", help="Show only the first N.")
def show(session: Session, path: str | None, as_of: str, **options: Any) -> None:
    """Print documents as they were at a moment.

    \b
    civic show people/ada --as-of 2026-03-01
    civic show people --as-of "v2 and not v1" --filter "age > 30"
    """
    out = session.out

    def show_document(document: Doc) -> None:
        out.line(document["_id"], fg="yellow")
        for name, value in document.items():
            if name not in ("_key", "_id", "_rev"):
                out.line(f"  {name}: {compact(value)}")

    out.many(session.db.at(as_of).show(path=session.known_path(path), **options), show_document, "No documents.")


@verb()
@click.argument("first", required=False, metavar="[FROM]")
@click.argument("last", default="HEAD", metavar="[TO]")
@click.option("--path", help="Only these documents.")
@click.option("--steps", is_flag=True, help="One patch for each commit, in place of the net change.")
@click.option("--reverse", is_flag=True, help="The patches that undo the change.")
@click.option("--query", "aql", metavar="AQL", help="Compare this query's rows. A moment may then be DATABASE@MOMENT.")
@BIND
@click.option("--key", metavar="NAME", help="With --query: the attribute that pairs changed rows. [default: _id]")
def diff(
    session: Session,
    first: str | None,
    last: str,
    path: str | None,
    steps: bool,
    reverse: bool,
    aql: str | None,
    bind: tuple[str, ...],
    key: str | None,
) -> None:
    """Show what changed between two moments, by default in the last commit.

    \b
    civic diff v1 v2 --path people
    civic diff v1..v2 --json > change.json
    civic diff shop@HEAD --database draft --query "FOR p IN people RETURN p"
    """
    out = session.out
    if first and ".." in first:
        first, last = (end or "HEAD" for end in first.split("..", 1))
    if (bind or key) if aql is None else (path or steps or reverse):
        raise click.UsageError("--bind and --key go with --query, and --path, --steps and --reverse without it")
    if aql is not None:
        moments: Any = {"from_": first, "to": last, "key": key}
        out.one(session.db.compare(*query_and_variables(aql, bind), **moments), lambda rows: _show_compared(out, rows))
        return
    first = first or ("HEAD~1" if session.db.head else "HEAD")
    undone = {"created": "deleted", "restored": "deleted", "deleted": "restored"} if reverse else {}

    def show_item(item: Diff) -> None:
        for event, patch in zip(item["events"], item["commands"], strict=True):
            title = f"{item['node']} (commit {event['commit']})" if steps else item["node"]
            out.event(undone.get(event["event"], event["event"]), title, bold=True)
            out.patch(patch)

    out.many(
        session.db.diff(path=session.known_path(path), from_=first, to=last, squash=not steps, reverse=reverse),
        show_item,
    )


@verb()
@click.argument("document_id", metavar="ID")
@_AS_OF
def blame(session: Session, document_id: str, as_of: str) -> None:
    """Show which commit last set each attribute of a document.

    \b
    civic blame people/ada
    """

    def show_blame(pointers: dict[str, Blamed]) -> None:
        width = max((len(commit["author"] or "") for commit in pointers.values()), default=0)
        for pointer, commit in pointers.items():
            who = f"{commit['commit']:>6} {commit['time'][:10]} {commit['author'] or '':<{width}}"
            where = f" (in {commit['database']})" if "database" in commit else ""
            where += f" (recorded {commit['recorded'][:10]})" if "recorded" in commit else ""
            click.echo(f"{click.style(tame(who), fg='yellow')}  {tame((pointer or '(the document)') + where)}")

    session.out.one(session.db.at(as_of).blame(escape_id(document_id)), show_blame)


@verb()
@click.argument("path", required=False)
def status(session: Session, path: str | None) -> None:
    """List edits made directly in the database and not yet committed.

    \b
    civic status people
    """
    session.out.many(session.db.status(as_path(path)), session.out.edit, "Nothing to commit.")


@verb(signs=True)
@click.argument("aql")
@click.option("--dry-run", is_flag=True, help="Show what the query would change, and write nothing.")
@click.option("--explain", is_flag=True, help="Show its plan, and do not run it.")
@click.option("--as-of", metavar="MOMENT", help="A commit, tag, date or slice. [default: the live data]")
@BIND
def query(session: Session, aql: str, as_of: str | None, bind: tuple[str, ...], dry_run: bool, explain: bool) -> None:
    """Run AQL. What it writes is one commit. With - the query is read from standard input.

    \b
    civic query "FOR v IN 1..3 OUTBOUND @who knows RETURN v.name" --bind who=people/ada --as-of v1
    civic query "FOR p IN people FILTER p.left UPDATE p WITH {active: false} IN people" -m "Leavers" --dry-run
    """
    text, variables = query_and_variables(aql, bind)
    if explain:
        with session.db.live() if as_of is None else session.db.at(as_of) as view:
            session.out.one(
                view.explain(text, variables), lambda found: _print_plan(session.out, found["plan"]["nodes"])
            )
        return
    if as_of is None:
        results = session.db.query(text, variables, dry_run=dry_run, **session.signed)
    else:
        results = session.db.at(as_of).query(text, variables)
    if dry_run:
        trial: Changed = {"commit": None, "changes": results.changes, "dryRun": True, "preview": results.preview or []}
        show_changed(session.out, trial)
        return
    rows = iter(results)
    first = list(islice(rows, _LARGEST_TABLE + 1)) if sys.stdout.isatty() and not session.out.as_json else []
    if first and len(first) <= _LARGEST_TABLE and all(type(row) is dict and row for row in first):
        _print_table(first)
    else:
        session.out.many(
            chain(first, rows), lambda row: session.out.line(msgspec.json.format(encode(row), indent=0).decode())
        )
    for warning in results.warnings:
        session.out.notice(warning["message"])
    if results.changes:  # on standard error, so that the output is only the rows
        click.echo(f"Commit {results.commit}: {counted(results.changes, 'document')} changed.", err=True)


def query_and_variables(aql: str, bind: Iterable[str]) -> tuple[str, Doc]:
    return sys.stdin.read().lstrip("\ufeff") if aql == "-" else aql, dict(map(_variable, bind))


def _variable(given: str) -> tuple[str, Json]:
    name, equals, text = given.partition("=")
    if not equals:
        raise CivicError(Fault.BAD_PARAMETER, f"--bind {given!r} has no value: write NAME=VALUE")
    try:
        return name, parse(text.encode(errors="replace"))
    except CivicError:
        return name, text


def _print_plan(out: Output, nodes: list[Doc], indent: str = "") -> None:
    if not indent:
        out.line("    rows  operation (the rows are an estimate)", dim=True)
    for node in nodes[1:]:
        words = [node["type"].removesuffix("Node"), node.get("outVariable", {}).get("name", "")]
        words.append(f"in {node['collection']}" if "collection" in node else "")
        words += [f"by {index['name']} ({', '.join(map(str, index['fields']))})" for index in node.get("indexes", ())]
        words.append("in its order" if node.get("sorted") and node["type"] == "IndexNode" else "")
        words.append(f"reading {', '.join(map(str, node['projections']))}" if node.get("projections") else "")
        words.append(f"{node['offset']}, {node['limit']}" if "offset" in node else "")
        out.line(f"{node['estimatedNrItems']:>8}  {indent}{' '.join(filter(None, words))}")
        if "subquery" in node:
            _print_plan(out, node["subquery"]["nodes"], indent + "  ")


def _print_table(rows: list[Doc]) -> None:
    from rich.box import SIMPLE_HEAD
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    columns = [name for name in dict.fromkeys(name for row in rows for name in row) if name != "_rev"]
    table = Table(box=SIMPLE_HEAD)
    for name in columns:
        table.add_column(Text(tame(name)), overflow="fold")
    for row in rows:
        values = [row.get(name, "") for name in columns]
        table.add_row(*(Text(tame(value) if type(value) is str else compact(value)) for value in values))
    Console().print(table)
