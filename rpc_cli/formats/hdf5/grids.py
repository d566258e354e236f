"""The ways in which HDF5 stores a matrix and encodes its values, each as a grid."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, NamedTuple

import h5py
import numpy as np

from rpc_cli.arrays import Array, Index, slices
from rpc_cli.errors import DataError
from rpc_cli.formats.grid import FileGrid, Grid, OpenFile, select, slab_lines, span_of
from rpc_cli.formats.hdf5.nodes import (
    Node,
    UnreadableError,
    check_sources,
    explained,
    is_matlab_char,
    is_matlab_object,
    is_netcdf_variable,
    netcdf_default_fill,
    text_attribute,
)
from rpc_cli.runtime.threads import buffer

# R's integer NA, by the bytes of the type. In eight, rhdf5 only widens it, and bit64 has its own.
R_INTEGER_NAS = {4: [-(2**31)], 8: [-(2**31), -(2**63)]}
MISSING_ATTRIBUTES = ("_FillValue", "missing_value")
UNBOUNDED = (-math.inf, math.inf)
DECODED_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Coding:
    """The encoding value = stored × scale + offset, with its missing codes and valid range."""

    missing_codes: tuple[float, ...] = ()
    valid: tuple[float, float] = UNBOUNDED
    scale: float = 1
    offset: float = 0
    unsigned: bool = False  # though its type is signed

    @property
    def has_only_missing_codes(self) -> bool:
        return self == Coding(self.missing_codes)

    def decode(self, stored: Array) -> Array:
        """Decode stored numbers.

        Integers that need no change stay exact, since they may be long ids.
        """
        is_missing = np.isin(stored, self.missing_codes)
        values = _as_unsigned(stored) if self.unsigned else stored
        if self.valid != UNBOUNDED:
            is_missing |= (values < self.valid[0]) | (values > self.valid[1])
        if (self.scale, self.offset) != (1, 0):
            values = values.astype(np.float64) * self.scale + self.offset
        return np.where(is_missing, np.nan, values) if is_missing.any() else values


def coding_of(dataset: h5py.Dataset) -> Coding:
    unsigned = dataset.dtype.kind == "i" and text_attribute(dataset, "_Unsigned").lower() == "true"
    return Coding(
        missing_codes=_missing_codes(dataset),
        valid=_valid_range(dataset, unsigned),
        scale=_packing(dataset, "scale_factor", default=1),
        offset=_packing(dataset, "add_offset", default=0),
        unsigned=unsigned,
    )


def is_enumeration(dataset: h5py.Dataset) -> bool:
    return bool(h5py.check_enum_dtype(dataset.dtype))


def enumeration_codes(dataset: h5py.Dataset, region: Sequence[slice]) -> Array:
    """Read an enumeration's codes as stored. HDF5 would truncate an invalid code to a valid one."""
    shape = tuple(span.stop - span.start for span in region)
    in_file = dataset.id.get_space()
    in_file.select_hyperslab(tuple(span.start for span in region), shape)
    codes = np.empty(shape, dataset.dtype)
    dataset.id.read(h5py.h5s.create_simple(shape), in_file, codes, dataset.id.get_type())
    return codes


def _missing_codes(dataset: h5py.Dataset) -> tuple[float, ...]:
    codes = [code for name in MISSING_ATTRIBUTES for code in _as_stored(dataset, name)]
    fill = netcdf_default_fill(dataset)
    if fill is not None:
        codes.append(fill)
    if dataset.dtype.kind == "i":
        codes += R_INTEGER_NAS.get(dataset.dtype.itemsize, [])
    members = h5py.check_enum_dtype(dataset.dtype) or {}
    if "NA" in members:  # hdf5r's logical
        codes.append(members["NA"])
    return tuple(map(float, codes))


