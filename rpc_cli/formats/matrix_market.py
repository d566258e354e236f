"""Matrix Market files and 10x folders: a list of entries, with names in the files beside it."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np
import pyarrow
from pyarrow import csv

from rpc_cli.arrays import TEXT, Array, Strings
from rpc_cli.errors import DataError
from rpc_cli.formats import labels
from rpc_cli.formats.notation import Notation
from rpc_cli.formats.registry import matrices_among
from rpc_cli.formats.source import COMPRESSED, Source, decode, open_source
from rpc_cli.formats.sparse import Entries, EntryGrid
from rpc_cli.formats.table import Annotation, Axis, Layout, Table, are_row_numbers, check_shape
from rpc_cli.formats.text.lines import BLOCK_BYTES, PARSE_FACTOR, Lines, NumberedBlock, records
from rpc_cli.messages import listing, quoted
from rpc_cli.options.data import Orientation, ReadOptions
from rpc_cli.runtime.observer import READING_STAGE
from rpc_cli.runtime.runtime import Runtime

BARCODES = ("barcodes", "barcode", "cells")
FEATURES = ("features", "feature", "genes")
_EXTENSION = re.compile(rf"(?i)\.(mtx|tsv|txt|csv){COMPRESSED}$")
_LIST = re.compile(rf"(?i)[^.].*\.(tsv|txt|csv){COMPRESSED}")
# What alevin-fry and Parse call their lists.
_OTHER_NAMES = {
    r"(?<=quants_mat_)rows$|cell_metadata$": "barcodes",
    r"(?<=quants_mat_)cols$|all_genes$": "genes",
}
_DEFAULT_LABEL = re.compile(r"x|V1|0|bc_wells")  # of R, pandas and Parse
_SEPARATED = {
    "\t": re.compile(r".*\t"),
    ",": re.compile(r'".*",|[012],'),
    " ": re.compile(r'".*" "|[012] \S+$'),
}
MAX_LIST_COLUMNS = 32
NA_OF_WRITE_MM = 1e308
_FIELDS = ("integer", "unsigned-integer", "real", "double", "pattern")
_TYPES = {"row": pyarrow.int64(), "column": pyarrow.int64(), "value": pyarrow.float64()}
_SIZE = re.compile(r"\s*(\d{1,18})\s+(\d{1,18})\s+(\d{1,18})\s*", re.ASCII)
_FORTRAN_EXPONENTS = bytes.maketrans(b"Dd", b"Ee")
_FETCH_AGAIN = "fetch or write the file again"
_FEATURE_LABELS = ("id", "gene_name", "feature_type")  # Cell Ranger 2 writes the first two


def matrix_in(folder: str, entries: Collection[str]) -> str:
    """Return the path of a folder's only matrix."""
    matrices = matrices_among(entries)
    if len(matrices) > 1:
        raise DataError(
            f"{folder}: the folder has several matrices ({listing(matrices)})", "give one of them"
        )
    return os.path.join(folder, matrices[0])


def companion(matrix_path: str, kind: tuple[str, ...]) -> str:
    """Return the path of the list beside a matrix that has one of the words of `kind` in its name.

    The rest of its name is the matrix's, as in GSM1_barcodes.tsv for GSM1_matrix.mtx; or how that
    starts, unless it is another matrix's. A list with no prefix serves every matrix. One named as
    10x does wins, then the longest, then one that is compressed as the matrix is.
    """
    folder, matrix = os.path.split(matrix_path)
    entries = _folder_entries(folder)
    own_prefix = _name_words(matrix)
    other_prefixes = set(map(_name_words, matrices_among(entries))) - {own_prefix}
    # A matrix with features of its own is of another run than one that has no prefix.
    if kind is FEATURES or all(_prefix_of_list(x, FEATURES) != own_prefix for x in entries):
        other_prefixes.discard(())
    fits = {}
    for entry in entries:
        prefix = _prefix_of_list(entry, kind)
        if prefix is None or prefix in other_prefixes:
            continue
        if prefix == own_prefix[: len(prefix)]:
            is_usual = not re.search(r"(?i)\.csv|metadata", entry)
            fits[entry] = (is_usual, len(prefix), _is_compressed(entry) == _is_compressed(matrix))
    if not fits:
        usual = re.sub(r"(?i)matrix\.$", "", _EXTENSION.sub("", matrix) + ".") + kind[0]
        raise DataError(
            f"{matrix_path}: the file of its {kind[0]} is missing",
            f"put it beside the matrix, as {usual}.tsv or {usual}.tsv.gz",
        )
    best_fit = max(fits.values())
    best = sorted(entry for entry, fit in fits.items() if fit == best_fit)
    if len(best) > 1:
        raise DataError(
            f"{matrix_path}: several files could hold its {kind[0]} ({listing(best)})",
            "move away all but one",
        )
    return os.path.join(folder, best[0])


