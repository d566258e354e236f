"""`rpc evaluate`: each split is screened and fitted on its training samples alone."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dense import Study, simulate, with_missing
from evaluating import assert_evaluates_as_scikit_learn, split_of
from selecting import drawn_split, rare_site
from support import SAMPLE, assert_close, frame, rpc

CASES = {
    "nothing to prepare": (70, "trait", ["RPC1", "HOLP"], {}),
    "sheet covariates": (
        14,
        "trait",
        ["RPC2", "FR"],
        {"covariate": ["age", "site"], "top_variance": 8},
    ),
    "log2": (
        70,
        "g0",
        ["URPC"],
        {"transform": "log2", "covariate": ["g3", "stage=2"], "missing": "drop"},
    ),
    "logcpm": (
        90,
        "g0",
        ["RPC-auto", "UBITS"],
        {"transform": "logcpm", "covariate": ["g3", "age"], "top_variance": 50},
    ),
    "rank, wide": (
        90,
        "g0",
        ["RPC1", "SIS"],
        {"transform": "rank", "covariate": ["g3", "site=b"], "top_variance": 50},
    ),
    "rank, tall": (
        14,
        "status=case",
        ["RPC3"],
        {"transform": "rank", "covariate": ["stage"], "categorical": ["stage"]},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_each_split_fits_from_its_training_samples_alone(case):
    p, response, methods, preparation = CASES[case]
    matrix, sample_table = simulate(54, p)
    if preparation:
        matrix = with_missing(matrix, ["g0", "g3", *matrix.columns[9::4]], 1)
        matrix = with_missing(matrix, ["g1", "g4", "g5"], 8)
        sample_table = with_missing(sample_table, ["trait", "age"], 2)
    assert_evaluates_as_scikit_learn(Study(matrix, sample_table, **preparation), response, methods)


@pytest.mark.parametrize("site", ["site", "site=c"])
def test_evaluate_with_a_level_that_a_fold_or_split_lacks(site):
    study = rare_site(site, "age")
    assert {"s7" in split_of(study.samples("y"), number)[0] for number in range(1, 5)} == {0, 1}
    table = assert_evaluates_as_scikit_learn(study, "y", ["RPC1"], splits=4).table
    assert (table["size"] >= 3).all()
    assert (table.correlation > 0.8).all()


def test_evaluate():
    frame(60, 100).to_csv("data.csv")
    command = "evaluate", "data.csv", "-r", "y", "--splits", 4, "--test-size", 15, "-k", 10
    ran = rpc(*command, "--threads", 2, "--report", "r.json", "--plot", "splits.pdf")
    table = ran.table
    assert len(table) == 4 * 9 * 2
    assert "45 training and 15 test" in ran.err
    expected = table.groupby(["method", "penalty"], sort=False).mspe.agg(["mean", "sem"])
    summary = pd.DataFrame(json.loads(Path("r.json").read_text())["summary"])
    assert_close(summary[["mspe", "mspe_se"]], expected, 1e-8)
    # The noise has variance 1, and y several times that.
    assert 0.5 < table.query("method == 'RPC-auto'").mspe.mean() < 2.5
    assert rpc(*command, "--threads", 1).out == ran.out
    assert Path("splits.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("preparation", ["--transform rank --top-variance 1500"])
def test_nothing_leaks_from_the_test_samples(preparation):
    """Screening on all samples would give a correlation near 0.9 here."""
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 2000))).add_prefix("g")
    data.iloc[::7, 1::50] = np.nan
    data.to_parquet("noise")
    options = f"--splits 30 --test-size 0.3 --method RPC1 --penalty lasso --cv after {preparation}"
    table = rpc("evaluate", "noise", "-r", "g0", *options.split()).table
    assert table.correlation.notna().all()
    assert abs(table.correlation.mean()) < 0.15
    assert table.mspe.mean() > 0.9 * data.g0.var()


def test_a_split_whose_cox_model_does_not_converge_has_no_measures():
    """Site b has one event, so the splits that hold it out cannot be screened."""
    data = frame(40, 5).assign(time=np.arange(40.0) % 13 + 1, dead=np.arange(40) % 2, site="a")
    data.loc[["s0", "s1", "s2", "s4", "s6"], "site"] = "b"
    data.to_csv("data.csv")
    options = "-r time --event dead --covariate site --method SIS -k 2 --folds 3 --splits 8"
    ran = rpc("evaluate", "data.csv", *options.split(), "--test-size", 12, "--report", "r.json")
    failed = [drawn_split(data.dead, number, 12)[0][1] for number in range(1, 9)]
    assert 0 < sum(failed) < 8
    assert ran.table.concordance.isna().tolist() == failed
    assert f"warning: {sum(failed)} of the 8 splits" in ran.err
    (summary,) = json.loads(Path("r.json").read_text())["summary"]
    assert summary["concordance"] == pytest.approx(ran.table.concordance.mean())


def test_a_measure_that_no_split_changes_has_a_standard_error_of_exactly_zero():
    """Stratified splits all give the baseline the same error, summed in different orders."""
    options = "-r status --family binomial -k 3 --splits 3 --method SIS --report r.json"
    rpc("evaluate", SAMPLE / "data.h5", "--pheno", SAMPLE / "pheno.csv", *options.split())
    assert json.loads(Path("r.json").read_text())["baseline"]["mspe_se"] == 0
