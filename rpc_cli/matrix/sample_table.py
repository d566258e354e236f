"""Sample tables and lists of names, and the keys by which a sample table could name its samples."""

import re
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property, reduce
from itertools import islice, pairwise, takewhile

import numpy as np

from rpc_cli.arrays import Array, Strings, as_text, distinct_count, each, is_text, strings, without
from rpc_cli.errors import DataError, UsageError
from rpc_cli.formats import labels
from rpc_cli.formats.notation import Notation, decode_plink_trait, plink_id_count
from rpc_cli.formats.registry import TEXT, WORKBOOK, format_of
from rpc_cli.formats.source import open_source
from rpc_cli.formats.table import (
    Annotation,
    Axis,
    CellTable,
    Layout,
    Table,
    TableRequest,
    are_row_numbers,
    wanted_as_text,
)
from rpc_cli.matrix.columns import guess_name_column, interpret_text_columns
from rpc_cli.matrix.matrix import decoded
from rpc_cli.matrix.names import join_keys, loose_key, seems_to_contain, substring_pairs
from rpc_cli.matrix.values import table_values
from rpc_cli.messages import quoted
from rpc_cli.options.data import Orientation, ReadOptions
from rpc_cli.runtime.runtime import Runtime

ROWS_JUDGED = 50  # how many rows show what kind a column is
NEARLY_ALL = 0.9  # the fraction of names that numbers must match, to be more than chance
_NO_LABEL = re.compile(r"|unnamed0|index(level0)?")  # as R and pandas write row numbers
_PACKED = re.compile(r"([^|;]+);;([^|]*)")
MAX_PARTNERS = 4  # on average, as when a patient has several samples
MAX_COLUMNS_TRIED = 10_000  # a wider sample table has its samples in columns
MAX_COLUMNS_PAIRED = 50
ROWS_PROBED = 1000  # of a pair of columns, before all its rows are joined


class KeyStrength(IntEnum):
    """How surely a key names the samples. Among keys that match, the highest wins."""

    ROW_NUMBERS = 0
    NUMBERS = 1  # such as ranks and ages, which match numbered samples by chance
    NAMES = 2  # text, the header, or the first column
    ID = 3  # labelled as an id
    SAME_ID = 4  # labelled as the same id in DATA
    SAMPLE = 5  # labelled as the sample, or given by --join-on


@dataclass(frozen=True, eq=False)
class Key:
    """A column, several columns or a header, which could name the samples."""

    names: Strings
    labels: tuple[str, ...]  # of its columns
    strength: KeyStrength
    traits: Mapping[str, Annotation] = field(default_factory=dict)  # of the samples that it names
    variable: int | None = None  # where it is among DATA's variables, if it is one
    is_row: bool = False

    @classmethod
    def of(
        cls, names: Strings, label: str | None, traits: Mapping[str, Annotation], is_first: bool
    ) -> "Key":
        """Make the key of one column, or without a label that of the header."""
        if label is None:
            return cls(names, (), KeyStrength.NAMES, traits)
        if _NO_LABEL.fullmatch(labels.plain(label)) and are_row_numbers(names):
            strength = KeyStrength.ROW_NUMBERS
        elif label and labels.is_identifier(label):
            strength = KeyStrength.SAMPLE if labels.names_samples(label) else KeyStrength.ID
        elif is_first or not _are_whole_numbers(names):
            strength = KeyStrength.NAMES
        else:
            strength = KeyStrength.NUMBERS
        return cls(names, (label,), strength, traits)

    @property
    def label(self) -> str:
        return "_".join(self.labels)

    @property
    def counts_rows(self) -> bool:
        return self.strength is KeyStrength.ROW_NUMBERS

    @cached_property
    def spellings(self) -> set[str]:
        return join_keys(self.names)

    @cached_property
    def is_numbers(self) -> bool:
        return _are_whole_numbers(self.names)

    @cached_property
    def is_distinct(self) -> bool:
        return are_distinct(self.names)

    def __str__(self) -> str:
        if not self.labels:
            return "the header"
        if self.is_row:
            return f"row {quoted(self.label)}"
        if self.counts_rows:
            return "the row numbers"
        if len(self.labels) > 1:
            return f"columns {' and '.join(map(quoted, self.labels))}"
        return f"column {quoted(self.label)}" if self.label else "the unlabelled column"


def joined_names(columns: Iterable[Array], separator: str = "_") -> Strings:
    return reduce(lambda left, right: left + separator + right, map(as_text, columns))


