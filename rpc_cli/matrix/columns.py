"""Which columns of a table hold names, symbols, annotations or the values of a measure."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rpc_cli.arrays import Floats, Strings, as_text, distinct_count, each, strings
from rpc_cli.errors import DataError
from rpc_cli.formats import labels
from rpc_cli.formats.labels import matches_any, plain
from rpc_cli.formats.notation import Notation
from rpc_cli.formats.table import Annotation, Axis, Layout, Table, are_row_numbers
from rpc_cli.matrix.values import table_values
from rpc_cli.messages import listing, quoted
from rpc_cli.options.data import Orientation, ReadOptions
from rpc_cli.runtime.observer import Observer

TextColumns = Mapping[int, Annotation]

_SUMMARIES = re.compile(r"(grand)?totals?|sum|mean|average|avg|median|sd|std|stdev|stddev")
_ALSO_NAMES = re.compile(r"min|max|n|count|se|sem|cv")  # summaries only below one of those
SUMMARIES_SOUGHT = 10
# What STAR counts, in columns without a header, under the names that the GDC gives them.
_OF_STAR = ["", "unstranded", "stranded_first", "stranded_second"]

_AMOUNTS = (
    r"intensit(?:y|ies)|counts?|reads|signal|abundances?|quantity|area|height|expression|"
    r"[tc]pm|[fr]pkm|rpm|lfq|ibaq|npx|beta|(?:un)?methylated|"
    r"(?:un)?stranded(?:_first|_second)?"
)
# These tell how far an amount can be trusted, and are seldom what is to be screened.
_QUALITIES = (
    r"[pq][\W_]?val(?:ue)?s?|detection|peptides|psms?|spectra|coverage|n?beads|std[\W_]?(?:err|dev)"
)
# These are part of a measure only beside one of the words above.
_QUALIFIERS = (
    r"raw|norm|normali[sz]ed|scaled|corrected|log(?:2|10)?|avg|mean|median|max|total|combined|"
    r"unique|razor|spectral|sequence|peptide|peak|reporter|ms|num|read|est|expected|posterior|"
    r"pme|bead|uq|conf_lo|conf_hi|per|million|mapped|value"
)
_KINDS = f"{_AMOUNTS}|{_QUALITIES}"
_MEASURE = re.compile(
    rf"(?<![a-z])(?:(?:{_QUALIFIERS})[\W_]*){{0,4}}(?:{_KINDS})"
    rf"(?:[\W_]*(?:{_KINDS}|{_QUALIFIERS})){{0,4}}(?![a-z])",
    re.IGNORECASE,
)
_QUALITY = re.compile(_QUALITIES, re.IGNORECASE)
# Beside names with no measure these may be treatments or tissues, as in TGF_1 and TGF_beta_1.
_ALSO_CONDITIONS = re.compile(r"beta|area|peptides|(un)?methylated|(un)?stranded")
_WORD = re.compile(r"[^\W_]+")


def interpret_text_columns(table: Table, observer: Observer) -> Table:
    """Keep a table's numeric columns, and describe its rows by the other columns."""
    text = table.text_columns
    if text is None:
        return table
    header = table.columns.names
    numeric_columns = np.delete(np.arange(len(header)), list(text))
    if not len(numeric_columns):
        raise _no_numbers(table.source, text)

    name_column = _name_column(header, text, table.layout)
    rows = table.rows
    labels_suggest = None
    if name_column is not None:
        rows = Axis(as_text(text[name_column].load()), names_label=header[name_column])
        labels_suggest = labels.samples_in(header[name_column])
    rows = replace(
        rows,
        symbols=_symbols(header, text, name_column, table.layout),
        annotations=_annotations(header, text, name_column, table.layout),
    )
    if rows.named:
        rows = _without_summaries(table.source, rows, observer)
    if not table.columns.named and len(header) == len(_OF_STAR) and rows.names[0] == "N_unmapped":
        table = replace(table, columns=Axis(strings(_OF_STAR)), layout=Layout("STAR", "columns"))
    numeric = table.take_columns(numeric_columns)
    aside = {column: text[column] for column in text if column != name_column}
    return replace(
        numeric,
        rows=rows,
        labels_suggest=labels_suggest,
        text_columns=None,
        annotation_columns=aside,
    )


def _no_numbers(source: str, text: TextColumns) -> DataError:
    remedy = "give a matrix whose fields are separated by tabs, commas, semicolons or spaces"
    if len(text) > 1:
        remedy = "give a matrix of plain numbers as DATA, and a table of traits as --pheno"
    cells = as_text(text[max(text)].load()[:3]).tolist() if text else []
    return DataError(
        f"{source}: no column holds numbers (the last has {listing(map(quoted, cells))})", remedy
    )


def _name_column(header: Strings, text: TextColumns, layout: Layout) -> int | None:
    if layout.name_column is not None:
        return layout.name_column
    others = {column: text[column] for column in text if column not in layout.counter_columns}
    guess = guess_name_column(header, others)
    if guess is None and layout.counter_columns:
        return layout.counter_columns[0]
    return guess


