"""Durable webhooks: the stored subscriptions, and the hosts that they may point to."""

import secrets
from collections.abc import Callable, Sequence
from typing import Any, cast
from urllib.parse import urlsplit

from civic.feed.following import Feed
from civic.history.core.repository import Repository
from civic.model.errors import CivicError, Fault, quote
from civic.model.options import Interest, SubscriptionOptions
from civic.model.values import Doc
from civic.results import Subscription
from civic.storage.port import Transaction

KIND = "subscription"


def check_url(url: str, allowed: Sequence[str]) -> None:
    try:
        parts = urlsplit(url)
        host, port = parts.hostname or "", parts.port or (443 if parts.scheme == "https" else 80)
    except ValueError:
        raise CivicError(Fault.BAD_PARAMETER, f"{quote(url)} is not a URL") from None
    # Anything that two URL parsers might read differently is refused.
    is_plain = url.isascii() and url.isprintable() and not {" ", "\\"} & set(url) and not {"@", "%"} & set(parts.netloc)
    if parts.scheme not in ("http", "https") or not is_plain:
        raise CivicError(Fault.BAD_PARAMETER, "a webhook needs a plain http or https URL, without a user or a password")
    spellings = {host, f"{host}:{port}", f"[{host}]", f"[{host}]:{port}"}
    if not spellings.intersection(entry.lower() for entry in allowed):
        raise CivicError(Fault.FORBIDDEN, f"webhooks may not go to {host}:{port}: allow it with --webhook-hosts")


def create(
    repository: Repository,
    feed: Feed,
    url: str,
    given: SubscriptionOptions,
    allowed: Sequence[str],
    owner: list[str] | None,
) -> Subscription:
    """Create a subscription. This is the only response that shows the secret. `owner` is a user's name and id."""
    check_url(url, allowed)
    state = repository.store.state()
    interest = cast(Interest, {name: value for name, value in given.items() if name in Interest.__annotations__})
    # A bad path, filter or query is refused now, not at the first delivery.
    feed.read(repository, state.head, interest, owner[0] if owner else None)
    secret = given.get("secret") or secrets.token_hex(32)
    record = {
        "url": url,
        "interest": interest,
        "secret": secret,
        "owner": owner,
        "cursor": repository.resolve(str(given.get("after", "HEAD")), state),
        "failures": 0,
        "retryAt": 0,
        "lastError": None,
    }
    name = secrets.token_hex(8)
    repository.store.transact(lambda transaction: transaction.put_note(KIND, name, record))
    return {**_describe(name, record), "secret": secret}


def _describe(name: str, record: Doc) -> Subscription:
    interest = record["interest"]
    described: Subscription = {
        "id": name,
        "path": interest.get("path", "/"),
        "filter": interest.get("filter"),
        "dependenciesOf": interest.get("dependencies_of"),
        "url": record["url"],
        "cursor": record["cursor"],
        "failures": record["failures"],
        "lastError": record["lastError"],
    }
    if "query" in interest:
        described.update({"query": interest["query"], "bindVars": interest.get("bind_vars", {})})
    return described


def list_all(repository: Repository) -> list[Subscription]:
    return [_describe(name, record) for name, record in sorted(repository.store.notes(KIND).items())]


def get(repository: Repository, name: str) -> Subscription:
    if (record := repository.store.note(KIND, name)) is None:
        raise CivicError(Fault.NO_SUCH_ROUTE, f"there is no subscription {quote(name)}")
    return _describe(name, record)


def delete(repository: Repository, name: str) -> Subscription:
    described = get(repository, name)
    repository.store.transact(lambda transaction: transaction.put_note(KIND, name, None))
    return described


def amend(repository: Repository, name: str, change: Callable[[Doc], dict[str, Any]]) -> Doc | None:
    """Change a subscription, unless it has been deleted meanwhile."""

    def work(transaction: Transaction) -> Doc | None:
        if record := transaction.note(KIND, name):
            transaction.put_note(KIND, name, record := record | change(record))
        return record

    return repository.store.transact(work)