def family_names(samples: Axis) -> Strings | None:
    """Return FID_IID for each sample, if every sample has PLINK's family id."""
    column = samples.annotations.get("FID") or samples.annotations.get("#FID")
    if column is None or ((families := as_text(column.load())) == "").any():
        return None
    return joined_names([families, samples.names])


def has_families(pairs: Strings, individuals: Strings) -> bool:
    """Return whether the FID of these FID_IID says anything. It is often just 0, or the IID."""
    return not all((pairs == "0_" + individuals) | (pairs == individuals + "_" + individuals))


def annotation_keys(annotations: Mapping[str, Annotation]) -> list[Key]:
    """Return a key for each annotation that is text or distinct whole numbers."""
    keys = []
    for label, annotation in islice(annotations.items(), MAX_COLUMNS_TRIED):
        try:
            names = as_names(annotation.load())
        except DataError:  # a column that cannot be read is an error only where it is asked for
            continue
        if names is not None:
            keys.append(Key.of(names, label, annotations, is_first=False))
    return keys


def as_names(values: Array) -> Strings | None:
    """Return the values as text, if they are text or distinct whole numbers."""
    first = as_text(values[:ROWS_JUDGED])
    if is_text(values) and Notation().is_text(first):
        return values
    if not _are_distinct_whole_numbers(first):
        return None
    names = as_text(values)
    return names if _are_distinct_whole_numbers(names) else None


def are_distinct(names: Strings) -> bool:
    filled = _filled(names)
    return distinct_count(filled) == len(filled)


def _are_distinct_whole_numbers(cells: Strings) -> bool:
    return _are_whole_numbers(cells) and are_distinct(cells)


def _are_whole_numbers(cells: Strings) -> bool:
    others = cells[~np.strings.isdecimal(cells)]
    return len(others) < len(cells) and Notation().missing.issuperset(each(others))


def _filled(cells: Strings) -> Strings:
    is_missing = map(Notation().missing.__contains__, each(cells))
    return cells[~np.fromiter(is_missing, bool, len(cells))]


