"""Sample tables and lists of names, which are read whole and stay text."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice, takewhile

import numpy as np

from rpc_cli.arrays import TEXT, Strings, strings
from rpc_cli.formats import labels
from rpc_cli.formats.notation import (
    MISSING,
    coded_columns,
    decode_phenotype,
    decode_sex,
    is_word,
    plink_id_count,
)
from rpc_cli.formats.source import Source
from rpc_cli.formats.table import CellTable, TableRequest
from rpc_cli.formats.text.head import MAX_PREAMBLE_LINES, read_head, rows_below
from rpc_cli.formats.text.layouts import series_annotations
from rpc_cli.formats.text.lines import (
    COMMENT_STARTS,
    Lines,
    Record,
    is_comment_among_rows,
    ragged,
    records,
    starts_as_comment,
    trimmed,
)
from rpc_cli.messages import listing
from rpc_cli.runtime.runtime import Runtime

CELL_BYTES = 80
CELLS_PER_MEMORY_CHECK = 10_000
_ACCESSIONS = re.compile(r'"?!Sample_geo_accession"?([\t,;])')

FAM_WIDTH = 6
FAM_COLUMNS = {"FID": 0, "IID": 1, "sex": 4, "phenotype": 5}  # between them are the parents
FAM_SEXES = MISSING | {"0", "1", "2", "-9"}


def read_cells(source: Source, request: TableRequest, runtime: Runtime) -> CellTable:
    lines = Lines(source, runtime)
    table = _geo_series(lines)
    if request.may_lack_header:
        table = table or _plink_covariates(lines, runtime)
    return table or _plink_fam(lines) or _under_header(lines, runtime)


def _under_header(lines: Lines, runtime: Runtime) -> CellTable:
    if _has_mixed_blanks(lines):
        header, *rows = _split_at_blanks(lines)
        return _cell_table(lines.source, header.cells, rows, " ", runtime)
    head = read_head(lines, has_header="yes")
    rows_in_turn = rows_below(head, lines)
    return _cell_table(lines.source, head.header or [], rows_in_turn, head.separator, runtime)


def _has_mixed_blanks(lines: Lines) -> bool:
    """Return whether this has PLINK's header, and separates its fields by both spaces and tabs."""
    filled = filter(str.strip, lines.peek())
    header = next(filled, "")
    if not plink_id_count(header.split(maxsplit=2)):
        return False
    rows = [header, *filled]
    tab_counts = {row.count("\t") for row in rows}
    only_tabs = len(tab_counts) == 1 and plink_id_count(header.split("\t"))
    if only_tabs or tab_counts == {0}:  # then a value may hold spaces, or be quoted
        return False
    return len({len(row.split()) for row in rows}) == 1


def _split_at_blanks(lines: Lines) -> Iterator[Record]:
    rows = (Record(number, line.split()) for number, line in enumerate(lines.peek(), 1))
    return (row for row in rows if row.cells)


