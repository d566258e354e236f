"""The check that a file's columns of numbers are measurements, whether of samples or variables."""

import re
import shlex
from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, Strings, as_slice, as_text, distinct_count, unique
from rpc_cli.errors import DataError
from rpc_cli.formats import labels
from rpc_cli.formats.labels import patterns_for
from rpc_cli.formats.notation import MISSING, StrayWordError, is_number
from rpc_cli.formats.table import Annotation, Axis
from rpc_cli.matrix.columns import Label, crossed_measures, groupings_of
from rpc_cli.matrix.matrix import Matrix, Origin
from rpc_cli.matrix.values import GridValues
from rpc_cli.messages import counted, listing, quoted
from rpc_cli.runtime.observer import Observer

MEASURES_OFFERED = 4
OPTIONS_SPELLED = 6
GROUPINGS_TRIED = 2
EDGE_COLUMNS = 60  # at either end, which may be annotation
MIDDLE_COLUMNS = 128  # show what a measurement looks like
MAX_GAP = 2  # columns that show nothing, between those that look like annotation
PROBED_ROWS, PROBED_SLAB_ROWS = 64, 16
SCALE_COLUMNS = 8
SCALE_FACTOR = 50  # more than libraries differ in depth
MIN_VALUES = 5  # fewer are often whole or distinct by chance


def check_matrix(
    matrix: Matrix, observer: Observer, ranked: Index | None = None, traits: Container[str] = ()
) -> None:
    """Check that the rows and columns are what they are taken for, before values are decoded.

    An analysis gives the variables that it ranks and the names of its traits. Without `ranked`,
    every variable is checked, and what would stop an analysis is only a warning.
    """
    for part, origin, spans in zip(matrix.parts, matrix.origins, matrix.spans(), strict=True):
        problems = [_label_row(label, matrix) for label in origin.label_rows if label not in traits]
        if origin.header is not None and len(part.samples) and len(part.variables):
            columns = Columns.of(matrix, part, origin, *spans)
            problems[:0] = filter(None, _problems(columns, matrix, ranked))
        for problem in problems:
            observer.warn(f"{origin.path}: {problem}")
        if ranked is None and origin.stray_example:
            observer.warn(f"a run that uses this cell will stop: {origin.stray_example}")


