"""Following commits."""

import time
from typing import Unpack
from urllib.parse import urlsplit

from civic.feed import subscriptions
from civic.library.arguments import checked
from civic.library.routes import route
from civic.library.verbs.base import Verbs
from civic.model.options import (
    FeedOptions,
    SubscriptionOptions,
)
from civic.results import FeedPage, Subscription

LONGEST_WAIT, POLL_SECONDS = 300, 0.05


class FeedVerbs(Verbs):
    def feed(self, streamed: bool = False, **options: Unpack[FeedOptions]) -> FeedPage:
        """The commits after `after`, oldest first, waiting up to `wait` seconds if there are none yet.

        With `streamed`, each commit's events can be iterated only once.
        """
        chosen, repository = checked(options, FeedOptions), self._repository
        deadline = time.monotonic() + min(chosen.get("wait", 0), LONGEST_WAIT)
        state = repository.store.state()
        after = repository.resolve(str(chosen.get("after", state.oldest)), state)
        page = self._engine.feed.read(repository, after, chosen, self._user, chosen.get("limit", 100))
        while not page["commits"] and time.monotonic() < deadline:
            if repository.store.state().head > page["next"]:
                page = self._engine.feed.read(repository, page["next"], chosen, self._user, chosen.get("limit", 100))
            else:
                time.sleep(POLL_SECONDS)
        for commit in () if streamed else page["commits"]:
            commit["events"] = list(commit["events"])
        return page

    @route("feed", "GET /subscriptions", "admin", pool="read")
    def subscriptions(self) -> list[Subscription]:
        """List the webhook subscriptions."""
        return subscriptions.list_all(self._repository)

    @route("feed", "GET /subscriptions/{id}", "admin", {"subscription_id": "id"}, pool="read")
    def get_subscription(self, subscription_id: str) -> Subscription:
        """One webhook subscription, with its cursor and last error."""
        return subscriptions.get(self._repository, subscription_id)

    @route("feed", "POST /subscriptions", "admin", about={"url": "Its host must be among `webhook_hosts`."}, status=201)
    def subscribe(self, url: str, **options: Unpack[SubscriptionOptions]) -> Subscription:
        """Have each matching commit posted to a URL, signed, in order and at least once."""
        allowed = self._engine.settings.webhook_hosts
        owner = [self._account.name, self._account.id] if self._account else None
        made = subscriptions.create(
            self._repository, self._engine.feed, url, checked(options, SubscriptionOptions), allowed, owner
        )
        self._record("subscribe", id=made["id"], host=urlsplit(url).hostname)
        return made

    @route("feed", "DELETE /subscriptions/{id}", "admin", {"subscription_id": "id"})
    def unsubscribe(self, subscription_id: str) -> Subscription:
        """Remove a webhook."""
        removed = subscriptions.delete(self._repository, subscription_id)
        self._record("unsubscribe", id=subscription_id)
        return removed
