"""Rank variables against a response by ridge partial correlation, in bounded memory."""

from typing import TYPE_CHECKING

from rpc_cli.errors import DataError, RpcError, UsageError

if TYPE_CHECKING:
    from rpc_cli.api import Result, network, predict, refine, screen, select

__version__ = "0.4.0"
__all__ = [
    "DataError",
    "Result",
    "RpcError",
    "UsageError",
    "__version__",
    "network",
    "predict",
    "refine",
    "screen",
    "select",
]


def __getattr__(name: str) -> object:
    # Importing numpy takes time and starts a thread pool, and `rpc --help` needs neither.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from rpc_cli import api

    return getattr(api, name)