def _label_row(label: str, matrix: Matrix) -> str:
    fate = "read as a sample annotation" if label in matrix.samples.annotations else "skipped"
    return f"the row {quoted(label)} under the header has no number, and is {fate}"


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns of numbers that are in use, in the order of their file."""

    origin: Origin
    names: Strings
    places: Index  # in the file
    positions: Index  # among the samples or variables of the matrix
    values: GridValues  # with these columns as its variables, and the rows as its samples

    @classmethod
    def of(
        cls, matrix: Matrix, part: GridValues, origin: Origin, samples: slice, variables: slice
    ) -> "Columns":
        axis, span = matrix.variables, variables
        if origin.samples_in == "columns":
            axis, span = matrix.samples, samples
            flipped = not part.samples_are_lines
            part = replace(
                part, samples_are_lines=flipped, samples=part.variables, variables=part.samples
            )
        order = np.argsort(part.variables, kind="stable")
        positions, places = span.start + order, part.variables[order]
        values = replace(part, samples=np.sort(part.samples), variables=places)
        return cls(origin, axis.names[as_slice(positions)], places, positions, values)

    @property
    def are_samples(self) -> bool:
        return self.origin.samples_in == "columns"

    def peek(self, columns: Index) -> Floats:
        """Read a few rows of these columns. A stray word may be unused, so it only gives NaN."""
        count = len(self.values.samples)
        rows = np.arange(0, count, max(1, count // PROBED_ROWS))[:PROBED_ROWS]
        if self.values.grid.slab:  # rows that lie apart say more, but each would cost a slab
            rows = np.arange(min(count, PROBED_SLAB_ROWS))
        try:
            return self.values.peek(rows, columns)
        except StrayWordError:
            return np.full((len(rows), len(columns)), np.nan)


def _problems(columns: Columns, matrix: Matrix, ranked: Index | None) -> Iterator[str | None]:
    if columns.are_samples:
        names = columns.names.tolist()
        crossed = _several_measures(names, columns.origin) or _measures_below(columns, matrix)
        if crossed and ranked is not None:
            raise crossed.at(columns.origin.path)
        if crossed:
            yield str(crossed)
            return
        yield _repeated(names, columns.origin)
        yield _blocks_of_other_scales(names, columns)
    if columns.are_samples or ranked is None or len(ranked):
        yield _annotation_at_edges(columns, matrix.samples, ranked)


def _annotation_at_edges(columns: Columns, samples: Axis, ranked: Index | None) -> str | None:
    """Describe the columns at either edge that are annotation, and not measurements."""
    count = len(columns.names)
    start = max(0, (count - MIDDLE_COLUMNS) // 2)
    middle, edge = np.arange(count)[start : start + MIDDLE_COLUMNS], np.arange(count)[:EDGE_COLUMNS]
    judged = unique(np.concatenate([edge, middle, count - 1 - edge]))
    names, values = columns.names[judged].tolist(), columns.peek(judged)

    # One of a series, such as rat_1, is a measurement whatever else it looks like.
    stems = list(map(_stem, names))
    sizes = Counter(stems)
    is_alone = np.array([sizes[stem] == 1 for stem in stems])
    is_id = not columns.are_samples and _starts_with_ids(values, columns, samples)
    signs = is_alone & _signs_of_annotation(names, values, columns.are_samples)
    signs[0] |= is_id
    outside = _among_text(columns)[judged]
    is_odd = is_alone & (_edge_run(signs, outside) | _edge_run(signs[::-1], outside[::-1])[::-1])
    is_odd[0] |= is_id
    odd = judged[is_odd]
    if len(odd) >= count / 2:
        return None
    if ranked is not None and not columns.are_samples:
        odd = odd[np.isin(columns.positions[odd], ranked)]
    if not len(odd):
        return None

    remedy = "--ignore-column for each, or --columns PATTERN"
    if len(odd) <= OPTIONS_SPELLED:
        remedy = " ".join(f"--ignore-column {shlex.quote(name)}" for name in columns.names[odd])
    text = (
        f"these columns count as {'samples' if columns.are_samples else 'variables'}, but look "
        f"like annotation: {listing(map(quoted, columns.names[odd]), EDGE_COLUMNS)}; if they are "
        f"not measurements, give {remedy}"
    )
    if is_id and odd[0] == 0:
        text += (
            f"; if the first identifies the samples, give --sample-names {shlex.quote(names[0])}"
        )
    return text


def _edge_run(signs: Mask, outside: Mask) -> Mask:
    """Return the columns from the first to the last that continues a run of annotation."""
    depth = 0
    for column in range(min(EDGE_COLUMNS, (len(signs) + 1) // 2)):
        if outside[column] or (signs[column] and column <= depth + MAX_GAP):
            depth = column + 1
    return np.arange(len(signs)) < depth


def _among_text(columns: Columns) -> Mask:
    """Return the columns that a column of words separates from the main run of numbers."""
    text, places = columns.origin.annotation_columns, columns.places
    runs = np.searchsorted(sorted(text), places)
    body = places[runs == np.bincount(runs).argmax()]
    outside = np.zeros(len(places), bool)
    if len(body) <= len(places) / 2:  # text alternates with values, as flags do
        return outside
    for place, column in text.items():
        beyond = places < place if place < body[0] else places > place
        if 0 < beyond.sum() <= EDGE_COLUMNS and _is_words(column):
            outside |= beyond
    return outside


def _is_words(column: Annotation) -> bool:
    """Return whether a column is words, and not empty, or numbers that were set aside."""
    cells = set(as_text(column.load()[:1000]).tolist()) - MISSING
    return len(cells) > 1 and not any(map(is_number, cells))


def _signs_of_annotation(names: list[str], values: Floats, are_samples: bool) -> Mask:
    """Return which columns differ from those in the middle in a way that annotation does."""
    centre = slice(len(names) // 4, len(names) - len(names) // 4)
    has_word = np.array([_has_annotation_word(name, are_samples) for name in names])
    filled = np.nan_to_num(values, posinf=0, neginf=0)
    is_whole = (filled == filled.round()).all(axis=0) & filled.any(axis=0)

    signs = np.zeros(len(names), bool)
    if not has_word[len(names) // 2]:  # as every name that ends in .mzML has
        signs |= has_word
    if len(values) >= MIN_VALUES and not is_whole[centre].any() and filled[:, centre].any():
        signs |= is_whole
    if are_samples:  # variables differ in scale as a matter of course
        sizes = _typical_sizes(values)
        usual = _positive_median(sizes[centre])
        signs |= (sizes < usual / SCALE_FACTOR) | (sizes > usual * SCALE_FACTOR)
    return signs


def _has_annotation_word(name: str, are_samples: bool) -> bool:
    if are_samples:
        return labels.hints_at_annotation(name) or Label.of(name).is_only_measure
    return labels.hints_at_trait(name)


def _starts_with_ids(values: Floats, columns: Columns, samples: Axis) -> bool:
    """Return whether the first column is distinct whole numbers, other than a gene's counts."""
    first = values[:, 0]
    follows_names = samples.named and bool(samples.names_label) and columns.places[0] > 0
    are_distinct = len(unique(first)) == len(first) >= MIN_VALUES
    if follows_names or not are_distinct or not (first == first.round()).all():
        return False
    is_among_counts = np.array_equal(values, values.round(), equal_nan=True)
    return not (samples.named and is_among_counts) or bool((first[1:] > first[:-1]).all())


