"""A dense block of samples, with all that the passes ask of one. `SparseBlock` answers the same."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask
from rpc_cli.dataset.stats import ColumnStats, Extremes, centre_columns
from rpc_cli.dataset.transforms import CellError, refuse_cells, refuse_negative
from rpc_cli.options.data import Missing

if TYPE_CHECKING:
    from rpc_cli.formats.sparse import Rows


@dataclass(frozen=True, eq=False)
class DenseBlock:
    """Transformed values, samples × variables."""

    read: Callable[[], Floats]  # it may be called again, for values that have been overwritten
    samples: Index
    index: Index

    def centred(
        self, missing: Missing, checksum_weights: Floats | None
    ) -> tuple[Floats, ColumnStats]:
        values = self.read()
        stats = centre_columns(values, checksum_weights)
        refuse = partial(refuse_cells, samples=self.samples, variables=self.index)
        if missing == "error" and stats.has_missing.any():
            refuse(
                np.isnan(self.read()),
                error=CellError("is missing", "give --missing mean or --missing drop to go on"),
            )
        if missing != "drop" and stats.infinite.any():
            sizes = np.where(stats.infinite, np.abs(self.read()), 0)
            refuse(
                sizes == np.nanmax(sizes),
                error=CellError(
                    "is infinite or too large to square, often from the log of zero",
                    "fix it, or give --missing drop to leave such variables out",
                ),
            )
        return values, stats

    def stats(self, missing: Missing, checksum_weights: Floats | None) -> ColumnStats:
        """Return the statistics, or refuse a value that `missing` does not allow."""
        return self.centred(missing, checksum_weights)[1]

    def extremes(self) -> Extremes:
        return Extremes.of(self.read())

    def library_sizes(self) -> Floats:
        """Return each sample's total of finite values, or refuse a negative one."""
        values = self.read()
        refuse_negative(values, self.samples, self.index)
        return np.sum(values, axis=1, where=np.isfinite(values))

    def group_totals(self, members: "Rows", is_logged: Mask) -> Floats:
        """Return each group's sums, and its counts of missing values: 2 × groups × variables.

        Refuse a negative value of a variable that `is_logged`.
        """
        values = self.read()
        refuse_negative(values, self.samples, self.index, is_logged)
        totals, is_missing = np.zeros((2, members.shape[0], len(self.index))), np.isnan(values)
        if is_missing.any():
            values[is_missing] = 0
            totals[1] = members @ is_missing
        totals[0] = members @ values
        return totals

    def products(self, stats: ColumnStats, vectors: Floats) -> Floats:
        """Return X'v for each column v, where X is imputed and standardised by these statistics."""
        return stats.centre(self.read()).T @ vectors / stats.sd[:, None]

    def combinations(self, stats: ColumnStats, coefficients: Floats) -> Floats:
        """Return Xb for each column b, likewise."""
        return stats.centre(self.read()) @ (coefficients / stats.sd[:, None])