def guess_name_column(header: Strings, text: TextColumns) -> int | None:
    """Guess the column of row names: the first, unless it is empty, FID, a group or a count."""
    if [labels.plain(label) for label in header[:2]] == ["fid", "iid"]:
        return 1
    first = 0
    while first in text and _is_empty(header[first], text[first]):
        first += 1

    if first not in text or _is_grouping(header[first], text[first]):
        for column in sorted(text):
            label = header[column]
            if column != first and (labels.is_identifier(label) or labels.role(label)):
                return column
        return None

    is_unlabelled = labels.plain(header[first]) in ("", "unnamed0", "index")
    if is_unlabelled and are_row_numbers(text[first].load()):
        if first + 1 in text and labels.is_identifier(header[first + 1]):
            return first + 1
        later = (column for column in sorted(text) if column > first)
        return next((x for x in later if _is_unique_text(as_text(text[x].load()))), first)
    return first


def _is_unique_text(cells: Strings) -> bool:
    return distinct_count(cells) == len(cells) and Notation().is_text(cells[:100].tolist())


def _is_empty(label: str, column: Annotation) -> bool:
    return not label and bool((as_text(column.load()) == "").all())


def _is_grouping(label: str, column: Annotation) -> bool:
    """Return whether this is like a status or a chromosome: a few values, much repeated."""
    if labels.is_identifier(label):
        return False
    cells = column.load()
    return distinct_count(cells) <= len(cells) / 2


def _symbols(
    header: Strings, text: TextColumns, name_column: int | None, layout: Layout
) -> Strings | None:
    if not layout.may_have_symbols:
        return None
    symbol_column = layout.symbol_column
    if symbol_column is None:
        others = [column for column in sorted(text) if column != name_column]
        symbol_column = next(
            (column for column in others if labels.is_symbol(header[column])), None
        )
    if symbol_column is None or symbol_column not in text:
        return None
    return as_text(text[symbol_column].with_missing_code(layout.missing_code).load())


def _annotations(
    header: Strings, text: TextColumns, name_column: int | None, layout: Layout
) -> dict[str, Annotation]:
    annotations = {}
    for column in sorted(text):
        if column == name_column or _is_empty(header[column], text[column]):
            continue
        label = header[column] or f"column {column + 1}"
        if label in annotations:
            label += f" (column {column + 1})"
        annotations[label] = text[column].with_missing_code(layout.missing_code)
    return annotations


def _without_summaries(source: str, rows: Axis, observer: Observer) -> Axis:
    """Leave out the last rows that are named as summaries of the others, such as Total or Mean."""
    count = len(rows)
    for row in range(len(rows) - 1, 0, -1)[:SUMMARIES_SOUGHT]:
        name = labels.plain(rows.names[row])
        if _SUMMARIES.fullmatch(name):
            count = row
        elif not _ALSO_NAMES.fullmatch(name):
            break
    if count == len(rows):
        return rows
    last = listing(map(quoted, rows.names[count:]), SUMMARIES_SOUGHT)
    noun = "row" if count == len(rows) - 1 else "rows"
    observer.warn(f"{source}: left out the last {noun}, {last}, as totals or other summaries")
    return rows.take(np.arange(count))


def check_ignored_columns_exist(tables: Sequence[Table], patterns: Sequence[str]) -> None:
    for pattern in patterns:
        if not any(labels.ignored(_every_label(table), [pattern]) for table in tables):
            raise DataError(
                f"{tables[0].source}: --ignore-column {quoted(pattern)} names no column",
                "spell it exactly as in the header, or match whole labels with * for any text",
            )


def _every_label(table: Table) -> list[str]:
    of_numbers = table.columns.names.tolist() if table.columns.named else []
    return [*of_numbers, *table.rows.annotations, *filter(None, [table.rows.names_label])]


def check_patterns_match(tables: Sequence[Table], patterns: Sequence[str]) -> None:
    headers = [
        line for table in tables if table.columns.named for line in _header_lines(table).values()
    ]
    for pattern in patterns:
        if not any(matches_any(label, [pattern]) for header in headers for label in each(header)):
            seen = listing(headers[0], 12) if headers else "they have no names"
            raise DataError(
                f"{tables[0].source}: --columns {quoted(pattern)} matches no column of numbers "
                f"({seen})",
                "match whole labels, in their letter case, with * for any text",
            )


def _header_lines(table: Table) -> dict[str | None, Strings]:
    """Return the header, and by its label each line of words below it, which may name measures."""
    below = table.columns.annotations
    return {None: table.columns.names} | {
        label: below[label].load() for label in table.label_rows if label in below
    }


