"""Writes over HTTP on loopback, from a client that costs far less than either server."""

import itertools
import selectors
import socket
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.request import urlopen

from bench.contenders import Civic, text
from bench.report import ROUNDS, Timings, duration
from bench.workload import BATCH, document

DOCUMENTS = 100_000
_versions = itertools.count(1)


@contextmanager
def running(*arguments: str) -> Iterator[int]:
    with subprocess.Popen([sys.executable, "-m", *arguments], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield int(process.stdout.readline().rpartition(":")[2])
        finally:
            process.terminate()


def load(port: int, connections: int, count: int) -> tuple[float, list[float]]:
    """Seconds for each write, and every write's latency."""
    version = next(_versions)
    bodies = [(n, text(document(n, version))) for n in range(0, DOCUMENTS, DOCUMENTS // count)]
    head = "PUT /_api/document/v/{} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n{}"
    requests = [head.format(n, len(body), body).encode() for n, body in bodies]
    selector, latencies, sent, received = selectors.DefaultSelector(), [], {}, {}

    def send(client: socket.socket) -> None:
        sent[client], received[client] = time.perf_counter(), b""
        client.sendall(requests.pop())

    with ExitStack() as stack:
        clients = [stack.enter_context(socket.create_connection(("127.0.0.1", port), 30)) for _ in range(connections)]
        began = time.perf_counter()
        for client in clients:
            selector.register(client, selectors.EVENT_READ)
            send(client)
        while len(latencies) < len(bodies):
            if not (ready := selector.select(30)):
                raise SystemExit("a write got no answer")
            for key, _ in ready:
                received[client := key.fileobj] += (piece := client.recv(65536))
                if not piece or not received[client].startswith(b"HTTP/1.1 20"):
                    raise SystemExit(f"a write failed: {received[client]!r}")
                if received[client].endswith(b"}"):
                    latencies.append(time.perf_counter() - sent[client])
                    if requests:
                        send(client)
        return (time.perf_counter() - began) / len(bodies), latencies


def measure(directory: Path) -> None:
    store, timings = Civic(directory), Timings()
    for start in range(0, DOCUMENTS, BATCH):
        store.apply("create", [(n, document(n)) for n in range(start, start + BATCH)])
    store.settle()
    store.db.close()
    with (
        running("civic", "serve", "--data", str(directory), "--port", "0") as ours,
        running("bench.floor", str(directory)) as floor,
    ):
        for port in (ours, floor):
            load(port, 4, 2000)
        for _, connections in itertools.product(range(ROUNDS), (1, 16)):
            for name, port in (("civic", ours), ("floor", floor)):
                timings.add(f"one write over HTTP, {connections} connection(s)", name, load(port, connections, 2000)[0])
        timings.print()

        def latency(label: str) -> None:
            times = load(ours, 1, 2000)[1]
            cuts = statistics.quantiles(times, n=100)
            print(f"write latency {label}: median {duration(cuts[49])}, p99 {duration(cuts[98])}")

        def keep_asking(path: str, body: bytes, done: threading.Event) -> None:
            for _ in range(1000):
                if not done.is_set():
                    urlopen(f"http://127.0.0.1:{ours}{path}", body).read()

        latency("with the jobs running")
        done = threading.Event()
        scan = b'{"query": "FOR d IN v FILTER d.replicas > 4 COLLECT o = d.owner WITH COUNT INTO n RETURN n"}'
        heavy = threading.Thread(target=keep_asking, args=("/_api/cursor?asOf=HEAD~5000", scan, done))
        heavy.start()
        try:
            latency("with the jobs and a scan of the past running")
        finally:
            done.set()
            heavy.join()
