"""Real public data, against the results of other people's software."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from support import SHARED, assert_close, needs_shared, refused, rpc

pytestmark = needs_shared
RATS = SHARED / "data/scheetz.csv.gz"
CASES = json.loads((SHARED / "data/cases.json").read_text()) if SHARED.is_dir() else []
# For each reason of refusal, what our message must say.
REFUSALS = {
    "no expression table": "no expression table",
    "Git LFS": "Git LFS pointer",
    "line 2 declares": "15 sample-metadata rows and 50 data rows.* 51 rows",
    "no X": "no X",
    "two matrices": "--dataset.*another_genome, hg19_chr21",
    "no names": "no names.*--samples-in",
    "pandas table": "pickle.*format='fixed'",
}


def reference(name):
    return pd.read_csv(SHARED / "reference" / name, sep="\t", index_col=0)


def rats(command, *options):
    return rpc(command, RATS, "-r", "TRIM32", *options)


def test_every_score_of_the_r_package():
    expected = reference("scheetz_rpc.tsv.gz")
    table = rats("screen", "-k", "all", *(f"--lambda={text}" for text in expected)).table
    assert len(table) == 4 * 18_975
    for text, (_, block) in zip(expected, table.groupby("lambda", sort=False), strict=True):
        assert_close(block.score, expected.loc[block.variable, text])


def test_auto_and_the_outlier():
    ran = rats("screen", "-q")
    assert round(ran.table["lambda"][0], 1) == 930.7
    assert "7.0 standard deviations" in ran.err


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (["sis"], "--method sis"),
        (["holp_ridge_1"], "--method holp --lambda 1"),
        (["fr"], "--method fr"),
        (
            ["bits_p/n", "bits_n*log(n)/p", "bits_n/p"],
            "--method bits --lambda p/n --lambda n*log(n)/p --lambda n/p",
        ),
    ],
)
def test_rankings_of_the_rivals(columns, options):
    expected = reference("scheetz_rankings.tsv")[columns].T.to_numpy().ravel()
    assert list(rats("screen", "-k", 50, *options.split()).table.variable) == list(expected)


def test_ebic_path(tmp_path):
    ran = rats("screen", "--lambda", "p/n", "-k", "ebic", "--report", "r.json")
    (screen,) = json.loads((tmp_path / "r.json").read_text())["screens"]
    assert_close(screen["ebic"], reference("scheetz_ebic.tsv").ebic, 1e-8)
    assert screen["k"] == len(ran.table) == 3
    assert "k = 3 (by eBIC)" in ran.err


@pytest.mark.parametrize(
    "fit", ["lasso_0.05", "lasso_0.02", "lasso_0.01", "scad_0.08", "scad_0.05"]
)
def test_coefficients_of_glmnet_and_ncvreg(fit):
    expected, (penalty, strength) = reference("scheetz_coefficients.tsv")[fit], fit.split("_")
    ran = rats("select", "--lambda", "p/n", "-k", 100, "--penalty", penalty, "--strength", strength)
    found = ran.table.set_index("variable").coefficient
    assert set(found.index) == set(expected.index[expected != 0])
    assert_close(found, expected[found.index], 1e-5)


@pytest.mark.parametrize("case", CASES, ids=[" ".join([c["file"], c["args"][1]]) for c in CASES])
def test_public_file(case, tmp_path):
    report = tmp_path / "report.json"
    command = "screen", case["file"], *case["args"], "-k", 3, "--report", report
    if "refused" in case:
        (pattern,) = [text for reason, text in REFUSALS.items() if reason in case["refused"]]
        assert re.search(pattern, refused(*command, cwd=SHARED / "data"))
        return
    table = rpc(*command, cwd=SHARED / "data").table
    (screen,) = json.loads(report.read_text())["screens"]
    assert (screen["samples"], screen["variables"]) == (case["samples"], case["variables"])
    for row, (name, score) in zip(table.itertuples(), case["top"], strict=True):
        assert name in (row.variable, row.symbol)
        assert np.isclose(row.score, score, rtol=0, atol=1e-7)
