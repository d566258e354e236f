"""The one contract between the readers and everything above them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from rpc_cli.arrays import TEXT, Array, Index, Order, Strings
from rpc_cli.readers.grids import Grid, Spool
from rpc_cli.runtime.context import Runtime
from rpc_cli.runtime.observer import Advance
from rpc_cli.runtime.threads import buffer, release_buffers
from rpc_cli.settings.screen import Orientation


@dataclass(frozen=True)
class Annotation:
    """A value for each sample or variable, as numbers or as text. Few are used, so it is lazy."""

    load: Callable[[], Array]
    place: Callable[[int], str]  # where an entry is, for messages
    categorical: bool = False  # the file says that these are levels, however they look
    separator: str = ""  # of the text file that it is from, which hints at the decimal mark

    def take(self, index: Index) -> "Annotation":
        return replace(
            self, load=lambda: self.load()[index], place=lambda entry: self.place(index[entry])
        )


@dataclass(frozen=True)
class Axis:
    """What is known of the samples, or of the variables."""

    names: Strings
    symbols: Strings | None = None
    annotations: dict[str, Annotation] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.names)

    def take(self, index: Index) -> "Axis":
        if np.array_equal(index, np.arange(len(self))):
            return self
        return Axis(
            self.names[index],
            None if self.symbols is None else self.symbols[index],
            {label: annotation.take(index) for label, annotation in self.annotations.items()},
        )


def numbered(prefix: str, first: int, count: int) -> Strings:
    """Names for what has none: V1, V2, …."""
    return np.strings.add(prefix, np.arange(first, first + count).astype(TEXT))


class Values(Protocol):
    """Numbers by sample and variable, with NaN for a missing one."""

    @property
    def order(self) -> Order:
        """The memory order of `out` that is fastest to fill."""

    def read(self, samples: Index, variables: Index, out: Array) -> None:
        """Fill `out`, samples × variables. The variables are in ascending order."""


@dataclass(frozen=True)
class Part:
    """The values of one file: which lines and positions of a grid are samples and variables."""

    grid: Grid
    samples_are_lines: bool
    samples: Index
    variables: Index
    missing_codes: Sequence[float] = ()

    @property
    def order(self) -> Order:
        return "C" if self.samples_are_lines else "F"

    def read(self, samples: Index, variables: Index, out: Array) -> None:
        if self.samples_are_lines:
            self.grid.read(self.samples[samples], self.variables[variables], out)
        else:
            self.grid.read(self.variables[variables], self.samples[samples], out.T)
        for code in self.missing_codes:
            out[out == code] = np.nan

    def decoded(self, runtime: Runtime) -> "Part":
        """The same values on a grid that is cheap to read; only they are decoded."""
        if not self.grid.slab:
            return self
        step = 1 if self.samples_are_lines else -1
        lines, positions = (self.samples, self.variables)[::step]
        line_bytes = self.grid.shape[1] * self.grid.dtype.itemsize
        runtime.memory.require(3 * self.grid.slab * line_bytes, "decoding the file")
        spool = Spool(len(positions), self.grid.dtype, runtime, len(lines))
        ascending, places = np.unique(lines, return_inverse=True)
        slabs = np.split(ascending, np.flatnonzero(np.diff(ascending // self.grid.slab)) + 1)
        with runtime.observer.stage("Reading", len(slabs)) as advance:
            spool.extend(self._decode(slabs, positions, advance))
        release_buffers()
        runtime.inputs.check()
        samples, variables = (places, np.arange(len(positions)))[::step]
        return replace(self, grid=spool, samples=samples, variables=variables)

    def _decode(self, slabs: list[Index], positions: Index, advance: Advance) -> Iterator[Array]:
        for lines in slabs:
            block = buffer("slab", (len(lines), len(positions)), self.grid.dtype)
            self.grid.read(lines, positions, block)
            yield block
            advance(1)


@dataclass(frozen=True)
class SideBySide:
    """The values of several files that hold different variables of the same samples."""

    parts: Sequence[Part]

    @property
    def order(self) -> Order:
        return self.parts[0].order

    def read(self, samples: Index, variables: Index, out: Array) -> None:
        offset = 0
        for part in self.parts:
            start, stop = np.searchsorted(variables, [offset, offset + len(part.variables)])
            if start < stop:
                part.read(samples, variables[start:stop] - offset, out[:, start:stop])
            offset += len(part.variables)


@dataclass(frozen=True)
class Origin:
    """How a file was read."""

    path: str
    format: str
    samples_in: Orientation
    reason: str  # why samples are taken to be there
    samples: int
    variables: int
    named_samples: bool
    slow: bool  # it must be decoded before it can be read by column

    def __str__(self) -> str:
        return (
            f"{self.path}: {self.format}, {self.samples:,} samples in {self.samples_in} "
            f"({self.reason}), {self.variables:,} variables"
        )


@dataclass(frozen=True)
class Matrix:
    samples: Axis
    variables: Axis
    parts: Sequence[Part]
    origins: Sequence[Origin]

    def take_samples(self, index: Index) -> "Matrix":
        parts = [replace(part, samples=part.samples[index]) for part in self.parts]
        return replace(self, samples=self.samples.take(index), parts=parts)

    def values(self, runtime: Runtime) -> Values:
        """Make the values cheap to read by column, decoding them if need be."""
        return SideBySide([part.decoded(runtime) for part in self.parts])

    def source_of(self, variable: int) -> str:
        ends = np.cumsum([len(part.variables) for part in self.parts])
        return self.origins[int(np.searchsorted(ends, variable, side="right"))].path
