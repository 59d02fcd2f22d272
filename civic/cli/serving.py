"""Commands that keep running."""

import gc
import signal
import tempfile
import threading
import webbrowser
from contextlib import closing
from typing import Any

import click

from civic.cli.allocator import share_arenas
from civic.cli.options import setting_flags, settings_from
from civic.cli.output import Output
from civic.library import logs
from civic.library.settings import TYPES, Settings

SERVING = (
    "host",
    "port",
    "jobs",
    "max_pending",
    "max_connections",
    "max_body",
    "max_body_seconds",
    "max_headers",
    "max_header_seconds",
    "max_cursors",
    "allow_anonymous",
    "allowed_hosts",
    "token_seconds",
)


class _Upgrades(logs.LoggedNotices):
    def __init__(self) -> None:
        self.bar = Output(as_json=False)

    def progress(self, stage: str, done: int = 0, total: int | None = None) -> None:
        self.bar.progress(stage, done, total)


def _with_logs(settings: Settings) -> Settings:
    logs.configure(settings.log_level)
    return settings


@click.command()
@setting_flags(TYPES)
def serve(**flags: Any) -> None:
    """Serve the HTTP API, and run the jobs.

    \b
    civic serve --data ./civic-data --port 8629
    """
    _serve(settings_from(flags))


def _serve(settings: Settings, opens_browser: bool = False, advice: str = "") -> None:
    from civic.library.database import Database
    from civic.library.engine import Engine, raise_open_files_limit
    from civic.web.server import Server

    share_arenas()
    raise_open_files_limit(2 * settings.max_connections)
    engine = Engine(_with_logs(settings), listener=(listener := _Upgrades()))
    with closing(listener.bar):
        engine.upgrade_all()
    server = Server(engine)
    # Documents hold no reference cycles, so garbage collection that walks them and the loaded program is wasted.
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)
    click.echo(f"Civic is listening on {server.url}")
    if not Database(engine, settings.database).head:
        click.echo("This database has no history yet. To look around one that has, run `civic demo` (or `make demo`).")
    if advice:
        click.echo(advice)
    if opens_browser:
        threading.Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
    server.run()


@click.command()
@click.option("--port", default=8630, show_default=True, type=click.IntRange(0, 65535), help="0 picks a free one.")
@click.option("--browser/--no-browser", default=True, help="Open the explorer in a browser.")
def demo(port: int, browser: bool) -> None:
    """Explore two years of a made-up company's services, in a throwaway database.

    \b
    civic demo
    """
    from civic.cli.demo import QUESTION, write_demo

    with tempfile.TemporaryDirectory(prefix="civic-demo-") as directory:
        write_demo(settings := Settings(data=directory, database="demo", port=port))
        advice = f'Under AQL, pick "{QUESTION}" to see when the answer changed, and who changed it.'
        _serve(settings, browser, advice)


@click.command()
@click.option("--once", is_flag=True, help="Run each scheduled job that has work, then exit.")
@setting_flags(name for name in TYPES if name not in SERVING)
def worker(**flags: Any) -> None:
    """Run the jobs apart from the service. Several workers may run at once.

    \b
    civic worker --arango http://db:8529 --config cron/worker.toml
    civic worker --once          # for cron: run what is due, then exit
    """
    from civic.library.engine import Engine

    once = flags.pop("once")
    with closing(Engine(_with_logs(settings_from(flags)))) as engine:
        engine.databases.ensure(engine.settings.database)
        if once:
            engine.run_due_jobs()
            return
        stopping = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stopping.set())
        engine.start_jobs()
        click.echo("Civic's worker is running")
        stopping.wait()