@dataclass(frozen=True, eq=False)
class SampleTable:
    """A table of per-sample values. Its orientation is found when it is joined to the data."""

    source: str
    keys: list[Key]  # each single column or header that could name the samples, likeliest first
    columns: Mapping[str, Annotation] = field(default_factory=dict)  # in order, with the keys
    plink_ids: Sequence[str] = ()  # the labels of FID and IID, which are no traits
    is_stated: bool = False  # its one key is that of --join-on

    def keyed_by(self, column_labels: Sequence[str]) -> "SampleTable":
        """Return the table with the key that --join-on gives, if it has those columns."""
        if not column_labels or not self.columns.keys() >= set(column_labels):
            return self
        key = replace(self.key_of(column_labels), strength=KeyStrength.SAMPLE)
        return replace(self, keys=[key], is_stated=True)

    @cached_property
    def by_rows(self) -> "SampleTable | None":
        """The table with its samples in columns, and named by one of its rows."""
        rows = next((key.traits for key in self.keys if not key.labels), {})
        keys = [x for x in annotation_keys(rows) if not x.is_numbers and x.is_distinct]
        keys = [replace(key, is_row=True) for key in keys if len(key.spellings) > 2]
        return SampleTable(self.source, keys) if keys else None

    def key_of(self, column_labels: Sequence[str], separator: str = "_") -> Key:
        names = joined_names((self.columns[label].load() for label in column_labels), separator)
        return Key(names, tuple(column_labels), KeyStrength.NAMES, self.columns)

    def pair_keys(self, spellings: Container[str]) -> list[Key]:
        """Return the keys of two neighbouring columns that match any of these names."""
        return [
            self.key_of(*pair)
            for pair, probed in self._pair_probes.items()
            if any(name in spellings for name in probed)
        ]

    @cached_property
    def _pair_probes(self) -> dict[tuple[tuple[str, str], str], set[str]]:
        """A few names from each pair of columns, joined by _ and by - (or loosely, any mark)."""
        probed = {}
        for label in () if self.is_stated else islice(self.columns, MAX_COLUMNS_PAIRED):
            with suppress(DataError):
                cells = self.columns[label].load()
                probed[label] = cells[:: len(cells) // ROWS_PROBED + 1]
        return {
            (pair, separator): join_keys(joined_names(map(probed.__getitem__, pair), separator))
            for pair in pairwise(probed)
            for separator in "_-"
        }

    def overlap(self, names: Strings | None) -> int:
        """Count the names that the best key shares with these, as evidence of orientation."""
        if names is None:
            return 0
        # There may be millions of names, so they are gone through once, and not kept.
        known = set().union(*(key.spellings for key in self.keys), *self._pair_probes.values())
        matched = Counter(filter(known.__contains__, map(loose_key, each(names))))
        return (
            max(_telling_matches(key, matched, len(names)) for key in self.keys)
            or max((len(matched.keys() & x.spellings) for x in self.pair_keys(matched)), default=0)
            or self._substring_matches(names)
        )

    def substring_keys(self, names: Strings) -> list[Key]:
        """Return the keys with the most entries that contain, or lie within, one of these names."""
        involved = {self._words[word] for _, word in substring_pairs(names, self._words)}
        counts = {key: len(involved.intersection(each(key.names))) for key in self._text_keys}
        most = max(counts.values(), default=0)
        return [key for key, count in counts.items() if count > most / 2]

    def _substring_matches(self, names: Strings) -> int:
        if not (seems_to_contain(names, self._words) or seems_to_contain(self._words, names)):
            return 0
        return max(
            (_convincing_substrings(key, names) for key in self.substring_keys(names)), default=0
        )

    @cached_property
    def _text_keys(self) -> list[Key]:
        return [key for key in self.keys if not key.is_numbers]

    @cached_property
    def _words(self) -> Strings:
        """The entries of all the keys of text, so that they can be tried in one pass."""
        return strings(dict.fromkeys(word for key in self._text_keys for word in each(key.names)))


def _telling_matches(key: Key, matched: Counter[str], name_count: int) -> int:
    """Count a key's matches. Row numbers and ages match Entrez ids by chance, so need more."""
    shared = matched.keys() & key.spellings
    if len(shared) < min(2, name_count, len(key.spellings)):  # one may be a label of both headers
        return 0
    needed = {KeyStrength.ROW_NUMBERS: 1, KeyStrength.NUMBERS: NEARLY_ALL}.get(key.strength, 0)
    return len(shared) if sum(matched[name] for name in shared) >= needed * name_count else 0


def _convincing_substrings(key: Key, names: Strings) -> int:
    """Count the names that are paired by one containing the other, if most of either side are.

    Groups such as M and F are held too, but they are few, and each is held by many names.
    """
    pairs = substring_pairs(names, strings(set(each(key.names))))
    count = min(len({ours for ours, _ in pairs}), len({theirs for _, theirs in pairs}))
    possible = min(len(names), len(key.spellings))
    are_groups = count <= 2 or len(pairs) > MAX_PARTNERS * count
    return count if count > possible / 2 and not are_groups else 0


def read_sample_table(path: str, request: TableRequest, runtime: Runtime) -> SampleTable:
    source = open_source(path, runtime)
    found = format_of(source)
    if request.worksheet is not None and found is not WORKBOOK:
        raise UsageError(
            f"{path} is {found.name}, and has no worksheet {quoted(request.worksheet)}",
            "give its path alone",
        )
    if found.read_cells is not None:
        table = table_of_cells(found.read_cells(source, request, runtime))
    else:
        table = _table_of_matrix(found.read(source, ReadOptions(), runtime), runtime)
    if not table.keys:
        raise DataError(f"{source.name}: the table has no sample names", "add a column of them")
    return replace(table, source=source.name)


def read_names(path: str, runtime: Runtime) -> list[str]:
    """Read a list with one name on each line."""
    from rpc_cli.formats.text.small_files import read_list  # a binary DATA does not wait for it

    source = open_source(path, runtime)
    found = format_of(source)
    if found is not TEXT:
        raise DataError(f"{source.name}: this is {found.name}", "give a list with one name a line")
    names = read_list(source, runtime)
    if not names:
        raise DataError(f"{source.name}: the list is empty", "put one name on each line")
    return names


def table_of_cells(table: CellTable) -> SampleTable:
    """Make a key of each column that could hold names, and of the header."""
    if not len(table.cells):
        return SampleTable(table.source, [])
    id_count = plink_id_count(table.header)
    columns = _by_label(
        (
            label,
            _with_plink_codes(table.column(column))
            if 0 < id_count <= column
            else table.column(column),
        )
        for column, label in enumerate(table.header)
    )
    columns = _packed_traits(table) | columns
    text = _text_columns(table)
    likeliest = guess_name_column(strings(table.header), text)
    first = next(column for column, label in enumerate(table.header) if label)
    keys = []
    for column in sorted(
        range(len(table.header))[:MAX_COLUMNS_TRIED], key=lambda x: x != likeliest
    ):
        cells = table.cells[:, column]
        if column in text or column == first or as_names(cells) is not None:
            keys.append(Key.of(cells, table.header[column], columns, column <= first))
    keys.append(_header_key(table, label_column=likeliest or 0))
    has_families = labels.plain(table.header[0]) == "fid"
    return SampleTable(table.source, keys, columns, table.header[: 2 if has_families else id_count])


def _packed_traits(table: CellTable) -> dict[str, Annotation]:
    """Unpack the traits that recount3 keeps in one field, as key;;value|key;;value."""
    traits = {}
    is_packed = np.strings.find(table.cells[:ROWS_JUDGED], ";;") > 0
    for column in np.flatnonzero(is_packed.mean(axis=0) > 0.5).tolist():
        rows = [dict(_PACKED.findall(cell)) for cell in each(table.cells[:, column])]
        for label in dict.fromkeys(label for row in rows for label in row):
            cells = strings(row.get(label, "") for row in rows)
            traits[label] = replace(table.column(column), load=cells.copy)
    return traits


def _with_plink_codes(column: Annotation) -> Annotation:
    return replace(column, load=lambda: decode_plink_trait(column.load()), has_plink_codes=True)


def _text_columns(table: CellTable) -> dict[int, Annotation]:
    labelled_as_names = wanted_as_text(table.header, Layout(), ReadOptions())
    text = {}
    for column in range(len(table.header)):
        if column in labelled_as_names or Notation().is_text(table.cells[:ROWS_JUDGED, column]):
            text[column] = table.column(column)
    return text


def _header_key(table: CellTable, label_column: int) -> Key:
    """Return the key of samples in columns, with a trait in each row."""
    traits = [(label, table.row(row)) for row, label in enumerate(table.cells[:, label_column])]
    every_column = Axis(strings(table.header), annotations=_by_label(traits))
    leading = len(list(takewhile(labels.is_annotation, table.header)))  # as #chr, start and end
    samples = every_column.take(
        without(np.arange(leading, len(every_column)), np.array([label_column]))
    )
    return Key.of(samples.names, None, samples.annotations, is_first=True)


def _table_of_matrix(table: Table, runtime: Runtime) -> SampleTable:
    """Make a sample table of a format that stores numbers as such, as Parquet does."""
    text = table.text_columns or {}
    if len(text) == len(table.columns):  # it holds no numbers, and so is no matrix
        columns = _by_label((table.columns.names[column], text[column]) for column in sorted(text))
        return SampleTable(table.source, annotation_keys(columns), columns)
    table = interpret_text_columns(table, runtime.observer)
    if not table.columns.named:
        return SampleTable(table.source, [])

    rows, columns = table.rows, _traits_of_matrix(table, "rows", runtime)
    keys = annotation_keys(columns)
    if rows.named:
        by_columns = _traits_of_matrix(table, "columns", runtime)
        keys[:0] = [
            Key.of(rows.names, rows.names_label, columns, is_first=True),
            Key.of(table.columns.names, table.columns.names_label, by_columns, is_first=True),
        ]
        columns = names_as_annotation(rows) | columns
    return SampleTable(table.source, keys, columns)


def names_as_annotation(axis: Axis) -> dict[str, Annotation]:
    """Return the names under their label, if they have one."""
    label = axis.names_label
    if not label:
        return {}
    return {label: Annotation(axis.names.copy, lambda entry: f"{quoted(label)}, entry {entry + 1}")}


def _traits_of_matrix(
    table: Table, samples_in: Orientation, runtime: Runtime
) -> dict[str, Annotation]:
    samples, variables = table.samples_and_variables(samples_in)
    value_bytes = np.dtype(np.float64).itemsize * len(samples) * len(variables)
    runtime.memory.require(value_bytes, f"the table {table.source}")
    values = np.empty((len(samples), len(variables)))
    stored = decoded(table_values(table, samples_in), runtime)
    stored.read(np.arange(len(samples)), np.arange(len(variables)), values)
    traits = [
        (label, _numeric_trait(f"{table.source}, {label}", values[:, variable]))
        for variable, label in enumerate(variables.names.tolist())
    ]
    return _by_label([*traits, *samples.annotations.items()])


def _numeric_trait(place: str, values: Array) -> Annotation:
    return Annotation(load=lambda: values, place=lambda sample: f"{place}, sample {sample + 1}")


def _by_label(traits: Iterable[tuple[str, Annotation]]) -> dict[str, Annotation]:
    """Index the traits that have a label. A repeated label is an error only if it is used."""
    annotations: dict[str, Annotation] = {}
    for label, trait in traits:
        if label in annotations:
            annotations[label] = _ambiguous(trait)
        elif label:
            annotations[label] = trait
    return annotations


def _ambiguous(trait: Annotation) -> Annotation:
    def load() -> Array:
        raise DataError(f"{trait.place(0)}: another column or row has this label", "rename one")

    return Annotation(load, trait.place)
