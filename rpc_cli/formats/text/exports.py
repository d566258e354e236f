"""Text exports that would be misread as a matrix, and so are refused by name."""

import re
from itertools import islice

from rpc_cli.errors import DataError
from rpc_cli.formats.labels import plain
from rpc_cli.formats.notation import MISSING
from rpc_cli.formats.registry import FROM_VCF
from rpc_cli.formats.text.head import COLUMNS_JUDGED, LINES_JUDGED, Head
from rpc_cli.formats.text.lines import Lines

_A_MATRIX = "save a table with one header line, a column of names, and the values"
# The labels that start some of an export's first lines, what it is, and how to get a matrix.
_EXPORTS = [
    (
        {"^header"},
        "a SomaScan ADAT file",
        "in R, convert it with write.csv(SomaDataIO::read_adat('FILE'), 'converted.csv'), and give "
        "that with --columns 'seq.*'",
    ),
    (
        {"assay", "olinkid"},
        "an Olink NPX export, with several header lines and rows of quality checks",
        f"{_A_MATRIX}: keep the line Assay and the samples' rows, and delete the rest",
    ),
    (
        {"fovcount", "bindingdensity"},
        "an nCounter export, with the attributes of each lane above its counts",
        f"{_A_MATRIX}: keep a line of sample names and the genes' rows, and delete the rest",
    ),
]
_FIRST_CELL = re.compile(r"[\s\",;]*([^\t\",;]{0,40})")
_GENOTYPE = re.compile(r"[ABCGHT]{1,2}|[ACGT][/|:_][ACGT]")
MIN_GENOTYPE_COLUMNS = 12


def refuse_exports(lines: Lines) -> None:
    starts = (_FIRST_CELL.match(line) for line in islice(lines.peek(), LINES_JUDGED))
    cells = {start[1].strip().casefold() for start in starts if start}
    seen = cells | set(map(plain, cells))
    for labels, what, remedy in _EXPORTS:
        if labels <= seen:
            raise DataError(f"{lines.source.name}: this is {what}, which is not read", remedy)


def refuse_letter_genotypes(name: str, head: Head) -> None:
    if (head.header or [])[:2] == ["rs#", "alleles"]:
        raise DataError(
            f"{name}: this is a HapMap file, whose genotypes are letters",
            f"export it as VCF, as TASSEL does, and {FROM_VCF.format(path='FILE')}",
        )
    rows = head.first_rows[2:]  # R/qtl has the chromosomes and positions first
    cells = [cell for row in rows for cell in row.cells[:COLUMNS_JUDGED]]
    filled = [cell for cell in cells if cell not in MISSING and cell not in ("-", "N", "NN")]
    genotypes = sum(bool(_GENOTYPE.fullmatch(cell)) for cell in filled)
    if head.width >= MIN_GENOTYPE_COLUMNS and genotypes > 0.6 * len(filled):
        raise DataError(
            f"{name}: most of its cells are genotypes written as letters, as in R/qtl or a .ped",
            "recode them as counts of one allele, or make a .bed with plink --make-bed. R/qtl's "
            "codes 1 to 3 become counts by: g <- pull.geno(cross); g[g > 3] <- NA; "
            "write.csv(g - 1, 'converted.csv')",
        )
