"""The top of a text table: its titles and comments, its header, and any rows of labels."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

from rpc_cli.errors import DataError
from rpc_cli.formats import labels
from rpc_cli.formats.notation import MISSING, Notation, is_number, is_word
from rpc_cli.formats.text.lines import (
    BLOCK_BYTES,
    COMMENT_STARTS,
    Lines,
    Record,
    best_split,
    is_comment_among_rows,
    ragged,
    records,
    starts_as_comment,
    trimmed,
)

COLUMNS_JUDGED = 200  # of a wide table, only the first columns are looked at
ROWS_JUDGED = 10  # how many rows show whether a column holds numbers
MAX_PREAMBLE_LINES = 100_000
LINES_JUDGED = 60

_TYPE = "(string|number|boolean|numeric|categorical|integer|float|text)"
_COLUMN_TYPES = re.compile(rf'(?i)[\s"]*#\s*{_TYPE}([\s,;"]+{_TYPE})+[\s,;"]*')
_DIRECTIVE = re.compile(r'[\s"]*#q2:')  # QIIME's, below its header
_MARKED_HEADER = re.compile(r'[\s"]*#(SampleID|NAME)"?[\t,;]')  # other # lines may follow it
DESCRIPTION_LINES = 3  # cBioPortal has titles, descriptions and types, and then priorities


class NumericColumn(NamedTuple):
    top: str  # the cell above it, which may be its label
    cells: list[str]  # its first few, without missing values


def find_first_row(rows: list[Record], width: int) -> int:
    """Return the position of the first row that is no title or comment."""
    full_rows = [row.cells for row in rows if len(row.cells) == width]
    width_in_use = max((len(trimmed(cells)) for cells in full_rows), default=0)
    most_filled = max(map(_filled_count, full_rows), default=0)

    for position, row in enumerate(rows[:-1]):
        cells = row.cells
        if _has_wrong_width(cells, width) or _is_padded_title(cells, width_in_use, most_filled):
            continue
        length = len(trimmed(cells))
        is_doubtful = starts_as_comment(cells) or len(cells) != width or length < width_in_use
        next_row, rows_below = rows[position + 1], rows[position + 2 :]
        if is_doubtful and _is_better_header(next_row.cells, cells, rows_below, width):
            continue
        if length > width:
            return position + 1  # a title with separators in it
        return position
    return len(rows) - 1


def _filled_count(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _has_wrong_width(cells: list[str], width: int) -> bool:
    """Rule a row out as the header, which may be a cell short, or longer if it is words."""
    length = len(trimmed(cells))
    if len(cells) < width - 1 or length > 2 * width:
        return True
    return length > width and any(map(is_number, cells[:COLUMNS_JUDGED]))


def _is_padded_title(cells: list[str], width_in_use: int, most_filled: int) -> bool:
    """Return whether this is a title that a spreadsheet padded with separators."""
    if _filled_count(cells) < most_filled / 2:
        return True
    only_first_is_filled = len(cells) > 1 and len(trimmed(cells)) == 1
    return only_first_is_filled and width_in_use > 1


def _numeric_columns(top_cells: list[str], body: list[Record], width: int) -> list[NumericColumn]:
    """Return the body's mostly numeric columns that have one of these cells above them."""
    # A row that is a cell short has none over the row names.
    first_column = 1 if len(top_cells) == width - 1 else 0
    full_rows = [row.cells for row in body[:ROWS_JUDGED] if len(row.cells) == width]
    columns = range(first_column, min(width, COLUMNS_JUDGED))
    found = []
    for column, top in zip(columns, top_cells, strict=False):
        cells = [row[column] for row in full_rows if row[column] not in MISSING]
        if sum(map(is_number, cells)) > len(cells) / 2:
            found.append(NumericColumn(top, cells))
    return found


def _is_better_header(cells: list[str], above: list[str], body: list[Record], width: int) -> bool:
    """Return whether these cells, and not those above, label the columns."""
    if starts_as_comment(above) and _labels_ids(cells, width):
        return True
    tops = [column.top for column in _numeric_columns(cells, body, width)]
    if sum(map(is_word, tops)) <= len(tops) / 2:
        return False
    # Classes or a unit repeat, and the names above them do not.
    names = {column.top for column in _numeric_columns(above, body, width)} - {""}
    are_classes_under_names = len(set(tops)) <= len(tops) / 2 and len(names) == len(tops)
    return not are_classes_under_names


