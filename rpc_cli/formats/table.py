"""A file's matrix as it is stored, before its orientation is known, with the names of its sides."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from rpc_cli.arrays import TEXT, Array, Index, Strings, as_text, is_text, strings
from rpc_cli.errors import DataError
from rpc_cli.formats import labels
from rpc_cli.formats.grid import Grid
from rpc_cli.formats.notation import Notation
from rpc_cli.options.data import Orientation, ReadOptions
from rpc_cli.runtime.memory import Memory

EDGE_COLUMNS = 20  # columns of names are looked for this near to either end
GLANCE_ENTRIES = 10_000
MAX_SIDE = 10**9
NAME_BYTES = 48  # a name and a few indexes, for each sample and variable
MATRIX_FORMAT = "rpc matrix"
MATRIX_VERSION = 1  # in HDF5; Parquet counts its own

# Successive ranges of variables, each with its values as variables × samples.
Chunks = Iterable[tuple[slice, Array]]


@dataclass(frozen=True, eq=False)
class Annotation:
    """A value for each sample or variable, as numbers or as text. Few are used, so it is lazy."""

    load: Callable[[], Array]
    place: Callable[[int], str]  # where an entry is, for messages
    categorical: bool = False  # the file says that these are levels, however they look
    separator: str = ""  # of the text file that it is from, which hints at the decimal mark
    has_plink_codes: bool = False  # so that a 0 among 1 and 2 is probably a missing value

    def take(self, index: Index) -> "Annotation":
        return replace(
            self, load=lambda: self.load()[index], place=lambda entry: self.place(index[entry])
        )

    def with_missing_code(self, code: str | None) -> "Annotation":
        """Make a layout's code for a missing entry, such as -666, a missing value."""
        if code is None:
            return self

        def load() -> Array:
            values = self.load()
            if is_text(values):
                is_missing = (values == code) | (values == f"{code}.0")
                return np.where(is_missing, strings([""]), values)
            return np.where(values == float(code), np.nan, values)

        return replace(self, load=load)


@dataclass(frozen=True, eq=False)
class Axis:
    """What is known of a table's rows or columns, or of a matrix's samples or variables."""

    names: Strings
    symbols: Strings | None = None
    annotations: dict[str, Annotation] = field(default_factory=dict)
    names_label: str | None = None  # the column or dataset that the names come from
    named: bool = True  # if not, `names` are only placeholders
    # The names as the file has them, where rpc has renamed some. Older stored files hold these.
    stored_names: Strings | None = None

    @classmethod
    def unnamed(cls, count: int) -> "Axis":
        blanks = np.broadcast_to(strings([""]), count)  # takes no memory
        return cls(blanks, named=False)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def real_names(self) -> Strings | None:
        """The names, unless they are placeholders."""
        return self.names if self.named else None

    def has_label(self, label: str | None) -> bool:
        """Return whether the names, or an annotation, come from a field of this label."""
        if label is None:
            return False
        return label == self.names_label or label in self.annotations

    def take(self, index: Index) -> "Axis":
        if np.array_equal(index, np.arange(len(self))):
            return self
        return replace(
            self,
            names=self.names[index],
            symbols=None if self.symbols is None else self.symbols[index],
            annotations={label: entry.take(index) for label, entry in self.annotations.items()},
            stored_names=None if self.stored_names is None else self.stored_names[index],
        )

    def annotation_like(self, plain_labels: Sequence[str]) -> Annotation | None:
        """Return the first of these annotations, whatever its letter case and punctuation."""
        by_label = {labels.plain(label): entry for label, entry in self.annotations.items()}
        return next((by_label[label] for label in plain_labels if label in by_label), None)

    def shown(self, index: Iterable[int]) -> list[str]:
        """Return each one's symbol, by which users know it, or else its name."""
        symbols = self.names if self.symbols is None else self.symbols
        return [symbols[place] or self.names[place] for place in index]

    def as_stored(self) -> "Axis":
        return self if self.stored_names is None else replace(self, names=self.stored_names)


