"""The moderated t-test, against its definition and against limma."""

import numpy as np
import oracle
import pandas as pd
import pytest
from dense import TRANSFORMS, Study, simulate, with_missing
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.stats import false_discovery_control
from support import (
    SHARED,
    assert_close,
    frame,
    in_file_order,
    needs_shared,
    read_tsv,
    refused,
    rpc,
    split,
)

from rpc_cli import screen


def assert_moderated(found, x, y, covariates=None):
    effect, se, pvalue = oracle.moderated(x, y, covariates)
    expected = {"effect": effect, "se": se, "pvalue": pvalue, "score": effect / se}
    expected["qvalue"] = false_discovery_control(pvalue)
    for column, values in expected.items():
        assert_allclose(in_file_order(found, column), values, 1e-7, err_msg=column)
    assert_close(in_file_order(found, "correlation"), oracle.sis(x, y, covariates))


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize(("n", "p"), [(20, 90), (90, 45)], ids=["wide", "tall"])
@pytest.mark.parametrize("response", ["status=case", "g0"])
def test_with_covariates_and_missing_values(n, p, transform, response):
    matrix, table = simulate(n, p)
    matrix = with_missing(matrix, ["g5", "g6"], 3)
    study = Study(
        matrix, with_missing(table, ["age"], 1), ("age", "site", "g3"), transform=transform
    )
    found = screen("data.csv", response, method="marginal", k="all", chunk_size=16, **study.write())
    prepared = study.prepare(response)
    assert_moderated(found, prepared.observed(), *prepared.arrays()[1:])
    assert not any("Imputed" in note for note in found.notes)


def paired_proteins():
    """g0 is only in controls, g1 has no two complete pairs, and most others lack a few values."""
    random = np.random.default_rng(0)
    pair, y = np.divmod(np.arange(12), 2)
    x = random.normal(20, 2, 60) + random.normal(0, random.lognormal(-1, 0.5, 60), (12, 60))
    x[:, 2:][random.random((12, 58)) < 0.12] = np.nan
    x[y == 1, 0] = x[[1, 3, 5, 6, 8], 1] = np.nan
    x[:, 1] += 9  # beyond the other means, where the trend is extrapolated
    return x, y.astype(float), pair


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_an_effect_that_cannot_be_estimated_is_left_out(container):
    x, y, pair = paired_proteins()
    found = screen(container(x), y, subject=pair, method="marginal", k="all", chunk_size=7)
    effect, _, pvalue = oracle.moderated(x, y, np.eye(6)[pair, 1:])
    assert list(np.flatnonzero(np.isnan(effect))) == [0]
    assert_allclose(in_file_order(found, "effect"), effect[1:], 1e-8)
    assert_allclose(in_file_order(found, "qvalue"), false_discovery_control(pvalue[1:]), 1e-8)
    assert list(found.columns["pvalue"]) == sorted(found.columns["pvalue"])
    assert found.screens[0]["variables"] == 59
    assert any("1 variable: too many missing values to estimate" in x for x in found.notes)


def test_the_summary_counts_all_that_pass_in_each_direction():
    random, y = np.random.default_rng(0), np.arange(20.0) % 2
    x = random.normal(size=(20, 200)) + np.outer(y, np.repeat([3, -3, 0], [30, 10, 160]))
    effect, _, pvalue = oracle.moderated(x, y)
    passing = effect[false_discovery_control(pvalue) <= 0.05]
    up, down = np.sum(passing > 0), np.sum(passing < 0)
    said = f"{up + down} pass for response: {up} up and {down} down; the list has 7 of them"
    assert any(said in note for note in screen(x, y, method="marginal", k=7).notes)


@pytest.mark.parametrize("p", [1, 2, 3, 5, 6, 29, 30])
def test_few_variables_get_a_simpler_trend_or_none(p):
    data = frame(12, 60).drop(columns=[f"g{j}" for j in range(p, 60)])
    assert_moderated(screen(data, "y", method="marginal"), *split(data))


def test_equal_variances_give_the_prior_all_the_weight():
    random = np.random.default_rng(0)
    y = np.arange(10.0)
    noise = oracle.residual(random.normal(size=(10, 50)), oracle.fixed_columns(10, y))
    x = noise / noise.std(axis=0) + np.outer(y, random.normal(0, 0.1, 50))
    found = screen(x, y, method="marginal")
    assert found.screens[0]["prior_df"] == np.inf
    assert_moderated(found, x, y)