def set_aside_annotations(table: Table, samples_in: Orientation, reading: ReadOptions) -> Table:
    """Keep a table's columns of values, and make the others annotations of its rows."""
    aside = _annotation_columns(table, samples_in, reading)
    if not aside:
        return table
    if len(aside) == len(table.columns):
        raise DataError(f"{table.source}: every column is annotation", "give a file with values")

    annotations = dict(table.rows.annotations)
    refused = dict(table.refused_columns)
    for column in aside:
        place = int(table.column_places[column])
        if place in refused:  # it cannot be read as numbers, and now need not be
            del refused[place]
        else:
            annotations[table.columns.names[column]] = as_annotation(table, column)
    kept = table.take_columns(np.delete(np.arange(len(table.columns)), aside))
    # A line that --columns has chosen by needs no warning.
    chosen_by = [
        label
        for label, line in _header_lines(kept).items()
        if reading.columns and all(matches_any(cell, reading.columns) for cell in each(line))
    ]
    return replace(
        kept,
        rows=replace(table.rows, annotations=annotations),
        refused_columns=refused,
        label_rows=[label for label in table.label_rows if label not in chosen_by],
    )


def _annotation_columns(table: Table, samples_in: Orientation, reading: ReadOptions) -> list[int]:
    if not table.columns.named:
        return []
    header = table.columns.names
    columns: set[int] = set()
    if reading.ignore_column:
        ignored = labels.ignored(_every_label(table), reading.ignore_column)
        columns.update(column for column, label in enumerate(each(header)) if label in ignored)
    if samples_in == "columns" and table.free_form:
        for column, label in enumerate(each(header)):
            if labels.is_annotation(label) and label not in reading.columns:
                columns.add(column)
    if reading.columns:
        for column, cells in enumerate(zip(*map(each, _header_lines(table).values()), strict=True)):
            if not any(matches_any(cell, reading.columns) for cell in cells):
                columns.add(column)
    return sorted(columns)


def as_annotation(table: Table, column: int) -> Annotation:
    place = int(table.column_places[column])
    if place in table.mixed_columns:  # as chromosomes 1, 2 and X are
        return table.mixed_columns[place]
    label = table.columns.names[column]

    def load() -> Floats:
        values = table_values(table, "rows", table.missing_codes)
        return values.peek(np.arange(len(table.rows)), np.array([column]))[:, 0]

    def place_of(row: int) -> str:
        return f"{table.source}, column {quoted(label)}, row {row + 1}"

    return Annotation(load, place=place_of)


def check_no_refused_columns(table: Table) -> None:
    if table.refused_columns:
        leftmost = table.refused_columns[min(table.refused_columns)]
        raise DataError(leftmost.cause, f"{leftmost.remedy}; for annotation, give --ignore-column")


@dataclass(frozen=True)
class Label:
    """A column's label, taken apart. Either part may be empty."""

    text: str
    measure: str
    sample: str

    @classmethod
    def of(cls, text: str) -> "Label":
        measure = " ".join(_MEASURE.findall(text))
        sample = " ".join(_WORD.findall(_MEASURE.sub(" ", text) if measure else text))
        return cls(text, measure, sample)

    @property
    def is_only_measure(self) -> bool:
        return bool(self.measure) and not self.sample


def crossed_measures(names: Sequence[str]) -> list[list[Label]]:
    """Group the columns by measure, if several measures share their samples. Amounts come first."""
    blocks = defaultdict(list)
    for label in _with_samples(names):
        blocks[plain(label.measure)].append(label)
    measure_counts = Counter(
        sample for block in blocks.values() for sample in {label.sample for label in block}
    )
    crossed = []
    for block in blocks.values():
        shared = [label for label in block if measure_counts[label.sample] > 1]
        if len({label.sample for label in shared}) > 1:
            crossed.append(shared)
    measures = [plain(block[0].measure) for block in crossed if block[0].measure]
    if len(crossed) < 2 or (len(measures) == 1 and _ALSO_CONDITIONS.fullmatch(measures[0])):
        return []
    return sorted(crossed, key=lambda block: bool(_QUALITY.search(block[0].measure)))


def _with_samples(names: Sequence[str]) -> Iterator[Label]:
    """Yield the labels with their samples.

    A bare 'Detection Pval' belongs to the sample before it.
    """
    before = None
    for label in map(Label.of, names):
        is_bare = label.measure and Label.of(re.sub(r"\.+\d+$", "", label.text)).is_only_measure
        if is_bare and before is not None and not before.measure:
            yield replace(label, sample=before.sample)
        elif label.sample:
            yield label
        before = label


def groupings_of(names: Sequence[str]) -> Iterator[list[list[int]]]:
    """Yield groupings of the columns whose names differ only in the first or last word.

    The word may be a measure that is not known, or just as well a tissue.
    """
    for pattern in (r"(?P<word>[^\W_]+)[\W_]+(?P<rest>.+)", r"(?P<rest>.+)[\W_](?P<word>[^\W_]+)"):
        blocks: dict[str, dict[str, int]] = defaultdict(dict)
        for column, name in enumerate(names):
            match = re.fullmatch(pattern, name)
            # Bare numbers count the replicates of each group, and are not the same samples.
            if match and match["word"].isalpha() and not match["rest"].isdigit():
                blocks[match["word"]][match["rest"]] = column
        by_samples = defaultdict(list)
        for block in blocks.values():
            by_samples[frozenset(block)].append(list(block.values()))
        for samples, grouping in by_samples.items():
            if 1 < len(grouping) < len(samples):
                yield grouping