def _folder_entries(folder: str) -> list[str]:
    try:
        return os.listdir(folder or os.curdir)
    except OSError as error:
        raise DataError(
            f"{folder or os.curdir}: cannot list the folder ({error.strerror})",
            "check its permissions",
        ) from None


def _prefix_of_list(entry: str, kind: tuple[str, ...]) -> tuple[str, ...] | None:
    """Return the words of a list's name other than its `kind`, or None if it is of another kind."""
    words = _name_words(entry) if _LIST.fullmatch(entry) else ()
    # The last such word counts, since T_cells_features.tsv lists no cells.
    places = [place for place, word in enumerate(words) if word in (*BARCODES, *FEATURES)]
    if not places or words[places[-1]] not in kind:
        return None
    return words[: places[-1]] + words[places[-1] + 1 :]


def _name_words(entry: str) -> tuple[str, ...]:
    """Return the words of a file's name, without its extension and without 'matrix'."""
    stem = _EXTENSION.sub("", entry).lower().replace("matrix", " ")
    for pattern, usual in _OTHER_NAMES.items():
        stem = re.sub(pattern, usual, stem)
    spaced = re.sub(r"(barcodes|features|genes)$", r" \1", stem)
    return tuple(re.findall(r"[^\s._-]+", spaced))


def _is_compressed(entry: str) -> bool:
    return not entry.lower().endswith((".mtx", ".tsv", ".txt", ".csv"))


@dataclass(frozen=True)
class Header:
    name: str  # of the file
    shape: tuple[int, int]
    count: int  # of entries
    has_values: bool  # otherwise each entry is a 1
    lines: int  # above the entries


def read_header(lines: Lines) -> Header:
    name = lines.source.name
    numbered = enumerate(lines.peek(), start=1)
    _, banner = next(numbered, (1, ""))
    field = _field(name, banner)
    for number, line in numbered:
        if not line.strip() or line.lstrip().startswith("%"):
            continue
        size = _SIZE.fullmatch(line)
        if size is None:
            raise DataError(
                f"{name}, line {number}: {quoted(line)} should count the rows, columns and entries",
                f"{_FETCH_AGAIN}",
            )
        height, width, count = map(int, size.groups())
        return Header(name, (height, width), count, has_values=field != "pattern", lines=number)
    raise DataError(f"{name}: the file is truncated before its size", f"{_FETCH_AGAIN}")


def _field(name: str, banner: str) -> str:
    """Return the type of the values. Only a general coordinate list of real entries is read."""
    words = banner.lower().split()
    if len(words) < 5 or words[0].lstrip("%") != "matrixmarket":
        raise DataError(
            f"{name}, line 1: {quoted(banner)} is not a Matrix Market banner", f"{_FETCH_AGAIN}"
        )
    known = [("matrix",), ("coordinate",), _FIELDS, ("general",)]
    for word, choices in zip(words[1:5], known, strict=True):
        if word not in choices:
            raise DataError(
                f"{name}: Matrix Market of the kind {quoted(word)} is not read",
                "write real values with scipy.io.mmwrite(path, scipy.sparse.coo_array(x), "
                "symmetry='general')",
            )
    return words[3]


def read_entries(
    lines: Lines, header: Header, missing_codes: list[float], runtime: Runtime
) -> Iterator[Entries]:
    """Yield the entries in blocks, and check that there are as many as the header declares."""
    plan = runtime.plan(
        "parsing text", count=runtime.threads, widest=1, item_bytes=BLOCK_BYTES * PARSE_FACTOR
    )
    stream = lines.source.stream
    count = bytes_done = 0
    with runtime.observer.stage(READING_STAGE, lines.source.size) as advance:
        blocks = lines.blocks(skip=header.lines)
        for entries in runtime.map(partial(_parse, header), blocks, plan.workers):
            count += len(entries.values)
            if NA_OF_WRITE_MM not in missing_codes and NA_OF_WRITE_MM in entries.values:
                runtime.observer.warn(
                    f"{header.name}: some values are 1e308, which is how R's writeMM stores NA; "
                    "if they are missing values, give --na 1e308"
                )
            yield entries
            advance(stream.stored_count - bytes_done)
            bytes_done = stream.stored_count
    if count != header.count:
        problem = "is truncated" if count < header.count else "has too many entries"
        raise DataError(
            f"{header.name}: the file {problem}: line {header.lines} declares {header.count:,} "
            f"entries, and {count:,} follow",
            f"{_FETCH_AGAIN}",
        )


