"""Tables as TSV, or aligned for a terminal. Users' text stays text in both."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TextIO

import numpy as np

from rpc_cli.arrays import TEXT, Array, is_text, slices, strings
from rpc_cli.phrases import CONTROLS, printable, shortened

Block = Mapping[str, Array]  # columns of equal length: text, whole numbers or floats

EMPTY = "NA"
ROWS_AT_ONCE = 1 << 14
WIDEST_CELL = 48
_NUMBER = re.compile(r"[-+]?[0-9]+\.?[0-9]*")
# A spreadsheet runs these as formulas; and an opening quote could hide one, or swallow rows.
_FORMULA = re.compile(r'\s*[=+\-@"]')
_ANY_FORMULA = re.compile(r'^\s*[=+\-@"]', re.MULTILINE)


def safe_text(text: str) -> str:
    text = printable(text)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text or EMPTY


def _cells(column: Array, digits: int) -> list[str]:
    if len(column) > 1 and not column.strides[0]:  # one value, repeated
        return _cells(column[:1], digits) * len(column)
    values = column.tolist()
    if is_text(column):
        if CONTROLS.search("".join(values)) or _ANY_FORMULA.search("\n".join(values)):
            return list(map(safe_text, values))
        return [text or EMPTY for text in values]
    if column.dtype.kind != "f":
        return list(map(str, values))
    text = (f"%.{digits}g " * len(values)) % tuple(values)
    return text.replace("nan", EMPTY).split()


def write_tsv(file: TextIO, labels: Sequence[str], blocks: Iterable[Block]) -> None:
    # Nothing is written before there is a result, so a failure leaves no header in a pipe.
    header = "\t".join(labels) + "\n"
    for block in blocks:
        file.write(header)
        header = ""
        for rows in slices(len(block[labels[0]]), ROWS_AT_ONCE):
            columns = [_cells(block[label][rows], 10) for label in labels]
            file.write("\n".join(map("\t".join, zip(*columns, strict=True))) + "\n")
    file.write(header)


def aligned(block: Block, labels: Sequence[str]) -> list[str]:
    """Lines of a table with text on the left and numbers on the right of each column."""
    from rich.cells import cell_len

    columns = []
    for label in labels:
        column = block[label]
        texts = (
            [shortened(printable(cell), WIDEST_CELL) for cell in column.tolist()]
            if is_text(column)
            else _cells(column, 4)
        )
        width = max(map(cell_len, [label, *texts]))
        pads = ((text, " " * (width - cell_len(text))) for text in [label, *texts])
        columns.append([text + pad if is_text(column) else pad + text for text, pad in pads])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def write_table(
    file: TextIO, labels: Sequence[str], blocks: Iterable[Block], minor: Sequence[str] = ()
) -> None:
    """TSV; or on a terminal a table without the empty columns, nor `minor` ones of one value."""
    if not file.isatty():
        write_tsv(file, labels, blocks)
        return
    for block in blocks:
        filled = {label: set(_cells(block[label], 10)) for label in labels}
        shown = [
            label
            for label, cells in filled.items()
            if cells != {EMPTY} and (label not in minor or len(cells) > 1)
        ]
        header, *rows = aligned(block, shown)
        file.write("\n".join([f"\x1b[1m{header}\x1b[0m", *rows, "\n"]))
        file.flush()


def repeated(value: object, count: int) -> Array:
    return np.broadcast_to(strings([value]) if isinstance(value, str) else np.array([value]), count)


def block_of(rows: Sequence[Mapping[str, object]]) -> Block:
    """Columns from rows."""
    columns = {label: [row[label] for row in rows] for label in rows[0]}
    return {
        label: np.array(values, TEXT if isinstance(values[0], str) else None)
        for label, values in columns.items()
    }
