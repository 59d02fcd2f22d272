"""Commands that keep running."""

from typing import Any

import click

from civic.cli.options import setting_flags, settings_from
from civic.library.settings import TYPES


@click.command()
@setting_flags(TYPES)
def serve(**flags: Any) -> None:
    """Serve the HTTP API, and run the jobs.

    \b
    civic serve --data ./civic-data --port 8629
    """
    from civic.library.engine import Engine
    from civic.web.server import Server

    server = Server(Engine(settings_from(flags)))
    click.echo(f"Civic is listening on {server.url}")
    server.run()