def _parse(header: Header, block: NumberedBlock) -> Entries:
    first_line, text = block
    entries = _parsed(header, text) or _parsed(header, _tidied(text))
    if entries is None or not _lie_within(entries, header.shape):
        raise _first_fault(header, first_line, text)
    return entries


def _parsed(header: Header, text: bytes) -> Entries | None:
    """Parse entries whose numbers are separated by single spaces, or else return None."""
    labels = list(_TYPES)[: 2 + header.has_values]
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(text),
            csv.ReadOptions(column_names=labels, use_threads=False, block_size=len(text) + 1),
            csv.ParseOptions(delimiter=" ", quote_char=False),
            csv.ConvertOptions(column_types=_TYPES, null_values=["NA"]),
            memory_pool=pyarrow.system_memory_pool(),
        )
    except pyarrow.ArrowInvalid:
        return None
    if table["row"].null_count or table["column"].null_count:
        return None
    rows, columns = _as_numpy(table, "row") - 1, _as_numpy(table, "column") - 1
    values = _as_numpy(table, "value") if header.has_values else np.ones(len(table))
    return Entries(rows, columns, values)


def _as_numpy(table: pyarrow.Table, label: str) -> Array:
    # Not the column's to_numpy, which imports pandas.
    if not len(table):
        return np.empty(0, np.int64)
    (batch,) = table.select([label]).combine_chunks().to_batches()
    return batch.to_tensor(null_to_nan=label == "value").to_numpy()[:, 0]


def _tidied(text: bytes) -> bytes:
    """Normalise the spaces, drop the comments, and turn a Fortran exponent's D into E."""
    lines = text.translate(_FORTRAN_EXPONENTS).split(b"\n")
    kept = (line for line in lines if not line.lstrip().startswith(b"%"))
    return b"".join(b" ".join(line.split()) + b"\n" for line in kept)


def _lie_within(entries: Entries, shape: tuple[int, int]) -> bool:
    sides = zip((entries.lines, entries.positions), shape, strict=True)
    return all(((index >= 0) & (index < length)).all() for index, length in sides)


def _first_fault(header: Header, first_line: int, text: bytes) -> DataError:
    """Halve a faulty block until one line is left."""
    lines = text.split(b"\n")
    while len(lines) > 1:
        half = len(lines) // 2
        entries = _parsed(header, _tidied(b"\n".join(lines[:half])))
        if entries is not None and _lie_within(entries, header.shape):
            first_line, lines = first_line + half, lines[half:]
        else:
            lines = lines[:half]

    if _parsed(header, _tidied(lines[0])) is None:
        wanted = "a row, a column and a value" if header.has_values else "a row and a column"
        problem = f"should be {wanted}, so the file is truncated or damaged"
    else:
        height, width = header.shape
        problem = f"has an index out of range, in a {height:,} × {width:,} matrix counted from 1"
    shown = quoted(decode(lines[0]))
    return DataError(f"{header.name}, line {first_line}: {shown} {problem}", f"{_FETCH_AGAIN}")


@dataclass(frozen=True, eq=False)
class NameList:
    """A companion file: a line for each barcode or feature, perhaps below a header."""

    path: str
    cells: Strings  # lines × columns

    def fits(self, length: int) -> bool:
        """Return whether it has this many lines, apart from a first that reads as a header."""
        if len(self.cells) == length + 1:
            top = self.cells[0].tolist()
            return any(_DEFAULT_LABEL.fullmatch(x) or labels.role(x) for x in top)
        return len(self.cells) == length

    def axis(self, length: int, usual_labels: Sequence[str]) -> Axis:
        """Return the names and annotations. Without a header, only the usual columns are taken."""
        lines_above = len(self.cells) - length
        header, columns = self.cells[0].tolist(), list(self.cells[lines_above:].T)
        if len(columns) > 1 and are_row_numbers(columns[0]) and _are_words(columns[1]):
            header, columns = header[1:], columns[1:]
        names_label, *other_labels = header if lines_above else usual_labels
        symbols, annotations = None, {}
        for label, cells in zip(other_labels, columns[1:], strict=False):
            if symbols is None and labels.is_symbol(label) and _are_words(cells):
                symbols = cells
            else:
                annotations[label] = Annotation(
                    cells.copy, lambda row: f"{self.path}, line {lines_above + row + 1}"
                )
        return Axis(columns[0], symbols, annotations, names_label=names_label)


def _are_words(cells: Strings) -> bool:
    return Notation().is_text(cells[:100].tolist())


