"""What is said of a dataset's variables beside any ranking: means, zeros and discreteness."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rpc_cli.arrays import Floats, Index, spaced
from rpc_cli.dataset.cohort import Cohort
from rpc_cli.dataset.transforms import IsNonZero
from rpc_cli.dataset.variables import Variables
from rpc_cli.runtime.runtime import Runtime

SUMMARIES = ("mean", "detected")  # which --annotate takes
EXAMINED_SAMPLES, EXAMINED_VARIABLES = 5000, 100
MIN_SAMPLES = 20  # fewer take few values whatever they are
FEW_VALUES = 3
OFTEN_ZERO = 0.25


@dataclass(frozen=True, eq=False)
class Summaries:
    """Each is computed when it is first asked for, since it may take a pass."""

    cohort: Cohort
    variables: Variables
    runtime: Runtime

    def of(self, label: str, index: Index) -> Floats:
        values: Floats = getattr(self, label) if len(index) else np.empty(0)
        return values[np.searchsorted(self.variables.index, index)]

    @cached_property
    def mean(self) -> Floats:
        return (self.variables.known_stats or self.variables.compute_stats(self.runtime)).mean

    @cached_property
    def detected(self) -> Floats:
        """The fraction of the stored values that are not 0: those of cells, if they are merged."""
        stored = (self.cohort.unmerged or self.variables).untransformed()
        stored = replace(stored, index=self.variables.index, transform=IsNonZero())
        return stored.compute_stats(self.runtime).mean

    @cached_property
    def suit_t_tests(self) -> bool:
        return not self.are_discrete(spaced(self.variables.index, EXAMINED_VARIABLES))

    def are_discrete(self, index: Index) -> bool:
        """Return whether most of these variables take few values, or are mostly one value.

        The counts that tmm keeps are large enough for a t-test.
        """
        if not len(index) or self.cohort.preprocessing.transform == "tmm":
            return False
        samples = spaced(self.variables.samples, EXAMINED_SAMPLES)
        stored = self.variables.raw_columns(samples, index[:EXAMINED_VARIABLES])
        # The mean of a few cells is still much like a cell.
        may_be_cells = self.variables.values.is_sparse or self.cohort.unmerged
        if may_be_cells and np.mean(stored == 0) > OFTEN_ZERO:
            return True
        counts = [np.unique(x[~np.isnan(x)], return_counts=True)[1] for x in stored.T]
        are_discrete = [len(x) <= FEW_VALUES or x.max() > x.sum() / 2 for x in counts]
        return len(samples) >= MIN_SAMPLES and bool(np.mean(are_discrete) > 0.5)
