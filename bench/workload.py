"""One seeded history, the same for every contender."""

import random
from collections.abc import Iterator
from typing import Any

BATCH = 1000
EVENTS_PER_VERTEX = 9  # its creation, five edges, one deletion of an edge and two updates
Document = dict[str, Any]


def document(number: int, version: int = 0, size: int = 463) -> Document:
    """Twelve attributes, of which an update changes one or two."""
    body = {
        "name": f"service-{number:07d}",
        "owner": f"team-{number % 97:02d}",
        "region": ("eu-west", "us-east", "ap-south")[number % 3],
        "tier": number % 4,
        "active": True,
        "replicas": 1 + (number + version) % 9,
        "release": f"1.{version // 2}.0",
        "budget": 1000.5 + number % 1000,
        "tags": ["managed", "monitored", f"zone-{number % 7}"],
        "contact": {"mail": f"team-{number % 97:02d}@example.org", "pager": 100000 + number % 9000},
        "created": "2024-01-01T00:00:00Z",
    }
    return body | {"description": ("Keeps the records of account " + f"{number} " * size)[: size - 280]}


class History:
    """Batches of (`create`, `update`, `link` or `unlink`, items). Batch n is commit n, counted from 1."""

    def __init__(self, events: int) -> None:
        self.vertices = max(BATCH, round(events / EVENTS_PER_VERTEX / BATCH) * BATCH)
        self.batches = self.vertices // BATCH * EVENTS_PER_VERTEX
        self.read_at = self.batches * 3 // 4

    def __iter__(self) -> Iterator[tuple[str, list[Any]]]:
        chance, size = random.Random(1), self.vertices
        versions = [0] * size
        for start in range(0, size, BATCH):
            yield "create", [(number, document(number)) for number in range(start, start + BATCH)]
        for start in range(0, 4 * size, BATCH):
            yield "link", [self.edge(number) for number in range(start, start + BATCH)]
        for turn in range(size // BATCH):
            first = 4 * size + turn * BATCH
            yield "link", [self.edge(number) for number in range(first, first + BATCH)]
            for _ in range(2):
                chosen = chance.sample(range(size), BATCH)
                for number in chosen:
                    versions[number] += 1
                yield "update", [(number, document(number, versions[number])) for number in chosen]
            yield "unlink", [self.edge(number) for number in range(turn * 4 * BATCH, (turn + 1) * 4 * BATCH, 4)]

    def edge(self, number: int) -> tuple[int, int, int]:
        """Scattered ends that never repeat a pair, which raphtory would merge."""
        turn, place = divmod(number, self.vertices)
        source = (place * 7919 + turn * 104729) % self.vertices if self.vertices % 7919 else place
        band = self.vertices // 5
        return number, source, (source + turn * band + 1 + (number * 2654435761 >> 7) % (band - 1)) % self.vertices