def _labels_ids(cells: list[str], width: int) -> bool:
    """Return whether this is a full row of words that starts with a label such as SAMPLE_ID."""
    is_id = labels.is_identifier(cells[0]) and labels.plain(cells[0]).endswith("id")
    return is_id and len(cells) == width and all(map(is_word, cells[:COLUMNS_JUDGED]))


def is_header(name: str, row: Record, body: list[Record], width: int) -> bool:
    cells = row.cells
    if len(cells) != width or labels.is_identifier(cells[0]) or starts_as_comment(cells):
        return True
    columns = _numeric_columns(cells, body, width)
    if not columns or any(is_word(column.top) for column in columns):
        return True
    return not _starts_a_series(cells, body) and _numbers_are_labels(name, row, columns)


def _starts_a_series(cells: list[str], body: list[Record]) -> bool:
    """Return whether a name and one number are like the rows below, as in HTSeq's counts."""
    shapes = {
        re.sub(r"\d+", "0", row[0]) for row in (cells, *(x.cells for x in body[:ROWS_JUDGED]))
    }
    return len(cells) == 2 and len(shapes) == 1 and not is_number(cells[0])


def _numbers_are_labels(name: str, row: Record, columns: list[NumericColumn]) -> bool:
    """Decide whether a row of numbers is a header: distinct, and unlike the values."""
    tops = [column.top for column in columns]
    if len(set(tops)) < len(tops) or not MISSING.isdisjoint(tops):
        return False
    tops_are_whole = all(top.isdigit() for top in tops)
    if tops_are_whole and not all(_are_whole(column.cells) for column in columns):
        return True
    if not tops_are_whole and not _are_in_order(tops):
        return False
    raise DataError(
        f"{name}, line {row.line}: this row of numbers may be the header or the first values",
        "give --header yes or --header no",
    )


def _are_whole(cells: list[str]) -> bool:
    return all(cell.lstrip("-").isdigit() for cell in cells)


def _are_in_order(cells: list[str]) -> bool:
    """Return whether these are plain decimals that rise or fall, as wavelengths or times do."""
    if not all(cell.replace(".", "", 1).isdecimal() for cell in cells):
        return False
    values = [float(cell) for cell in cells]
    return values == sorted(values) or values == sorted(values, reverse=True)


@dataclass(frozen=True, kw_only=True)
class Head:
    separator: str
    preamble: list[str]  # the lines above the header
    header: list[str] | None  # a label for each column in use
    width: int  # cells in a row, with trailing empty ones
    first_rows: list[Record]
    lines_above_rows: int

    @property
    def width_in_use(self) -> int:
        """The number of columns that have a label, or of all columns if there is no header."""
        return self.width if self.header is None else len(self.header)


def read_head(lines: Lines, has_header: str | None) -> Head:
    """Read the top of a table. `has_header` is yes or no where the user has said so."""
    name = lines.source.name
    top_lines, opening_count = _top_lines(lines)
    comment_count = _certain_comment_count(top_lines[:opening_count])
    table_lines = ["" if _describes_columns(line) else line for line in top_lines[comment_count:]]
    split = best_split(table_lines, first_number=comment_count + 1)
    if not split.rows:
        raise DataError(f"{name}: there is no table in the file", "check the step that wrote it")

    start = find_first_row(split.rows, split.width)
    titles, first, body = split.rows[:start], split.rows[start], split.rows[start + 1 :]
    preamble = top_lines[: first.line - 1]
    if has_header is not None:
        first_is_header = has_header == "yes"
    else:
        first_is_header = is_header(name, first, body, split.width)
        if titles and not first_is_header:
            _check_is_title(name, titles[-1], split.width)

    if not first_is_header:
        header, rows, width = None, [first, *body], split.width
    elif body:
        header, rows = _header(first.cells, body, split.width), body
        width = max(split.width, len(header))
    else:
        raise _only_a_header(name, first, preamble)
    return Head(
        separator=split.separator,
        preamble=preamble,
        header=header,
        width=width,
        first_rows=rows,
        lines_above_rows=rows[0].line - 1,
    )


def rows_below(head: Head, lines: Lines) -> Iterator[Record]:
    """Return the rows from the first on, without using the file up."""
    below = islice(lines.peek(), head.lines_above_rows, None)
    return records(below, head.separator, first_number=head.lines_above_rows + 1)


