"""Round trips and bytes on ArangoDB. Times are printed only for a real server."""

import os
import secrets
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any
from unittest.mock import patch

from arango.client import ArangoClient
from arango.http import DefaultHTTPClient

from bench.contenders import Civic
from bench.report import duration
from bench.workload import History, document
from tests.support.arango import StandInProcess


def measure(directory: Path, url: str | None, events: int) -> None:
    password, name = os.environ.get("CIVIC_ARANGO_PASSWORD", ""), f"civic_bench_{secrets.token_hex(4)}"
    traffic: list[tuple[int, int]] = []
    send = DefaultHTTPClient.send_request

    def counted(self: DefaultHTTPClient, **request: Any) -> Any:
        response = send(self, **request)
        traffic.append((len(request["data"] or b""), len(response.raw_body)))
        return response

    def report(label: str, work: Callable[[], Any]) -> None:
        traffic.clear()
        began = time.perf_counter()
        work()
        took = duration(time.perf_counter() - began) if url else ""
        sent, received = map(sum, zip(*traffic, strict=True))
        print(f"{label:<26} {len(traffic)} round trips, {sent:>9,} bytes sent, {received:>9,} received {took}")

    with ExitStack() as stack:
        address, history = url or stack.enter_context(closing(StandInProcess())).url, History(events if url else 9000)
        store = Civic(directory, location=address, database=name, arango_password=password)
        stack.callback(ArangoClient(address).db("_system", password=password).delete_database, name)
        for batch in history:
            store.apply(*batch)
        store.settle()
        store.out(0, history.read_at)
        stack.enter_context(patch.object(DefaultHTTPClient, "send_request", counted))
        report("point read in the past", lambda: store.point(7, 1))
        report("3 hops out in the past", lambda: store.out(8, history.batches))
        report("3 hops out, AQL", lambda: store.out_aql(9, history.batches))
        report("update 1 document", lambda: store.apply("update", [(1, document(1, 50))]))
        report("update 1,000 documents", lambda: store.apply("update", [(n, document(n, 51)) for n in range(1000)]))
