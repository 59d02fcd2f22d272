"""Changing a collection's indexes and properties on the server, which no transaction can cover."""

from urllib.parse import quote

from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault
from civic.model.values import Doc, same
from civic.storage.arango.connection import Channel
from civic.storage.arango.live import collection_path, substitute_for


def alter(channel: Channel, collection: str, old: Doc, new: Doc) -> None:
    before, after = old.get("indexes", {}), new.get("indexes", {})
    if gone := {name for name, index in before.items() if not same(index, after.get(name))}:
        for listed in channel.send("get", "index", collection=collection)["indexes"]:
            if listed["name"] in gone:
                channel.send("delete", "index/" + quote(listed["id"]))
    if changed := {
        name: new.get(name, unset)
        for name, unset in catalog.CHANGEABLE.items()
        if not same(old.get(name), new.get(name))
    }:
        channel.send("put", collection_path(collection) + "/properties", changed)
    for name, index in after.items():
        if not same(index, before.get(name)):
            _create_index(channel, collection, name, index)


def _create_index(channel: Channel, collection: str, name: str, index: Doc) -> None:
    try:
        channel.send("post", "index", {**index, "name": name, "inBackground": True}, collection=collection)
    except CivicError as error:
        if error.status != 400 or error.is_a(Fault.DUPLICATE_KEY) or not (substitute := substitute_for(index)):
            raise
        _create_index(channel, collection, name, substitute)
