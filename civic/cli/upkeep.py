"""Commands that erase history, check it, and say who administered it."""

import sys

import click

from civic.cli.changing import DRY_RUN, summary
from civic.cli.output import compact, counted
from civic.cli.session import Session, verb
from civic.model.errors import CivicError, Fault
from civic.model.text.controls import tame
from civic.results import Act, Diagnosis, Pruned, Purged, Verdict

YES = click.option("-y", "--yes", is_flag=True, help="Do not ask.")


def confirm(question: str) -> None:
    click.echo(f"{tame(question)} [y/N] ", nl=False, err=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise CivicError(Fault.BAD_PARAMETER, "nothing was erased: answer yes, or pass --yes")


@verb(signs=True)
@click.argument("path")
@click.option("--delete-live", is_flag=True, help="Also delete the live documents.")
@YES
@DRY_RUN
def purge(session: Session, path: str, delete_live: bool, yes: bool, dry_run: bool) -> None:
    """Erase documents from all history. This cannot be undone.

    \b
    civic purge people/ada --delete-live
    """
    db, out = session.db, session.out
    if not path:
        raise click.UsageError("PATH is empty; to erase everything, write /")
    path = session.known_path(path)
    if dry_run:
        trial = db.purge(path, delete_live, dry_run=True)
        out.one(trial, lambda _: out.line(f"Dry run: {counted(trial['evt'], 'event')} would be erased."))
        return
    if not yes:
        doomed = counted(db.purge(path, delete_live, dry_run=True)["evt"], "event")
        if delete_live:
            doomed += " and the live documents"
        confirm(f"Erase {doomed} of {path!r} for ever?")

    def describe(report: Purged) -> None:
        out.line(summary(report, f"{counted(report['evt'], 'event')} erased"))
        if report["evt"] and not delete_live:
            out.notice("live documents were kept, and now count as uncommitted; --delete-live removes them")
        if copies := [*report["forks"], *([report["origin"]["database"]] if report["origin"] else [])]:
            out.notice(f"these databases are separate copies, and need a purge of their own: {', '.join(copies)}")
        if "warning" in report or not report["scrubbed"]:
            out.notice(
                report.get("warning", "old bytes may remain in the database's files: see docs/version-control.md")
            )

    out.progress("Erasing")
    out.one(db.purge(path, delete_live, **session.signed), describe)


@verb(signs=True)
@click.option("--before", required=True, metavar="MOMENT", help="The oldest moment to keep.")
@click.option("--force", is_flag=True, help="Also if that cuts off a tag, a fork's base or a subscriber.")
@YES
@DRY_RUN
def prune(session: Session, before: str, force: bool, yes: bool, dry_run: bool) -> None:
    """Forget the versions before a moment, and give the space back. This cannot be undone.

    \b
    civic prune --before 2026-01-01 --dry-run
    """
    db, out = session.db, session.out

    def extent(report: Pruned) -> str:
        return f"{counted(report['events'], 'event')} before commit {report['oldest']}"

    def describe(report: Pruned) -> None:
        out.line(
            f"Dry run: {extent(report)} would be forgotten."
            if dry_run
            else summary(report, f"{extent(report)} forgotten")
        )
        for what in report["cutOff"]:
            out.notice(f"this cuts off {what}")
        if "warning" in report:
            out.notice(report["warning"])

    if not (yes or dry_run):
        trial = db.prune(before, dry_run=True)
        before = str(trial["oldest"])
        if force or not trial["cutOff"]:
            confirm(f"Forget {', and cut off '.join([extent(trial), *trial['cutOff']])} for ever?")
    out.progress("Pruning")
    out.one(db.prune(before, dry_run=dry_run, force=force, **session.signed), describe)


@verb()
@click.option("--rebuild", is_flag=True, help="First make the snapshots and the skeleton afresh.")
@click.option("--expect", metavar="HASH", help="A commit's hash, kept elsewhere, which must be in the chain.")
@click.option("--all", "every", is_flag=True, help="Check every database that has a history.")
def verify(session: Session, rebuild: bool, expect: str | None, every: bool) -> None:
    """Replay all history, and check the hashes and every record against it.

    \b
    civic verify
    civic verify --all
    civic verify --expect "$(cat last-audit.txt)"
    """
    out = session.out
    if every and expect:
        raise click.UsageError("a hash belongs to one database: give --expect without --all")

    def describe(report: Verdict) -> None:
        for problem in report["problems"]:
            out.line(f"{problem['record']:<9} {problem['node'] or ''} {problem['message']}", fg="red")
        if report["ok"]:
            out.line(f"Sound: {counted(report['events'], 'event')} in {counted(report['commit'], 'commit')}.")
            if report["hash"]:
                out.line(f"Commit {report['commit']} has the hash {report['hash']}")

    def describe_each(reports: dict[str, Verdict]) -> None:
        for name, report in reports.items():
            out.line(f"{name}:")
            describe(report)

    out.progress("Verifying")
    if every:
        reports = {name: session.db.use(name).verify(rebuild) for name in session.db.databases(tracked=True)}
        out.one(reports, describe_each)
    else:
        reports = {session.db.name: session.db.verify(rebuild, expect)}
        out.one(reports[session.db.name], describe)
    if problems := sum(len(report["problems"]) for report in reports.values()):
        raise CivicError(Fault.DAMAGED, f"history has {counted(problems, 'problem')}")


@verb()
def audit(session: Session) -> None:
    """List who set tags, forked, branched, purged, pruned or loaded, and who changed users and databases.

    \b
    civic audit --database shop
    """

    def describe(act: Act) -> None:
        who, where = act["by"] or "(no login)", f" {act['database']}" if act["database"] else ""
        session.out.line(f"{act['time']}  {who}  {act['act']}{where}  {compact(act['details'])}")

    session.out.many(session.db.audit(), describe, "Nothing has been recorded.")


@verb()
def doctor(session: Session) -> None:
    """Check an installation, and say how to mend what is wrong. It changes nothing of yours.

    \b
    civic doctor --arango http://db:8529 --database shop
    civic doctor --json > report.json
    """
    out, colours = session.out, {"ok": "green", "warning": "yellow", "failure": "red", "skipped": "white"}

    def describe(diagnosis: Diagnosis) -> None:
        for each in diagnosis["checks"]:
            mend = f" -> {each['mend']}" if "mend" in each else ""
            out.line(f"{each['status']:<8} {each['check']:<15} {each['detail']}{mend}", fg=colours[each["status"]])

    out.progress("Checking")
    out.one(diagnosis := session.unopened().doctor(), describe)
    if failed := [each["check"] for each in diagnosis["checks"] if each["status"] == "failure"]:
        raise CivicError(Fault.UNAVAILABLE, f"these checks failed: {', '.join(failed)}")
