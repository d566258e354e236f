"""The table of formats: how to know each, and how to read it or what to advise instead."""

import os
import pkgutil
import re
import shlex
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from rpc_cli.errors import DataError, UsageError
from rpc_cli.formats.source import COMPRESSED, Source
from rpc_cli.formats.table import CellTable, Table, TableRequest
from rpc_cli.options.data import ReadOptions
from rpc_cli.runtime.runtime import Runtime

Test = Callable[[Source], bool]


@dataclass(frozen=True, eq=False)
class Format:
    """A format that is read."""

    name: str
    matches: Test
    read: Callable[[Source, ReadOptions, Runtime], Table]
    options: Collection[str] = ()  # those that it takes, of the options that not all formats do
    # Where every cell can be had as text, a sample table is read that way, and not as numbers.
    read_cells: Callable[[Source, TableRequest, Runtime], CellTable] | None = None


@dataclass(frozen=True)
class Refused:
    """A format that is known, but not read."""

    matches: Test
    problem: str
    remedy: str  # {path} stands for the input's, and {stem} for that without its extension


def _starts(pattern: bytes) -> Test:
    """Make a test that the decompressed content starts with this pattern."""
    return lambda source: re.match(pattern, source.stream.start, re.DOTALL) is not None


def _folder_with(*names: str) -> Test:
    """Make a test that the source is a folder that holds any of these."""
    return lambda source: source.entries is not None and not source.entries.isdisjoint(names)


def _folder_of_parquet(source: Source) -> bool:
    """Recognise parts as Spark, Dask and DuckDB write them, perhaps in folders such as batch=1."""
    return any(
        re.fullmatch(r".*\.(parquet|parq|pq)|\w+=[^.]*", name) for name in source.entries or ()
    )


def _anndata_in_zarr(source: Source) -> bool:
    entries = source.entries or frozenset()
    return "obs" in entries and not entries.isdisjoint(_ZARR_FILES)


def matrices_among(entries: Collection[str]) -> list[str]:
    return sorted(filter(re.compile(rf"(?i)[^.].*\.mtx{COMPRESSED}").fullmatch, entries))


def _matrix_market(source: Source) -> bool:
    has_banner = _starts(rb"(?i)(\xef\xbb\xbf)?%%?MatrixMarket")
    return has_banner(source) or bool(matrices_among(source.entries or ()))


def _hdf5(source: Source) -> bool:
    """Look for HDF5's signature at the start, or after a user block of 512 × 2^k bytes."""
    signature = b"\x89HDF\r\n\x1a\n"
    offset = 0
    while found := source.look(offset, len(signature)):
        if found == signature:
            return True
        offset = max(512, 2 * offset)
    return False


def _any_folder(source: Source) -> bool:
    return source.entries is not None


def _empty(source: Source) -> bool:
    return not source.stream.start


def _anything(_: Source) -> bool:
    return True


def _on_use(function: str) -> Callable[..., Any]:
    """Refer to a 'module:function' to import on use, since imports are most of a small run."""
    return lambda *arguments: pkgutil.resolve_name(f"rpc_cli.formats.{function}")(*arguments)


HDF5 = Format("HDF5", _hdf5, _on_use("hdf5.reader:read_hdf5"), options=["--dataset"])
TEXT = Format(
    "text",
    _anything,
    _on_use("text.reader:read_text"),
    options=["--header"],
    read_cells=_on_use("text.small_files:read_cells"),
)

WORKBOOK = Format(
    "a workbook",
    _starts(rb"PK\x03\x04.*(xl/|Content_Types|_rels/|docProps/|opendocument)|\xd0\xcf\x11\xe0"),
    _on_use("workbook.reader:read_workbook"),
    options=["--dataset", "--header"],
    read_cells=_on_use("workbook.reader:read_workbook_cells"),
)

_FROM_ANNDATA_ZARR = (
    'python -c "import sys, anndata; '
    "anndata.settings.allow_write_nullable_strings = True; "
    "anndata.read_zarr(sys.argv[1]).write_h5ad('converted.h5ad')\" {path}"
)
_FROM_ZARR_ARRAY = (
    'python -c "import sys, h5py, zarr; '
    "h5py.File('converted.h5', 'w')['x'] = zarr.open_array(sys.argv[1], mode='r')[:]\" {path}"
)
_FROM_PARQUET_PARTS = (
    'python -c "import sys, pyarrow.parquet as pq; '
    "pq.write_table(pq.read_table(sys.argv[1]), 'converted.parquet')\" {path}"
)
# With 95 autosomes, PLINK takes the numbered chromosomes of any species as they are.
_ANY_GENOME = "--chr-set 95 --allow-extra-chr"
FROM_VCF = (
    "make a .bed with: plink --vcf {path} --double-id --keep-allele-order "
    f"{_ANY_GENOME} --make-bed --out converted"
)
_FROM_PGEN = (
    "write its dosages to converted.traw with: plink2 --pfile {stem}{vzs} --max-alleles 2 "
    f"{_ANY_GENOME} --chr-override --export Av --out converted"
)
_ZARR_FILES = (".zgroup", ".zarray", "zarr.json")

