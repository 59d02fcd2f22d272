"""The base of the remote verbs, and the remote methods that are generated from route declarations."""

from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from functools import wraps
from typing import Any, get_origin

from civic.library.arguments import checked, field_types, split_signed, unknown_option
from civic.library.remote.client import Client, on_the_wire, segment
from civic.library.routes import DECLARED, Declaration
from civic.library.verbs.base import Verbs
from civic.model.limits import Limits
from civic.model.moments import moment_text
from civic.results import Rows


class RemoteVerbs(Verbs):
    """Verbs with a client in place of an engine. Each verb that would use the engine is overridden."""

    def __init__(self, client: Client, name: str, limits: Limits) -> None:
        self.name = name
        self._client = client
        self._limits = limits


def _checked(declared: Declaration, keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split keywords into the verb's checked options and the signature of its commit."""
    if declared.is_signed:
        return split_signed(keywords, declared.keywords)
    return checked(keywords, declared.keywords), {}


def _send(declared: Declaration, client: Client, given: tuple[Any, ...], named: Mapping[str, Any]) -> Any:
    listed = [name for name, each in declared.signature.parameters.items() if each.kind is not each.VAR_KEYWORD][1:]
    rest = {name: value for name, value in named.items() if name not in listed}
    if rest and not declared.keywords:
        raise unknown_option(next(iter(rest)), listed)
    options, signed = _checked(declared, rest)
    bound = declared.signature.bind(None, *given, **{name: named[name] for name in named.keys() - rest.keys()})
    path = declared.path
    for name, value in list(bound.arguments.items())[1:]:
        option = declared.renamed.get(name, name)
        if declared.is_in_the_path(name):
            path = path.replace(f"{{{option}}}", segment(value))
        elif option in field_types(declared.options):
            options[option] = moment_text(value) if isinstance(value, datetime) else _plain(value)
    if (method := declared.methods[-1]) == "GET":
        answer = client.send(method, path, **options)
    else:
        answer = client.send(method, path, on_the_wire(options) or None, signed)
    return answer.rows() if get_origin(declared.hints["return"]) is Rows else answer.json()


def _plain(value: Any) -> Any:
    """Turn an iterable into a list for JSON. Strings, bytes and mappings stay as they are."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) else value


def over_http(of_views: bool, client_of: Callable[[Any], Client]) -> dict[str, Callable[..., Any]]:
    """A remote method, by name, for each verb that declares a route. Each method has its verb's signature."""

    def method(declared: Declaration) -> Callable[..., Any]:
        return wraps(declared.verb)(lambda self, *given, **named: _send(declared, client_of(self), given, named))

    return {each.verb.__name__: method(each) for each in DECLARED if each.is_of_a_view == of_views}
