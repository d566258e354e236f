"""Other tools' exports: those refused by name, the lists beside a .mtx, GEO and AnnData."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse
from support import assert_screens_as, frame, in_file_order, refused, rpc, run

from rpc_cli import screen

DATA = frame(12, 15)
GENES, CELLS = list(DATA.columns), list(DATA.index)
LETTERS = np.random.default_rng(0).choice(["A", "H", "B", "-"], (9, 20))
NUMBERS = "\n".join(f"s{row}\t1.5\t{row}" for row in range(9))
EXPORTS = {
    "SomaScan": f"!Checksum\tabc\n^HEADER\n!Version\t1.2\n^TABLE_BEGIN\n{NUMBERS}",
    "Olink": f"NPX data\nPanel\tA\tA\nAssay\tIL6\tIL8\nOlinkID\tOID1\tOID2\n{NUMBERS}",
    "nCounter": f"File name\ta\tb\nFOV Count\t280\t280\nBinding Density\t1\t2\n{NUMBERS}",
    "HapMap": "rs#\talleles\tchrom\ta\tb\nsnp1\tA/G\t1\tR\tA\n",
    "R/qtl": pd.DataFrame(LETTERS).add_prefix("D1M").assign(y=range(9)).to_csv(index=False),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_refused_by_name(name):
    Path("data").write_text(EXPORTS[name])
    assert name in refused("inspect", "data", "--samples-in", "rows")


def test_bimbam_needs_the_names_of_its_samples():
    dosages = (DATA.drop(columns="y").abs() % 2).round(3)
    table = dosages.T.assign(a="A", b="T")[["a", "b", *CELLS]]
    table.to_csv("geno.txt", header=False)
    DATA.y.add_prefix("m").rename_axis("id").to_csv("pheno")
    message = refused("screen", "geno.txt", "--pheno", "pheno", "-r", "y")
    assert "(BIMBAM): its samples have no names" in message
    Path("ids").write_text("\n".join(f"m{name}" for name in CELLS))
    assert_screens_as(dosages.assign(y=DATA.y), "geno.txt", pheno="pheno", sample_names="ids")


def folder(files, matrix="matrix.mtx", values=DATA):
    Path("run").mkdir()
    io.mmwrite(f"run/{matrix}", sparse.coo_array(values.to_numpy()))
    for name, lines in files.items():
        Path("run", name).write_text("\n".join(lines) + "\n")
    return "run"


LIST_FORMS = {
    "header x": lambda names: ["x", *names],
    "write.table": lambda names: ['"x"', *(f'"{i}" "{x}"' for i, x in enumerate(names, 1))],
    "write.csv": lambda names: ['"","x"', *(f'"{i}","{x}"' for i, x in enumerate(names, 1))],
    "to_csv": lambda names: [",0", *(f"{i},{x}" for i, x in enumerate(names))],
    "numbered": lambda names: [f"{i}\t{x}" for i, x in enumerate(names, 1)],
}


@pytest.mark.parametrize("form", LIST_FORMS)
def test_lists_as_r_and_pandas_write_them(form):
    write = LIST_FORMS[form]
    path = folder({"genes.tsv": write(GENES), "barcodes.tsv": write(CELLS)})
    table = pd.DataFrame({"barcode": CELLS[::-1], "z": DATA.g0.to_numpy()[::-1]}, range(1, 13))
    table.to_csv("meta.csv")
    expected = DATA.assign(z=DATA.g0)
    assert_screens_as(expected, path, "z", pheno="meta.csv")


def test_the_lists_of_alevin_fry():
    files = {"quants_mat_rows.txt": CELLS, "quants_mat_cols.txt": GENES}
    assert_screens_as(DATA, folder(files, "quants_mat.mtx"))


def test_the_lists_of_parse_annotate_the_cells():
    cells = ["bc_wells,sample", *(f"{x},{'ab'[i % 2]}" for i, x in enumerate(CELLS))]
    genes = ["gene_id,gene_name", *(f"{x},{x.upper()}" for x in GENES)]
    path = folder({"cell_metadata.csv": cells, "all_genes.csv": genes}, "count_matrix.mtx")
    result = assert_screens_as(DATA[::2], path, where="sample=a")
    assert in_file_order(result, "symbol")[0] == "G0"


def test_the_symbols_of_kb():
    files = {"barcodes": CELLS, "genes": GENES, "genes.names": [f"S_{x}" for x in GENES]}
    path = folder(
        {f"cells_x_genes.{kind}.txt": x for kind, x in files.items()}, "cells_x_genes.mtx"
    )
    assert_screens_as(DATA, path, "S_y")


def test_lists_without_a_prefix_serve_every_matrix():
    folder({"features.tsv": GENES, "barcodes.tsv": CELLS})
    io.mmwrite("run/UniqueAndMult-EM.mtx", sparse.coo_array(DATA.to_numpy() ** 2))
    assert_screens_as(DATA**2, "run/UniqueAndMult-EM.mtx")


def test_features_that_repeat_name_their_file():
    path = folder({"features.tsv": [f"chr1\t{j}00" for j in range(16)], "barcodes.tsv": CELLS})
    result = screen(path, "@1")
    assert result.warnings[0].startswith("run/features.tsv: most of the variables' names")
    assert not any(result.columns["symbol"])


def test_the_na_of_write_mm_gets_advice_that_works():
    is_missing = (DATA.index == "s2")[:, None] & (DATA.columns == "g1")
    path = folder({"genes.tsv": GENES, "barcodes.tsv": CELLS}, values=DATA.mask(is_missing, 1e308))
    assert "give --na 1e308" in run("screen", path, "-r", "y").err
    imputed = DATA.mask(is_missing).fillna(DATA.mask(is_missing).mean())
    assert assert_screens_as(imputed, path, na="1e308").warnings == []


def series(*lines):
    rows = [["!Sample_geo_accession", *(f"GSM{i}" for i in range(12))], *lines]
    Path("series.txt").write_text("\n".join("\t".join(row) for row in rows))
    return "series.txt"


def test_each_geo_description_is_a_column_and_pairs_are_split():
    DATA.drop(columns="y").T.to_csv("counts.csv")
    path = series(
        ["!Sample_description", *["RNA of liver"] * 12],
        ["!Sample_description", *CELLS],
        ["!Sample_characteristics_ch1", *(f"time: 10:30, rested; y: {y}, sex: F" for y in DATA.y)],
    )
    result = assert_screens_as(DATA, "counts.csv", pheno=path, where="time=10:30, rested")
    assert result.warnings == []


@pytest.mark.parametrize("in_memory", [False, True])
def test_an_anndata_says_the_same_in_memory_as_in_its_file(in_memory):
    var = pd.DataFrame({"feature_name": GENES, "symbol": np.char.upper(GENES)}, GENES)
    var["feature_types"] = ["Antibody Capture"] + ["Gene Expression"] * 15
    data = anndata.AnnData(DATA.abs().to_numpy(), pd.DataFrame(index=CELLS), var.rename_axis("id"))
    data.uns["log1p"], data.layers["counts"] = {"base": 2}, data.X.copy()
    data.write_h5ad("data.h5ad")
    source = data if in_memory else "data.h5ad"

    result = screen(source, "y", transform="log2", variable_names="id", k="all")
    assert in_file_order(result, "symbol")[0] == "G0"
    assert "1 Antibody Capture" in result.warnings[0]
    assert "uns/log1p" in result.warnings[1]
    for options in ({}, {"transform": "log2", "dataset": "layers/counts"}):
        assert "log1p" not in " ".join(screen(source, "y", **options).warnings)


@pytest.mark.parametrize("in_memory", [False, True])
@pytest.mark.parametrize("transform", ["logcpm", "tmm"])
def test_logarithms_are_known_by_their_values_and_the_counts_are_named(in_memory, transform):
    counts = sparse.csr_array(np.random.default_rng(0).poisson(300_000, (12, 16)).astype(float))
    obs = pd.DataFrame({"kind": list("abc") * 4, "y": np.arange(12.0)}, list("ABCDEFGHIJKL"))
    data = anndata.AnnData(counts.log1p().toarray(), obs)
    data.layers["scaled"], data.layers["umi"] = counts / 7, counts
    data.write_h5ad("data.h5ad")
    source = data if in_memory else "data.h5ad"

    warnings = " ".join(screen(source, "y", transform=transform).warnings)
    assert "look like logarithms" in warnings
    assert "give --dataset layers/umi" in warnings
    for dataset in ("layers/umi", "layers/scaled"):
        found = screen(source, "y", transform=transform, dataset=dataset)
        assert "logarithms" not in " ".join(found.warnings)
    assert "but --sum-by is for" in rpc("convert", "data.h5ad", "--sum-by=kind", "-o", "s.h5").err
