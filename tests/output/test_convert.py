"""`rpc convert`, and the matrices that each version of rpc stored."""

import json
import subprocess
import sys
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from support import STORED, assert_screens_as, frame, in_file_order, read_tsv, refused, rpc

from rpc_cli import screen


@pytest.mark.parametrize("name", ["out.h5", "out.parquet"])
def test_convert_loses_nothing(name):
    data = frame().rename(index={"s0": "Length"}) / 3
    data.iloc[2, 2] = np.nan
    batch = pd.Categorical(np.resize(["1", "2"], 24))
    obs = pd.DataFrame({"age": np.sqrt(np.arange(24)), "batch": batch}, data.index)
    var = pd.DataFrame({"symbol": data.columns.str.upper(), "biotype": "coding"}, data.columns)
    anndata.AnnData(data.to_numpy(), obs, var).write_h5ad("data.h5ad")
    rpc("convert", "data.h5ad", "-o", name, "--chunk-size", 7)
    result = assert_screens_as(data.fillna(data.mean()).assign(age=obs.age), name, "age")
    assert list(in_file_order(result, "symbol")) == list(var.symbol)
    assert "Covariate batch: 2 levels: 1 (12), 2 (12)" in screen(name, "y", covariate="batch").notes
    facts = json.loads(rpc("inspect", name, "--json").out)
    assert (facts["samples"], facts["variables"], facts["sample_names"][0]) == (24, 61, "Length")
    assert facts["sample_annotations"] == ["age", "batch"]
    assert "biotype" in facts["variable_annotations"]


def test_tsv_has_full_precision_and_says_what_it_leaves_out():
    data = frame() / 3
    data.iloc[2, 2] = np.nan
    data.assign(site="eye").to_parquet("data")
    assert (
        "leaves out site" in rpc("convert", "data", "--samples-in", "rows", "-o", "out.tsv.gz").err
    )
    back = pd.read_table("out.tsv.gz", index_col=0, float_precision="round_trip")
    np.testing.assert_array_equal(back.T, data)
    assert "end it in .h5" in refused("convert", "data", "-o", "out.xlsx", code=2)


def test_only_formats_that_are_slow_to_decode_suggest_converting():
    """The threshold is set to 0, since a test must not depend on the speed of the machine."""
    frame().to_csv("data.csv", index_label="sample")
    assert "samples in rows (by its labels)" in rpc("inspect", "data.csv").out
    rpc("convert", "data.csv", "-o", "data.h5")
    program = "import rpc_cli.workflows as w, rpc_cli.cli.app as a; w.SLOW_READING = 0; a.main()"

    def summary(path):
        command = sys.executable, "-c", program, "screen", path, "-r", "y"
        return subprocess.run(command, capture_output=True, text=True, check=True).stderr

    assert "rpc convert" in summary("data.csv")
    assert "rpc convert" not in summary("data.h5")


@pytest.mark.parametrize("name", sorted(path.name for path in STORED.glob("matrix-v*")))
def test_a_matrix_of_each_version_opens_whole(name):
    source = pd.read_csv(STORED / "source.gct", sep="\t", skiprows=2, index_col=0)
    data = source.drop(columns=["symbol", "biotype"]).drop(index="site").T.astype(float)
    result = assert_screens_as(
        data.fillna(data.mean()).assign(site=[0, 1] * 3), STORED / name, "site"
    )
    assert list(in_file_order(result, "symbol")) == list(source.symbol[1:])
    facts = json.loads(rpc("inspect", STORED / name, "--json").out)
    assert facts["sample_names"] == list(data.index[:5])
    assert "biotype" in facts["variable_annotations"]


@pytest.mark.parametrize("ending", ["h5", "parquet"])
def test_the_codes_of_na_stay_missing(ending):
    data = frame()
    obs = pd.DataFrame({"visits": [0, 1, 2, 3] * 6}, data.index)
    anndata.AnnData(data, obs).write_h5ad("data.h5ad")
    table = {"bmi": [0.0, *np.linspace(20, 30, 23)], "smoker": ["yes", "no", "?"] * 8}
    pd.DataFrame(table, data.index).to_csv("sheet.csv")
    options = "data.h5ad", "--pheno", "sheet.csv", "--na", "0", "--na", "?"
    rpc("convert", *options, "-o", f"copy.{ending}")
    found = screen(f"copy.{ending}", ["bmi", "smoker", "visits"]).screens
    assert [entry["samples"] for entry in found] == [23, 16, 18]


def test_a_sample_table_holds_the_annotations_that_a_tsv_leaves_out():
    obs = {"donor": list("aabbcc"), "sample": ["=1+1", "x"] * 3, "dose": [0.1 + 0.2, np.nan] * 3}
    obs = pd.DataFrame(obs, list("ABCDEF"))
    anndata.AnnData(np.arange(24.0).reshape(6, 4), obs).write_h5ad("cells.h5ad")
    assert "--sample-table" in rpc("convert", "cells.h5ad", "-o", "all.tsv").err

    ran = rpc("convert", "cells.h5ad", "-o", "all.tsv", "--sample-table", "-")
    assert "leaves out" not in ran.err
    assert ran.out.splitlines()[:3] == [
        "sample_name\tdonor\tdose\tsample",
        "A\ta\t0.30000000000000004\t'=1+1",
        "B\ta\tNA\tx",
    ]
    rpc("convert", "cells.h5ad", "--sum-by=donor", "-o", "sums.tsv", "--sample-table=donors.tsv")
    assert read_tsv("donors.tsv").to_dict("list") == {
        "sample": list(read_tsv("sums.tsv").columns[1:]),
        "donor": list("abc"),
        "n_samples": [2, 2, 2],
    }
    assert Path("sums.tsv").read_text().splitlines()[1] == "0\t4\t20\t36"
    refused("convert", "cells.h5ad", "-o", "sums.tsv", "--sample-table=sums.tsv", code=2)
