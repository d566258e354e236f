"""Sparse values, which are stored by sample for passes over blocks, or by variable for chunks."""

from dataclasses import dataclass

import numpy as np

from rpc_cli.arrays import Index, places_in, slices
from rpc_cli.formats.sparse import (
    BATCH_ENTRIES,
    EntryGrid,
    Rows,
    SparseGrid,
    entry_type,
    loose_entry_type,
    spooled,
    transposed,
)
from rpc_cli.matrix.values import GridValues, Values
from rpc_cli.runtime.memory import reuse_freed_pages
from rpc_cli.runtime.runtime import Runtime


@dataclass(frozen=True, eq=False)
class SparseValues(GridValues):
    """The values of a sparse grid whose lines are samples, and are cheap to read."""

    grid: SparseGrid

    @property
    def is_sparse(self) -> bool:
        return True

    def entries(self, samples: Index, variables: Index) -> Rows:
        rows = self.grid.entries(self.samples[samples], self.variables[variables])
        with np.errstate(invalid="ignore"):  # a signalling NaN
            rows.data = rows.data.astype(np.float64, copy=False)
        self._mark_missing(rows.data)
        return rows

    def entry_counts(self, samples: Index) -> Index:
        return self.grid.counts[self.samples[samples]]


def by_samples(stored: GridValues, runtime: Runtime) -> SparseValues:
    """Read a sparse grid in place if it can be, and otherwise decode it to a sparse spool."""
    grid, samples, variables = stored.grid, stored.samples, stored.variables
    assert isinstance(grid, SparseGrid)
    reuse_freed_pages()
    if stored.samples_are_lines and grid.is_in_place:
        return SparseValues(grid, True, samples, variables, stored.missing_codes)
    ascending, places = np.unique(samples, return_inverse=True)
    if stored.samples_are_lines:
        grid, order = spooled(grid, ascending, variables, runtime), np.arange(len(variables))
    else:
        lines, order = np.unique(variables, return_inverse=True)
        shape, count = (len(lines), len(ascending)), int(grid.counts[lines].sum())
        pieces = grid.pieces(lines, ascending, runtime)
        grid = transposed(pieces, shape, grid.dtype, count, runtime)
    return SparseValues(grid, True, places, order, stored.missing_codes)


def by_variables(values: Values, samples: Index, variables: Index, runtime: Runtime) -> GridValues:
    """Copy some sparse values to a spool whose lines are variables, and which is sparse too."""
    count = int(values.entry_counts(samples).sum())
    spans = slices(len(samples), max(1, len(samples) * BATCH_ENTRIES // max(count, 1)))
    pieces = (values.entries(samples[span], variables) for span in spans)
    dtype = np.dtype(np.float32 if values.fits_float32 else np.float64)
    narrowed = (rows.astype(dtype, copy=False) for rows in pieces)
    grid = transposed(narrowed, (len(samples), len(variables)), dtype, count, runtime)
    return GridValues(grid, False, places_in(samples), places_in(variables))


def scratch_bytes(stored: GridValues, is_wide: bool) -> int:
    """Return the size of the spools that a screen makes. Each transposition makes two."""
    grid = stored.grid
    assert isinstance(grid, SparseGrid)
    compressed, loose = entry_type(grid.dtype).itemsize, loose_entry_type(grid.dtype).itemsize
    size = loose if isinstance(grid, EntryGrid) else 0
    if not stored.samples_are_lines:
        size += loose + compressed
    elif not grid.is_in_place:
        size += compressed
    if is_wide:
        dtype = np.float32 if stored.fits_float32 else np.float64
        size += entry_type(dtype).itemsize + loose_entry_type(dtype).itemsize
    return size * int(grid.counts.sum())
