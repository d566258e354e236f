"""A program that turns one worksheet into tab-separated text, with a line for each row.

It runs as a process of its own. calamine allocates whatever a file's farthest cell implies, and
on failure aborts or panics; here that is bounded, and harms no caller.

Its argument is an `ExportRequest` as JSON, and its standard input is the workbook. It writes an
`ExportReply` as one line of JSON, and then the text.
"""

import csv
import io
import json
import re
import resource
import sys
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import IO, NamedTuple

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

ROWS_JUDGED = 200
MIN_NUMBERS = 3  # one variable, of the fewest samples that can be screened
_BREAKS = re.compile(r"\r\n|[\x00-\x1f]")
_NUMBER = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")
ODS_CELLS = "content.xml"
# The cell shows #DIV/0!, Err:502 or a translation. A number shown as ### or #0 is no error.
_VALUE_OF_ERROR = re.compile(rb'office:value="0?"(?=[^<>]*>\s*<text:p>(?:#[^#<\d\s]|Err:\d))')
_ERROR = re.compile(r"#(NULL!|DIV/0!|VALUE!|REF!|NAME\?|NUM!|N/A)|Err:\d{3}")


class ExportRequest(NamedTuple):
    worksheet: str | None  # without a name, the first that holds a table
    of_numbers: bool  # whether a table of numbers is wanted, before one of words
    memory: int = 0  # the bytes that the process may take
    labels: Sequence[str] = ()  # a worksheet that holds one of these is wanted, the first if any
    taken: str | None = None  # a worksheet to pass over; "" is the first table of numbers


class ExportReply(NamedTuple):
    worksheet: str | None  # the one that was taken, if any
    worksheets: list[str]
    cells: int  # from A1 to its farthest row and column
    holders: Sequence[str] = ()  # the worksheets that hold the label


def main() -> None:
    request = ExportRequest(*json.loads(sys.argv[1]))
    _limit(resource.RLIMIT_DATA, request.memory)
    _limit(resource.RLIMIT_CORE, 0)
    file = _without_false_zeros(sys.stdin.buffer)
    file.seek(0)
    book = CalamineWorkbook.from_filelike(file)
    names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    holders: list[str] = []
    if request.worksheet is not None:
        worksheet = (
            book.get_sheet_by_name(request.worksheet) if request.worksheet in names else None
        )
    elif request.of_numbers:
        worksheet = _first_matrix(book)
    else:
        worksheet, holders = _sample_table(book, request)
    if worksheet is None:
        print(json.dumps(ExportReply(None, names, 0, holders)))
        return
    last_row, last_column = worksheet.end or (0, 0)
    cells = (last_row + 1) * (last_column + 1)
    print(json.dumps(ExportReply(worksheet.name, names, cells, holders)), flush=True)
    _write_rows(worksheet)


def _limit(kind: int, size: int) -> None:
    current, ceiling = resource.getrlimit(kind)
    if current == resource.RLIM_INFINITY or size < current:
        resource.setrlimit(kind, (size, ceiling))


def _without_false_zeros(file: IO[bytes]) -> IO[bytes]:
    """Remove the 0 that some programs store for an error in an .ods, since calamine reads it."""
    if not zipfile.is_zipfile(file):
        return file
    with zipfile.ZipFile(file) as archive:
        if ODS_CELLS not in archive.namelist():
            return file
        cells, count = _VALUE_OF_ERROR.subn(b"", archive.read(ODS_CELLS))
        if not count:
            return file
        fixed = io.BytesIO()
        with zipfile.ZipFile(fixed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
            for part in archive.namelist():
                copy.writestr(part, cells if part == ODS_CELLS else archive.read(part))
    return fixed


def _tables(book: CalamineWorkbook) -> Iterator[CalamineSheet]:
    """Pass over hidden worksheets, and over titles and notes, which have one cell in a row."""
    for each in book.sheets_metadata:
        if each.typ == SheetTypeEnum.WorkSheet and each.visible == SheetVisibleEnum.Visible:
            worksheet = book.get_sheet_by_name(each.name)
            if len(_top_rows(worksheet)) >= 2:
                yield worksheet


def _first_matrix(book: CalamineWorkbook) -> CalamineSheet | None:
    of_numbers = (x for x in _tables(book) if _count_numbers(_top_rows(x)) >= MIN_NUMBERS)
    return next(of_numbers, None) or next(_tables(book), None)


def _sample_table(
    book: CalamineWorkbook, request: ExportRequest
) -> tuple[CalamineSheet | None, list[str]]:
    """Return the one worksheet that holds a label, or else the first table; and the holders."""
    taken = request.taken
    if taken == "" and (matrix := _first_matrix(book)):
        taken = matrix.name
    cells = {
        worksheet.name: {cell.strip().casefold() for row in _top_rows(worksheet) for cell in row}
        for worksheet in _tables(book)
        if worksheet.name != taken
    }
    if not cells:
        return next(_tables(book), None), []

    by_label = ([x for x in cells if label.casefold() in cells[x]] for label in request.labels)
    holders, first = next(filter(None, by_label), []), next(iter(cells))
    if len(holders) > 1 and first not in holders:
        return None, holders
    return book.get_sheet_by_name([*holders, first][0]), holders


def _top_rows(worksheet: CalamineSheet) -> list[list[str]]:
    """Return the filled cells of the first rows that have several."""
    if worksheet.start is None:
        return []
    filled = ([_cell_text(cell) for cell in row if cell != ""] for row in worksheet.iter_rows())
    return list(islice((row for row in filled if len(row) > 1), ROWS_JUDGED))


def _count_numbers(rows: list[list[str]]) -> int:
    """Count the numbers outside the first column, which may only number a list of contents."""
    return sum(bool(_NUMBER.fullmatch(cell)) for row in rows for cell in row[1:])


def _write_rows(worksheet: CalamineSheet) -> None:
    if worksheet.start is None:
        return
    # calamine gives the empty rows above the first cell, but not the empty columns beside it.
    margin = [""] * worksheet.start[1]
    writer = csv.writer(sys.stdout, delimiter="\t", lineterminator="\n")
    writer.writerows([*margin, *map(_cell_text, row)] for row in worksheet.iter_rows())


def _cell_text(cell: object) -> str:
    """Convert a cell to text. An error such as #DIV/0! becomes a missing value."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, bool):
        return str(cell).upper()
    text = str(cell)  # a date is 2020-03-01, and a time 09:30:00
    return "" if _ERROR.fullmatch(text) else _BREAKS.sub(" ", text)


if __name__ == "__main__":
    main()
