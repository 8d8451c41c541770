"""The `buswarden` command."""

import gc
import importlib
import pkgutil
import sys
from typing import Annotated

import typer

from buswarden.cli import commands
from buswarden.cli.help import PlainCommand
from buswarden.errors import InputError

BAD_INPUT = 2
_ALLOCATIONS_BETWEEN_COLLECTIONS = 20_000


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"buswarden {version('buswarden')}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find and name faults in DC power systems."""


def build_app(wanted: str | None = None) -> typer.Typer:
    """The application, holding only the wanted command if it exists, so that it starts quickly."""
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_overview)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [wanted] if wanted in names else names:
        command = importlib.import_module(f"{commands.__name__}.{name}").command
        app.command(name, cls=PlainCommand, short_help=command.__doc__.splitlines()[0])(command)
    return app


def main() -> None:
    # Little of what is made here is ever cyclic garbage, so it is looked for seldom.
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="buswarden")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
