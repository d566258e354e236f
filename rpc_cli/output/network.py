"""A network as an edge list, and in the summary and the report."""

from collections.abc import Iterator

import numpy as np

from rpc_cli.arrays import slices
from rpc_cli.formats.table import Axis
from rpc_cli.messages import counted, listing, number_text
from rpc_cli.methods.network.edges import UNRANKED
from rpc_cli.methods.network.run import Network
from rpc_cli.output.results import symbols_of
from rpc_cli.output.tables import ROWS_AT_ONCE, OutputRows
from rpc_cli.runtime.observer import Observer

EDGE_COLUMNS = (
    "variable",
    "partner",
    "score",
    "correlation",
    "rank",
    "partner_rank",
    "symbol",
    "partner_symbol",
)


def edge_blocks(network: Network, variables: Axis, observer: Observer) -> Iterator[OutputRows]:
    spans = list(slices(len(network.edges), ROWS_AT_ONCE))
    with observer.stage("Writing", len(spans), writes_results=True) as advance:
        for span in spans:
            pairs = network.edges.take(span)
            yield {
                "variable": variables.names[pairs.variable],
                "partner": variables.names[pairs.partner],
                "score": pairs.score,
                "correlation": pairs.correlation,
                "rank": pairs.rank,
                "partner_rank": np.where(
                    pairs.partner_rank == UNRANKED, np.nan, pairs.partner_rank
                ),
                "symbol": symbols_of(variables, pairs.variable),
                "partner_symbol": symbols_of(variables, pairs.partner),
            }
            advance(1)


def network_headline(network: Network) -> str:
    return f"n = {network.n:,}, p = {network.p:,}, λ = {number_text(network.lambda_)}"


def summarise_network(network: Network, variables: Axis, observer: Observer) -> None:
    whose = listing(variables.shown(network.named)) or "every variable"
    observer.note(
        f"Listed the partners of {whose}: {network_headline(network)}, "
        f"k = {network.edges.lists.partners.shape[1]:,}; {counted(len(network.edges), 'pair')}"
    )
    observer.note(
        "A score only ranks: every variable gets partners, even in noise, and a pair is neither a "
        "cause nor a direction"
    )


def describe_network(network: Network) -> dict[str, object]:
    """Return the one entry of the report's `screens`."""
    return {
        "method": "network",
        "lambda": network.lambda_,
        "samples": network.n,
        "variables": network.p,
        "k": network.edges.lists.partners.shape[1],
        "pairs": len(network.edges),
    }
