"""Commands of version control."""

from collections.abc import Mapping, Sequence
from typing import Any

import click

from civic.cli.options import F
from civic.cli.output import Output, counted
from civic.cli.session import Session, as_path, verb
from civic.model.errors import CivicError, Fault
from civic.results import Changed, Tag

_DISTANCE = "{name}: {ahead} ahead, {behind} behind"
DRY_RUN = click.option("--dry-run", is_flag=True, help="Show what would change, and write nothing.")
_SIDE = click.Choice(["ours", "theirs"])


def _settling(command: F) -> F:
    for option in (
        DRY_RUN,
        click.option("--refuse-dangling", is_flag=True, help="Refuse to leave an edge without an end."),
        click.option(
            "--rule", multiple=True, metavar="POINTER=HOW", help="Settle this attribute by ours, theirs or max."
        ),
        click.option(
            "--take", type=(_SIDE, str, str), multiple=True, metavar="SIDE ID POINTER", help="Settle one conflict."
        ),
        click.option("--prefer", type=_SIDE, help="The side that wins each other conflict."),
    ):
        command = option(command)
    return command


def _settled(
    dry_run: bool, refuse_dangling: bool, rule: Sequence[str], take: Sequence[tuple[str, str, str]], prefer: str | None
) -> dict[str, Any]:
    options = {
        "dry_run": dry_run,
        "dangling": "refuse" if refuse_dangling else "allow",
        "rules": dict(given.rpartition("=")[::2] for given in rule),
        "resolutions": [{"take": side, "node": node, "path": pointer} for side, node, pointer in take],
    }
    return options | {"prefer": prefer} if prefer else options


def summary(report: Mapping[str, Any], what: str) -> str:
    if report["commit"] is None:
        return "Nothing changed."
    several = f"{report['commits']} commits, up to commit" if report.get("commits", 1) > 1 else "Commit"
    return f"{several} {report['commit']}: {what}."


def tally(report: Mapping[str, Any]) -> str:
    counts = [f"{report[kind]:,} {kind}" for kind in ("created", "updated", "restored", "deleted") if report.get(kind)]
    return ", ".join(counts) or "definitions only"


def show_changed(out: Output, report: Changed) -> None:
    def describe(report: Changed) -> None:
        for item in report.get("preview", ()):
            out.edit(item)
        documents = counted(report["changes"], "document")
        if report.get("dryRun"):
            out.line(f"Dry run: {documents} would change.")
        else:
            out.line(summary(report, f"{documents} changed"))

    out.one(report, describe)
    if dangling := report.get("dangling"):
        shown = dangling if len(dangling) <= 10 else [*dangling[:10], "..."]
        out.notice(f"this leaves edges without an end: {', '.join(shown)}")


@verb(signs=True)
@click.argument("path", required=False)
def commit(session: Session, path: str | None) -> None:
    """Record edits made directly in the database.

    \b
    civic commit -m "Fix the spelling of names"
    """
    session.out.progress("Committing")
    report = session.db.commit(as_path(path), **session.signed)
    session.out.one(report, lambda report: session.out.line(summary(report, tally(report))))
    if problems := report.get("problems"):
        raise CivicError(Fault.UNREADABLE_ROW, f"{counted(report['skipped'], 'row')} left out; {problems[0]['error']}")


@verb(signs=True)
@click.argument("file", required=False)
@click.option("--to", metavar="MOMENT", help="In place of a FILE: bring the documents to this moment.")
@click.option("--path", help="With --to: only these documents.")
@DRY_RUN
def patch(session: Session, file: str | None, to: str | None, path: str | None, dry_run: bool) -> None:
    """Apply a diff, or rewind to a moment, as a new commit.

    \b
    civic patch change.json
    civic patch --to v1 --path people
    """
    from civic.files.jsonstream import JsonStream
    from civic.files.text import as_text, open_bytes

    if (file is None) == (to is None) or (file and path):
        raise click.UsageError("give a FILE from `civic diff --json`, or --to with an optional --path")
    session.out.progress("Patching")
    if to is not None:
        show_changed(session.out, session.db.rewind(to, session.known_path(path), dry_run, **session.signed))
        return
    with open_bytes(file or "-") as raw:
        diffs = [
            item for _, item in JsonStream(as_text(raw, notice=session.out.notice).read, session.settings.max_body)
        ]
    show_changed(session.out, session.db.patch(diffs, dry_run, **session.signed))


@verb(signs=True)
@click.argument("path")
@click.option("--edges", is_flag=True, help="Also restore the edges that were deleted with them.")
@DRY_RUN
def restore(session: Session, path: str, edges: bool, dry_run: bool) -> None:
    """Bring back deleted documents.

    \b
    civic restore people/ada --edges
    """
    session.out.progress("Restoring")
    results = session.db.restore(session.known_path(path), edges, dry_run=dry_run, **session.signed)
    session.out.many(results, lambda item: session.out.event("restored", item["_id"]), "Nothing there is deleted.")
    if dry_run:
        session.out.notice("this was a dry run, and nothing was written")


