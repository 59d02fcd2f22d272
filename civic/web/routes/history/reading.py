"""Reading the past. The verbs declare these routes, and here is what HTTP adds to them."""

from collections.abc import Callable
from typing import Annotated, TypedDict

from msgspec import Meta

from civic.library.database import Database
from civic.library.view import View
from civic.model.errors import CivicError, Fault
from civic.model.options import Seconds
from civic.web.http.call import Call
from civic.web.http.route import Reply
from civic.web.http.router import Router
from civic.web.http.verbs import amend

route = Router("history", "The log, diffs, and the graph as it was.")
questions = Router("questions", "When a query's answer changed, and how it differs between two moments.")


class Timed(TypedDict, total=False):
    timestamp: Annotated[Seconds, Meta(description="The moment as a Unix time, in place of `asOf`.")]


amend(View.show, more_options=Timed)
amend(View.k_shortest_paths, more_options=Timed)


@amend(View.traverse, more_options=Timed)
def traverse(call: Call, usual: Callable[[], Reply]) -> Reply:
    reply = usual()
    return Reply({name: iter(items) for name, items in reply.body.items()}, commit=reply.commit)


@amend(Database.compare)
def compare(call: Call, usual: Callable[[], Reply]) -> Reply:
    if call.is_historical:
        raise CivicError(Fault.BAD_MOMENT, "a comparison has two moments: use `from` and `to`")
    return usual()