def _valid_range(dataset: h5py.Dataset, unsigned: bool) -> tuple[float, float]:
    if text_attribute(dataset, "storage.mode") == "logical":  # rhdf5's NA depends on the type
        return 0, 1
    members = h5py.check_enum_dtype(dataset.dtype)
    if members:  # hdf5r stores the NA of a factor as a code past the last
        return min(members.values()), max(members.values())
    if not is_netcdf_variable(dataset):
        return UNBOUNDED
    low, high = UNBOUNDED
    for name in ("valid_min", "valid_max", "valid_range"):
        limits = np.ravel(dataset.attrs.get(name, []))
        # Limits of another kind than the stored numbers are often meant for the unpacked ones.
        if not limits.size or limits.dtype.kind not in ("f" if dataset.dtype.kind == "f" else "iu"):
            continue
        numbers = _as_unsigned(limits).tolist() if unsigned else _as_stored(dataset, name)
        if name != "valid_max":
            low = numbers[0]
        if name != "valid_min":
            high = numbers[-1]
    return low, high


def _packing(dataset: h5py.Dataset, name: str, default: float) -> float:
    if name not in dataset.attrs:
        return default
    numbers = _numbers(dataset, name)
    if len(numbers) != 1:
        raise UnreadableError(
            f"the {name} of {dataset.name} is not a single number", "save the values unpacked"
        )
    return float(numbers[0])


def _as_stored(dataset: h5py.Dataset, name: str) -> list[float]:
    """Return an attribute's numbers, rounded to the dataset's precision."""
    precision = dataset.dtype if dataset.dtype.kind == "f" else np.float64
    with np.errstate(over="ignore"):
        return list(_numbers(dataset, name).astype(precision).tolist())


def _numbers(dataset: h5py.Dataset, name: str) -> Array:
    """Return an attribute's numbers, which some writers store as text."""
    with suppress(ValueError, TypeError):
        return np.ravel(dataset.attrs.get(name, [])).astype(np.float64)
    return np.empty(0)


def _as_unsigned(values: Array) -> Array:
    return values.astype(f"u{values.dtype.itemsize}")


class RawFile(NamedTuple):
    """The bytes under an HDF5 file, from which a contiguous dataset is read directly."""

    name: str  # for messages
    path: str | None
    handle: IO[bytes]
    file: h5py.File

    def opened(self) -> OpenFile:
        return OpenFile(self.path or self.name, self.handle.fileno())

    def holds(self, dataset: h5py.Dataset) -> bool:
        """Return whether its bytes have the dataset's values, as numpy would store them."""
        # A file that the caller has open for writing may have changes that only HDF5 knows yet.
        is_here = dataset.id.fileno == self.file.id.fileno and self.file.mode == "r"
        is_plain = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype, logical=True)
        return is_here and is_plain and not (dataset.is_virtual or dataset.external)


def is_dense(node: object) -> bool:
    if not (isinstance(node, h5py.Dataset) and node.ndim == 2 and node.dtype.kind in "fiub"):
        return False
    return not (is_matlab_char(node) or is_matlab_object(node))


def is_sparse(node: object) -> bool:
    if not isinstance(node, h5py.Group):
        return False
    return "data" in node and "indices" in node and "indptr" in node


def has_shape(group: h5py.Group) -> bool:
    return "shape" in group.attrs or "h5sparse_shape" in group.attrs or "shape" in group


def stored_shape(node: Node) -> tuple[int, int]:
    if is_dense(node):
        return node.shape
    if "shape" in node.attrs:  # AnnData
        height, width = node.attrs["shape"]
    elif "h5sparse_shape" in node.attrs:  # older AnnData
        height, width = node.attrs["h5sparse_shape"]
    else:  # 10x
        height, width = node.get("shape")
    return int(height), int(width)