def _top_lines(lines: Lines) -> tuple[list[str], int]:
    """Return enough lines to judge the table by, and how many at their start look like comments."""
    top_lines: list[str] = []
    comment_count = 0
    table_lines = table_size = 0
    for line in islice(lines.peek(), MAX_PREAMBLE_LINES):
        top_lines.append(line)
        text = line.lstrip('" \t')
        if table_lines == 0 and text.startswith(COMMENT_STARTS):
            comment_count = len(top_lines)
        elif text:
            table_lines += 1
            table_size += len(line)
        lines_are_long = table_size > BLOCK_BYTES // 4
        if table_lines >= LINES_JUDGED or (lines_are_long and table_lines > 2):
            break
    return top_lines, comment_count


def _certain_comment_count(opening: list[str]) -> int:
    """Count the opening comment lines that lie above any line that could be the header."""
    marked = [place for place, line in enumerate(opening) if line.lstrip('" \t').startswith("#")]
    if len(marked) >= DESCRIPTION_LINES and any(map(_COLUMN_TYPES.fullmatch, opening)):
        return len(opening)
    for place in marked:
        if _MARKED_HEADER.match(opening[place]):
            return place
    count = len(opening)
    while count and _describes_columns(opening[count - 1]):
        count -= 1
    # The last may be the header, as #Chr is; GEO's comments never are.
    return count - 1 if count - 1 in marked else count


def _describes_columns(line: str) -> bool:
    return bool(_DIRECTIVE.match(line) or _COLUMN_TYPES.fullmatch(line))


def _check_is_title(name: str, row: Record, width: int) -> None:
    """Refuse a nearly full row above a table with no header, since it is a broken header."""
    if width > 2 and len(trimmed(row.cells)) > width / 2:
        raise ragged(name, row, width)


def _header(cells: list[str], body: list[Record], width: int) -> list[str]:
    # R leaves out the label of its row names; a separator that ends each row looks the same.
    last_column_is_used = any(row.cells[-1] for row in body if len(row.cells) == width)
    if len(cells) == width - 1 and last_column_is_used:
        cells = ["", *cells]
    return trimmed(cells)


def _only_a_header(name: str, header: Record, preamble: list[str]) -> DataError:
    if any("series_matrix_table_begin" in line for line in preamble):
        remedy = "this GEO series keeps its values in supplementary files, so download those"
    else:
        remedy = "check the step that wrote the file"
    return DataError(
        f"{name}: there is no expression table, only a header on line {header.line}", f"{remedy}"
    )


def take_label_rows(
    lines: Lines, head: Head, wanted: set[int], notation: Notation
) -> tuple[Head, dict[str, dict[int, str]]]:
    """Take the rows of labels out of the head, and return their cells by label and column."""
    if _has_number(head.first_rows[0], wanted, notation):
        return head, {}
    width = head.width_in_use
    rows = (row for row in rows_below(head, lines) if not is_comment_among_rows(row.cells, width))
    leading = []
    for row in islice(rows, LINES_JUDGED):
        if _has_number(row, wanted, notation):
            below = [row, *islice(rows, len(head.first_rows))]
            break
        leading.append(row)
    else:
        return head, {}

    value_columns = _value_columns(below, width, wanted, notation)
    # A column with only missing values so far may be text, and a word above it shows nothing.
    numeric_columns = value_columns & {
        column for row in below for column, cell in enumerate(row.cells) if is_number(cell)
    }
    found: dict[str, dict[int, str]] = {}
    for row in leading:
        if len(row.cells) < width or any(row.cells[width:]):
            break  # the parser says that it is ragged
        if all(row.cells[column] in notation.missing for column in numeric_columns):
            break  # a variable or sample with only missing values
        cells = {column: row.cells[column] for column in value_columns}
        found[_label(row, value_columns, taken=found)] = cells
    if not found:
        return head, {}
    first_rows = leading[len(found) :] + below
    return replace(head, first_rows=first_rows, lines_above_rows=first_rows[0].line - 1), found


def _label(row: Record, value_columns: set[int], taken: Container[str]) -> str:
    beside_values = (cell for column, cell in enumerate(row.cells) if column not in value_columns)
    label = next(filter(None, beside_values), f"line {row.line}")
    return f"{label} (line {row.line})" if label in taken else label


def _has_number(row: Record, wanted: set[int], notation: Notation) -> bool:
    return any(
        column not in wanted and cell not in notation.missing and is_number(cell)
        for column, cell in enumerate(row.cells)
    )


def _value_columns(
    rows: list[Record], width: int, wanted: set[int], notation: Notation
) -> set[int]:
    full_rows = [row.cells for row in rows if len(row.cells) >= width]
    return {
        column
        for column, cells in zip(range(width), zip(*full_rows, strict=False), strict=False)
        if column not in wanted and not notation.is_text(cells)
    }
