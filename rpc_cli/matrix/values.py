"""Numbers by sample and variable, from one file or from several."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING

import numpy as np

from rpc_cli.arrays import Array, Floats, Index, Order, as_slice, quiet_nans, slices
from rpc_cli.formats.grid import Grid
from rpc_cli.formats.table import Table
from rpc_cli.options.data import Orientation

if TYPE_CHECKING:
    from rpc_cli.formats.sparse import Rows


class Values(ABC):
    """Numbers by sample and variable, with NaN for a missing one."""

    @property
    @abstractmethod
    def order(self) -> Order:
        """The memory order of `out` that is fastest to fill."""

    @property
    def fits_float32(self) -> bool:
        """Whether an `out` of float32 gets every value exactly."""
        return False

    @property
    def is_sparse(self) -> bool:
        """Whether they are sparse and stored by sample, so that any variable takes a pass."""
        return False

    @abstractmethod
    def read(self, samples: Index, variables: Index, out: Array) -> None:
        """Fill `out`, samples × variables. The variables are in ascending order."""

    def entries(self, samples: Index, variables: Index) -> "Rows":
        """Return the same values as a new sparse matrix of float64."""
        from rpc_cli.formats.sparse import Rows

        values = np.empty((len(samples), len(variables)), order=self.order)
        self.read(samples, variables, values)
        return Rows(values)

    def entry_counts(self, samples: Index) -> Index:
        """Return the most entries that each sample has. Only sparse passes ask."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class GridValues(Values):
    """The values of one file: which lines and positions of a grid are samples and variables."""

    grid: Grid
    samples_are_lines: bool
    samples: Index
    variables: Index
    missing_codes: Sequence[float] = ()

    @property
    def order(self) -> Order:
        return "C" if self.samples_are_lines else "F"

    @property
    def fits_float32(self) -> bool:
        return np.can_cast(self.grid.dtype, np.float32) and not self.missing_codes

    def read(self, samples: Index, variables: Index, out: Array) -> None:
        if self.samples_are_lines:
            self.grid.read(self.samples[samples], self.variables[variables], out)
        else:
            self.grid.read(self.variables[variables], self.samples[samples], out.T)
        self._mark_missing(out)

    def _mark_missing(self, values: Array) -> None:
        if self.grid.dtype.itemsize == 8:  # as R stores them; other types are spared the pass
            quiet_nans(values)
        for code in self.missing_codes:
            values[values == code] = np.nan

    def entry_counts(self, samples: Index) -> Index:
        return np.full(len(samples), len(self.variables))

    @property
    def stays_sparse(self) -> bool:
        return self.grid.is_sparse and 0 not in self.missing_codes

    def peek(self, samples: Index, variables: Index) -> Floats:
        """Read a few values, samples × variables, at most one slab at a time."""
        out = np.empty((len(samples), len(variables)))
        line_count = len(samples if self.samples_are_lines else variables)
        for batch in slices(line_count, self.grid.slab or line_count):
            if self.samples_are_lines:
                self.read(samples[batch], variables, out[batch])
            else:
                self.read(samples, variables[batch], out[:, batch])
        return out


def table_values(
    table: Table, samples_in: Orientation, missing_codes: Sequence[float] = ()
) -> GridValues:
    """Return the values of a table in this orientation."""
    row_places = np.arange(len(table.rows))
    if samples_in == "rows":
        samples, variables = row_places, table.column_places
        samples_are_lines = table.rows_are_lines
    else:
        samples, variables = table.column_places, row_places
        samples_are_lines = not table.rows_are_lines
    return GridValues(table.grid, samples_are_lines, samples, variables, missing_codes)


@dataclass(frozen=True, eq=False)
class Files(Values):
    """The values of several files."""

    parts: Sequence[GridValues]

    @property
    def order(self) -> Order:
        return self.parts[0].order

    @property
    def fits_float32(self) -> bool:
        return all(part.fits_float32 for part in self.parts)

    @property
    def is_sparse(self) -> bool:
        return any(part.is_sparse for part in self.parts)


class SideBySide(Files):
    """Files that hold different variables of the same samples."""

    def read(self, samples: Index, variables: Index, out: Array) -> None:
        for part, within, span in self._split(variables):
            part.read(samples, within, out[:, span])

    def entries(self, samples: Index, variables: Index) -> "Rows":
        from scipy import sparse

        pieces = [part.entries(samples, within) for part, within, _ in self._split(variables)]
        return sparse.hstack(pieces, format="csr") if len(pieces) > 1 else pieces[0]

    def entry_counts(self, samples: Index) -> Index:
        return np.sum([part.entry_counts(samples) for part in self.parts], axis=0)

    def _split(self, variables: Index) -> Iterator[tuple[GridValues, Index, slice]]:
        """Yield each part that has some of the variables, with their places in it and among all."""
        spans = end_to_end(len(part.variables) for part in self.parts)
        for part, span in zip(self.parts, spans, strict=True):
            start, stop = np.searchsorted(variables, [span.start, span.stop])
            if start < stop:
                yield part, variables[start:stop] - span.start, slice(start, stop)


class Stacked(Files):
    """Files that hold different samples of the same variables."""

    def read(self, samples: Index, variables: Index, out: Array) -> None:
        for part, within, places in self._split(samples):
            run = as_slice(places)
            piece = out[run]  # a copy, unless it is a run
            part.read(within, variables, piece)
            if not isinstance(run, slice):
                out[places] = piece

    def entries(self, samples: Index, variables: Index) -> "Rows":
        from scipy import sparse

        split = list(self._split(samples))
        pieces = [part.entries(within, variables) for part, within, _ in split]
        if len(pieces) == 1:
            return pieces[0]
        order = np.argsort(np.concatenate([places for _, _, places in split]))
        return sparse.vstack(pieces, format="csr")[order]

    def entry_counts(self, samples: Index) -> Index:
        counts = np.empty(len(samples), np.intp)
        for part, within, places in self._split(samples):
            counts[places] = part.entry_counts(within)
        return counts

    def _split(self, samples: Index) -> Iterator[tuple[GridValues, Index, Index]]:
        """Yield each part that has some of the samples, with their places in it and among all."""
        spans = end_to_end(len(part.samples) for part in self.parts)
        for part, span in zip(self.parts, spans, strict=True):
            places = np.flatnonzero((span.start <= samples) & (samples < span.stop))
            if len(places):
                yield part, samples[places] - span.start, places


def end_to_end(lengths: Iterable[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))]
