"""The commands `screen`, `network`, `refine`, `select` and `predict` as Python functions."""

from rpc_cli.api.arguments import Result
from rpc_cli.api.modelling import predict, select
from rpc_cli.api.screening import network, refine, screen

__all__ = ["Result", "network", "predict", "refine", "screen", "select"]
