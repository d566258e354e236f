"""Checks that a table is a matrix, and that the names of its variables are of use."""

import re
from collections import Counter
from collections.abc import Callable
from itertools import islice, permutations

import numpy as np

from rpc_cli.arrays import Array, Index, Strings, as_text, each, unique
from rpc_cli.errors import DataError
from rpc_cli.formats import labels
from rpc_cli.formats.notation import MISSING
from rpc_cli.formats.table import Axis, Table
from rpc_cli.matrix.columns import Label, as_annotation
from rpc_cli.messages import listing, quoted
from rpc_cli.runtime.observer import Observer

MAX_COLUMNS = 60  # of numbers, in a long table or in one sample's file
MAX_KEYS = 20  # text columns that are tried
FEW_COLUMNS = 3
NAMES_JUDGED = 5000
GENE_EXPRESSION = "Gene Expression"
DISTINCT_PAIRS = 0.9  # of the rows, since a few symbols may repeat

_VALUE = re.compile(r"val(ue)?s?|result|measurement|expr|level|conc(entration)?|c[tq]|dosage")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(
    rf"\d\d?-{_MONTH}(-\d\d|-\d{{4}})?|{_MONTH}-\d\d|"
    r"(19|20)\d\d-[01]\d-[0-3]\d([ T]00:00:00)?|\d\d?/\d\d?/(19|20)\d\d",
    re.IGNORECASE,
)


def check_not_long(table: Table) -> None:
    """Refuse a row for each pair of a sample and a variable."""
    if not table.columns.named or len(table.columns) > MAX_COLUMNS:
        return
    keys = _keys(table)
    numeric = table.columns.names.tolist()
    values = [label for label in numeric if _names_values(label)]
    pairs = [
        (sample, variable)
        for sample, variable in permutations(keys, 2)
        if _reads_as_long(sample, variable, len(numeric), has_values=bool(values))
    ]
    levels = {key: _levels(as_text(keys[key]())) for key in set().union(*pairs)}
    pairs.sort(
        key=lambda pair: (labels.role(pair[0]) != "sample", not labels.lists_variables(pair[1]))
    )
    for sample, variable in pairs:
        if _are_crossed(levels[sample], levels[variable], len(numeric)):
            value = (values or numeric)[-1]
            raise DataError(
                f"{table.source}: this is a long table, with a row for each {quoted(sample)} and "
                f"{quoted(variable)}",
                f"pivot it to a matrix, as pandas does with table.pivot_table(index={sample!r}, "
                f"columns={variable!r}, values={value!r})",
            )


def _names_values(label: str) -> bool:
    return bool(_VALUE.fullmatch(labels.plain(label))) or Label.of(label).is_only_measure


def _reads_as_long(sample: str, variable: str, numeric_count: int, *, has_values: bool) -> bool:
    """Return whether the labels suggest a long table.

    A matrix too may have a row per mouse and day.
    """
    if numeric_count == 1:
        return True
    if labels.lists_variables(variable):
        return has_values or labels.role(sample) == "sample"
    return has_values and numeric_count <= FEW_COLUMNS


def _keys(table: Table) -> dict[str, Callable[[], Array]]:
    """Return a loader for each column that may name samples or variables.

    The first may be numeric.
    """
    rows = table.rows
    keys = {label: column.load for label, column in islice(rows.annotations.items(), MAX_KEYS)}
    if rows.names_label:
        keys[rows.names_label] = lambda: rows.names
    if table.column_places[0] == 0 and len(table.columns) > 1:
        keys[table.columns.names[0]] = as_annotation(table, 0).load
    return keys


def _levels(cells: Strings) -> Index:
    """Encode each cell by the number of its distinct value, counting from 0."""
    numbers: dict[str, int] = {}
    return np.fromiter((numbers.setdefault(cell, len(numbers)) for cell in each(cells)), np.intp)


