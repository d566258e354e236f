"""Conventions of Seurat, GTEx, recount3, TCGA and QTL tools, in DATA and in sample tables."""

from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from support import assert_close, assert_screens_as, frame, refused

from rpc_cli import DataError, screen

DATA = frame(12, 30).rename(index=lambda x: f"TCGA-AB-{x}")
X, Y = DATA.drop(columns="y"), DATA.y


def assert_response_is_y(found):
    assert_close(found.columns["score"], screen(DATA, "y").columns["score"])


@pytest.mark.parametrize("in_memory", [False, True])
def test_the_advice_for_a_scaled_subset_of_raw(in_memory):
    data = anndata.AnnData(DATA)
    data.raw = data
    data = data[:, :8].copy()
    data.write_h5ad("data.h5ad")
    source = data if in_memory else "data.h5ad"
    assert screen(source, "g1").warnings[0].endswith("give --dataset raw")
    with pytest.raises(DataError, match=r"only in raw, so give --dataset raw$"):
        screen(source, "y")
    assert not assert_screens_as(DATA, source, dataset="raw").warnings


def test_factors_from_seurat_and_the_advice_for_bare_codes():
    codes = np.arange(12) % 3
    anndata.AnnData(X, pd.DataFrame({"kind": codes}, X.index)).write_h5ad("data.h5ad")
    assert "add --categorical 'kind'" in screen("data.h5ad", "kind").warnings[0]
    assert not screen(X.assign(kind=codes), "kind").warnings
    expected = screen("data.h5ad", "kind", categorical="kind")
    with h5py.File("data.h5ad", "r+") as file:
        file["obs/__categories/kind"] = ["B", "NK", "T"]
    found = screen("data.h5ad", "kind")
    assert [x["response"] for x in found.screens] == ["kind=B", "kind=NK", "kind=T"]
    assert_close(found.columns["score"], expected.columns["score"])


def test_row_numbers_in_a_gct_and_a_column_of_widths():
    table = DATA.T.rename_axis("Name").reset_index().rename_axis("id")
    Path("data.gct").write_text("#1.3\n31\t12\t1\t0\n" + table.to_csv(sep="\t"))
    assert_screens_as(DATA, "data.gct")
    DATA.T.assign(width=1500).rename_axis("gene").to_csv("data.csv")
    assert_screens_as(DATA, "data.csv")


def test_traits_packed_in_one_field_and_levels_that_are_percentages():
    packed = [f"dose;;{['none', '10%', '40%'][i % 3]}|y;;{y}" for i, y in enumerate(Y)]
    pd.DataFrame({"external_id": X.index, "attributes": packed}).to_csv("traits.tsv", sep="\t")
    assert_response_is_y(screen(X, "y", pheno="traits.tsv"))
    found = screen(X, "y", pheno="traits.tsv", where="dose!=10%")
    assert_close(found.columns["score"], screen(DATA[np.arange(12) % 3 != 1], "y").columns["score"])


def test_a_row_names_the_patients_in_columns():
    X.T.to_csv("data.csv")
    rows = {"site": "lung", "patient.barcode": X.index.str.lower(), "y": Y.to_numpy()}
    pd.DataFrame(rows, [f"V{i}x" for i in range(12)])[::-1].T.rename_axis("field").to_csv("t.csv")
    found = screen("data.csv", "y", pheno="t.csv")
    assert_response_is_y(found)
    assert "row 'patient.barcode'" in " ".join(found.notes)


def test_a_bed_as_a_sample_table_and_names_that_only_it_lacks():
    place = pd.DataFrame({"#chr": 1, "start": 5, "end": 6, "gene_id": "y"}, ["y"])
    place.join(Y[:10].to_frame().T).to_csv("traits.bed", sep="\t", index=False)
    Path("keep.txt").write_text("\n".join(X.index))
    found = screen(X, "y", pheno="traits.bed", keep="keep.txt")
    assert "Matched 10 of the 10 samples" in " ".join(found.notes)
    assert "matched no sample" not in " ".join(found.warnings)


def test_a_table_without_numbers_and_an_option_of_plink():
    Path("data.csv").write_text("gene,a,b\ng1,low,high\ng2,high,low\n")
    message = refused("screen", "data.csv", "-r", "g1")
    assert "'high', 'low'" in message
    assert "separated" not in message
    assert "--min-count" in refused("screen", "data.csv", "--maf", "0.01", code=2, env={"A": "1"})
