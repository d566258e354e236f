"""The matrix of samples and variables, which is all that the layers above know of the files."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rpc_cli.arrays import Index, Strings
from rpc_cli.errors import DataError
from rpc_cli.formats.grid import Grid, Spool
from rpc_cli.formats.table import Annotation, Axis, Raw
from rpc_cli.matrix.values import GridValues, SideBySide, Stacked, Values, end_to_end
from rpc_cli.messages import listing, quoted
from rpc_cli.options.data import Orientation
from rpc_cli.runtime.observer import READING_STAGE
from rpc_cli.runtime.runtime import Runtime
from rpc_cli.runtime.threads import buffer, release_buffers

SLABS_HELD = 3  # while decoding: one as it is stored, one inflated, and the part that is wanted


@dataclass(frozen=True, eq=False)
class Origin:
    """How a file was read."""

    path: str
    format: str
    samples_in: Orientation
    reason: str  # why samples are taken to be there
    samples: int
    variables: int
    slow: bool  # it must be decoded on every run, which rpc convert would save
    # The labels of its numeric columns, if it has some and no known layout vouches for them.
    header: Strings | None = field(default=None, compare=False, repr=False)
    annotation_columns: Mapping[int, Annotation] = field(default_factory=dict)  # as in the Table
    label_rows: Sequence[str] = ()  # likewise
    stray_example: DataError | None = None  # likewise
    is_logged: bool = False  # as in the Layout
    other_counts: Callable[[], list[str]] = field(default=list, compare=False)  # likewise
    raw: Raw | None = None  # likewise

    def __str__(self) -> str:
        return (
            f"{self.path}: {self.format}, {self.samples:,} samples in {self.samples_in} "
            f"({self.reason}), {self.variables:,} variables"
        )


@dataclass(frozen=True, eq=False)
class Matrix:
    """Samples × variables, from one file or from several."""

    samples: Axis
    variables: Axis
    parts: Sequence[GridValues]  # one for each file
    origins: Sequence[Origin]  # likewise
    is_stacked: bool = False  # the files hold different samples, and not different variables

    def spans(self) -> list[tuple[slice, slice]]:
        """Return the samples and the variables that each file holds."""
        n, p = len(self.samples), len(self.variables)
        if self.is_stacked:
            return [(x, slice(0, p)) for x in end_to_end(len(part.samples) for part in self.parts)]
        return [(slice(0, n), x) for x in end_to_end(len(part.variables) for part in self.parts)]

    def take_samples(self, index: Index) -> "Matrix":
        """Keep the samples at these positions, which must ascend if the files are stacked."""
        parts = [
            replace(part, samples=part.samples[_within(index, span)])
            for part, (span, _) in zip(self.parts, self.spans(), strict=True)
        ]
        return replace(self, samples=self.samples.take(index), parts=parts)

    def take_variables(self, index: Index) -> "Matrix":
        """Keep the variables at these positions, which must ascend if files are side by side."""
        parts = [
            replace(part, variables=part.variables[_within(index, span)])
            for part, (_, span) in zip(self.parts, self.spans(), strict=True)
        ]
        return replace(self, variables=self.variables.take(index), parts=parts)

    def values(self, runtime: Runtime) -> Values:
        """Make the values cheap to read, decoding them if need be."""
        parts = [decoded(part, runtime) for part in self.parts]
        return Stacked(parts) if self.is_stacked else SideBySide(parts)

    @property
    def source(self) -> str:
        """The paths of its files, for messages."""
        return listing(origin.path for origin in self.origins)

    def source_of(self, variable: int) -> str:
        """Return the paths of the files that hold a variable."""
        spans = zip(self.origins, self.spans(), strict=True)
        return listing(origin.path for origin, (_, x) in spans if x.start <= variable < x.stop)

    def cell_place(self, variable: int, sample: int) -> str:
        """Say where a value is, for messages."""
        cell = cell_name(self.variables, variable, self.samples, sample)
        return f"{self.source_of(variable)}: {cell}"


def cell_name(variables: Axis, variable: int, samples: Axis, sample: int) -> str:
    return (
        f"the value of variable {quoted(variables.names[variable])} (@{variable + 1}) in sample "
        f"{quoted(samples.names[sample])}"
    )


def _within(index: Index, span: slice) -> Index:
    return index[(span.start <= index) & (index < span.stop)] - span.start


def decoded(values: GridValues, runtime: Runtime) -> GridValues:
    """Decode these values, and no others, onto a grid that is cheap to read."""
    slab = values.grid.slab
    if slab is None or not len(values.variables) or not len(values.samples):
        return values
    if values.stays_sparse:
        from rpc_cli.matrix.sparse_values import by_samples  # which imports scipy

        return by_samples(values, runtime)
    if values.samples_are_lines:
        spool, samples = _decode(values.grid, slab, values.samples, values.variables, runtime)
        variables = np.arange(len(values.variables))
    else:
        spool, variables = _decode(values.grid, slab, values.variables, values.samples, runtime)
        samples = np.arange(len(values.samples))
    return replace(values, grid=spool, samples=samples, variables=variables)


def _decode(
    grid: Grid, slab: int, lines: Index, positions: Index, runtime: Runtime
) -> tuple[Spool, Index]:
    """Spool those positions of those lines, and return the spool and each line's position in it."""
    slab_bytes = slab * grid.shape[1] * grid.dtype.itemsize
    runtime.memory.require(SLABS_HELD * slab_bytes, "decoding the file")
    spool = Spool(len(positions), grid.dtype, runtime, len(lines))
    ascending, places_in_spool = np.unique(lines, return_inverse=True)
    slab_of_line = ascending // slab
    batches = np.split(ascending, np.flatnonzero(np.diff(slab_of_line)) + 1)
    with runtime.observer.stage(READING_STAGE, len(batches)) as advance:
        for batch in batches:
            block = buffer("slab", (len(batch), len(positions)), grid.dtype)
            grid.read(batch, positions, block)
            spool.extend([block])
            advance(1)
    release_buffers()
    runtime.inputs.check()
    return spool, places_in_spool
