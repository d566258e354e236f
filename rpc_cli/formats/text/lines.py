"""Splitting text into blocks of lines, and lines into cells."""

import csv
import io
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rpc_cli.errors import DataError
from rpc_cli.formats.source import Source, decode, narrow_text, with_unix_line_ends
from rpc_cli.messages import size_text
from rpc_cli.runtime.job import MIB
from rpc_cli.runtime.runtime import Runtime

BLOCK_BYTES = MIB
MAX_LINE_BYTES = 512 * MIB
PARSE_FACTOR = 24  # the memory that parsing takes for each byte of text, at worst
QUOTED_BREAK_BYTES = 1 << 16  # how far to look for the end of a quoted field that spans lines

NumberedBlock = tuple[int, bytes]  # the number of its first line, and its lines


COMMENT_STARTS = ("#", "!", "^", "```")
SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", " ": "space"}  # by preference


class Lines:
    """A text file whose first lines can be looked at before it is read in blocks."""

    def __init__(self, source: Source, runtime: Runtime) -> None:
        self.source = source
        self._runtime = runtime
        self._unseen = self._whole_lines()
        self._seen: deque[bytes] = deque()
        self._affordable_length = BLOCK_BYTES  # of a line that memory is known to suffice for

    def peek(self) -> Iterator[str]:
        """Yield the lines from the first on. All that is looked at is kept for `blocks`."""
        for block in list(self._seen):
            yield from _lines_of(block)
        for block in self._unseen:
            self._seen.append(block)
            yield from _lines_of(block)

    def blocks(self, skip: int) -> Iterator[NumberedBlock]:
        """Yield each block after the first `skip` lines. This uses the file up."""
        number = 1
        for block in self._every_block():
            start = 0
            while number <= skip and start < len(block):
                start = block.index(b"\n", start) + 1
                number += 1
            rest = block[start:]
            if rest:
                yield number, rest
                number += _count_lines(rest)

    def _every_block(self) -> Iterator[bytes]:
        while self._seen:
            yield self._seen.popleft()
        yield from self._unseen

    def _whole_lines(self) -> Iterator[bytes]:
        unfinished: list[bytes] = []  # what has been read since the last block
        for piece in with_unix_line_ends(narrow_text(self.source.stream, BLOCK_BYTES)):
            after_last_line = piece.rfind(b"\n") + 1
            if after_last_line > 0:
                block = b"".join([*unfinished, memoryview(piece)[:after_last_line]])
                self._check_is_text(block)
                end = _end_outside_quotes(block)
                yield block[:end]
                unfinished = [block[end:]]
            unfinished.append(piece[after_last_line:])
            self._check_length(sum(map(len, unfinished)))
        block = b"".join(unfinished)
        if block:
            self._check_is_text(block)
            yield block.removesuffix(b"\n") + b"\n"

    def _check_is_text(self, block: bytes) -> None:
        if b"\0" in block:
            raise DataError(
                f"{self.source.name}: this is binary data of an unknown format, or damaged text",
                "give delimited text, a workbook, HDF5 or Parquet",
            )
        is_utf8 = block.isascii() or decode(block).encode() == block
        if not is_utf8:
            self._runtime.observer.warn(
                f"{self.source.name} is not UTF-8 and was read as Windows-1252; "
                "if names look wrong, save it as UTF-8"
            )

    def _check_length(self, length: int) -> None:
        if length > MAX_LINE_BYTES:
            raise DataError(
                f"{self.source.name}: a line is longer than the limit of "
                f"{size_text(MAX_LINE_BYTES)}",
                "save the matrix the other way round, or as HDF5",
            )
        if length > self._affordable_length:
            self._runtime.memory.require(length * PARSE_FACTOR, f"a line of {self.source.name}")
            self._affordable_length = length + BLOCK_BYTES


def _lines_of(block: bytes) -> Iterator[str]:
    for line in io.BytesIO(block):
        yield decode(line[:-1])


def _count_lines(block: bytes) -> int:
    # Faster than bytes.count, and lets other threads run.
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def _end_outside_quotes(block: bytes) -> int:
    """Return where to end the block so as not to cut a quoted field that spans lines."""
    if b'"' not in block or block.count(b'"') % 2 == 0:
        return len(block)
    # Go back line by line, to the one that opens the quote.
    line_end = len(block)
    while line_end > 0 and len(block) - line_end < QUOTED_BREAK_BYTES:
        line_start = block.rfind(b"\n", 0, line_end - 1) + 1
        if block.count(b'"', line_start, line_end) % 2 == 1:
            return line_start if line_start > 0 else len(block)
        line_end = line_start
    return len(block)


