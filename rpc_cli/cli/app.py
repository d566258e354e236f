"""The `rpc` command."""

import atexit
import gc
import sys
from pkgutil import resolve_name
from typing import Annotated

import typer

from rpc_cli import __version__
from rpc_cli.cli.console import say

# Each is the function of that name, in the module `commands`.
COMMANDS_BY_PANEL = {
    "Analyse": ("screen", "network", "refine", "select", "predict", "evaluate"),
    "Files": ("inspect", "convert", "gram"),
    "Simulated data": ("simulate", "study"),
}


def _application(first_argument: str) -> typer.Typer:
    """Build the application. Declaring a command takes time, so only a named one is declared."""
    app = typer.Typer(
        name="rpc",
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
        epilog="Example: rpc screen data.h5 --response TRIM32 -k 100",
        callback=_options,
    )
    panel_of = {name: panel for panel, names in COMMANDS_BY_PANEL.items() for name in names}
    for name in [first_argument] if first_argument in panel_of else panel_of:
        app.command(rich_help_panel=panel_of[name])(resolve_name(f"{__package__}.commands:{name}"))
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"rpc {__version__}")
        raise typer.Exit


def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find the variables that matter for a response, by ridge partial correlation.

    screen ranks the variables, and can give p-values for expression or GWAS.

    network finds a gene's partners, and refine the few variables that are needed.

    To check how a file is read, start with inspect.
    """


def main() -> None:
    gc.set_threshold(100_000)  # imports make many objects, and no garbage
    atexit.register(gc.freeze)  # collecting the libraries' objects at exit only wastes time
    name, *arguments = sys.argv[1:] or [""]
    if arguments[-1:] == ["-h"] and any(name in names for names in COMMANDS_BY_PANEL.values()):
        from rpc_cli.cli.first_run import short_help

        print(short_help(resolve_name(f"{__package__}.commands:{name}")))
        return
    for argument in arguments:
        if (option := argument.partition("=")[0]) in ("--maf", "--mac"):
            say(f"there is no {option}; --min-count N leaves out SNPs of under N carriers", "error")
            sys.exit(2)
    app = _application(name)
    app(prog_name="rpc")