def numbered(prefix: str, first: int, count: int) -> Strings:
    """Make names such as V1, V2, … for entries that have none."""
    return np.strings.add(prefix, np.arange(first, first + count).astype(TEXT))


def are_row_numbers(cells: Array) -> bool:
    """Return whether the cells are 0, 1, 2, … or 1, 2, 3, …."""
    cells = as_text(cells)
    if cells[0] not in ("0", "1"):
        return False
    counting = int(cells[0]) + np.arange(len(cells))
    return np.array_equal(cells, as_text(counting))


@dataclass(frozen=True)
class TableRequest:
    """What the command says of a sample table."""

    worksheet: str | None = None
    traits: Sequence[str] = ()  # the names that are sought, the responses first
    data_worksheet: str | None = None  # if DATA is the same workbook; "" for its first matrix
    may_lack_header: bool = False  # as PLINK's covariates may


@dataclass(frozen=True, eq=False)
class CellTable:
    source: str
    header: list[str]
    cells: Strings  # rows × columns
    line_numbers: Sequence[int]  # of the rows
    separator: str = ""
    # Where a row's and column's cell is, if the file is laid out otherwise than `cells`.
    locate: Callable[[int, int], str] | None = None

    def column(self, column: int) -> Annotation:
        return Annotation(
            load=lambda: self.cells[:, column].copy(),
            place=lambda row: self._place(row, column),
            separator=self.separator,
        )

    def row(self, row: int) -> Annotation:
        return Annotation(
            load=lambda: self.cells[row].copy(),
            place=lambda column: self._place(row, column),
            separator=self.separator,
        )

    def _place(self, row: int, column: int) -> str:
        if self.locate:
            where = self.locate(row, column)
        else:
            where = f"line {self.line_numbers[row]}, column {column + 1}"
        return f"{self.source}, {where} ({self.header[column]})"


@dataclass(frozen=True)
class Layout:
    """What a known kind of file says about its table.

    The general rules decide what it leaves open.
    """

    name: str | None = None  # a file of no known kind has none
    samples_in: Orientation | None = None
    missing_code: str | None = None  # how annotations spell a missing value

    is_logged: bool = False  # the file says that its values are logarithms
    other_counts: Callable[[], list[str]] = list  # finds the file's matrices of counts
    raw: "Raw | None" = None
    holds_genotypes: bool = False
    # In a file of columns under a header:
    name_column: int | None = None
    symbol_column: int | None = None
    may_have_symbols: bool = True
    annotation_columns: Collection[int] = ()  # these are not values, even if they hold numbers
    counter_columns: Sequence[int] = ()  # they number the rows, and name them as a last resort

    # In text:
    sample_annotations: Mapping[str, Mapping[int, str]] = field(default_factory=dict)  # by column
    sample_rows: int = 0  # how many rows below the header describe the samples
    declared_rows: int | None = None
    last_line: str | None = None


@dataclass(frozen=True, eq=False)
class Raw:
    """An AnnData's `raw`, when another of its matrices is read. It may have more variables."""

    path: str
    count: int
    names: Callable[[], Strings]  # by which a user might ask for them


def starts_with_counts(values: Any) -> bool:
    """Return whether the first entries of a vector, or the first row of a matrix, are counts."""
    first = np.asarray(values[: GLANCE_ENTRIES if values.ndim == 1 else 1])
    is_numeric = first.dtype.kind in "fiu" and np.isfinite(first).all()
    return bool(is_numeric and first.any() and (first >= 0).all() and not (first % 1).any())


def notation_of_values(layout: Layout, reading: ReadOptions) -> Notation:
    """Return the notation of a matrix. --na 0 is for a phenotype, and never erases a genotype."""
    codes = [code for code in reading.na if not (layout.holds_genotypes and code == "0")]
    return Notation.given(replace(reading, na=codes))


