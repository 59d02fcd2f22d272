"""History as W3C PROV: versions are entities, commits are activities and authors are agents."""

import re
from datetime import datetime
from typing import Any

from civic.history.core.repository import Repository, between
from civic.history.core.views import PastView
from civic.history.reading.log import with_commits
from civic.model.moments import format_time
from civic.model.records import Commit, Event
from civic.provenance import formats
from civic.provenance.lineage import Version, Versions, activity_of, event_at
from civic.query.budget import Budget

_EVENT_BYTES = 12_000  # roughly the memory that the `prov` library uses for the records of one event


def _local(text: str) -> str:
    """Percent-encode text so that it is safe in a qualified name of every PROV format."""
    return re.sub(r"[^A-Za-z0-9_]", lambda match: "".join(f"%{byte:02X}" for byte in match[0].encode()), text)


def _pruned_version(repository: Repository, event: Event) -> int | None:
    """The commit of the version before `event`, for a version that was written before the oldest moment."""
    previous = event_at(repository, event.id, event.commit - 1)
    return previous.commit if previous else None


def export(view: PastView, path: str) -> Any:
    repository, prov = view.repository, formats.model()
    scope, budget = repository.scope(path, view.state), Budget(repository.limits)
    document = prov.ProvDocument()
    document.add_namespace("civic", "urn:civic:terms:")
    for kind in ("version", "commit", "agent"):
        document.add_namespace(kind, f"urn:civic:{repository.name}:{kind}:")
    entities: dict[Version, Any] = {}
    agents: dict[str, Any] = {}
    latest: dict[str, int] = {}
    versions = Versions(view)

    def entity(node: str, number: int) -> Any:
        if (node, number) not in entities:
            budget.charge(_EVENT_BYTES)
            attributes = {"prov:label": f"{node}@{number}", "civic:document": node, "civic:commit": number}
            entities[node, number] = document.entity(f"version:{_local(node)}-{number}", attributes)
        return entities[node, number]

    def begin(commit: Commit) -> tuple[Any, datetime, list[Any]]:
        time = datetime.fromisoformat(format_time(commit.time))
        said = {"prov:label": activity_of(commit), "civic:message": commit.message, "civic:kind": commit.kind}
        activity = document.activity(f"commit:c{commit.number}", time, time, {k: v for k, v in said.items() if v})
        if commit.author:
            if commit.author not in agents:
                agents[commit.author] = document.agent(f"agent:a{_local(commit.author)}", {"prov:label": commit.author})
            document.wasAssociatedWith(activity, agents[commit.author])
        sources = [entity(*source) for source in versions.used_by(commit) if source[1] < commit.number]
        for source in sources:
            document.used(activity, source)
        return activity, time, sources

    current = 0
    events = (
        event for event in repository.events(between(view.state.oldest, view.commit, scope)) if scope.contains(event.id)
    )
    for event, commit in with_commits(repository, events):
        budget.tick()
        if commit.number != current:
            (activity, time, sources), current = begin(commit), commit.number
        previous = None
        if event.kind in ("updated", "deleted"):
            number = latest.pop(event.id, None) or _pruned_version(repository, event)
            previous = entity(event.id, number) if number else None
        if previous:
            document.wasInvalidatedBy(previous, activity, time)
        if event.kind == "deleted":
            continue
        version, latest[event.id] = entity(event.id, commit.number), commit.number
        document.wasGeneratedBy(version, activity, time)
        if previous:
            budget.charge(_EVENT_BYTES // 2)
            document.wasRevisionOf(version, previous, activity)
            if not any(source is previous for source in sources):
                document.used(activity, previous)
        for source in sources:
            if source is not previous:
                budget.charge(_EVENT_BYTES // 4)
                document.wasDerivedFrom(version, source)
    return document
