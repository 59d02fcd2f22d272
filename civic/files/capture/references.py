"""Following the `$ref`s of an OpenAPI description."""

from collections.abc import Callable
from urllib.parse import unquote

from civic.files.capture.passwords import without_login
from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Doc, Json

# Under these keywords the keys are the author's names, so a `default` there is a response or a property.
_BY_NAME = {
    *("properties", "patternProperties", "dependentSchemas", "definitions", "$defs"),
    *("responses", "headers", "content", "encoding", "links", "callbacks"),
}
_DATA = {"example", "examples", "default", "enum", "const"}  # under these keywords a `$ref` is data, not a reference
_MOST_VALUES = 5_000_000  # YAML's aliases and nested references multiply


class References:
    def __init__(self, description: Doc, notice: Callable[[str], None]) -> None:
        self._description = description
        self._notice = notice
        self._home = ["definitions"] if "swagger" in description else ["components", "schemas"]
        self.schemas = self._at(self._home) or {}
        self._used: set[str] = set()
        self._values = 0

    def expand(self, value: Json) -> tuple[Json, set[str]]:
        """A copy with references inlined, except references to named schemas, and the names of those schemas."""
        self._used = set()
        return self._copy(value, ()), self._used

    def follow(self, value: Json) -> Json:
        """Resolve the `$ref` of an object, such as a path or a parameter, but not the references inside it."""
        followed = set()
        while isinstance(value, dict) and isinstance(ref := value.get("$ref"), str) and ref not in followed:
            followed.add(ref)
            if not isinstance(target := self._target(ref), dict):
                break
            value = target | _beside_reference(value)
        return value

    def _copy(self, value: Json, within: tuple[str, ...], is_data: bool = False) -> Json:
        """`within` holds the references that are being filled in, at which a cycle stops."""
        self._values += 1
        if self._values > _MOST_VALUES:
            raise CivicError(Fault.LIMIT, f"the description expands to more than {_MOST_VALUES:,} values")
        if isinstance(value, list):
            return [self._copy(item, within, is_data) for item in value]
        if not isinstance(value, dict):
            return value
        if is_data:
            return {name: self._copy(item, within, True) for name, item in value.items()}
        self._use_discriminator(value.get("discriminator"))
        copy = {name: self._keyword(name, item, within) for name, item in value.items() if name != "servers"}
        if not isinstance(ref := value.get("$ref"), str):
            return copy
        target = self._target(ref)
        if target is None:
            return copy | {"$ref": without_login(ref)}
        if (schema := self._schema_of(ref)) is not None:
            self._used.add(schema)
        elif ref not in within and isinstance(target, dict):
            return self._copy(target, (*within, ref)) | _beside_reference(copy)
        return copy

    def _keyword(self, name: str, value: Json, within: tuple[str, ...]) -> Json:
        if name in _BY_NAME and isinstance(value, dict) and not isinstance(value.get("$ref"), str):
            return {key: self._copy(item, within) for key, item in value.items()}
        return self._copy(value, within, name in _DATA or name.startswith("x-"))

    def _use_discriminator(self, discriminator: Json) -> None:
        mapping = discriminator.get("mapping") if isinstance(discriminator, dict) else None
        for choice in map(str, mapping.values() if isinstance(mapping, dict) else ()):
            if choice in self.schemas:
                self._used.add(choice)
            elif self._target(choice) is not None and (schema := self._schema_of(choice)) is not None:
                self._used.add(schema)

    def _target(self, ref: str) -> Json:
        if file := ref.partition("#")[0]:
            advice = "bundle the description into one file to capture what is in it"
            self._notice(f"$ref to another file, {quote(without_login(file), 200)}, is not followed: {advice}")
            return None
        target = self._at(_steps(ref)) if ref.startswith("#/") else None
        if target is None:
            self._notice(f"$ref {quote(ref, 200)} leads nowhere")
        return target

    def _schema_of(self, ref: str) -> str | None:
        """The named schema that a reference points at, or into."""
        steps, depth = _steps(ref), len(self._home)
        return steps[depth] if steps[:depth] == self._home and len(steps) > depth else None

    def _at(self, steps: list[str]) -> Json:
        value: Json = self._description
        for step in steps:
            if isinstance(value, list) and step.isdecimal() and int(step) < len(value):
                value = value[int(step)]
            else:
                value = value.get(step) if isinstance(value, dict) else None
        return value


def _steps(ref: str) -> list[str]:
    return [step.replace("~1", "/").replace("~0", "~") for step in unquote(ref).split("/")[1:]]


def _beside_reference(value: Doc) -> Doc:
    return {name: item for name, item in value.items() if name != "$ref"}
