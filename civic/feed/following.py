"""Reading the feed, for whatever a follower is interested in."""

from civic.feed import pages, standing
from civic.history.core.repository import Repository
from civic.model.errors import CivicError, Fault
from civic.model.options import Interest
from civic.model.values import admit
from civic.query.execution import Caller
from civic.query.questions.asking import Question
from civic.query.tracking import Trackers
from civic.results import FeedPage


class Feed:
    def __init__(self, trackers: Trackers) -> None:
        self._trackers = trackers
        self._last_answers = standing.LastAnswers()

    def read(
        self, repository: Repository, after: int, interest: Interest, user: str | None, limit: int = 100
    ) -> FeedPage:
        if "query" not in interest:
            if interest.get("bind_vars"):
                raise CivicError(Fault.BAD_PARAMETER, "bindVars needs a query")
            return pages.read(repository, after, interest, limit)
        if interest.get("path", "/") != "/" or interest.get("filter") or interest.get("dependencies_of"):
            raise CivicError(Fault.BAD_PARAMETER, "a query stands alone: leave out path, filter and dependenciesOf")
        bind = admit(interest.get("bind_vars", {}), repository.limits)
        question = Question(Caller(user, self._trackers[repository.name]), interest["query"], bind, is_standing=True)
        return standing.read(repository, after, question, limit, self._last_answers)
