"""Arrays, sparse matrices, data frames and AnnData objects that a Python caller gives as data.

pandas, polars and anndata are not dependencies. An object of theirs proves that they are loaded.
"""

import numbers
import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache, partial
from typing import Any

import numpy as np

from rpc_cli.arrays import (
    Array,
    Index,
    Strings,
    as_slice,
    as_text,
    distinct_count,
    is_text,
    strings,
)
from rpc_cli.errors import DataError, UsageError
from rpc_cli.formats import labels
from rpc_cli.formats.grid import ArrayGrid, Grid, select, slab_lines, span_of
from rpc_cli.formats.table import (
    Annotation,
    Axis,
    CellTable,
    Layout,
    Raw,
    Table,
    starts_with_counts,
    wanted_as_text,
)
from rpc_cli.messages import listing, quoted
from rpc_cli.options.data import ReadOptions


def is_instance(value: object, module: str, *classes: str) -> bool:
    """Return whether the value is of one of the module's classes, without importing the module."""
    loaded = sys.modules.get(module)
    if loaded is None:
        return False
    return isinstance(value, tuple(getattr(loaded, name) for name in classes))


@dataclass(frozen=True, eq=False)
class Vector:
    values: Array
    name: str | None = None
    labels: Strings | None = None  # of its entries; None if they are only 0, 1, 2, …
    categorical: bool = False
    has_default_index: bool = False  # it is a pandas Series with the index 0, 1, 2, …

    def annotation(self, source: str) -> Annotation:
        return Annotation(self.values.copy, lambda entry: f"{source}[{entry}]", self.categorical)


def as_vector(column: Any) -> Vector:
    """Convert a pandas or polars Series, an Arrow array, or anything that numpy takes."""
    if is_instance(column, "pandas", "Series", "Index", "Categorical"):
        return _of_pandas(column)
    if is_instance(column, "polars", "Series"):
        arrow = as_vector(_polars_to_arrow(column.to_frame()).column(0))
        return Vector(arrow.values, column.name or None, categorical=arrow.categorical)
    if is_instance(column, "pyarrow", "Array", "ChunkedArray"):
        return _of_arrow(column)
    values = np.ma.asarray(column)
    if values.dtype.kind in "fiub":
        return Vector(unmasked(values))
    # Among text, numpy would spell a NaN out.
    entries = column if isinstance(column, list | tuple) else values.tolist()
    return Vector(_of_objects(entries) if values.ndim == 1 else values.data)


def _polars_to_arrow(frame: Any) -> Any:
    """Convert a polars frame. Arrow has no integers of 128 bits, so those become floats."""
    wide = {label: float for label, kind in frame.schema.items() if str(kind).endswith("Int128")}
    return frame.cast(wide).to_arrow()


def unmasked(values: Any) -> Array:
    """Replace masked values by NaN.

    float32 stays float32, so that the codes of `na` still match.
    """
    if np.ma.is_masked(values):
        return np.where(values.mask, np.nan, values.data)
    return np.asarray(values)


def index_labels(index: Any) -> Strings | None:
    """Return a pandas index as names, unless it only counts from 0.

    Several levels are joined by '_'.
    """
    if index.nlevels > 1:
        return strings("_".join(map(str, entry)) for entry in index)
    values = _of_pandas(index).values
    if values.dtype.kind in "iu" and np.array_equal(values, np.arange(len(values))):
        return None
    return as_text(values)


def _of_pandas(column: Any) -> Vector:
    categorical = column.dtype.name == "category"
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        values = column.to_numpy()
    else:
        entries = np.asarray(column, dtype=object).copy()
        entries[np.asarray(column.isna())] = None
        values = _of_objects(entries.tolist())
    if categorical:
        values = as_text(values)
    if not is_instance(column, "pandas", "Series"):
        return Vector(values, categorical=categorical)
    labels = index_labels(column.index)
    name = None if column.name is None else str(column.name)
    return Vector(values, name, labels, categorical, has_default_index=labels is None)


def _of_arrow(column: Any) -> Vector:
    import pyarrow as pa

    values = _of_objects(column.to_pylist())
    if pa.types.is_dictionary(column.type):
        return Vector(as_text(values), categorical=True)
    return Vector(values.astype(np.float32) if column.type == pa.float32() else values)


