"""Writes and reads in-process, beside the floors and the peers, with their answers compared."""

import importlib.util
import random
from contextlib import ExitStack
from pathlib import Path

from bench.contenders import CONTENDERS
from bench.report import ROUNDS, Timings
from bench.workers import Worker
from bench.workload import BATCH, History, document

READS = {
    "point read": ("point", 400),
    "one document's log": ("log", 10),
    "3 hops out": ("out", 30),
    "3 hops out, AQL": ("out_aql", 30),
    "3 hops both ways": ("both", 6),
}


def installed() -> list[str]:
    return [name for name in CONTENDERS if name not in ("doltlite", "raphtory") or importlib.util.find_spec(name)]


def read(timings: Timings, workers: list[Worker], history: History, seed: int, suffix: str = "") -> None:
    """New random documents in each round, so Civic's own cache is cold; then the same ones again, so it is warm."""
    chance = random.Random(seed)
    for work, (verb, count) in READS.items():
        calls = [(chance.randrange(history.vertices), history.read_at - chance.randrange(8)) for _ in range(count)]
        for label in (work + suffix, f"{work}{suffix}, repeated"):
            taking_part = [worker for worker in workers if worker.can(verb.removesuffix("_aql"))]
            for worker in taking_part:
                timings.add(
                    label, worker.name, worker.run(verb if worker.can(verb) else verb.removesuffix("_aql"), calls)
                )
            if len({worker.digest for worker in taking_part}) != 1:
                raise SystemExit(f"the answers differ for: {label}")
        if not seed and verb in ("out", "both"):
            print(f"{work}: {workers[0].answer_size:.0f} documents on average")


def single_updates(timings: Timings, workers: list[Worker], history: History, turn: int) -> None:
    numbers = random.Random(turn).sample(range(history.vertices), 200)
    for worker in workers:
        calls = [("update", [(number, document(number, 100 + 3 * turn))]) for number in numbers]
        timings.add("one commit per update", worker.name, worker.run("apply", calls))


def compare(directory: Path, events: int) -> None:
    history, timings = History(events), Timings()
    with ExitStack() as stack:
        workers = [Worker(name, directory / name) for name in installed()]
        for worker in workers:
            stack.callback(worker.stop)
        for kind, items in history:
            for worker in workers:
                seconds = worker.run("apply", [(kind, items)])
                if kind == "create":
                    timings.add("bulk create, each of 1,000", worker.name, seconds / BATCH)
        workers[0].run("settle", [()])
        for turn in range(ROUNDS):
            read(timings, workers, history, turn)
        for turn in range(ROUNDS):
            single_updates(timings, workers, history, turn)
    timings.print()
