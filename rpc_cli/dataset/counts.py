"""Count data: noticing it, and the library sizes that logcpm divides by."""

import operator
from functools import partial

import numpy as np

from rpc_cli.arrays import Floats, Mask, Strings
from rpc_cli.dataset.transforms import refuse_negative
from rpc_cli.dataset.variables import Variables
from rpc_cli.errors import DataError
from rpc_cli.phrases import quoted
from rpc_cli.runtime.context import Runtime

GLANCE_SAMPLES, GLANCE_VARIABLES = 20, 500
LARGEST_GENOTYPE = 2


def looks_like_counts(variables: Variables) -> bool:
    """Judged from a small, evenly spaced part of the matrix."""
    samples = variables.samples[:: -(-variables.n // GLANCE_SAMPLES)]
    index = variables.index[:: -(-len(variables.index) // GLANCE_VARIABLES)]
    values = np.nan_to_num(variables.read(samples, index))
    values = values[:, values.any(axis=0)]
    if not values.size:
        return False
    # A table may hold a measured trait beside its counts, or an age beside its genotypes.
    whole = ((values >= 0) & (values == np.floor(values))).all(axis=0)
    large = whole & (values.max(axis=0) > LARGEST_GENOTYPE)
    return bool(whole.mean() >= 0.9 and large.mean() > 0.05 and large.sum() > 2)


def library_sizes(
    variables: Variables, used: Mask, sample_names: Strings, runtime: Runtime
) -> Floats:
    """Each sample's total over all the variables. Samples that are not `used` may have none."""
    plan = variables.chunk_plan(runtime, "a chunk of variables")
    sizes = runtime.fold("Library sizes", partial(_totals, variables), operator.iadd, plan)
    sizes[~used & (sizes == 0)] = 1
    if not sizes.all():
        raise DataError(
            f"the sample {quoted(sample_names[sizes.argmin()])} has no counts, so it has no counts "
            "per million; leave it out with --remove"
        )
    return sizes


def _totals(variables: Variables, span: slice) -> Floats:
    values = variables.read(variables.samples, variables.index[span])
    refuse_negative(values, variables.samples, variables.index[span])
    return np.sum(values, axis=1, where=np.isfinite(values))