def _stem(name: str) -> str:
    """Return the name without what tells replicates apart: numbers, or a last capital letter."""
    return re.sub(r"\d+|(?<=[a-z\d_. -])[A-Z]$|(?<=[\d_. -])[a-z]$", "#", name)


def _several_measures(names: list[str], origin: Origin) -> DataError | None:
    blocks = crossed_measures(names)
    if not blocks or origin.header is None:
        return None
    header = origin.header.tolist()
    offers = [_options_for(block, names, header) for block in blocks[:MEASURES_OFFERED]]
    offers.sort(key=lambda options: options.count("--columns "))
    return _choose_a_measure(len(blocks[0]), [block[0].text for block in blocks], offers)


def _measures_below(columns: Columns, matrix: Matrix) -> DataError | None:
    """Find a second header line that tells apart the columns of each sample by their measure."""
    sample_count = distinct_count(columns.names)
    for label in matrix.samples.annotations.keys() & columns.origin.label_rows:
        cells = matrix.samples.annotations[label].load()[columns.positions].tolist()
        measures = list(dict.fromkeys(cells))
        is_crossed = len(measures) > 1 and len(measures) * sample_count == len(cells)
        if is_crossed and any(Label.of(measure).measure for measure in measures):
            offers = [f"--columns {shlex.quote(x)}" for x in measures[:MEASURES_OFFERED]]
            return _choose_a_measure(sample_count, measures, offers)
    return None


def _choose_a_measure(sample_count: int, measures: list[str], offers: list[str]) -> DataError:
    return DataError(
        f"each of {counted(sample_count, 'sample')} has a column for several measures "
        f"({listing(measures)}), and all would count as samples",
        f"choose one measure, with {' or '.join(offers)}",
    )


def _options_for(block: list[Label], in_use: list[str], header: list[str]) -> str:
    """Return the --columns options that choose one measure, and let in no column of another."""
    wanted = [label.text for label in block]
    other_measures = [name for name in header if Label.of(name).measure != block[0].measure]
    patterns = patterns_for(wanted, list({*in_use, *other_measures} - set(wanted)))
    return " ".join(f"--columns {shlex.quote(pattern)}" for pattern in patterns)


def _repeated(names: list[str], origin: Origin) -> str | None:
    repeated = [quoted(name) for name, count in Counter(names).items() if count > 1]
    if not repeated:
        return None
    remedy = "if they are not samples, give --ignore-column NAME"
    if origin.label_rows:
        remedy = "if the line below names their measures, choose one with --columns MEASURE"
    return (
        f"several columns have the same name ({listing(repeated)}), and each counts as a sample; "
        + remedy
    )


def _blocks_of_other_scales(names: list[str], columns: Columns) -> str | None:
    """Describe groups of columns that may be different measures, though not named as such."""
    for grouping in islice(groupings_of(names), GROUPINGS_TRIED):
        blocks = grouping[:MEASURES_OFFERED]
        sizes = [
            _positive_median(_typical_sizes(columns.peek(np.array(block[:SCALE_COLUMNS]))))
            for block in blocks
        ]
        if max(sizes) > SCALE_FACTOR * min(sizes):
            return (
                f"columns such as {listing(quoted(names[block[0]]) for block in blocks)} are on "
                "different scales, and all count as samples; if they are several measures of the "
                "same samples, choose one with --columns PATTERN"
            )
    return None


def _typical_sizes(values: Floats) -> Floats:
    """Return each column's median magnitude."""
    return np.array([_positive_median(column) for column in np.abs(values).T])


def _positive_median(sizes: Floats) -> float:
    """Return the median of the positive sizes, or NaN. Zeros and NaN say nothing of a scale."""
    positive = np.sort(sizes[np.isfinite(sizes) & (sizes > 0)])
    return float(positive[len(positive) // 2]) if len(positive) else np.nan