def _of_objects(entries: Any) -> Array:
    """Convert objects to numbers if all that are present are numbers, or else to text."""
    present = [None if _is_missing(entry) else entry for entry in entries]
    if all(isinstance(entry, numbers.Real | Decimal | np.bool_ | None) for entry in present):
        return np.array([np.nan if entry is None else float(entry) for entry in present])
    return strings(_entry_text(entry) for entry in present)


def _is_missing(entry: object) -> bool:
    if isinstance(entry, float | np.floating):
        return bool(np.isnan(entry))
    return entry is None or type(entry).__name__ in ("NAType", "NaTType")


def _entry_text(entry: object) -> str:
    if isinstance(entry, bytes):
        return entry.decode(errors="replace")
    return "" if entry is None else str(entry)


class Frame(Grid, ABC):
    """A data frame as a grid whose lines are its columns. Only numeric columns can be read."""

    header: Strings | None  # None, if the labels only count the columns
    index: Strings | None = None  # likewise, of the rows
    index_label: str = ""

    def _set_shape(self, shape: tuple[int, int], is_float32: bool) -> None:
        height, width = shape
        self.shape = (width, height)
        self.dtype = np.dtype(np.float32 if is_float32 else np.float64)
        self.slab = slab_lines(height, self.dtype)

    @property
    def column_count(self) -> int:
        return self.shape[0]

    @property
    def row_count(self) -> int:
        return self.shape[1]

    @property
    def labels(self) -> list[str]:
        return [""] * self.column_count if self.header is None else self.header.tolist()

    @property
    def has_name_column(self) -> bool:
        """Whether a column could name the rows: it is text or an id, and repeats no value."""
        places = {*self.places_without_numbers()}
        places.update(
            place for place, label in enumerate(self.labels) if labels.is_identifier(label)
        )
        return self.header is not None and any(
            distinct_count(as_text(self.column(place).values)) == self.row_count for place in places
        )

    @abstractmethod
    def column(self, place: int) -> Vector: ...

    @abstractmethod
    def places_without_numbers(self) -> list[int]: ...


class PandasFrame(Frame):
    def __init__(self, frame: Any) -> None:
        self._frame = frame
        self.header, self.index = index_labels(frame.columns), index_labels(frame.index)
        self.index_label = str(frame.index.name or "")
        self._set_shape(frame.shape, is_float32=bool((frame.dtypes == np.float32).all()))

    def column(self, place: int) -> Vector:
        return as_vector(self._frame.iloc[:, place])

    def places_without_numbers(self) -> list[int]:
        kinds = enumerate(dtype.kind for dtype in self._frame.dtypes)
        doubtful = [place for place, kind in kinds if kind not in "fiub"]
        return [place for place in doubtful if is_text(self.column(place).values)]

    def read(self, lines: Index, positions: Index, out: Array) -> None:
        columns = self._frame.iloc[:, lines]
        values = columns.to_numpy()
        if values.dtype.kind not in "fiub":  # nullable or mixed types
            values = np.where(columns.isna().to_numpy(bool), np.nan, values)
        out[...] = values.T[:, as_slice(positions)]


class ArrowFrame(Frame):
    def __init__(self, table: Any) -> None:
        import pyarrow as pa

        # Arrow keeps a pandas index as a last column, which its metadata names.
        indexes = (table.schema.pandas_metadata or {}).get("index_columns", [])
        stored = [name for name in indexes if name in table.column_names]
        if len(stored) == 1:
            self.index = as_text(as_vector(table[stored[0]]).values)
            self.index_label = "" if stored[0].startswith("__index_level_") else stored[0]
            table = table.drop_columns(stored)
        self._table, self.header = table, strings(table.column_names)
        self._set_shape(table.shape, is_float32=set(table.schema.types) == {pa.float32()})

    def column(self, place: int) -> Vector:
        vector = as_vector(self._table.column(place))
        return Vector(vector.values, self.labels[place], self.index, vector.categorical)

    def places_without_numbers(self) -> list[int]:
        from pyarrow import types

        tests = types.is_floating, types.is_integer, types.is_decimal, types.is_boolean
        kinds = self._table.schema.types
        numeric = {kind for kind in set(kinds) if any(test(kind) for test in tests)}
        return [place for place, kind in enumerate(kinds) if kind not in numeric]

    def read(self, lines: Index, positions: Index, out: Array) -> None:
        for row, line in zip(out, lines.tolist(), strict=True):
            column = self._table.column(line).cast("float64", safe=False)
            row[:] = column.to_numpy()[as_slice(positions)]


