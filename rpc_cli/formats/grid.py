"""Two-dimensional stores of numbers. A grid is a series of lines, whatever those stand for."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from rpc_cli.arrays import Array, Index, as_slice, slices
from rpc_cli.errors import DataError
from rpc_cli.runtime.files import ScratchFile, changed
from rpc_cli.runtime.job import MIB
from rpc_cli.runtime.runtime import Runtime
from rpc_cli.runtime.threads import buffer, for_each

STAGING_BYTES = MIB // 2  # stays in a core's cache between the read and the conversion
SKIP_BYTES = 8192  # reading this much too much is cheaper than another system call
SLAB_BYTES = 8 * MIB
SPOOL_FRACTION = 0.5  # of the spare memory; the rest is for the passes

Fill = Callable[[Iterable[Any], list[int]], None]  # reads each array from its offset


class Grid(ABC):
    shape: tuple[int, int]
    dtype: np.dtype[np.generic]
    # None where any part is cheap to read. Otherwise the grid must be decoded into a spool,
    # this many lines at a time.
    slab: int | None = None
    is_sparse = False

    @abstractmethod
    def read(self, lines: Index, positions: Index, out: Array) -> None:
        """Fill `out` with those positions of those lines."""


def select(values: Array, lines: Index, positions: Index) -> Array:
    """Return values[lines][:, positions], as a view where both are runs."""
    rows, columns = as_slice(lines), as_slice(positions)
    if isinstance(rows, slice) or isinstance(columns, slice):
        return values[rows, columns]
    return values[np.ix_(rows, columns)]


def span_of(index: Index) -> slice:
    """Return the shortest run that covers the index."""
    return slice(int(index.min()), int(index.max()) + 1)


def slab_lines(width: int, dtype: DTypeLike, multiple_of: int = 1) -> int:
    """Return the number of lines in a slab of a convenient size."""
    band_bytes = max(1, multiple_of * width * np.dtype(dtype).itemsize)
    bands = max(1, SLAB_BYTES // band_bytes)
    return bands * multiple_of


class ArrayGrid(Grid):
    def __init__(self, values: Array) -> None:
        self._values = values
        self.shape = values.shape
        self.dtype = values.dtype

    def read(self, lines: Index, positions: Index, out: Array) -> None:
        out[...] = select(self._values, lines, positions)

    def __getitem__(self, lines: slice) -> Array:
        return self._values[lines]


class OpenFile:
    """A file that is read, not mapped: mapped pages count as resident memory.

    Plain reads take no lock. On a cluster it travels without its descriptor, and workers open the
    path.
    """

    def __init__(self, path: str, descriptor: int) -> None:
        self._path = os.path.abspath(path)
        self._descriptor: int | None = descriptor
        self._size = os.fstat(descriptor).st_size

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_descriptor": None}

    @contextmanager
    def reading(self) -> Iterator[Fill]:
        try:
            if self._descriptor is not None:
                yield partial(self._fill, self._descriptor)
                return
            with open(self._path, "rb", buffering=0) as file:
                if os.fstat(file.fileno()).st_size != self._size:
                    raise changed(self._path)
                yield partial(self._fill, file.fileno())
        except OSError as error:
            reader = "a worker cannot" if self._descriptor is None else "cannot"
            raise DataError(
                f"{self._path}: {reader} read the file ({error.strerror})",
                "DATA and --tmpdir must be readable, at the same paths, on every machine of the "
                "job",
            ) from error

    def _fill(self, descriptor: int, targets: Iterable[Any], offsets: list[int]) -> None:
        for target, offset in zip(targets, offsets, strict=True):
            if os.preadv(descriptor, [target], offset) < target.nbytes:
                raise changed(self._path)


class FileGrid(Grid):
    """Lines that lie one after another in a file."""

    def __init__(
        self, file: OpenFile, *, offset: int, shape: tuple[int, int], dtype: DTypeLike
    ) -> None:
        self._file, self._offset = file, offset
        self.shape = shape
        self.dtype = np.dtype(dtype)

    def __getitem__(self, lines: slice) -> Array:
        out = np.empty((lines.stop - lines.start, self.shape[1]), self.dtype)
        with self._file.reading() as fill:
            fill([out], [self._offset + lines.start * self.shape[1] * self.dtype.itemsize])
        return out

    def read(self, lines: Index, positions: Index, out: Array) -> None:
        with self._file.reading() as fill:
            self._read(fill, lines, positions, out)

    def _read(self, fill: Fill, lines: Index, positions: Index, out: Array) -> None:
        """Read positions that lie far apart separately, so as to skip what is between them."""
        steps = np.diff(positions)
        far_apart = np.flatnonzero(steps * self.dtype.itemsize > SKIP_BYTES)
        is_ascending = (steps > 0).all()
        starts = (far_apart + 1).tolist() if is_ascending else []
        for start, stop in pairwise([0, *starts, len(positions)]):
            self._read_span(fill, lines, positions[start:stop], out[:, start:stop])

    def _read_span(self, fill: Fill, lines: Index, positions: Index, out: Array) -> None:
        width, item_bytes = self.shape[1], self.dtype.itemsize
        span = span_of(positions)
        unwanted_bytes = (width - (span.stop - span.start)) * item_bytes
        # Whole lines that follow one another take one system call for the batch, not one each.
        in_one_read = unwanted_bytes <= SKIP_BYTES and isinstance(as_slice(lines), slice)
        if in_one_read:
            span = slice(0, width)

        span_width = span.stop - span.start
        offsets = (self._offset + (lines * width + span.start) * item_bytes).tolist()
        wanted = as_slice(positions - span.start)
        is_as_stored = out.dtype == self.dtype and out.strides[1] == item_bytes
        if is_as_stored and isinstance(wanted, slice) and not in_one_read:
            fill(out, offsets)
            return
        batch_lines = max(1, STAGING_BYTES // (span_width * item_bytes))
        for batch in slices(len(lines), batch_lines):
            staged = buffer("staging", (batch.stop - batch.start, span_width), self.dtype)
            if in_one_read:
                fill([staged], [offsets[batch.start]])
            else:
                fill(staged, offsets[batch])
            out[batch] = staged[:, wanted]


class Spool(Grid):
    """A store of decoded lines, in memory while the budget allows or else in a scratch file."""

    def __init__(
        self, width: int, dtype: DTypeLike, runtime: Runtime, lines: int | None = None
    ) -> None:
        """Start an empty spool. `lines` is its final length, where that is known."""
        self.shape = (0, width)
        self.dtype = np.dtype(dtype)
        self._runtime = runtime
        self._scratch: ScratchFile | None = None
        self._held = np.empty((0, width), dtype)
        self._backing: ArrayGrid | FileGrid = ArrayGrid(self._held)

        line_bytes = max(1, width * self.dtype.itemsize)
        room = _room_in_memory(runtime)
        if lines is None:
            lines = room // line_bytes
        elif lines * line_bytes > room:
            self._spill().require(lines * line_bytes)
            return
        with suppress(MemoryError):  # pages cost nothing until written, but address space may
            self._held = np.empty((lines, width), dtype)
        runtime.memory.on_shortage(self._spill)

    @staticmethod
    def reserve(spools: Sequence["Spool"], lines: int) -> None:
        """Claim the room for so many lines of each now, so that a later plan allows for it."""
        on_disk = 0
        for spool in spools:
            threads = spool._runtime.threads  # untouched pages would not count as used
            for_each(lambda part: part.fill(0), np.array_split(spool._held, threads), threads)
            if spool._scratch:
                on_disk += lines * spool.shape[1] * spool.dtype.itemsize
                spool._scratch.require(on_disk)

    def extend(self, blocks: Iterable[Array]) -> None:
        for block in blocks:
            start, width = self.shape
            stop = start + len(block)
            self.shape = (stop, width)
            if stop <= len(self._held):
                self._held[start:stop] = block
                self._backing = ArrayGrid(self._held[:stop])
            else:
                self._write(self._spill(), block)

    def read(self, lines: Index, positions: Index, out: Array) -> None:
        self._backing.read(lines, positions, out)

    def __getitem__(self, lines: slice) -> Array:
        return self._backing[lines]

    def __getstate__(self) -> dict[str, object]:
        return {"shape": self.shape, "dtype": self.dtype, "_backing": self._backing}

    def _spill(self) -> ScratchFile:
        """Return the scratch file. The first call makes it, and moves the lines in memory there."""
        if self._scratch is None:
            self._scratch = self._runtime.scratch_file()
            lines_held = self._backing.shape[0]
            self._write(self._scratch, self._held[:lines_held])
            self._held = np.empty((0, self.shape[1]), self.dtype)
        return self._scratch

    def _write(self, scratch: ScratchFile, block: Array) -> None:
        flat = np.ascontiguousarray(block, self.dtype).ravel()
        scratch.append(flat.view(np.uint8).data)
        self._backing = FileGrid(
            OpenFile(scratch.path or scratch.folder, scratch.file.fileno()),
            offset=0,
            shape=self.shape,
            dtype=self.dtype,
        )


def _room_in_memory(runtime: Runtime) -> int:
    """Return the bytes that a spool may hold."""
    if runtime.cluster:  # its workers can only read files
        return 0
    return max(0, int(runtime.memory.spare() * SPOOL_FRACTION))
