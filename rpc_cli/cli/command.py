"""Turns a function of settings groups into a Typer command, inside the error boundary."""

import dataclasses
import inspect
import os
from collections.abc import Callable, Iterator, Sequence
from types import GenericAlias
from typing import Annotated, Any, get_args, get_origin

import typer

from rpc_cli.cli.boundary import boundary
from rpc_cli.cli.console import ConsoleObserver
from rpc_cli.cli.options import PANELS
from rpc_cli.runtime.job import job_threads

Command = Callable[..., None]
_DATA = typer.Argument(
    metavar="DATA...",
    show_default=False,
    help="HDF5, Parquet or text; - is standard input. Several files hold different variables of "
    "the same samples.",
)


def command(*without: str) -> Callable[[Command], Command]:
    """Offer each parameter as an option, and each field of one that is a settings group.

    `without` names fields that this command does not have. The function also receives
    the `observer`.
    """

    def decorate(function: Command) -> Command:
        signature = inspect.signature(function).parameters.values()
        parameters = [(p.name, p.annotation, p.default) for p in signature if p.name != "observer"]

        def run(quiet: bool, debug: bool, **given: Any) -> None:
            with boundary(debug):
                arguments = [_assembled(*parameter, given) for parameter in parameters]
                _configure_libraries(given.get("threads") or job_threads())
                observer = ConsoleObserver(quiet)
                function(*arguments, observer=observer)
                observer.show_notes()

        offered = {
            name: (kind, default)
            for parameter in parameters
            for name, kind, default in _flattened(*parameter)
            if name not in without
        } | {"quiet": (bool, False), "debug": (bool, False)}
        run.__signature__ = inspect.Signature(list(_as_options(offered)))  # type: ignore[attr-defined]
        run.__name__, run.__doc__, run.__annotations__ = function.__name__, function.__doc__, {}
        return run

    return decorate


def _flattened(name: str, kind: Any, default: Any) -> Iterator[tuple[str, Any, Any]]:
    if not dataclasses.is_dataclass(kind):
        yield name, kind, default
        return
    for field in dataclasses.fields(kind):
        yield from _flattened(field.name, field.type, field.default)


def _assembled(name: str, kind: Any, default: Any, given: dict[str, Any]) -> Any:
    if not (dataclasses.is_dataclass(kind) and isinstance(kind, type)):
        return default if given.get(name) is None else given[name]
    return kind(*(_assembled(f.name, f.type, f.default, given) for f in dataclasses.fields(kind)))


def _as_options(offered: dict[str, tuple[Any, Any]]) -> Iterator[inspect.Parameter]:
    keyword = inspect.Parameter.KEYWORD_ONLY
    if "data" in offered:
        yield inspect.Parameter("data", keyword, annotation=Annotated[list[str], _DATA])
    for panel, options in PANELS.items():
        for name in (name for name in options if name in offered):
            (flags, metavar, text), (kind, default) = options[name], offered[name]
            if get_origin(kind) is Sequence:
                kind, default = GenericAlias(list, get_args(kind)), list(default) or None
                text += " Repeatable."
            option = typer.Option(
                *flags.split(),
                metavar=metavar,
                help=text,
                rich_help_panel=panel,
                case_sensitive=False,
                show_default=default is not None and default is not False,
            )
            yield inspect.Parameter(
                name, keyword, default=default, annotation=Annotated[kind, option]
            )


def _configure_libraries(threads: int) -> None:
    """Libraries size their pools as they load: by the whole machine, unless told before."""
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        os.environ[name] = str(max(1, threads))
    # Arrow's own allocators keep what is freed, which would count against --memory.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