def read_matrix_market(source: Source, reading: ReadOptions, runtime: Runtime) -> Table:
    matrix = source
    if source.entries is not None:
        matrix = open_source(matrix_in(source.name, source.entries), runtime)
    lines = Lines(matrix, runtime)
    header = read_header(lines)
    check_shape(matrix.name, header.shape, runtime.memory)
    if matrix.path is None:
        raise DataError(
            f"{matrix.name}: Matrix Market has its names in the files beside it, and a pipe has "
            "none",
            "give the path of the .mtx file or of its folder",
        )

    barcodes = _read_list(companion(matrix.path, BARCODES), runtime)
    features = _read_list(companion(matrix.path, FEATURES), runtime)
    samples_in = _orientation(header, barcodes, features)
    if header.shape[0] == header.shape[1]:
        samples_in = reading.samples_in or _assumed_for_square(matrix.name, runtime)
    feature_count, barcode_count = header.shape if samples_in == "columns" else header.shape[::-1]
    samples = barcodes.axis(barcode_count, ["barcodes"])
    variables = _with_symbols_beside(
        features.axis(feature_count, _FEATURE_LABELS), features.path, runtime
    )
    runtime.observer.note(f"Names of {matrix.name}: {barcodes.path} and {features.path}")

    rows, columns = (variables, samples) if samples_in == "columns" else (samples, variables)
    missing_codes = Notation.given(reading).codes(np.dtype(np.float64))
    entries = read_entries(lines, header, missing_codes, runtime)
    if samples_in == "columns":  # the samples are the lines, as the passes take them
        entries = (Entries(each.positions, each.lines, each.values) for each in entries)
    return Table(
        source=source.name,
        format="Matrix Market" + (f" ({matrix.compression})" if matrix.compression else ""),
        grid=EntryGrid(entries, (len(samples), len(variables)), np.float64, header.count, runtime),
        rows=rows,
        columns=columns,
        column_places=np.arange(len(columns)),
        rows_are_lines=samples_in == "rows",
        layout=Layout("Matrix Market", samples_in=samples_in),
        names_source=features.path,
    )


def _read_list(path: str, runtime: Runtime) -> NameList:
    """Read the first columns of a list, as far as every line has them."""
    lines = Lines(open_source(path, runtime), runtime)
    top = list(islice(filter(str.strip, lines.peek()), 2))
    if not top:
        raise DataError(f"{path}: the file is empty", "check the step that should have written it")
    shown = (separator for separator, pattern in _SEPARATED.items() if pattern.match(top[-1]))
    separator = next(shown, "," if ".csv" in os.path.basename(path).lower() else "\t")

    parts: list[Strings] = []
    for _, block in lines.blocks(skip=0):
        runtime.memory.require(len(block) * PARSE_FACTOR, f"the names in {path}")
        rows = [record.cells for record in records(decode(block).split("\n"), separator)]
        if not parts and len(rows) > 1 and rows[1][0] == "1" and len(rows[0]) < len(rows[1]):
            rows[0].insert(0, "")  # R gives its row numbers no label
        if rows:
            width = min(MAX_LIST_COLUMNS, *map(len, rows))
            parts.append(np.array([row[:width] for row in rows], TEXT))
    if not parts:
        raise DataError(f"{path}: the file has no names", "check the step that wrote it")
    width = min(part.shape[1] for part in parts)
    return NameList(path, np.concatenate([part[:, :width] for part in parts]))


def _with_symbols_beside(variables: Axis, path: str, runtime: Runtime) -> Axis:
    """Add the symbols that kb writes in x.genes.names.txt, beside the ids in x.genes.txt."""
    path = _EXTENSION.sub(r".names\g<0>", path)
    if variables.symbols is not None or not os.path.isfile(path):
        return variables
    symbols = _read_list(path, runtime).cells[:, 0]
    if len(symbols) != len(variables):
        raise DataError(
            f"{path}: it has {len(symbols):,} symbols for {len(variables):,} genes",
            "use the files of one run, or move this one away",
        )
    return replace(variables, symbols=symbols)


def _orientation(header: Header, barcodes: NameList, features: NameList) -> Orientation:
    """Find the orientation from the lists' lengths.

    10x has barcodes in columns, and others in rows.
    """
    height, width = header.shape
    if features.fits(height) and barcodes.fits(width):
        return "columns"
    if barcodes.fits(height) and features.fits(width):
        return "rows"
    raise DataError(
        f"{header.name}: the matrix is {height:,} × {width:,}, which does not fit the "
        f"{len(features.cells):,} lines of {features.path} and the {len(barcodes.cells):,} of "
        f"{barcodes.path}",
        "use the three files of one run, each of them whole",
    )


def _assumed_for_square(name: str, runtime: Runtime) -> Orientation:
    runtime.observer.warn(
        f"{name}: the matrix is square, so its barcodes are taken to be its columns, as 10x has "
        "them; if they are its rows, give --samples-in rows"
    )
    return "columns"