def test_two_samples_against_two_and_a_level_of_one():
    x = np.random.default_rng(0).normal(size=(4, 200)) * np.linspace(1, 9, 200)
    for y in ([0, 0, 1, 1.0], [0, 0, 0, 1.0]):
        assert_moderated(screen(x, y, method="marginal", k="all"), x, np.array(y))


def test_variables_that_the_design_explains_are_finite():
    data = frame(12, 40).assign(y=np.arange(12) % 2, site=np.arange(12) // 6)
    data = data.assign(marker=3 * data.y, of_site=2 * data.site)
    found = pd.DataFrame(screen(data, "y", covariate="site", method="marginal").columns).set_index(
        "variable"
    )
    assert (found.index[0], found.pvalue["of_site"]) == ("marker", 1)
    assert_close(found.effect["marker"], 3)
    assert np.isfinite(found[["score", "se"]]).all(axis=None)


@pytest.mark.parametrize(
    ("kind", "method", "warns"),
    [
        ("genotypes", "marginal", True),
        ("cells", "marginal", True),
        ("deep sparse cells", "marginal", True),
        ("bulk", "marginal", False),
        ("cells", "lmm", False),
    ],
)
def test_values_that_are_far_from_normal_get_a_warning(kind, method, warns):
    random = np.random.default_rng(0)
    x = {
        "genotypes": random.binomial(2, 0.4, (60, 40)),
        "cells": random.negative_binomial(0.2, 0.2, (60, 40)),
        "deep sparse cells": sparse.csr_array(random.poisson(1.1, (60, 40))),
        "bulk": random.poisson(30, (60, 40)),
    }[kind]
    found = screen(x, random.normal(size=60), method=method, transform="log2")
    assert any("marginal does not suit" in warning for warning in found.warnings) == warns


def test_a_rare_gene_as_the_response_merges_cells_that_still_get_the_warning():
    x = np.random.default_rng(0).poisson(0.03, (600, 60))
    x[:, 0] = np.arange(600) < 12
    found = screen(x, "V1", subject=np.arange(600) % 6, method="marginal", transform="log2")
    assert any("marginal does not suit" in warning for warning in found.warnings)


def test_the_length_of_the_list():
    data = frame(30, 300)
    data.to_csv("data.csv")
    command = "screen", "data.csv", "-r", "y", "--method", "marginal"
    assert len(rpc(*command).table) == 100
    passing = np.sum(false_discovery_control(oracle.moderated(*split(data))[2]) <= 0.99)
    assert len(rpc(*command, "--fdr", 0.99).table) == passing > 100


def test_a_refusal_and_an_empty_result_point_to_it():
    frame(40, 80).assign(y=np.random.default_rng(3).normal(size=40)).to_csv("data.csv")
    command = "data.csv", "-r", "y"
    assert "--method marginal" in refused(
        "screen", *command, "--method", "sis", "--fdr", 0.05, code=2
    )
    assert "--method marginal" in rpc("screen", *command, "--method", "lmm").err
    assert "--method marginal" in rpc("refine", *command, "--sweeps", 20).err


@needs_shared
@pytest.mark.parametrize(
    ("study", "options", "passing"),
    [
        ("pasilla", "-r condition=treated --covariate type --transform logcpm", 1006),
        ("tcga_luad_pairs", "-r tissue=tumour --covariate patient", 2886),
        ("tcga_luad_pairs", "-r tissue=tumour --subject patient", 2886),
    ],
)
def test_limma(study, options, passing):
    path = SHARED / f"data/studies/{study}.csv.gz"
    ran = rpc("screen", path, *options.split(), "--method", "marginal", "-k", "all")
    expected = read_tsv(SHARED / f"reference/{study}_limma.tsv.gz").set_index("variable")
    found = ran.table.set_index("variable").loc[expected.index]
    assert (len(ran.table), np.sum(found.qvalue <= 0.05)) == (len(expected), passing)
    assert (
        ran.err.count("warning") == ran.err.count("give --transform tmm") == ("logcpm" in options)
    )
    assert_allclose(found[expected.columns], expected, 1e-6, 1e-12)


@needs_shared
@pytest.mark.parametrize("case", ["limma-missing", "limma-few-variables"])
def test_limma_with_missing_values_and_few_variables(case):
    folder, options = SHARED / "cases/faults" / case, "--method marginal -k all"
    ran = rpc(
        "screen", "x.csv", "--pheno", "samples.csv", "-r", "group", *options.split(), cwd=folder
    )
    expected = read_tsv(folder / "limma.tsv").set_index("variable").dropna()
    found = ran.table.set_index("variable").rename(columns={"score": "t"})
    assert_allclose(found.loc[expected.index, expected.columns], expected, 1e-6, 1e-12)