def as_frame(value: Any) -> Frame | None:
    if is_instance(value, "pandas", "DataFrame"):
        return PandasFrame(value)
    if is_instance(value, "polars", "DataFrame"):
        return ArrowFrame(_polars_to_arrow(value))
    if is_instance(value, "pyarrow", "Table"):
        return ArrowFrame(value)
    return None


def frame_table(frame: Frame, reading: ReadOptions) -> Table:
    """Make a table of a data frame. Without an index, a column names the rows, as in a file."""
    source = "the data frame"
    height, width = frame.row_count, frame.column_count
    if not width or not height:
        raise DataError(f"{source} is empty ({height} × {width})", "give one with values in it")
    places = set(frame.places_without_numbers())
    if frame.index is None and frame.header is not None:
        places |= wanted_as_text(frame.labels, Layout(), reading)
    text = {place: _column_annotation(frame, place, source) for place in places}
    header, layout = frame.labels, Layout()
    if frame.index is not None:
        text[width] = Vector(frame.index).annotation(f"{source}'s index")
        header, layout = [*header, frame.index_label], Layout(name_column=width)
    return Table(
        source=source,
        format="in memory",
        grid=frame,
        rows=Axis.unnamed(height),
        columns=Axis(strings(header), named=frame.header is not None),
        column_places=np.arange(len(header)),
        rows_are_lines=False,
        layout=layout,
        free_form=True,
        text_columns=text,
    )


def frame_cells(frame: Frame, source: str) -> CellTable:
    """Convert a data frame to the cells of a sample table. Any index becomes its first column."""
    header = frame.labels
    columns = [as_text(frame.column(place).values) for place in range(len(header))]
    if frame.index is not None:
        # An index of numbers is often only left over from sorting or filtering.
        usual = "index" if np.strings.isdecimal(frame.index).all() else "sample"
        label = frame.index_label or ("" if usual in header else usual)
        header, columns = [label, *header], [frame.index, *columns]
    return CellTable(source, header, np.stack(columns, axis=1), range(1, frame.row_count + 1))


def _column_annotation(frame: Frame, place: int, source: str) -> Annotation:
    return frame.column(place).annotation(f"{source}, column {place + 1}")


def object_table(data: Any, reading: ReadOptions) -> Table:
    if is_instance(data, "polars", "LazyFrame"):
        raise _lazy("polars LazyFrame", "collect")
    if is_instance(data, "anndata", "AnnData"):
        return _anndata_table(data, reading)
    if reading.dataset:
        raise UsageError("dataset chooses a matrix within a file or an AnnData", "drop it")
    frame = as_frame(data)
    if frame is not None:
        return frame_table(frame, reading)
    return _matrix_table(data, "array", reading)


def _lazy(kind: str, method: str) -> DataError:
    return DataError(
        f"a {kind} has not loaded its values",
        f"give the path of its file, or call .{method}() on it first",
    )


