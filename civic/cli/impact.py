"""The commands about what depends on what."""

from typing import Any

import click

from civic.cli.session import Session, verb
from civic.model.errors import quote
from civic.results import Dependent


@verb()
@click.option("--hard", multiple=True, metavar="EDGES", help="A collection whose _from cannot do without its _to.")
@click.option("--soft", multiple=True, metavar="EDGES", help="A collection whose _from is affected by its _to.")
@click.option("--remove", multiple=True, metavar="EDGES", help="A collection that no longer means either.")
def dependencies(session: Session, hard: tuple[str, ...], soft: tuple[str, ...], remove: tuple[str, ...]) -> None:
    """List or change the edge collections that mean "depends on".

    \b
    civic dependencies --hard needs --soft mentions
    """
    declared: dict[str, Any] = session.db.dependencies()
    if unknown := [name for name in remove if name not in declared]:
        raise click.UsageError(f"{quote(unknown[0])} is not declared: `civic dependencies` lists those that are")
    if hard or soft or remove:
        declared = {name: strength for name, strength in declared.items() if name not in remove}
        declared.update(dict.fromkeys(soft, "soft") | dict.fromkeys(hard, "hard"))
        session.db.declare_dependencies(declared)

    def show(listed: dict[str, Any]) -> None:
        for line in [f"{listed[name]}  {name}" for name in sorted(listed)] or ["No edges are declared."]:
            session.out.line(line)

    session.out.one(declared, show)


@verb()
@click.argument("document_id", metavar="ID")
@click.option("--as-of", default="HEAD", metavar="MOMENT", help="A commit, tag, date or slice. [default: HEAD]")
def impact(session: Session, document_id: str, as_of: str) -> None:
    """List all that depends on a document, nearest first.

    \b
    civic impact sql_columns/shop:public.orders.total
    civic impact api_schemas/billing:Invoice --as-of HEAD~1
    """

    def show(dependent: Dependent) -> None:
        path = dependent["path"]
        through = f"  through {path[1]}" if len(path) > 2 else ""
        session.out.line(f"{'hard' if dependent['hard'] else 'soft'}  {dependent['node']}{through}")

    session.out.many(session.db.at(as_of).impact(document_id), show, "Nothing depends on it.")
