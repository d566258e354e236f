"""--annotate mean and detected, and the advice that rests on how the values look."""

import anndata
import numpy as np
import pandas as pd
import pytest
from dense import TRANSFORMS, Study, simulate, with_missing
from scipy import sparse
from support import assert_close, rpc

from rpc_cli import refine, screen, select

BOTH = ["mean", "detected"]


def with_zeros(n, p):
    matrix, table = simulate(n, p)
    is_dropped = np.random.default_rng(0).random(matrix.shape) < 0.2
    return with_missing(matrix.mask(is_dropped, 0), ["g1", "g2"], 3), table


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize(("n", "p"), [(20, 50), (70, 15)], ids=["wide", "tall"])
@pytest.mark.parametrize("method", ["rpc", "marginal"])
def test_both_are_over_the_samples_in_use(n, p, transform, method):
    matrix, table = with_zeros(n, p)
    study = Study(matrix, with_missing(table, ["age"], 2), ("age",), transform=transform)
    found = screen("data.csv", "trait", method=method, k="all", annotate=BOTH, **study.write())
    found = found.to_arrow().to_pandas().set_index("variable")
    prepared = study.prepare("trait").x[found.index]
    stored = matrix.loc[prepared.index, found.index]
    assert_close(found["mean"], prepared.mean())
    assert_close(found.detected, (stored.fillna(0) != 0).sum() / stored.count())


@pytest.mark.parametrize("analysis", [refine, select])
def test_they_serve_refine_and_select(analysis):
    matrix, table = with_zeros(60, 12)
    found = analysis(matrix, table.trait, transform="log2", annotate=BOTH).to_arrow().to_pandas()
    found = found[found.variable != "(intercept)"].set_index("variable")
    assert len(found) > 1
    assert_close(found["mean"], np.log2(1 + matrix[found.index]).mean())
    assert_close(found.detected, ((matrix > 0).sum() / matrix.count())[found.index])


def cells():
    random = np.random.default_rng(0)
    obs = pd.DataFrame({"donor": np.arange(600) % 6, "kind": random.choice(list("ab"), 600)})
    counts = sparse.csr_array(random.poisson(random.uniform(0.2, 2, 40), (600, 40)).astype(float))
    return anndata.AnnData(counts, obs.rename(index=str))


@pytest.mark.parametrize("options", [{}, {"subject": "donor", "transform": "tmm"}])
def test_detected_counts_cells_even_if_they_are_merged(options):
    data = cells()
    found = screen(data, "kind", k="all", annotate="detected", where="donor<5", **options)
    expected = (data[data.obs.donor < 5].X.toarray() > 0).mean(axis=0)
    assert_close(found.columns["detected"], expected[found.columns["file_index"] - 1])


def test_an_annotation_of_the_file_comes_first():
    data = cells()
    data.var["Mean"] = np.arange(40) * 10.0
    data.write_h5ad("cells.h5ad")
    table = rpc("screen", "cells.h5ad", "-r", "kind", "--annotate", "mean").table
    assert_close(table.Mean, (table.file_index - 1) * 10)


@pytest.mark.parametrize("are_genotypes", [False, True])
def test_lmm_points_only_measurements_to_marginal(are_genotypes):
    random = np.random.default_rng(1)
    x = random.binomial(2, 0.3, (60, 200)) if are_genotypes else random.normal(size=(60, 200))
    y = random.normal(size=60)
    for found in (screen(x, y, method="lmm"), refine(x, y, sweeps=100)):
        assert ("--method marginal" in " ".join(found.notes)) != are_genotypes
