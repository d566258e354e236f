"""A Parquet file's columns of numbers, numeric strings and lists, as Arrow decodes them.

DuckDB stores a CSV's column of numbers as strings if it holds a word such as NA. Arrow is slow to
start on a column, so the cells of many such columns are handled as one. No list or numpy array is
passed to Arrow or taken from it in the usual ways, because those import pandas.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import DTypeLike

from rpc_cli.arrays import TEXT, Array, Index, Mask, as_slice, slices
from rpc_cli.errors import DataError
from rpc_cli.formats import labels
from rpc_cli.formats.grid import Grid, slab_lines
from rpc_cli.formats.notation import MISSING, is_number
from rpc_cli.messages import counted, listing, quoted
from rpc_cli.runtime.observer import Observer

MAX_SLAB_COLUMNS = 1000  # each open column has buffers of its own
_NUMBER = r"(?i)[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf|infinity)"
_FRACTION = r"[-+]?[0-9]*\.[0-9]*[1-9].*"
_CODE = r"0[0-9]+|[0-9]{17,}"  # 007 is a name, and so is what no float can hold
_EXACT_IN_FLOAT32 = {"float", "halffloat", "bool", "int8", "uint8", "int16", "uint16"}


@contextmanager
def explained(name: str) -> Iterator[None]:
    """Turn whatever Arrow raises on a damaged file into one message."""
    try:
        yield
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise DataError(
            f"{name}: the Parquet file is truncated or damaged ({str(error).strip()})",
            "download or write it again",
        ) from error


class Columns:
    """The columns of a file.

    There may be a million, of a few types, so each type is judged once.
    """

    def __init__(self, source: str, file: pq.ParquetFile) -> None:
        self.source = source
        self._file = file
        self.schema: pa.Schema = file.schema_arrow
        self.header: list[str] = self.schema.names
        self.types: list[pa.DataType] = self.schema.types
        self.metadata: dict[bytes, bytes] = self.schema.metadata or {}
        self.row_count: int = file.metadata.num_rows
        self.numeric_types = set(filter(_is_numeric, set(self.types)))
        self.not_numeric = [
            column for column, kind in enumerate(self.types) if kind not in self.numeric_types
        ]
        self._first_leaves = self._find_first_leaves()

    def slab(self, dtype: DTypeLike) -> int:
        """Return how many columns to read at a time."""
        return min(MAX_SLAB_COLUMNS, slab_lines(self.row_count, dtype))

    def read(self, columns: Index) -> pa.Table:
        return self._file.reader.read_all(column_indices=self._first_leaves[columns].tolist())

    def cells(self, column: int) -> list[object]:
        with explained(self.source):
            return self.read(np.array([column])).column(0).to_pylist()

    def numbers_in_lists(self, column: int) -> int:
        """Count a column's numbers from the footer, where a null or an empty list counts as one."""
        metadata = self._file.metadata
        leaves = enumerate(_leaves(self.types[column]), self._first_leaves[column])
        return sum(
            metadata.row_group(group).column(leaf).num_values
            for leaf, kind in leaves
            if _is_numeric(kind) and metadata.schema.column(leaf).max_repetition_level
            for group in range(metadata.num_row_groups)
        )

    def _find_first_leaves(self) -> Index:
        """Return each column's first leaf.

        Arrow counts by leaves, and a nested column has several.
        """
        leaf_counts = np.ones(len(self.types), np.intp)
        for column in self.not_numeric:
            leaf_counts[column] = len(_leaves(self.types[column]))
        return leaf_counts.cumsum() - leaf_counts


