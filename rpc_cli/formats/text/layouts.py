"""Known text layouts. Each is a function that recognises a head and says where things are."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

from rpc_cli.arrays import strings
from rpc_cli.errors import DataError
from rpc_cli.formats.labels import plain
from rpc_cli.formats.notation import Notation
from rpc_cli.formats.table import Layout, are_row_numbers
from rpc_cli.formats.text.head import Head
from rpc_cli.formats.text.lines import records
from rpc_cli.options.data import Orientation

_ALLELES_AND_DOSAGE = re.compile(r"[ACGTXY]+ [ACGTXY]+ ([012](\.\d*)?|NA)")
_NEXT_PAIR = re.compile(r"[;,]\s*(?=[^\W\d][^:;,]*:\s)")


def recognise(name: str, head: Head) -> Layout:
    for known_layout in _LAYOUTS:
        layout = known_layout(name, head)
        if layout is not None:
            return layout
    return Layout()


def _preamble_has(head: Head, *line_starts: str) -> bool:
    return any(line.lstrip('"').lower().startswith(line_starts) for line in head.preamble)


def _geo_series(_: str, head: Head) -> Layout | None:
    if not _preamble_has(head, "!series_matrix_table_begin"):
        return None
    return Layout(
        "GEO series matrix",
        samples_in="columns",
        name_column=0,
        sample_annotations=series_annotations(_preamble_rows(head), len(head.header or [])),
        last_line="!series_matrix_table_end",
    )


def series_annotations(rows: Iterable[list[str]], width: int) -> dict[str, dict[int, str]]:
    """Parse the !Sample_ lines into annotations. Several values for one label are joined."""
    annotations: dict[str, dict[int, str]] = defaultdict(dict)
    descriptions = 0
    for line_label, *cells in rows:
        if not line_label.startswith("!Sample_"):
            continue
        # One of several descriptions is often the sample's name in a supplementary file.
        descriptions += line_label == "!Sample_description"
        is_further = line_label == "!Sample_description" and descriptions > 1
        suffix = f" {descriptions}" if is_further else ""
        for column, cell in zip(range(1, width), cells, strict=False):
            for label, value in _series_entries(line_label + suffix, cell):
                by_column = annotations[label]
                if value and column in by_column:
                    by_column[column] += f"; {value}"
                elif value:
                    by_column[column] = value
    return {label: by_column for label, by_column in annotations.items() if by_column}


def _preamble_rows(head: Head) -> Iterator[list[str]]:
    for line in head.preamble:  # one at a time, so that an open quote cannot swallow the next
        for record in records([line], head.separator):
            yield record.cells


def _series_entries(line_label: str, cell: str) -> Iterator[tuple[str, str]]:
    """Yield each label and value in one cell of a !Sample_ line."""
    if not (line_label.startswith("!Sample_characteristics") and ":" in cell):
        yield line_label.removeprefix("!Sample_").strip(), cell
        return
    # Each sample lists its own characteristics, so one line may mix several labels.
    channel = "" if line_label.endswith("ch1") else f" ({line_label[-3:]})"
    first_label, _, rest = cell.partition(":")
    first_value, *pairs = _NEXT_PAIR.split(rest)
    for label, value in [(first_label, first_value), *(pair.split(":", 1) for pair in pairs)]:
        yield label.strip() + channel, value.strip()


def _geo_dataset(name: str, head: Head) -> Layout | None:
    if not _preamble_has(head, "!dataset_table_begin"):
        if _preamble_has(head, "^series", "^platform", "^sample"):
            raise DataError(
                f"{name}: this GEO SOFT file holds no matrix of samples",
                "download the series matrix file instead",
            )
        return None
    header = head.header or []
    sample_columns = {
        label: column for column, label in enumerate(header) if re.fullmatch(r"(?i)GSM\d+", label)
    }
    return Layout(
        "GEO DataSet (SOFT)",
        samples_in="columns",
        name_column=0,
        symbol_column=1,
        annotation_columns=set(range(len(header))) - set(sample_columns.values()),
        sample_annotations=_subset_annotations(head, sample_columns),
        last_line="!dataset_table_end",
    )


def _subset_annotations(head: Head, sample_columns: dict[str, int]) -> dict[str, dict[int, str]]:
    """Parse each ^SUBSET, which gives samples a level (its description) of a label (its type)."""
    annotations: dict[str, dict[int, str]] = defaultdict(dict)
    _, *subsets = "\n".join(head.preamble).split("^SUBSET")
    for text in subsets:
        subset = dict(re.findall(r'!subset_(\w+) = (.*?)"?[\t,;]*$', text, re.MULTILINE))
        label = subset.get("type", "subset")
        level = subset.get("description", "")
        for sample in subset.get("sample_id", "").split(","):
            if sample in sample_columns:
                annotations[label][sample_columns[sample]] = level
    return annotations


def _gct(name: str, head: Head) -> Layout | None:
    first_line = _preamble_words(head, 0)
    if first_line not in (["#1.2"], ["#1.3"]):
        return None
    version = first_line[0].removeprefix("#")

    sizes = _preamble_words(head, 1)
    if len(sizes) not in (2, 4) or not all(re.fullmatch(r"[0-9]{1,12}", size) for size in sizes):
        raise DataError(f"{name}, line 2: a GCT file gives its sizes here", "restore that line")
    if len(sizes) == 4:
        row_count, sample_count, annotation_count, sample_rows = map(int, sizes)
    else:
        row_count, sample_count = map(int, sizes)
        annotation_count, sample_rows = 1, 0

    other_columns = 1 + annotation_count  # the names come first
    label_count = len(head.header or [])
    if label_count != other_columns + sample_count:
        raise DataError(
            f"{name}: line 2 declares {sample_count:,} samples and {other_columns} other columns, "
            f"but the header has {label_count:,} in all",
            "correct line 2, or fetch the file again",
        )
    return Layout(
        f"GCT {version}",
        samples_in="columns",
        name_column=int(annotation_count > 0 and _has_names_after_row_numbers(head, sample_rows)),
        annotation_columns=range(other_columns),
        sample_rows=sample_rows,
        declared_rows=row_count,
        missing_code="-666",
    )


def _has_names_after_row_numbers(head: Head, sample_rows: int) -> bool:
    rows = [row.cells for row in head.first_rows[sample_rows:] if len(row.cells) > 1]
    if len(rows) < 2 or not are_row_numbers(strings(row[0] for row in rows)):
        return False
    names = [row[1] for row in rows]
    return len(set(names)) == len(names) and Notation().is_text(names)


def _preamble_words(head: Head, line: int) -> list[str]:
    if line >= len(head.preamble):
        return []
    return re.findall(r'[^\s,;"]+', head.preamble[line])


def _by_first_labels(_: str, head: Head) -> Layout | None:
    """Recognise the layouts that can be told by the first labels of the header."""
    header = head.header or []
    start = " ".join(map(plain, header[:7]))
    if re.match(r"geneid chr start end strand length\b", start):
        return Layout("featureCounts", "columns", name_column=0, annotation_columns=range(6))
    if re.match(r"(chr|chrom|chromosome) (chrom)?start (chrom)?end \w*", start):
        # QTLtools puts a group and a strand after the name.
        has_strand = re.match(r"(\w* ){5}(strand|strd)\b", start)
        leading = range(6 if has_strand else 4)
        return Layout("phenotype BED", "columns", name_column=3, annotation_columns=leading)
    if re.match(r"fid iid pat mat sex phenotype\b", start):
        return _genotypes("PLINK raw", "rows", name_column=1, leading=6)
    if re.match(r"chr snp cm pos counted alt\b", start):
        return _genotypes("PLINK traw", "columns", name_column=1, leading=6)
    if re.search(r" length effectivelength (tpm|expectedcount)\b", start):
        return Layout("salmon or RSEM", "columns", name_column=0)
    if re.match(r"(xena)?sample (tcga|gtex|target)\w", start):  # its first label misleads
        return Layout("Xena", "columns", name_column=0)
    return None


def _genotypes(name: str, samples_in: Orientation, name_column: int, leading: int) -> Layout:
    return Layout(
        name,
        samples_in,
        holds_genotypes=True,
        name_column=name_column,
        annotation_columns=range(leading),
    )


def _bimbam(_: str, head: Head) -> Layout | None:
    """Recognise BIMBAM's mean genotypes: no header, and a SNP and two alleles before the values."""
    starts = (row.cells[1:4] for row in head.first_rows)
    if head.header is None and all(_ALLELES_AND_DOSAGE.fullmatch(" ".join(x)) for x in starts):
        return _genotypes("BIMBAM", "columns", name_column=0, leading=3)
    return None


_LAYOUTS: list[Callable[[str, Head], Layout | None]] = [
    _geo_series,
    _geo_dataset,
    _gct,
    _by_first_labels,
    _bimbam,
]