def open_dense(node: h5py.Dataset, raw: RawFile) -> tuple[Grid, bool]:
    """Return the grid, and whether its lines are the rows of the matrix."""
    check_sources(node)
    has_sources = node.is_virtual or node.external
    if not has_sources and not node.id.get_storage_size():
        raise DataError(
            f"{raw.name}: no value was ever written to {node.name}", "write the file again"
        )

    offset = node.id.get_offset()  # only a contiguous dataset has one
    if offset is not None and raw.holds(node):
        return FileGrid(raw.opened(), offset=offset, shape=node.shape, dtype=node.dtype), True

    # Decode along whichever side makes a band of whole chunks smaller.
    height, width = node.shape
    chunk_height, chunk_width = node.chunks or (1, width)
    rows_are_lines = chunk_height * width <= chunk_width * height
    return ChunkedGrid(raw.name, node, rows_are_lines), rows_are_lines


class ChunkedGrid(Grid):
    """A dataset that only HDF5 can decode. Slabs align with its chunks, to inflate each once."""

    def __init__(self, name: str, dataset: h5py.Dataset, rows_are_lines: bool) -> None:
        self._place = f"{name}, {dataset.name}"
        self._dataset = dataset
        self._rows_are_lines = rows_are_lines
        height, width = dataset.shape
        chunk_height, chunk_width = dataset.chunks or (1, 1)
        if rows_are_lines:
            self.shape = (height, width)
            self.chunk_lines = chunk_height
        else:
            self.shape = (width, height)
            self.chunk_lines = chunk_width
        self.dtype = dataset.dtype.newbyteorder("=")
        self.slab = slab_lines(self.shape[1], self.dtype, multiple_of=self.chunk_lines)

    def read(self, lines: Index, positions: Index, out: Array) -> None:
        line_span, position_span = span_of(lines), span_of(positions)
        if self._rows_are_lines:
            values = self._inflate(rows=line_span, columns=position_span)
        else:
            values = self._inflate(rows=position_span, columns=line_span).T
        out[...] = select(values, lines - line_span.start, positions - position_span.start)

    def _inflate(self, rows: slice, columns: slice) -> Array:
        shape = (rows.stop - rows.start, columns.stop - columns.start)
        values = buffer("inflated", shape, self.dtype)
        with explained(self._place):
            if is_enumeration(self._dataset):
                values[...] = enumeration_codes(self._dataset, (rows, columns))
            else:
                self._dataset.read_direct(values, (rows, columns))
        return values


class DecodedGrid(Grid):
    """The values that another grid's numbers stand for."""

    def __init__(self, stored: Grid, coding: Coding) -> None:
        self._stored = stored
        self._coding = coding
        self.shape = stored.shape
        self.dtype = np.dtype(np.float64)
        self.slab = stored.slab
        if isinstance(stored, ChunkedGrid):  # its own slab was sized for smaller numbers
            self.slab = slab_lines(self.shape[1], self.dtype, multiple_of=stored.chunk_lines)

    def read(self, lines: Index, positions: Index, out: Array) -> None:
        stored = buffer("coded", out.shape, self._stored.dtype)
        self._stored.read(lines, positions, stored)
        # In batches, since decoding takes several temporaries.
        for batch in slices(len(lines), max(1, DECODED_AT_ONCE // max(1, len(positions)))):
            out[batch] = self._coding.decode(stored[batch])


class ColumnBlock(NamedTuple):
    dataset: h5py.Dataset
    columns: Index  # where its columns are in the whole


class BlocksGrid(Grid):
    """Datasets with the same rows, whose columns interleave, as pandas stores mixed types."""

    slab: int

    def __init__(self, name: str, blocks: list[ColumnBlock], width: int) -> None:
        self._name = name
        self._blocks = blocks
        self.shape = (len(blocks[0].dataset), width)
        self.dtype = np.dtype(np.float64)
        self.slab = slab_lines(width, self.dtype)

    def read(self, lines: Index, positions: Index, out: Array) -> None:
        for batch in slices(len(lines), self.slab):
            span = span_of(lines[batch])
            values = buffer("inflated", (span.stop - span.start, self.shape[1]))
            with explained(self._name):
                for block in self._blocks:
                    values[:, block.columns] = block.dataset[span]
            out[batch] = select(values, lines[batch] - span.start, positions)