# The first that matches is taken.
FORMATS: tuple[Format | Refused, ...] = (
    HDF5,
    # PAR1 is also a gene, so a byte that is not text must follow.
    Format(
        "Parquet", _starts(rb"PAR1[\x00-\x08\x10-\x1f]"), _on_use("parquet.reader:read_parquet")
    ),
    Format("PLINK .bed", _starts(rb"\x6c\x1b[\x00\x01]"), _on_use("plink:read_bed")),
    Format("Matrix Market", _matrix_market, _on_use("matrix_market:read_matrix_market")),
    WORKBOOK,
    Refused(
        _anndata_in_zarr,
        "this is AnnData in a zarr store, which is not read",
        f"convert it with: {_FROM_ANNDATA_ZARR}",
    ),
    Refused(
        _folder_with(*_ZARR_FILES),
        "this is a zarr store, which is not read",
        f"convert its array (for a group, add its name to the path) with: {_FROM_ZARR_ARRAY}",
    ),
    Refused(
        _folder_of_parquet,
        "this is a folder of Parquet parts",
        "give the files in it, with --stack if they hold different samples; or join their rows "
        f"with: {_FROM_PARQUET_PARTS}",
    ),
    Refused(
        _any_folder,
        "this is a folder",
        "give the files in it, with --stack if they hold different samples",
    ),
    Refused(_empty, "the file is empty", "check the step that should have written it"),
    Refused(
        _starts(rb"version https://git-lfs"),
        "this is a Git LFS pointer, not the data",
        "fetch that with git lfs pull",
    ),
    Refused(
        _starts(rb"\S*/annex/objects/"),
        "this is a git-annex pointer, not the data",
        "fetch that with git annex get",
    ),
    Refused(
        _starts(rb"(?i:(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|\?xml))"),
        "this is an HTML or XML page, not data",
        "download the file again, from its raw link",
    ),
    Refused(
        _starts(rb"PK\x03\x04"), "this is a zip archive", "unpack it and give the matrix inside"
    ),
    Refused(
        _starts(rb".{257}ustar"), "this is a tar archive", "unpack it and give the matrix inside"
    ),
    Refused(
        _starts(rb"[XB]\n\x00\x00\x00[\x02\x03]|A\n[23]\n"),
        "this is R data (rds)",
        "if it holds a matrix or a data frame, convert it with: Rscript -e "
        "\"write.csv(as.matrix(readRDS(commandArgs(TRUE))), 'converted.csv')\" {path}",
    ),
    Refused(
        _starts(rb"RD[XAB][23]\n"),
        "this is R data (RData)",
        "in R, load it and save the matrix with write.csv(x, 'converted.csv')",
    ),
    Refused(
        _starts(rb"\x80[\x02-\x05]"),
        "this is a Python pickle, which is never opened",
        "save the table as Parquet",
    ),
    Refused(
        _starts(rb"\x93NUMPY"),
        "this is a NumPy array",
        "save it with h5py, or pass it to rpc_cli.screen",
    ),
    Refused(
        _starts(rb"ARROW1|FEA1"), "this is an Arrow (Feather) file", "save the table as Parquet"
    ),
    Refused(_starts(rb"##fileformat=VCF"), "this is a VCF file", FROM_VCF),
    Refused(
        _starts(rb"\x6c\x1b[\x02-\x04\x10\x11\x20\x21]"), "this is a PLINK 2 pgen file", _FROM_PGEN
    ),
    Refused(
        _starts(rb"(\xef\xbb\xbf)?(\d+[ \t]+\d+[ \t]+1\s*[\r\n]#|#numeric\s*[\r\n]#)"),
        "this is a class file of GSEA (.cls), which has no sample names",
        "write the classes beside the names of the samples, in a table with a header",
    ),
    Refused(
        _starts(rb"CDF[\x01\x02\x05]"),
        "this is a classic netCDF file",
        "convert it with nccopy -k nc4",
    ),
    Refused(_starts(rb"MATLAB 5"), "this is an old MATLAB file", "save it again with -v7.3"),
    Refused(_starts(rb"%PDF"), "this is a PDF document", "give the table as CSV"),
    Refused(_starts(rb'\s*(\[\s*)?\{\s*"'), "this is JSON", "save the table as CSV or Parquet"),
    TEXT,
)


def format_of(source: Source) -> Format:
    """Recognise the format of a source by its content, and refuse one that is not read."""
    entry = next(entry for entry in FORMATS if entry.matches(source))
    if isinstance(entry, Refused):
        path = source.path or "FILE"
        stem, _ = os.path.splitext(path)
        is_zipped = os.path.exists(f"{stem}.pvar.zst") and not os.path.exists(f"{stem}.pvar")
        quoted = {"path": shlex.quote(path), "stem": shlex.quote(stem)}
        remedy = entry.remedy.format(**quoted, vzs=" vzs" * is_zipped)
        raise DataError(f"{source.name}: {entry.problem}", f"{remedy}")
    return entry


def read_table(source: Source, reading: ReadOptions, runtime: Runtime) -> Table:
    found = format_of(source)
    given = {"--dataset": reading.dataset, "--header": reading.header}
    for option, value in given.items():
        if value and option not in found.options:
            takers = " or ".join(_formats_that_take(option))
            raise UsageError(
                f"{option} is for {takers}, and {source.name} is {found.name}", "drop it"
            )
    return found.read(source, reading, runtime)


def _formats_that_take(option: str) -> list[str]:
    readable = [entry for entry in FORMATS if isinstance(entry, Format)]
    return [entry.name for entry in readable if option in entry.options]