def _are_crossed(samples: Index, variables: Index, numeric_count: int) -> bool:
    """Return whether both repeat, but not as pairs, and variables outnumber columns."""
    row_count = len(samples)
    sample_count, variable_count = samples.max() + 1, variables.max() + 1
    if max(sample_count, variable_count) > row_count / 2 or variable_count <= numeric_count:
        return False
    return len(unique(samples * variable_count + variables)) >= DISTINCT_PAIRS * row_count


def check_not_one_sample(table: Table) -> None:
    """Refuse columns that would be samples, but are several measures of one."""
    if len(table.columns) > MAX_COLUMNS or not table.columns.named:
        return
    if _measure_one_sample(table.columns.names.tolist()):
        raise DataError(
            f"{table.source}: this is one sample's quantification ({table.format}), whose columns "
            f"are measures ({listing(table.columns.names)})",
            "give the files of all the samples with --stack, and choose one measure with --columns",
        )


def _measure_one_sample(names: list[str]) -> bool:
    columns = [Label.of(name) for name in names if not labels.hints_at_annotation(name)]
    measures = {labels.plain(column.measure) for column in columns} - {""}
    samples = {column.sample for column in columns} - {""}
    return len(measures) > 1 and len(samples) <= 1


def check_no_label_rows(table: Table) -> None:
    """Refuse a row of labels if samples are in rows, since it may be a sample that would vanish."""
    if table.label_rows:
        raise DataError(
            f"{table.source}: the samples are in rows, and the row {quoted(table.label_rows[0])} "
            "under the header has no number",
            "delete it if it describes the columns, or give --samples-in rows if it is a sample",
        )


def warn_of_dates(source: str, variables: Axis, observer: Observer) -> None:
    """Warn of gene names that a spreadsheet turned into dates, unless most names are dates."""
    for names in (variables.real_names, variables.symbols):
        if names is None:
            continue
        dates = _dates_among(names)
        if 0 < len(dates) < len(names) / 2:
            observer.warn(
                f"{source}: some variables are named like dates ({listing(dates)}), which is what "
                "Excel makes of genes such as MARCH1 and SEPT2; restore them from the original file"
            )


def _dates_among(names: Strings) -> list[str]:
    # There may be millions, and few have a separator so early.
    has_separator = (np.strings.find(names, "-", 1, 5) > 0) | (
        np.strings.find(names, "/", 1, 3) > 0
    )
    return list(filter(_DATE.fullmatch, each(names[has_separator])))


def warn_of_other_features(source: str, variables: Axis, observer: Observer) -> None:
    """Warn if, as in Cell Ranger's output, antibodies or peaks are among the genes."""
    for label, annotation in variables.annotations.items():
        if labels.plain(label) not in ("featuretype", "featuretypes"):
            continue
        counts = Counter(each(as_text(annotation.load())))
        gene_count = counts.pop(GENE_EXPRESSION, 0)
        # Without genes among them, the types are another scheme's, or the matrix is of one kind.
        if gene_count and counts:
            kinds = listing(f"{count:,} {kind}" for kind, count in counts.items())
            observer.warn(
                f"{source}: some variables are not gene expression ({kinds}), yet are ranked "
                "and count in library sizes; to leave them out, save only those whose "
                f"{label} is '{GENE_EXPRESSION}'"
            )


def warn_of_poor_names(source: str, variables: Axis, observer: Observer) -> None:
    """Warn if most names are repeats or placeholders, which say little of what was ranked."""
    first = variables.names[:NAMES_JUDGED].tolist() if variables.named else []
    if len(set(first) - MISSING - {"-", "---", "?"}) >= len(first) / 2:
        return
    others = f" ({listing(variables.annotations)})" if variables.annotations else ""
    observer.warn(
        f"{source}: most of the variables' names are repeats or placeholders "
        f"({listing(map(quoted, first), 3)}); name them by another column{others} or a list with "
        "--variable-names, or add a column to the output with --annotate"
    )