def _cell_table(
    source: Source, header: list[str], body: Iterable[Record], separator: str, runtime: Runtime
) -> CellTable:
    width = len(header)
    rows_per_check = max(1, CELLS_PER_MEMORY_CHECK // width)
    rows: list[Strings] = []
    line_numbers = []
    for record in body:
        if is_comment_among_rows(record.cells, width):
            continue
        if len(record.cells) < width or any(record.cells[width:]):
            raise ragged(source.name, record, width)
        if len(rows) % rows_per_check == 0:
            runtime.memory.require(rows_per_check * width * CELL_BYTES, f"the table {source.name}")
        rows.append(strings(record.cells[:width]))
        line_numbers.append(record.line)
    cells = np.stack(rows) if rows else np.empty((0, width), TEXT)
    for column, decode_column in coded_columns(header).items():
        cells[:, column] = decode_column(cells[:, column])
    return CellTable(source.name, header, cells, line_numbers, separator)


def read_list(source: Source, runtime: Runtime) -> list[str]:
    """Read one name from each line, without the quotes, padding and comments of a spreadsheet."""
    unpadded = (line.strip().rstrip(",;") for line in Lines(source, runtime).peek())
    names = []
    for record in records(unpadded, "\t"):
        if not starts_as_comment(record.cells):
            names.append("\t".join(record.cells))
    return names


def _geo_series(lines: Lines) -> CellTable | None:
    """Read a GEO series' !Sample_ lines as a sample table. Any matrix below them is not read."""
    name = lines.source.name
    preamble = list(takewhile(_is_preamble, islice(lines.peek(), MAX_PREAMBLE_LINES)))
    found = next(filter(None, map(_ACCESSIONS.match, preamble)), None)
    if found is None:
        return None
    separator = found[1]
    rows = [
        record
        for number, line in enumerate(preamble, 1)
        for record in records([line], separator, number)
        if record.cells[0].startswith("!Sample_")
    ]
    accessions = next(row for row in rows if row.cells[0] == "!Sample_geo_accession")
    width = len(trimmed(accessions.cells))
    for row in rows:
        if len(row.cells) < width:
            raise ragged(name, row, width)

    annotations = series_annotations((row.cells for row in rows), width)
    header = sorted(annotations, key=lambda label: label != "geo_accession")  # that one first
    cells = [[annotations[label].get(column, "") for label in header] for column in range(1, width)]
    return CellTable(
        source=name,
        header=header,
        cells=np.array(cells, TEXT),
        line_numbers=[accessions.line] * len(cells),
        separator=separator,
        locate=lambda row, _: f"sample {accessions.cells[row + 1]}",
    )


def _is_preamble(line: str) -> bool:
    text = line.lstrip('" \t,;')
    return not text or text.startswith(COMMENT_STARTS)


def _plink_covariates(lines: Lines, runtime: Runtime) -> CellTable | None:
    """Read PLINK's covariates with no header: two ids and then numbers, as in an .eigenvec."""
    rows = []
    for row in _split_at_blanks(lines):
        values = row.cells[2:]
        if not values or any(map(is_word, values)):
            return None
        rows.append(row)
    if not rows or _is_header_of_numbers(rows) or _is_named_fam(lines.source.name):
        return None
    width = len(rows[0].cells)
    if any(len(row.cells) != width for row in rows) or _is_pedigree([x.cells for x in rows]):
        return None
    header = ["FID", "IID", *(f"COVAR{number}" for number in range(1, width - 1))]
    runtime.observer.note(
        f"{lines.source.name} has no header, so its columns are taken as {listing(header)}"
    )
    return _cell_table(lines.source, header, rows, " ", runtime)


def _is_header_of_numbers(rows: list[Record]) -> bool:
    """Return whether the first row labels the ids, or numbers samples that are in columns."""
    corner, *others = rows[0].cells
    are_ids = all(map(str.isdecimal, others)) and len(set(others)) == len(others)
    return labels.is_identifier(corner) or (are_ids and len(others) > len(rows))


def _is_pedigree(rows: list[list[str]]) -> bool:
    """Return whether these are people, whose parents are 0 or members of their family."""
    if not all(map(_is_person, rows)):
        return False
    members = {(family, person) for family, person, *_ in rows}
    return all(x == "0" or (row[0], x) in members for row in rows for x in row[2:4])


def _plink_fam(lines: Lines) -> CellTable | None:
    """Read a PLINK .fam, which has no header: family, sample, two parents, sex and phenotype."""
    name = lines.source.name
    people: list[Record] = []
    for row in _split_at_blanks(lines):
        if _is_person(row.cells):
            people.append(row)
        elif people and _is_named_fam(name):
            if len(row.cells) != FAM_WIDTH:
                raise ragged(name, row, FAM_WIDTH)
            people.append(row)
        else:
            return None
    has_founder = any(person.cells[2:4] == ["0", "0"] for person in people)
    if not people or not (has_founder or _is_named_fam(name)):
        return None

    places = list(FAM_COLUMNS.values())
    cells = np.array([person.cells for person in people], TEXT)[:, places]
    header = list(FAM_COLUMNS)
    sex, phenotype = header.index("sex"), header.index("phenotype")
    cells[:, sex] = decode_sex(cells[:, sex])
    cells[:, phenotype] = decode_phenotype(cells[:, phenotype])
    return CellTable(
        source=name,
        header=header,
        cells=cells,
        line_numbers=[person.line for person in people],
        locate=lambda row, column: f"line {people[row].line}, column {places[column] + 1}",
    )


def _is_named_fam(name: str) -> bool:
    return bool(re.search(r"\.fam(\.\w+)?$", name))


def _is_person(cells: list[str]) -> bool:
    return len(cells) == FAM_WIDTH and cells[4] in FAM_SEXES and not is_word(cells[5])