class Record(NamedTuple):
    line: int  # the number of the line that it starts on
    cells: list[str]


class _Lookahead(Iterator[str]):
    """Lines that can be put back."""

    def __init__(self, lines: Iterable[str]) -> None:
        self._lines = iter(lines)
        self._put_back: list[str] = []  # the next one last

    def __next__(self) -> str:
        return self._put_back.pop() if self._put_back else next(self._lines)

    def put_back(self, lines: list[str]) -> None:
        self._put_back.extend(reversed(lines))


def records(lines: Iterable[str], separator: str, first_number: int = 1) -> Iterator[Record]:
    """Split lines into trimmed cells. Blank lines give no record."""
    remaining = _Lookahead(lines)
    number = first_number
    for line in remaining:
        if '"' in line:
            cells, lines_used = _split_with_quotes(line, remaining, separator)
        else:
            cells, lines_used = _split(line, separator), 1
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield Record(number, cells)
        number += lines_used


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()  # a run of spaces is one separator
    return line.split(separator)


def _split_with_quotes(line: str, remaining: _Lookahead, separator: str) -> tuple[list[str], int]:
    """Yield the cells, and how many lines they take: a quoted cell may run on into the next."""
    further_lines: list[str] = []

    def as_needed() -> Iterator[str]:
        yield line.strip(" ") + "\n"
        for further in remaining:
            further_lines.append(further)
            yield further + "\n"

    reader = csv.reader(as_needed(), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        cells = next(reader)
    except csv.Error:  # the quote is just a character, as in 5" or "big" gene
        remaining.put_back(further_lines)
        return [unquoted(cell) for cell in _split(line, separator)], 1
    return cells, 1 + len(further_lines)


def unquoted(cell: str) -> str:
    cell = cell.strip()
    if len(cell) > 1 and cell.startswith('"') and cell.endswith('"'):
        return cell[1:-1].replace('""', '"').strip()
    return cell


def trimmed(cells: list[str]) -> list[str]:
    """Drop the empty cells at the end of a row."""
    end = len(cells)
    while end > 0 and not cells[end - 1]:
        end -= 1
    return cells[:end]


def starts_as_comment(cells: list[str]) -> bool:
    return cells[0].startswith(COMMENT_STARTS)


def is_comment_among_rows(cells: list[str], width: int) -> bool:
    """Return whether this is a comment, and not a full row whose name happens to start like one."""
    return starts_as_comment(cells) and (len(cells) < width or not any(cells[1:]))


def ragged(name: str, record: Record, width: int) -> DataError:
    count, last_cell = len(record.cells), record.cells[-1]
    return DataError(
        f"{name}, line {record.line}: the row has {count:,} fields where the table has {width:,} "
        f"(it ends at column {count:,} with '{last_cell[:40]}')",
        "fix the row, or fetch the file again if it is truncated",
    )


@dataclass(frozen=True)
class Split:
    """Some lines, as one separator splits them."""

    separator: str
    rows: list[Record]
    width: int  # the usual number of cells in a row

    def rows_that_fit(self) -> int:
        widths = [len(row.cells) for row in self.rows]
        count = widths.count(self.width)
        # R writes a header without a label for the row names, so one that is a cell short fits.
        first_full = widths.index(self.width)
        if first_full > 0 and self.width > 2 and widths[first_full - 1] == self.width - 1:
            count += 1
        return count


def best_split(lines: list[str], first_number: int) -> Split:
    """Take the separator that gives the most rows one width."""
    best: Split | None = None
    for separator in SEPARATORS:
        if not any(separator in line for line in lines):
            continue
        split = _split_lines(lines, separator, first_number)
        if split.width < 2:
            continue
        if separator == " " and best is not None and split.width < best.width:
            continue  # these are the spaces within names
        if best is None or split.rows_that_fit() > best.rows_that_fit():
            best = split
        if separator == "\t" and split.rows_that_fit() > len(split.rows) / 2:
            break  # tabs hardly occur by chance
    return best or _split_lines(lines, "\t", first_number)


def _split_lines(lines: list[str], separator: str, first_number: int) -> Split:
    rows = list(records(lines, separator, first_number))
    return Split(separator, rows, _usual_width(rows))


def _usual_width(rows: list[Record]) -> int:
    """Return the commonest width. Later rows count more, since titles come first."""
    votes: Counter[int] = Counter()
    for position, row in enumerate(rows):
        width = len(row.cells)
        if starts_as_comment(row.cells):
            weight = 0
        elif width == 1:
            weight = len(rows)
        else:
            weight = len(rows) + position
        votes[width] += weight
    return max(votes, key=lambda width: votes[width], default=0)
