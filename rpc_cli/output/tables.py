"""Tables as TSV, or aligned for a terminal. Users' text stays text in both."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TextIO

import numpy as np

from rpc_cli.arrays import TEXT, Array, Strings, each, is_text, slices, strings
from rpc_cli.messages import CONTROLS, number_text, printable, shortened
from rpc_cli.runtime.observer import Observer

OutputRows = Mapping[str, Array]  # columns of equal length: text, whole numbers or floats

EMPTY = "NA"
ROWS_AT_ONCE = 1 << 14
WIDEST_CELL = 48
# Terminals forget what scrolls beyond about this many rows, and the best rows come first.
MOST_SHOWN, FIRST_SHOWN = 1000, 20
GETS_ALL = "-o FILE or a pipe gets all"
DISPENSABLE = ("method", "file_index", "lambda", "se", "partner_rank", "correlation", "pvalue")
TSV_DIGITS = 10
OTHER_FORMATS = (".csv", ".xls", ".xlsx", ".parquet", ".h5", ".json", ".graphml", ".gml", ".sif")
_NUMBER = re.compile(r"[-+]?[0-9]+\.?[0-9]*")
# A spreadsheet runs these as formulas; and an opening quote could hide one, or swallow rows.
_FORMULA = re.compile(r'\s*[=+\-@"]')
_ANY_FORMULA = re.compile(r'^\s*[=+\-@"]', re.MULTILINE)


def safe_text(text: str) -> str:
    """Make text safe as a TSV cell: on one line, never empty, and never a spreadsheet's formula."""
    if not text:
        return EMPTY
    text = printable(text)
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        return f"'{text}"
    return text


def _cells(column: Array) -> list[str]:
    """Format a column as TSV cells."""
    is_repeated = len(column) > 1 and column.strides[0] == 0  # as made by `repeated`
    if is_repeated:
        return _cells(column[:1]) * len(column)
    if is_text(column):
        return _text_cells(column.tolist())
    if column.dtype.kind == "f":
        return _float_cells(column.tolist())
    return list(map(str, column.tolist()))


def _text_cells(texts: list[str]) -> list[str]:
    # Few columns need escaping, and one search of them all is faster than one for each cell.
    if CONTROLS.search("".join(texts)) or _ANY_FORMULA.search("\n".join(texts)):
        return [safe_text(text) for text in texts]
    return [text or EMPTY for text in texts]


def _float_cells(numbers: list[float]) -> list[str]:
    # One format for the whole column is faster than one for each number.
    template = f"%.{TSV_DIGITS}g " * len(numbers)
    return (template % tuple(numbers)).replace("nan", EMPTY).split()


def warn_of_other_format(path: str | None, observer: Observer) -> None:
    """Warn if the name of a table promises a format that it will not have."""
    if path and path.lower().removesuffix(".gz").endswith(OTHER_FORMATS):
        observer.warn(f"{path} will hold tab-separated text, despite its name; end it in .tsv")


def write_tsv(file: TextIO, labels: Sequence[str], blocks: Iterable[OutputRows]) -> None:
    remaining = iter(blocks)
    # Nothing is written before there is a result, so a failure leaves no header in a pipe.
    block = next(remaining, None)
    file.write("\t".join(map(safe_text, labels)) + "\n")
    while block is not None:
        _write_rows(file, labels, block)
        block = next(remaining, None)


def _write_rows(file: TextIO, labels: Sequence[str], block: OutputRows) -> None:
    row_count = len(block[labels[0]])
    for rows in slices(row_count, ROWS_AT_ONCE):
        columns = [_cells(block[label][rows]) for label in labels]
        lines = map("\t".join, zip(*columns, strict=True))
        file.write("\n".join(lines) + "\n")


def aligned(block: OutputRows, labels: Sequence[str]) -> list[str]:
    """Format the lines of a table, with text aligned to the left and numbers to the right."""
    columns = [_aligned_column(label, block[label]) for label in labels]
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _aligned_column(label: str, column: Array) -> list[str]:
    """Return the label and then the cells, padded to one width on a terminal."""
    from rich.cells import cell_len

    if is_text(column):
        cells = [shortened(printable(text), WIDEST_CELL) for text in column.tolist()]
    elif column.dtype.kind == "f":
        cells = [number_text(number) for number in column.tolist()]
    else:
        cells = _cells(column)
    cells = [printable(label), *cells]
    width = max(cell_len(cell) for cell in cells)
    padded = []
    for cell in cells:
        padding = " " * (width - cell_len(cell))
        padded.append(cell + padding if is_text(column) else padding + cell)
    return padded


def write_table(
    file: TextIO, labels: Sequence[str], blocks: Iterable[OutputRows], minor: Sequence[str] = ()
) -> bool:
    """Write TSV or, on a terminal, tables that end before they flood it.

    Return whether they may have scrolled earlier messages out of sight.
    """
    if not file.isatty():
        write_tsv(file, labels, blocks)
        return False
    total = shown = 0
    for block in blocks:
        count = len(block[labels[0]])
        if total <= MOST_SHOWN:
            rows = count if total + count <= MOST_SHOWN else min(count, FIRST_SHOWN)
            _show(file, {label: block[label][:rows] for label in labels}, minor)
            shown += rows
        total += count
    if shown < total:
        file.write(f"(the first {shown:,} of {total:,} rows; {GETS_ALL})\n\n")
    return shown >= FIRST_SHOWN


def _show(file: TextIO, block: OutputRows, minor: Sequence[str]) -> None:
    """Show an aligned table, without empty columns or constant `minor` ones."""
    wanted = [label for label in block if _is_worth_showing(block[label], label in minor)]
    fitting = _fitting(block, wanted, os.get_terminal_size(file.fileno()).columns)
    header, *rows = aligned(block, fitting)
    if hidden := [printable(label) for label in wanted if label not in (*fitting, "file_index")]:
        rows.append(f"(no room for {', '.join(hidden)}; {GETS_ALL})")
    bold_header = f"\x1b[1m{header}\x1b[0m"
    file.write("\n".join([bold_header, *rows]) + "\n\n")
    file.flush()


def _fitting(block: OutputRows, labels: Sequence[str], room: int) -> list[str]:
    """Drop columns until the rows fit a terminal's width, if it has one, so that none wraps."""
    widths = {label: len(_aligned_column(label, block[label])[0]) + 2 for label in labels}
    for label in [*DISPENSABLE, *reversed(labels[3:])]:
        if room and sum(widths.values()) - 2 > room:
            widths.pop(label, None)
    return list(widths)


def _is_worth_showing(column: Array, is_minor: bool) -> bool:
    if not len(column):
        return not is_minor
    distinct = set(_cells(column))
    if is_minor:
        return len(distinct) > 1
    return distinct != {EMPTY}


def repeated(value: object, count: int) -> Array:
    """Return a column of one value, which is stored only once."""
    single = strings([value]) if isinstance(value, str) else np.array([value])
    return np.broadcast_to(single, count)


def block_of(rows: Sequence[Mapping[str, object]]) -> OutputRows:
    """Convert rows to a block of columns."""
    block = {}
    for label, first_value in rows[0].items():
        dtype = TEXT if isinstance(first_value, str) else None
        block[label] = np.array([row[label] for row in rows], dtype)
    return block


def write_names(file: TextIO, ranked: Strings) -> None:
    names = each(ranked)
    if file.isatty():
        names = map(printable, names)
    file.writelines(f"{name}\n" for name in names)
