"""Each contender in a process of its own, timed there."""

import hashlib
import multiprocessing
import resource
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import msgspec

from bench.contenders import CONTENDERS


def fingerprint(answer: Any) -> Any:
    """Equal for equal answers, in any order and with or without Civic's `_key`, `_id` and `_rev`."""
    if isinstance(answer, list):
        return sorted(map(fingerprint, answer))
    if isinstance(answer, dict):
        return msgspec.json.encode({name: value for name, value in answer.items() if name[0] != "_"}, order="sorted")
    return answer


def _serve(name: str, directory: Path, pipe: Connection) -> None:
    contender = CONTENDERS[name](directory)
    while request := pipe.recv():
        verb, calls = request
        method, digest, seconds, size = getattr(contender, verb), hashlib.sha256(), 0.0, 0
        for arguments in calls:
            began = time.perf_counter()
            answer = method(*arguments)
            seconds += time.perf_counter() - began
            digest.update(repr(fingerprint(answer)).encode())
            size += len(answer) if isinstance(answer, list) else 1
        pipe.send(
            (
                seconds / len(calls),
                digest.hexdigest(),
                size / len(calls),
                resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
            )
        )


class Worker:
    def __init__(self, name: str, directory: Path) -> None:
        self.name, self.directory = name, directory
        directory.mkdir(parents=True)
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(name, directory, theirs), daemon=True)
        self._process.start()
        theirs.close()
        self.digest, self.answer_size, self.peak_kilobytes = "", 0.0, 0

    def can(self, verb: str) -> bool:
        return hasattr(CONTENDERS[self.name], verb)

    def run(self, verb: str, calls: list[tuple[Any, ...]]) -> float:
        """Seconds for each call."""
        self._pipe.send((verb, calls))
        seconds, self.digest, self.answer_size, self.peak_kilobytes = self._pipe.recv()
        return float(seconds)

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
