"""Serving the routes that verbs declare."""

from collections.abc import Callable
from inspect import getdoc, unwrap
from typing import Any, TypeAlias, get_args, get_origin

from civic.library.arguments import field_types
from civic.library.routes import DECLARED, Declaration
from civic.results import Rows
from civic.web.http.call import Call
from civic.web.http.route import Reply
from civic.web.http.router import Router

# An amendment takes the request, and a function that calls the verb and returns the usual reply.
Amendment: TypeAlias = Callable[[Call, Callable[[], Reply]], Reply]
_AMENDMENTS: dict[Callable[..., Any], Amendment] = {}
_DETAILS: dict[Callable[..., Any], dict[str, Any]] = {}


def amend(verb: Callable[..., Any], **details: Any) -> Callable[[Amendment], Amendment]:
    """Decorate a handler that extends a verb's route. `more_options` is a TypedDict of the route's extra options."""
    _DETAILS[unwrap(verb)] = details
    return lambda amendment: _AMENDMENTS.setdefault(unwrap(verb), amendment)


def _answer(declared: Declaration, call: Call) -> Reply:
    view = call.past() if declared.is_of_a_view else None
    given = call.options_of(declared.options) | dict(call.path)
    if call.route.historical and not view and call.moment is not None:  # hide the commits after the moment
        given["to"] = min(map(call.db.resolve, (call.moment, given.get("to", "HEAD"))))
    parameters = {option: parameter for parameter, option in declared.renamed.items()}
    arguments = {parameters.get(option, option): value for option, value in given.items()}
    arguments |= {"streamed": True} if "streamed" in declared.signature.parameters else {}
    result = getattr(view or call.target, declared.verb.__name__)(
        **arguments, **call.signed if declared.is_signed else {}
    )
    if isinstance(result, Rows):
        return Reply(result, commit=result.commit)
    if view:
        return Reply(iter(result) if type(result) is list else result, commit=view.commit)
    return Reply(result, commit=result["commit"] if declared.is_signed or declared.reports else None)


def _add(router: Router, declared: Declaration) -> None:
    amendment, own = _AMENDMENTS.get(declared.verb), dict(_DETAILS.get(declared.verb, {}))
    returns = declared.hints["return"]
    details: dict[str, Any] = {
        "returns": list[get_args(returns)[0]] if get_origin(returns) is Rows else returns,  # type: ignore[misc]
        "in_body": tuple(field_types(declared.options)) if declared.methods[-1] != "GET" else (),
        "historical": declared.is_of_a_view,
        "commits": declared.is_signed,
        **declared.details,
        **own,
    }

    def handler(call: Call) -> Reply:
        return amendment(call, lambda: _answer(declared, call)) if amendment else _answer(declared, call)

    handler.__doc__ = getdoc(declared.verb)
    options = declared.options_with(details.pop("more_options", None))
    router(" ".join(declared.methods), declared.path, declared.access, options=options, **details)(handler)


def with_declared(routers: list[Router]) -> tuple[Router, ...]:
    """The routers, each with the routes that verbs declare under its tag."""
    by_tag = {router.tag: router for router in routers}
    for declared in DECLARED:
        _add(by_tag[declared.tag], declared)
    return tuple(by_tag.values())
