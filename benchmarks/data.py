"""Simulated matrices in each format, float32 or genotypes. Variable v0 is the response."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv
from scipy import sparse

BLOCK_VALUES = 1 << 24


def names(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number}" for number in range(count)]


def blocks(lines: int, width: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Independent normal values with four decimals, as measurements have."""
    random, step = np.random.default_rng(0), max(1, BLOCK_VALUES // width)
    for start in range(0, lines, step):
        block = random.standard_normal((min(step, lines - start), width), np.float32)
        yield slice(start, start + len(block)), block.round(4)


def whole(lines: int, width: int) -> np.ndarray:
    return np.concatenate([block for _, block in blocks(lines, width)])


def hdf5(path: Path, n: int, p: int, samples_in: str, gzip: bool = False) -> None:
    shape = (n, p) if samples_in == "rows" else (p, n)
    options = (
        {"chunks": (1, shape[1]), "compression": "gzip", "compression_opts": 1} if gzip else {}
    )
    with h5py.File(path, "w") as file:
        file["samples"], file["genes"] = names("s", n), names("v", p)
        dataset = file.create_dataset("x", shape, np.float32, **options)
        for lines, block in blocks(*shape):
            dataset[lines] = block


def table(n: int, p: int, samples_in: str) -> pa.Table:
    rows, columns = names("s", n), names("v", p)
    if samples_in == "columns":
        rows, columns = columns, rows
    return pa.table([rows, *whole(len(columns), len(rows))], ["id", *columns])


def parquet(path: Path, n: int, p: int, samples_in: str) -> None:
    pq.write_table(table(n, p, samples_in), path)


def text(path: Path, n: int, p: int, samples_in: str) -> None:
    if samples_in == "columns":
        csv.write_csv(table(n, p, samples_in), path, csv.WriteOptions(quoting_style="none"))
        return
    with open(path, "wb") as file:  # Arrow is very slow with a column for each variable
        file.write(",".join(["id", *names("v", p)]).encode() + b"\n")
        for lines, block in blocks(n, p):
            for number, row in enumerate(block, start=lines.start):
                cells = pa.BufferOutputStream()
                csv.write_csv(pa.table([row], ["x"]), cells, csv.WriteOptions(include_header=False))
                line = cells.getvalue().to_pybytes()[:-1].replace(b"\n", b",")
                file.write(b"s%d,%s\n" % (number, line))


def h5ad(path: Path, n: int, p: int, _samples_in: str) -> None:
    """Compressed sparse rows, with about a tenth of the values present."""
    import anndata

    parts = [sparse.csr_matrix(np.where(block > 1.28, block, 0)) for _, block in blocks(n, p)]
    data = anndata.AnnData(sparse.vstack(parts))
    data.obs_names, data.var_names = names("s", n), names("v", p)
    data.write_h5ad(path)


def bed(path: Path, n: int, p: int, _samples_in: str) -> None:
    """PLINK genotypes with no missing call, and the .bim and .fam beside them."""
    from bed_reader import create_bed

    properties = {"iid": names("s", n), "sid": names("v", p)}
    with create_bed(path, iid_count=n, sid_count=p, properties=properties) as writer:
        for _, block in blocks(p, n):
            for counts in np.digitize(block, [0, 1.3]).astype(np.int8):
                writer.write(counts)


def gzip_hdf5(path: Path, n: int, p: int, samples_in: str) -> None:
    hdf5(path, n, p, samples_in, gzip=True)


def counts(path: Path, n: int, p: int, _samples_in: str) -> None:
    """RNA-seq counts of about 20 million reads a sample, with the samples in columns."""
    random = np.random.default_rng(0)
    means, depths = np.exp(random.normal(2.5, 2.5, p)), random.lognormal(0, 0.3, n)
    with h5py.File(path, "w") as file:
        file["samples"], file["genes"] = names("s", n), names("v", p)
        dataset = file.create_dataset("x", (p, n), np.int32)
        for genes, noise in blocks(p, n):
            dataset[genes] = random.poisson(np.outer(means[genes], depths) * np.exp(0.3 * noise))


def sample_files(path: Path, n: int, p: int, _samples_in: str) -> None:
    """A folder with a file of counts for each sample, as HTSeq writes them."""
    path.mkdir()
    random = np.random.default_rng(0)
    means, genes = np.exp(random.normal(2.5, 2.5, p)), [f"ENSG{j:011}.1" for j in range(p)]
    options = csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
    for name in names("s", n):
        table = pa.table([genes, random.poisson(means)], ["gene", "count"])
        csv.write_csv(table, path / f"{name}.counts.txt", options)


def traits(path: Path, n: int, _p: int, _samples_in: str) -> None:
    """A sample table in which a tenth of the samples are cases."""
    path.write_text("sample,rare\n" + "".join(f"s{i},{int(i % 10 == 0)}\n" for i in range(n)))
