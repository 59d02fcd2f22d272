import argparse
import os
import platform
import tempfile
from pathlib import Path

PARTS = ("graph", "indexes", "timeline", "peers", "http", "scale", "extremes", "arango")
parser = argparse.ArgumentParser("python -m bench", description="Civic beside its floors and peers.")
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
parser.add_argument("--events", type=int, default=900_000, help="the history's size for `peers` and a real ArangoDB")
parser.add_argument("--sizes", type=int, nargs="+", default=[100_000, 1_000_000], help="the sizes for `scale`")
parser.add_argument(
    "--packages", type=Path, help="for `graph`, the output of `apt-cache dumpavail`; else it is generated"
)
parser.add_argument("--plot", type=Path, help="write the plot of `scale` here")
parser.add_argument("--arango", metavar="URL", help="a real server, on which a throwaway database is made")

if __name__ == "__main__":
    # Not at the top: each contender's process imports this file, and doltlite must be the first to load SQLite.
    from bench import arango, extremes, graph, indexes, peers, scale, timeline, web

    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part: {unknown.pop()}")
    if min(options.events, *options.sizes) < 50_000:
        parser.error("a history needs at least 50,000 events, or the moments that are read lie before it")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for part in options.parts or PARTS:
        print(f"\n== {part}", flush=True)
        with tempfile.TemporaryDirectory(prefix="civic-bench-") as scratch:
            directory = Path(scratch)
            if part == "indexes":
                indexes.measure(directory)
            elif part == "timeline":
                timeline.measure(directory)
            elif part == "graph":
                graph.measure(directory, options.packages)
            elif part == "peers":
                peers.compare(directory, options.events)
            elif part == "http":
                web.measure(directory)
            elif part == "scale":
                scale.measure(directory, options.sizes, options.plot)
            elif part == "arango":
                arango.measure(directory, options.arango, options.events)
            else:
                for measure in (extremes.shapes, extremes.lagging, extremes.writing, extremes.growth):
                    measure(directory)