def wanted_as_text(header: Sequence[str] | None, layout: Layout, reading: ReadOptions) -> set[int]:
    """Return the columns to keep as text even if they hold numbers, so that 007 stays 007."""
    if header is None:
        return set()
    given = {
        reading.variable_names,
        reading.sample_names,
        *labels.ignored(header, reading.ignore_column),
    }
    wanted = {column for column, label in enumerate(header) if label in given}
    wanted.update(column for column in layout.annotation_columns if column < len(header))
    if layout.name_column is not None:
        return wanted | {layout.name_column}

    every_column = range(len(header))
    for column in {*every_column[:EDGE_COLUMNS], *every_column[-EDGE_COLUMNS:]}:
        only_text_before = wanted.issuperset(range(column))
        if _holds_names(header[column], header[0], only_text_before):
            wanted.add(column)
    return wanted


def _holds_names(label: str, first_label: str, only_text_before: bool) -> bool:
    if labels.role(first_label) == "variable" and labels.role(label) == "sample":
        return False  # a sample that is called Mouse or Donor
    if not labels.is_identifier(label):
        return False
    # Further in, a label such as Gene may as well name a variable of numbers.
    return only_text_before or labels.plain(label).endswith("id")


@dataclass(frozen=True, kw_only=True, eq=False)
class Table:
    """The result of every reader: a grid of numbers, and what the file says of its two sides."""

    source: str
    format: str  # as it is shown to the user
    grid: Grid
    rows: Axis  # the grid's first rows, in order
    columns: Axis
    column_places: Index  # where each column is in the grid
    rows_are_lines: bool = True
    layout: Layout = field(default_factory=Layout)
    missing_codes: Sequence[float] = ()
    labels_suggest: Orientation | None = None  # where a label such as gene_id puts the samples
    free_form: bool = False  # numeric columns may be annotation, and no layout says which
    # Only for a file that is just columns under a header: those that hold no values, by place.
    # Its reader leaves the rows unnamed, since which of these holds the names is a judgement.
    text_columns: Mapping[int, Annotation] | None = None
    # Those of them that have been set aside as annotations, by place.
    annotation_columns: Mapping[int, Annotation] = field(default_factory=dict)
    names_source: str | None = None  # the file of the variables' names, if it is another
    # The error for each column, by place, that cannot be read. It is raised unless the column is
    # left out.
    refused_columns: Mapping[int, DataError] = field(default_factory=dict)
    # The columns of numbers that also hold a word, as text, by place. To read such a word's own
    # cell from the grid is an error.
    mixed_columns: Mapping[int, Annotation] = field(default_factory=dict)
    stray_example: DataError | None = None  # the error for the first of those words
    # The rows with no number that stood directly under the header, and are not in the grid. Each
    # is an annotation of the columns, unless it only repeats a unit.
    label_rows: Sequence[str] = ()

    def take_columns(self, index: Index) -> "Table":
        return replace(
            self, columns=self.columns.take(index), column_places=self.column_places[index]
        )

    def samples_and_variables(self, samples_in: Orientation) -> tuple[Axis, Axis]:
        if samples_in == "rows":
            return self.rows, self.columns
        return self.columns, self.rows


def check_shape(source: str, shape: Sequence[int], memory: Memory) -> None:
    """Refuse a declared shape that is empty or absurd, before allocating anything for it."""
    size = " × ".join(f"{side:,}" for side in shape)
    if min(shape) < 1:
        raise DataError(f"{source}: the matrix is empty ({size})", "give a file with values in it")
    if max(shape) > MAX_SIDE:
        raise DataError(
            f"{source}: the file declares {size} values, past the limit of {MAX_SIDE:,} a side",
            "it is probably damaged, so fetch or write it again",
        )
    memory.require(sum(shape) * NAME_BYTES, f"the names of a {size} matrix")


def check_version(source: str, version: object, newest: int) -> None:
    if version not in range(1, newest + 1):
        raise DataError(
            f"{source}: the file has format version {version}, and this rpc reads up to {newest}",
            "upgrade rpc",
        )


@dataclass(frozen=True, eq=False)
class Contents:
    """The names, annotations and type that are stored with the values of a matrix."""

    samples: Axis
    variables: Axis
    dtype: DTypeLike
    description: str = ""  # says how simulated data was made
