"""The model test on new seeds. `make soak` runs it."""

import argparse
import random
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

from civic.history.core import repository
from tests.support.places import PLACES
from tests.system.steps import STEPS
from tests.system.world import World

STARTS = [("sqlite", None), ("sqlite", 1), ("sqlite", None), ("sqlite", 2), ("sqlite", None)] * 2 + [("arango", None)]


def run(seed, directory):
    """The seed also chooses the backend, and the format to upgrade from. Gives how often each step was taken."""
    backend, earlier_format = STARTS[seed % len(STARTS)]
    place = PLACES[backend](directory)
    world = World(place, seed, directory)
    try:
        world.begin(earlier_format)
        world.run(STEPS, 150 if backend == "sqlite" else 40)
    finally:
        world.close()
        place.close()
    return world.done


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--seed", type=int, help="run only this one")
    given = parser.parse_args()
    repository._REMOTE_GRACE_SECONDS = 0.05  # no read is under way during a prune here
    deadline, done = time.monotonic() + 60 * given.minutes, Counter()
    seed = random.randrange(10**9) if given.seed is None else given.seed
    while not done or (given.seed is None and time.monotonic() < deadline):
        try:
            with tempfile.TemporaryDirectory() as folder:
                done += run(seed, Path(folder)) + Counter(seeds=1)
        except Exception:
            traceback.print_exc()
            sys.exit(f"Seed {seed} failed. To run it again: make soak ARGS='--seed {seed}'")
        seed += 1
    print("Nothing found:", ", ".join(f"{count} {name}" for name, count in done.most_common()))


if __name__ == "__main__":
    main()
