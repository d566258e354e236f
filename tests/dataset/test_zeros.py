"""Blanks and corrected counts that mean zero, empty samples, and rows that count no gene."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import assert_close

from rpc_cli import DataError, network, predict, screen, select

COUNTS = pd.DataFrame(np.random.default_rng(0).lognormal(2, 2, (30, 60))).add_prefix("g")
COUNTS = COUNTS.mask(COUNTS < 2, 0).rename(index=lambda i: f"s{i}")
Y = np.log1p(COUNTS.g1) + np.sin(np.arange(30))


def assert_same(found, expected):
    assert list(found.columns["variable"]) == list(expected.columns["variable"])
    assert_close(found.columns["score"], expected.columns["score"])


@pytest.mark.parametrize("transform", ["none", "logcpm", "tmm", "rank"])
@pytest.mark.parametrize("p", [12, 60], ids=["tall", "wide"])
def test_the_advice_for_blanks(transform, p):
    counts = COUNTS.iloc[:, :p]
    blanks = counts.mask(counts == 0)
    assert "--missing zero" in " ".join(screen(blanks, Y).warnings)
    options = {"transform": transform, "covariate": "g2"}
    assert_same(screen(blanks, "g0", missing="zero", **options), screen(counts, "g0", **options))


def test_missing_logarithms_get_no_such_advice():
    assert not screen(np.log(COUNTS.mask(COUNTS == 0)) + 20, Y).warnings


def test_blanks_are_zero_in_a_trait_of_few_values_and_in_a_condition():
    counts = COUNTS.assign(snp=[0, 1, 2] * 10)
    for options in ({"response": "snp"}, {"response": "g0", "where": "snp<2"}):
        found = screen(counts.mask(counts == 0), missing="zero", **options)
        assert_same(found, screen(counts, **options))


def test_a_network_finds_corrected_counts_where_its_named_gene_is_missing():
    counts = COUNTS.copy()
    counts.loc["s0", ["g0", "g1"]] = np.nan, 0
    expected = network(counts, "g0", transform="log2")
    counts.loc["s0", "g1"] = -0.4
    assert_same(network(counts, "g0", transform="log2"), expected)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("transform", ["log2", "logcpm"])
def test_corrected_counts_are_zero_under_a_logarithm(container, transform):
    corrected = COUNTS.mask(COUNTS == 0, -0.3)
    found = screen(container(corrected), "V1", transform=transform)
    assert_same(found, screen(COUNTS.to_numpy(), "V1", transform=transform))
    assert "between −1 and 0" in found.warnings[0]
    for refused in (corrected.clip(upper=99), corrected.replace(-0.3, -1)):
        with pytest.raises(DataError, match="is negative"):
            screen(container(refused), "V1", transform=transform)


@pytest.mark.parametrize(("code", "missing"), [(np.nan, "zero"), (-0.3, "mean")])
def test_a_model_reads_new_samples_as_it_did_in_training(code, missing):
    coded = COUNTS.mask(COUNTS == 0, code).assign(N_unmapped=np.arange(30) * 1e4)
    options = {"transform": "logcpm", "strength": 0.05, "covariate": "g2"}
    select(coded, Y, missing=missing, model="model.json", **options)
    expected = predict(select(COUNTS, Y, **options), COUNTS).columns["prediction"]
    assert_close(predict("model.json", coded).columns["prediction"], expected, 1e-8)


@pytest.mark.parametrize("transform", ["none", "log2", "rank"])
def test_the_advice_for_an_empty_sample(transform):
    counts = COUNTS.copy()
    counts.loc["s4"] = 0
    assert "1 sample (s4)" in " ".join(screen(counts, Y, transform=transform).warnings)
    assert "1 sample (S5)" in " ".join(screen(sparse.csr_array(counts), "V1").warnings)
    Path("empty.txt").write_text("s4\n")
    found = screen(counts, Y, transform=transform, remove="empty.txt")
    assert_same(found, screen(COUNTS.drop("s4"), Y.drop("s4"), transform=transform))
    assert "all 0" not in " ".join(found.warnings)
