"""What the two experiments share: running each method, and summarising replicates."""

from collections.abc import Iterator

import numpy as np

from rpc_cli.arrays import Floats, Index
from rpc_cli.dataset.dataset import Dataset
from rpc_cli.runtime.context import Runtime
from rpc_cli.runtime.job import MIB
from rpc_cli.screening.screener import Screener
from rpc_cli.settings.experiments import Comparison

Row = dict[str, object]


def screen_by_each(
    dataset: Dataset, comparison: Comparison, runtime: Runtime
) -> Iterator[tuple[str, Index]]:
    """The variables that each method keeps. All share one Gram matrix."""
    requests = comparison.requests()
    screener = Screener(dataset, runtime, any(request.uses_gram for request in requests.values()))
    for name, request in requests.items():
        ((ranking,),) = screener.rankings(request)
        yield name, ranking.top.index


def replicate_bytes(n: int, p: int) -> int:
    """The memory that one replicate should have: its matrix twice, and room to work."""
    return 20 * n * p + 200 * n * min(n, p) + 64 * MIB


def mean_and_error(values: Floats) -> tuple[float, float]:
    """The mean of the values that exist, and its standard error."""
    values = values[~np.isnan(values)]
    error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return float(values.mean()) if len(values) else np.nan, float(error)
