"""Timings, and ratios between those of one run."""

import statistics
from collections import defaultdict

ROUNDS = 7


def duration(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


class Timings:
    """Seconds for each round, by work and contender. The contenders take turns within a round."""

    def __init__(self) -> None:
        self.rounds: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))

    def add(self, work: str, contender: str, seconds: float) -> None:
        self.rounds[work][contender].append(seconds)

    def median(self, work: str, contender: str = "civic") -> float:
        return statistics.median(self.rounds[work][contender])

    def print(self) -> None:
        for work, contenders in self.rounds.items():
            print(work)
            for name, seconds in contenders.items():
                middle, least, most = (duration(pick(seconds)) for pick in (statistics.median, min, max))
                line = f"  {name:<15} {middle:>9} ({least} to {most})"
                if name != "civic":
                    ratios = [theirs / ours for theirs, ours in zip(seconds, contenders["civic"], strict=True)]
                    line += (
                        f"; Civic's speed is {statistics.median(ratios):.2f}x ({min(ratios):.2f} to {max(ratios):.2f})"
                    )
                print(line, flush=True)
