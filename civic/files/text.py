"""Opening a user's file as text, however it was saved."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any

from civic.model.errors import CivicError, Fault, quote

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": lambda raw: gzip.GzipFile(fileobj=raw, mode="rb"),
    b"\xfd7zXZ\x00": lzma.LZMAFile,
    **{b"BZh%d1AY&SY" % level: bz2.BZ2File for level in range(1, 10)},
}
# What Windows-1252 text does not have: undefined bytes, accented letters in rows, or signs in the middle of words.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{3}|[A-Za-z][\x80\x82-\x89\x8b\xa1-\xac\xb1-\xb3\xb6\xb8-\xbf][A-Za-z]"
)
_UTF8_LETTER = re.compile(rb"[\xc3-\xd1][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
_BLOCK = 1 << 20


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark names."""
    return next((name for mark, name in _MARKS if start.startswith(mark)), None)


def bad_file(message: str, line: int | None = None) -> CivicError:
    return CivicError(Fault.BAD_PARAMETER, message if line is None else f"line {line}: {message}")


@contextmanager
def _copied(source: IO[bytes]) -> Iterator[IO[bytes]]:
    """Copy a stream to a temporary file. A full disk is reported as UNAVAILABLE, not as a bad file."""
    with ExitStack() as stack:
        copy = None
        while (block := source.read(_BLOCK)) or copy is None:
            try:
                copy = copy or stack.enter_context(tempfile.TemporaryFile())
                copy.write(block)
                copy.flush()
            except OSError as error:
                message = f"a temporary file cannot be written ({error.strerror}): check the disk, or set TMPDIR"
                with suppress(OSError):  # closing tries to write the rest again
                    stack.close()
                raise CivicError(Fault.UNAVAILABLE, message) from None
        yield copy


@contextmanager
def open_bytes(path: str) -> Iterator[IO[bytes]]:
    """A file, or standard input for `-`, unzipped if need be, that can be read more than once."""
    with ExitStack() as stack:
        try:
            raw: Any = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            if path == "-" or not raw.seekable():
                raw = stack.enter_context(_copied(raw))
            raw.seek(0)
            start = raw.read(10)
            raw.seek(0)
        except OSError as error:
            raise bad_file(f"cannot read {path}: {error.strerror}") from None
        unpack = next((unpack for magic, unpack in _UNPACKERS.items() if start.startswith(magic)), None)
        if unpack is None:
            yield raw
            return
        try:
            yield stack.enter_context(unpack(raw))
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            if getattr(error, "errno", None):  # a real I/O error: gzip and bz2 report bad data without an errno
                raise
            raise bad_file(f"{path} is a truncated or damaged compressed file") from None


def as_text(
    stream: IO[bytes], encoding: str | None = None, notice: Callable[[str], None] = lambda text: None
) -> IO[str]:
    """The whole file is checked first, so reading the text cannot fail half way."""
    start = stream.read(4096)
    known = marked_encoding(start) or encoding or _wide_encoding(start)
    if (line := _first_undecodable(stream, known or "utf-8")) is not None:
        if known or not _is_western(stream):
            advice = "name its encoding with --encoding, such as cp1252, cp1250, cp1251 or shift_jis"
            raise bad_file(f"this is not {known or 'UTF-8'} text: {advice}", line)
        notice(f"line {line} is not UTF-8, so the file was read as Windows-1252; for another code page use --encoding")
        known = "cp1252"
    stream.seek(0)
    return io.TextIOWrapper(stream, known or "utf-8", newline="")


def _wide_encoding(start: bytes) -> str | None:
    if start.count(0) * 4 < len(start) or not start:
        return None
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def _first_undecodable(stream: IO[bytes], encoding: str) -> int | None:
    try:
        "a".encode(encoding)
    except LookupError:
        raise bad_file(f"--encoding {quote(encoding)} is unknown: try cp1252, cp1250, cp1251 or utf-16") from None
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    stream.seek(0)
    while True:
        block = stream.read(_BLOCK)
        try:
            line += decoder.decode(block, final=not block).count("\n")
        except UnicodeError as error:
            return line + block.count(b"\n", 0, getattr(error, "start", 0))
        if not block:
            return None


def _is_western(stream: IO[bytes]) -> bool:
    stream.seek(0)
    return not any(
        _NOT_WESTERN.search(block) or _UTF8_LETTER.search(block) for block in iter(lambda: stream.read(_BLOCK), b"")
    )