class BackedGrid(Grid):
    """The dense matrix of an AnnData that is still in its file."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.shape, self.dtype = dataset, dataset.shape, dataset.dtype
        self.slab = slab_lines(self.shape[1], self.dtype)

    def read(self, lines: Index, positions: Index, out: Array) -> None:
        span = span_of(lines)
        out[...] = select(self._dataset[span], lines - span.start, positions)


def _matrix_table(values: Any, source: str, reading: ReadOptions) -> Table:
    if hasattr(values, "to_memory"):  # an AnnData's sparse matrix, still in its file
        values = values.to_memory()
    is_sparse = is_instance(values, "scipy.sparse", "sparray", "spmatrix")
    if not is_sparse and not is_instance(values, "h5py", "Dataset"):
        values = unmasked(values)
    if len(values.shape) != 2 or values.dtype.kind not in "fiub" or 0 in values.shape:
        raise DataError(
            f"the {source} has shape {values.shape} and type {values.dtype}",
            "give a 2-D array of numbers, samples × variables",
        )
    height, width = values.shape
    grid: Grid
    if is_sparse:
        from rpc_cli.formats.sparse import scipy_grid

        rows_are_lines = values.format != "csc"
        grid = scipy_grid((values if rows_are_lines else values.T).tocsr())
    elif isinstance(values, np.ndarray):
        rows_are_lines = not values.flags.f_contiguous
        grid = ArrayGrid(values if rows_are_lines else values.T)
    else:
        rows_are_lines, grid = True, BackedGrid(values)
    return Table(
        source=source,
        format="in memory",
        grid=grid,
        rows=Axis.unnamed(height),
        columns=Axis.unnamed(width),
        column_places=np.arange(width),
        rows_are_lines=rows_are_lines,
        layout=Layout(samples_in=reading.samples_in or "rows"),
    )


def _anndata_table(data: Any, reading: ReadOptions) -> Table:
    path = (reading.dataset or "X").strip("/")
    values, var = _chosen_matrix(data, path)
    is_sparse_and_lazy = hasattr(values, "compute") and not isinstance(values._meta, np.ndarray)
    if is_sparse_and_lazy or not is_instance(data.obs, "pandas", "DataFrame"):
        raise _lazy("lazy AnnData", "to_memory")
    table = _matrix_table(values, "AnnData", reading)
    if var is not None:
        table = replace(table, columns=_with_symbols(_axis(var, "var")))
    is_logged, counts = path == "X" and "log1p" in data.uns, partial(_counts_in, data)
    layout = Layout("AnnData", "rows", is_logged=is_logged, other_counts=counts)
    if path == "X" and data.raw is not None:
        names = partial(strings, map(str, list(data.raw.var_names)))
        layout = replace(layout, raw=Raw("raw", data.raw.shape[1], cache(names)))
    return replace(table, rows=_axis(data.obs, "obs"), layout=layout)


def _counts_in(data: Any) -> list[str]:
    paths = [path for path in _matrix_paths(data) if not path.startswith("obsm")]
    heads = {path: _chosen_matrix(data, path)[0][:1] for path in paths}
    return [
        path
        for path, head in heads.items()
        if starts_with_counts(head.toarray() if hasattr(head, "toarray") else head)
    ]


def _matrix_paths(data: Any) -> list[str]:
    choices = []
    if "X" in data.file if data.isbacked else data.X is not None:
        choices.append("X")
    if data.raw is not None:
        choices.append("raw")
    choices += [f"layers/{key}" for key in data.layers if key is not None]
    return choices + [f"obsm/{key}" for key in data.obsm]


def _chosen_matrix(data: Any, path: str) -> tuple[Any, Any]:
    """Return the matrix, and the frame that describes its columns, if one does."""
    choices = _matrix_paths(data)
    path = "raw" if path == "raw/X" else path
    if path not in choices:
        raise DataError(
            f"the AnnData has no matrix at {quoted(path)}",
            f"choose a dataset from {listing(choices, 12) or 'one that has a matrix'}",
        )
    group, _, key = path.partition("/")
    if group == "obsm":
        return data.obsm[key], None
    if group == "raw":
        return data.raw.X, data.raw.var
    matrix = data.layers[key] if key else data.X
    return matrix, data.var


def _axis(frame: Any, source: str) -> Axis:
    annotations = {
        str(label): as_vector(column).annotation(f"{source}[{quoted(label)}]")
        for label, column in frame.items()
    }
    label = str(frame.index.name or "_index")
    annotations.pop(label, None)  # a file stores them as one
    return Axis(as_text(as_vector(frame.index).values), annotations=annotations, names_label=label)


def _with_symbols(variables: Axis) -> Axis:
    for label in (*filter(labels.is_symbol, variables.annotations), "feature_name"):
        annotation = variables.annotations.get(label)
        if annotation and is_text(annotation.load()):
            return replace(variables, symbols=annotation.load())
    return variables