@verb(signs=True)
@click.argument("moment", metavar="COMMIT")
@_settling
def revert(session: Session, moment: str, **flags: Any) -> None:
    """Undo one commit and keep later work.

    \b
    civic revert 42
    """
    session.out.progress("Reverting")
    show_changed(session.out, session.db.revert(moment, **_settled(**flags), **session.signed))


@verb()
@click.argument("name", required=False)
@click.argument("moment", default="HEAD")
@click.option("-m", "--message", metavar="TEXT", help="What the tag stands for.")
@click.option("-f", "--force", is_flag=True, help="Move the tag, or replace its message, if it exists.")
@click.option("-d", "--delete", is_flag=True, help="Remove the tag.")
def tag(session: Session, name: str | None, moment: str, message: str | None, force: bool, delete: bool) -> None:
    """Name a commit, or list the tags.

    \b
    civic tag v1 -m "As published"
    civic tag year-end 2026-01-01
    """
    db, out = session.db, session.out
    if message is not None and (name is None or delete):
        raise click.UsageError("--message goes with the NAME of a tag to set")

    def describe(tag: Tag) -> None:
        subject = tag.get("message", "").partition("\n")[0]
        out.line(f"{tag['commit']:>6}  {tag['name']}  {subject}".rstrip())

    if name is None:
        out.many(db.tags(), describe, "No tags.")
    else:
        result = db.delete_tag(name) if delete else db.tag(name, moment, force, message)
        out.one(result, lambda tag: out.line(f"{name} {'was' if delete else 'is'} commit {tag['commit']}."))


@verb(signs=True)
@click.argument("name", required=False)
@click.option("--list", "lists", is_flag=True, help="List the related databases instead.")
@click.option("--at", "--as-of", "at", default="HEAD", metavar="MOMENT", help="The moment to copy. [default: HEAD]")
@click.option("--path", help="Only these documents.")
def fork(session: Session, name: str | None, lists: bool, at: str, path: str | None) -> None:
    """Copy a moment into a new database.

    \b
    civic fork what-if --at v1
    """
    if lists == (name is not None):
        raise click.UsageError("give a NAME, or --list")
    if name is None:
        session.out.many(
            session.db.forks(), lambda other: session.out.line(_DISTANCE.format_map(other)), "No related databases."
        )
        return
    session.out.progress("Copying")
    report = session.db.fork(name, at, session.known_path(path), **session.signed)
    copied = f"{counted(report['changes'], 'document')} of commit {report['origin']['commit']}"
    session.out.one(report, lambda _: session.out.line(f"Copied {copied}. Use them with --database {name}"))


@verb()
@click.argument("name", required=False)
@click.option("--at", "--as-of", "at", default="HEAD", metavar="MOMENT", help="Its last commit. [default: HEAD]")
def branch(session: Session, name: str | None, at: str) -> None:
    """Make a new database with the same history, or list the branches.

    \b
    civic branch reorg
    civic branch hotfix --at v1
    """
    db, out = session.db, session.out
    if name is None and at != "HEAD":
        raise click.UsageError("--at goes with the NAME of a branch to make")
    if name is None:
        branches = [other for other in db.forks() if other["origin"] and "isBranch" in other["origin"]]
        out.many(branches, lambda other: out.line(_DISTANCE.format_map(other)), "No branches.")
        return
    out.progress("Copying")
    report = db.branch(name, at)
    out.one(
        report, lambda _: out.line(f"Branched at commit {report['origin']['commit']}. Use it with --database {name}")
    )


@verb(signs=True)
@click.argument("source", metavar="DATABASE")
@click.option("--path", help="Take only these documents.")
@_settling
def merge(session: Session, source: str, path: str | None, **flags: Any) -> None:
    """Bring in the commits of a related database, or of DATABASE@MOMENT.

    \b
    civic merge what-if --dry-run
    civic merge what-if@12 --rule /updatedAt=max --take theirs people/ada /city
    """
    session.out.progress("Merging")
    show_changed(session.out, session.db.merge(source, path=as_path(path), **_settled(**flags), **session.signed))


@verb(signs=True)
@click.argument("source", metavar="DATABASE@MOMENT")
@_settling
def cherry_pick(session: Session, source: str, **flags: Any) -> None:
    """Make the changes of one commit of a related database.

    \b
    civic cherry-pick what-if@12
    """
    show_changed(session.out, session.db.cherry_pick(source, **_settled(**flags), **session.signed))
