"""Reading JSON values one at a time: the items of an array, or values that follow each other as in JSON Lines.

ijson does not do: it tells no line for a value or an error, and an import must name the line of each bad row.
"""

import json
import re
from collections.abc import Callable, Iterator

from civic.files.text import bad_file
from civic.model.values import Json, refuse_repeats

_BLANK = re.compile(r"[\s\ufeff\x1a]*")
_BLOCK = 1 << 18


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not JSON; write null or a string")


class JsonStream:
    def __init__(self, read: Callable[[int], str], longest: int) -> None:
        self._read = read
        self._longest = longest
        self._decoder = json.JSONDecoder(object_pairs_hook=refuse_repeats, parse_constant=_refuse_constant)
        self._buffer = ""
        self._offset = 0
        self._line = 1

    def _extend(self) -> bool:
        more = self._read(max(_BLOCK, len(self._buffer) - self._offset))
        self._buffer, self._offset = self._buffer[self._offset :] + more, 0
        return bool(more)

    def _advance(self, end: int) -> None:
        self._line += self._buffer.count("\n", self._offset, end) or self._buffer.count("\r", self._offset, end)
        self._offset = end

    def _peek(self) -> str:
        while True:
            blank = _BLANK.match(self._buffer, self._offset)
            self._advance(blank.end() if blank else self._offset)
            if self._offset < len(self._buffer) or not self._extend():
                return self._buffer[self._offset : self._offset + 1]

    def _value(self) -> tuple[int, Json]:
        while True:
            try:
                value, end = self._decoder.raw_decode(self._buffer, self._offset)
                if end < len(self._buffer) or not self._extend():  # a number may go on in the next block
                    line = self._line
                    self._advance(min(end, len(self._buffer)))
                    return line, value
            except json.JSONDecodeError as error:
                line = self._line + self._buffer.count("\n", self._offset, error.pos)
                is_cut = error.pos > len(self._buffer) - 16 or error.msg.startswith("Unterminated")
                if len(self._buffer) - self._offset > self._longest:
                    raise bad_file("this value is larger than the limit max_document", self._line) from None
                if not (is_cut and self._extend()):
                    where = f" in the value that starts on line {self._line}" if line != self._line else ""
                    raise bad_file(f"invalid JSON{where}: {error.msg.removesuffix(' at')}", line) from None
            except RecursionError:
                raise bad_file("this value is nested deeper than the limit max_nesting", self._line) from None
            except ValueError as error:
                raise bad_file(str(error), self._line) from None

    def __iter__(self) -> Iterator[tuple[int, Json]]:
        """Each value with the line it starts on."""
        while first := self._peek():
            if first != "[":
                yield self._value()
                continue
            self._offset += 1
            while (following := self._peek()) != "]":
                if not following:
                    raise bad_file("invalid JSON: the array is never closed; is the file cut short?", self._line)
                yield self._value()
                if (following := self._peek()) == ",":
                    self._offset += 1
                elif following not in ("]", ""):
                    raise bad_file("invalid JSON: expected ',' or ']'", self._line)
            self._offset += 1
