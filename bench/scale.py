"""Cost against the size of the history. All sizes are built first, and then take turns."""

from contextlib import ExitStack
from pathlib import Path

from bench.peers import READS, read, single_updates
from bench.report import ROUNDS, Timings, duration
from bench.workers import Worker
from bench.workload import History

WORKS = [*READS, "one commit per update"]


def measure(directory: Path, sizes: list[int], plot: Path | None) -> None:
    timings = {size: Timings() for size in sizes}
    with ExitStack() as stack:
        workers = {size: Worker("civic", directory / str(size)) for size in sizes}
        for size, worker in workers.items():
            stack.callback(worker.stop)
            for batch in History(size):
                worker.run("apply", [batch])
            print(f"{size:,} events: the jobs caught up in {duration(worker.run('settle', [()]))}", flush=True)
        for path in directory.rglob("*.sqlite3"):
            _warm(path)
        for turn in range(ROUNDS):
            for size, worker in workers.items():
                read(timings[size], [worker], History(size), turn + 1)
                single_updates(timings[size], [worker], History(size), turn)
    for work in WORKS:
        medians = [timings[size].median(work) for size in sizes]
        print(
            f"{work:<24}",
            *(f"{duration(m)} ({m / medians[max(n - 1, 0)]:.2f}x)".rjust(20) for n, m in enumerate(medians)),
        )
    print(
        f"{'peak resident memory':<24}",
        *(f"{worker.peak_kilobytes // 1024} MB".rjust(20) for worker in workers.values()),
    )
    stored = [sum(path.stat().st_size for path in worker.directory.iterdir()) for worker in workers.values()]
    print(f"{'on disk':<24}", *(f"{size >> 20} MB".rjust(20) for size in stored))
    if plot:
        _plot(plot, sizes, {work: [timings[size].median(work) * 1e3 for size in sizes] for work in WORKS})


def _warm(path: Path) -> None:
    """The system may have dropped a file from its cache while the others were built."""
    with path.open("rb") as file:
        while file.read(1 << 24):
            pass


def _plot(path: Path, sizes: list[int], lines: dict[str, list[float]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    for (work, milliseconds), marker in zip(lines.items(), "os^vDx", strict=True):
        axes.loglog(sizes, milliseconds, marker=marker, label=work)
    axes.set(xlabel="events in the history", ylabel="milliseconds for one operation")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110, metadata={"Software": None})
