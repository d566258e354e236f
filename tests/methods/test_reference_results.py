"""Real public data, against the results of other people's software."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri
from support import SHARED, assert_close, needs_shared, refused, rpc, write_hdf5

from rpc_cli import refine, screen

pytestmark = needs_shared
RATS = SHARED / "data/scheetz.csv.gz"
STUDIES = SHARED / "data/studies"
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
    (entry,) = json.loads((tmp_path / "r.json").read_text())["screens"]
    assert_close(entry["ebic"], reference("scheetz_ebic.tsv").ebic, 1e-8)
    assert entry["k"] == len(ran.table) == 3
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


def mouse_genotypes():
    """Mice × SNPs. A .bed has three bytes of header, then four mice to a byte, SNP by SNP."""
    mice = pd.read_table(STUDIES / "mice.fam", sep=" ", header=None)[1]
    snps = pd.read_table(STUDIES / "mice.bim", header=None)[1]
    packed = np.fromfile(STUDIES / "mice.bed", np.uint8, offset=3).reshape(len(snps), -1, 1)
    codes = (packed >> np.uint8([0, 2, 4, 6]) & 3).reshape(len(snps), -1)[:, : len(mice)]
    return pd.DataFrame(np.float32([2, np.nan, 1, 0])[codes].T, mice, snps)


def test_the_mixed_model_of_gemma():
    path, sample_table = write_hdf5(mouse_genotypes(), "mice.h5"), STUDIES / "mice.pheno"
    options = {"covariate": "sex", "method": "lmm", "k": "all", "annotate": "beta,beta_se"}
    result = screen(path, "HDL", pheno=sample_table, threads=1, **options)
    found = result.columns
    expected = reference("mice_hdl_gemma.tsv.gz").pvalue[found["variable"].tolist()]
    assert len(expected) == 10_074
    z = np.abs(found["beta"] / found["beta_se"])
    assert np.corrcoef(z, -ndtri(expected / 2))[0, 1] > 0.999
    assert result.screens[0]["share"] == pytest.approx(0.469)
    assert found["variable"][0] == "rs13476237"
    assert np.sum(found["qvalue"] <= 0.05) == 26
    assert np.corrcoef(np.log(found["pvalue"]), np.log(expected))[0, 1] > 0.999


LEADERS = {  # each with its probability, and its group's
    "riboflavin y": {"YOAB_at": (0.98, 0.98), "ARGF_at": (0.5, 0.98), "YXLD_at": (0.45, 1)},
    "singh class": {"V6185": (0.99, 1), "V4365": (0.4, 0.42)},
    "golub class": {"U46499_at": (0.57, 0.95)},
}


@pytest.mark.parametrize("case", LEADERS)
def test_the_top_variables_of_refine(case):
    study, response = case.split()
    leaders = LEADERS[case]
    found = refine(STUDIES / f"{study}.csv.gz", response, k=len(leaders), threads=1).columns
    assert set(found["variable"].tolist()) == set(leaders)
    expected = [leaders[name] for name in found["variable"].tolist()]
    assert_close(np.column_stack([found["probability"], found["group_probability"]]), expected, 0.1)


@pytest.mark.parametrize(
    ("path", "response"), [(STUDIES / "wheat.csv.gz", "yield_env1"), (RATS, "TRIM32")]
)
def test_studies_in_which_refine_finds_nothing(path, response):
    assert refine(path, response, sweeps=100, threads=1).columns["probability"][0] < 0.2


@pytest.mark.parametrize("case", CASES, ids=[" ".join([c["file"], c["args"][1]]) for c in CASES])
def test_public_file(case, tmp_path):
    report = tmp_path / "report.json"
    command = "screen", case["file"], *case["args"], "-k", 3, "--report", report
    if "refused" in case:
        (pattern,) = [text for reason, text in REFUSALS.items() if reason in case["refused"]]
        assert re.search(pattern, refused(*command, cwd=SHARED / "data"))
        return
    table = rpc(*command, cwd=SHARED / "data").table
    (entry,) = json.loads(report.read_text())["screens"]
    assert (entry["samples"], entry["variables"]) == (case["samples"], case["variables"])
    for row, (name, score) in zip(table.itertuples(), case["top"], strict=True):
        assert name in (row.variable, row.symbol)
        assert np.isclose(row.score, score, rtol=0, atol=1e-7)
