"""Compressed sparse rows or columns in HDF5, as AnnData and 10x store them."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import h5py
import numpy as np

from rpc_cli.arrays import Array
from rpc_cli.formats.grid import Grid, OpenFile
from rpc_cli.formats.hdf5.grids import RawFile, stored_shape
from rpc_cli.formats.hdf5.nodes import check_sources, explained, text_attribute
from rpc_cli.formats.sparse import CompressedGrid, Vector, value_type


def open_sparse(group: h5py.Group, raw: RawFile) -> tuple[Grid, bool]:
    """Return the grid, and whether its lines are the rows of the matrix."""
    for part in ("data", "indices", "indptr"):
        check_sources(group[part])
    rows_are_lines = _compresses_rows(group)
    line_count, width = stored_shape(group)[:: 1 if rows_are_lines else -1]
    if group["indptr"].shape != (line_count + 1,):
        raise ValueError(f"{group.name}/indptr does not fit the shape")
    datasets, pointers = (group["indices"], group["data"]), group["indptr"][...].astype(np.int64)
    covers_all = pointers[0] == 0 and all(len(dataset) == pointers[-1] for dataset in datasets)
    if not covers_all or (np.diff(pointers) < 0).any():
        raise ValueError(f"{group.name}/indptr does not fit the data")
    if group["indices"].dtype.kind not in "iuf" or group["data"].dtype.kind not in "iufb":
        raise ValueError(f"{group.name} does not hold real numbers")
    positions, values = (_in_place(dataset, raw) or dataset for dataset in datasets)
    is_in_place = isinstance(positions, FileVector) and isinstance(values, FileVector)
    read_span = partial(_checked_span, f"{raw.name}, {group.name}", positions, values, width)
    dtype = value_type(group["data"].dtype)
    return CompressedGrid(pointers, read_span, width, dtype, is_in_place), rows_are_lines


def _compresses_rows(group: h5py.Group) -> bool:
    encoding = text_attribute(group, "encoding-type") or text_attribute(group, "h5sparse_format")
    if encoding:
        return encoding.startswith("csr")
    # 10x does not say, and always compresses columns; others show it by their pointers.
    _, width = stored_shape(group)
    return len(group["indptr"]) != width + 1


def _checked_span(
    place: str, positions: Vector, values: Vector, width: int, span: slice
) -> tuple[Array, Array]:
    with explained(place):
        index = positions[span]
        if len(index) and not 0 <= index.min() <= index.max() < width:
            raise ValueError("an index lies outside the matrix")
        return index, values[span]


@dataclass(frozen=True, eq=False)
class FileVector:
    """A vector whose uncompressed chunks are read straight from the file, without HDF5's lock."""

    file: OpenFile
    offsets: list[int]  # of each chunk
    chunk: int  # its length
    dtype: np.dtype[Any]

    def __getitem__(self, span: slice) -> Array:
        out = np.empty(span.stop - span.start, self.dtype)
        if not len(out):
            return out
        starts = [
            span.start,
            *range((span.start // self.chunk + 1) * self.chunk, span.stop, self.chunk),
        ]
        offsets = [self.offsets[x // self.chunk] + x % self.chunk * out.itemsize for x in starts]
        with self.file.reading() as fill:
            fill(np.split(out, [start - span.start for start in starts[1:]]), offsets)
        return out


def _in_place(dataset: h5py.Dataset, raw: RawFile) -> FileVector | None:
    """Find where a vector lies in the file. anndata chunks it, even without compression."""
    if dataset.ndim != 1 or not raw.holds(dataset) or dataset.id.get_create_plist().get_nfilters():
        return None
    (chunk,) = dataset.chunks or dataset.shape
    offsets = {0: dataset.id.get_offset()}
    if dataset.chunks:
        # Versions of HDF5 differ in whether a chunk's offset counts the user block.
        if raw.file.userblock_size or not hasattr(dataset.id, "chunk_iter"):
            return None
        dataset.id.chunk_iter(lambda x: offsets.update({x.chunk_offset[0]: x.byte_offset}))
    in_order = list(map(offsets.get, range(0, len(dataset), max(chunk, 1))))
    if None in in_order:  # a chunk that was never written, or values within the header
        return None
    return FileVector(raw.opened(), in_order, chunk, dataset.dtype)  # type: ignore[arg-type]