def is_string(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _is_numeric(kind: pa.DataType) -> bool:
    return (
        pa.types.is_integer(kind)
        or pa.types.is_floating(kind)
        or pa.types.is_decimal(kind)
        or pa.types.is_boolean(kind)
        or pa.types.is_null(kind)
    )


def _leaves(kind: pa.DataType) -> list[pa.DataType]:
    if isinstance(kind, pa.BaseExtensionType):
        return _leaves(kind.storage_type)
    if kind.num_fields == 0:
        return [kind]
    return [leaf for child in range(kind.num_fields) for leaf in _leaves(kind.field(child).type)]


def numeric_string_columns(
    columns: Columns,
    wanted_as_text: Collection[int],
    name_place: int | None,
    missing_codes: Collection[str],
    observer: Observer,
) -> set[int]:
    """Find the string columns that hold only numbers and missing values, with a word such as NA.

    `name_place` is the column that would name the rows by its place alone.
    """
    source, header = columns.source, columns.header
    string_columns = np.array(
        [
            column
            for column in columns.not_numeric
            if is_string(columns.types[column])
            and column not in wanted_as_text
            and not labels.is_identifier(header[column])
        ]
    )
    numeric_strings: list[int] = []
    doubtful: list[int] = []
    for span in slices(len(string_columns), columns.slab(TEXT)):
        with explained(source):
            is_numeric, is_doubtful = _judge(columns.read(string_columns[span]), missing_codes)
        numeric_strings += string_columns[span][is_numeric].tolist()
        doubtful += string_columns[span][is_doubtful].tolist()

    if (
        numeric_strings
        and numeric_strings[0] == name_place
        and _are_ids(columns.cells(numeric_strings[0]), missing_codes)
    ):
        first = numeric_strings.pop(0)
        observer.warn(
            f"{source}: left the first column, {quoted(header[first])}, as text, since "
            "distinct whole numbers may be names; if they are values, store them as numbers"
        )
    if numeric_strings:
        observer.warn(
            f"{source}: read {counted(len(numeric_strings), 'column')} of text as numbers, with "
            "missing values for words such as NA "
            f"({listing(header[column] for column in numeric_strings)}); for annotation, give "
            "--ignore-column"
        )
    if doubtful:
        observer.warn(
            f"{source}: left {counted(len(doubtful), 'column')} as text, for a word among the "
            f"numbers ({listing(header[column] for column in doubtful)}); "
            "if it marks a missing value, give it to --na"
        )
    return set(numeric_strings)


def as_numbers(
    columns: Sequence[pa.ChunkedArray], missing_codes: Collection[str]
) -> list[pa.Array]:
    import pyarrow.compute as pc

    cells = _end_to_end(columns)
    nothing = pa.nulls(len(cells), cells.type)
    numbers = pc.if_else(_match(cells, _any_of(missing_codes)), nothing, cells).cast(pa.float64())
    return [numbers.slice(place * len(column), len(column)) for place, column in enumerate(columns)]


def _judge(table: pa.Table, missing_codes: Collection[str]) -> tuple[Mask, Mask]:
    """Return which columns are numeric strings, and which would be but for an unknown word."""
    cells = _end_to_end(table.columns)

    def by_column(flags: pa.Array) -> Mask:
        as_bytes = np.from_dlpack(flags.cast(pa.uint8()))
        return as_bytes.view(bool).reshape(table.num_columns, table.num_rows)

    def where(pattern: str) -> Mask:
        return by_column(_match(cells, pattern))

    is_value = where(_NUMBER)
    if not is_value.any():
        none = np.zeros(table.num_columns, bool)
        return none, none
    is_missing = where(_any_of(missing_codes)) | by_column(cells.is_null())
    value_counts = (is_value & ~is_missing).sum(axis=1)
    word_counts = (~is_value & ~is_missing).sum(axis=1)
    holds_values = (value_counts > word_counts) & ~where(_CODE).any(axis=1)

    missing_words = [
        code for code in missing_codes if code and (code in MISSING or not is_number(code))
    ]
    is_numeric = holds_values & (word_counts == 0) & where(_any_of(missing_words)).any(axis=1)
    # Whole numbers beside words are ordinary: chromosomes, stages.
    is_doubtful = holds_values & (word_counts > 0) & (is_value & where(_FRACTION)).any(axis=1)
    return is_numeric, is_doubtful


def _are_ids(cells: Sequence[object], missing_codes: Collection[str]) -> bool:
    """Return whether they are distinct whole numbers."""
    texts = [str(cell).strip() for cell in cells if cell is not None]
    filled = [text for text in texts if text not in missing_codes]
    return all(map(str.isdigit, filled)) and len(set(filled)) == len(filled)


def _end_to_end(columns: Sequence[pa.ChunkedArray]) -> pa.Array:
    import pyarrow.compute as pc

    chunks = [chunk.cast(pa.large_string()) for column in columns for chunk in column.chunks]
    return pc.ascii_trim_whitespace(pa.concat_arrays(chunks))


def _any_of(words: Iterable[str]) -> str:
    return "|".join(map(re.escape, words))


def _match(cells: pa.Array, pattern: str) -> pa.Array:
    """Return which cells match the whole pattern. A null does not."""
    import pyarrow.compute as pc

    return pc.and_kleene(pc.match_substring_regex(cells, f"^({pattern})$"), cells.is_valid())


def list_column_errors(
    columns: Columns, plain_count: int, ignored: Collection[str], observer: Observer
) -> dict[int, DataError]:
    """Return the error for a list column that holds more numbers than all the others together.

    `plain_count` columns hold a number in each row.
    """
    with explained(columns.source):
        counts = {
            column: count
            for column in columns.not_numeric
            if columns.header[column] not in ignored and (count := columns.numbers_in_lists(column))
        }
    in_lists, in_plain = sum(counts.values()), plain_count * columns.row_count
    if in_lists <= in_plain:
        return {}

    largest = max(counts, key=counts.__getitem__)
    label = columns.header[largest]
    remedy = (
        "to get a matrix, give each place in the list a column, as pandas does with "
        f"pd.concat([df, pd.DataFrame(df.pop({label!r}).tolist(), df.index).add_prefix('x')], "
        "axis=1)"
    )
    if 2 * counts[largest] > in_lists + in_plain:
        return {
            largest: DataError(
                f"{columns.source}: the column {quoted(label)} holds most of the file's "
                f"numbers in lists, which are not read",
                remedy,
            )
        }
    observer.warn(
        f"{columns.source}: most of the file's numbers are in lists, which are not read "
        f"({listing(columns.header[column] for column in counts)}); {remedy}"
    )
    return {}


class ParquetGrid(Grid):
    """A Parquet file as a grid whose lines are its columns, which are decoded a few at a time."""

    def __init__(
        self, columns: Columns, numeric_strings: Collection[int], missing_codes: Collection[str]
    ) -> None:
        """Read the columns `numeric_strings` as numbers too, with these missing codes."""
        self._columns = columns
        self._missing_codes = missing_codes
        self.shape = (len(columns.header), columns.row_count)
        is_narrow = all(str(kind) in _EXACT_IN_FLOAT32 for kind in columns.numeric_types)
        self.dtype = np.dtype(np.float32 if is_narrow and not numeric_strings else np.float64)
        self.slab = columns.slab(self.dtype)

    def read(self, lines: Index, positions: Index, out: Array) -> None:
        with explained(self._columns.source):
            table = self._columns.read(lines)
            if not all(map(_is_plain_number, set(table.schema.types))):
                table = self._as_floats(table)
            (batch,) = table.combine_chunks().to_batches()
            values = batch.to_tensor(null_to_nan=True, row_major=False).to_numpy()
            out[...] = values.T[:, as_slice(positions)]

    def _as_floats(self, table: pa.Table) -> pa.Table:
        columns = table.columns
        numeric_strings = [place for place, column in enumerate(columns) if is_string(column.type)]
        if numeric_strings:
            numbers = as_numbers([columns[place] for place in numeric_strings], self._missing_codes)
            for place, column in zip(numeric_strings, numbers, strict=True):
                columns[place] = column
        floats = [column.cast(pa.float64(), safe=False) for column in columns]
        return pa.table(floats, table.column_names)


def _is_plain_number(kind: pa.DataType) -> bool:
    """Return whether Arrow can put it in a tensor as it is."""
    return pa.types.is_integer(kind) or kind in (pa.float32(), pa.float64())
