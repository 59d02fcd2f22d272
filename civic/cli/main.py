"""The `civic` command."""

import sys

import click

from civic import __version__
from civic.cli import serving
from civic.model.errors import CivicError


@click.group(commands=[serving.serve, serving.worker], context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="civic")
def civic() -> None:
    """Git for a graph database."""


def main() -> None:
    try:
        civic(prog_name="civic")
    except CivicError as error:
        sys.exit(f"civic: {error.message}")
