"""Effects in the mixed model, and the advice for a region alone."""

from pathlib import Path

import anndata
import numpy as np
import oracle
import pandas as pd
import pytest
from dense import Study, simulate, with_missing
from numpy.testing import assert_allclose
from support import frame, in_file_order

from rpc_cli import DataError, refine, screen


def generalised_least_squares(x, y, lam, covariates):
    """Each variable's slope and its standard error, with the others as random effects."""
    z, fits = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1), []
    for j in range(x.shape[1]):
        others = np.delete(z, j, axis=1)
        root = np.linalg.cholesky(others @ others.T + lam * np.eye(len(y)))
        design = np.column_stack([x[:, j], oracle.fixed_columns(len(y), covariates)])
        design, whitened = np.linalg.solve(root, design), np.linalg.solve(root, y)
        beta, (squares,), *_ = np.linalg.lstsq(design, whitened)
        variance = squares / (len(y) - design.shape[1]) * np.linalg.inv(design.T @ design)[0, 0]
        fits.append((beta[0], np.sqrt(variance)))
    return np.transpose(fits)


@pytest.mark.parametrize(("n", "p"), [(24, 50), (60, 20)], ids=["wide", "tall"])
@pytest.mark.parametrize("response", ["trait", "g0"])
def test_beta_and_its_standard_error(n, p, response):
    matrix, table = simulate(n, p)
    study = Study(with_missing(matrix, ["g5"], 3), table, ("age", "g3"), transform="log2")
    options = {"method": "lmm", "lambda_": 40, "k": "all", **study.write()}
    found = screen("data.csv", response, annotate="beta,beta_se", **options)
    x, y, covariates = study.prepare(response).arrays()
    beta, se = generalised_least_squares(x, y, 40, covariates)
    assert_allclose(in_file_order(found, "beta"), beta, 1e-7)
    assert_allclose(in_file_order(found, "beta_se"), se, 1e-7)
    with pytest.raises(DataError, match="needs --method lmm"):
        screen("data.csv", response, annotate="beta", **study.write())


def test_a_region_alone_gets_a_warning_that_rank_only_answers():
    data = anndata.AnnData(frame(40, 59))
    data.var["chr"] = ["7"] * 40 + ["8"] * 20
    Path("region.txt").write_text("\n".join(data.var_names[:40]))
    for analysis, options in ((screen, {"method": "lmm"}), (refine, {"sweeps": 20})):
        alone = analysis(data, "y", extract="region.txt", **options)
        assert "all the variables are on chromosome 7" in " ".join(alone.warnings)
        within = analysis(data, "y", rank_only="region.txt", **options)
        assert "chromosome" not in " ".join(within.warnings)


@pytest.mark.parametrize("is_polygenic", [False, True])
def test_an_empty_list_is_no_comfort_if_the_variance_explained_is_significant(is_polygenic):
    random = np.random.default_rng(0)
    x = random.normal(size=(100, 4)) @ random.normal(size=(4, 400)) + random.normal(size=(100, 400))
    y = random.normal(size=100) + is_polygenic * x @ random.normal(0, 0.05, 400)
    covariates = pd.DataFrame(random.normal(size=(100, 12))).add_prefix("PC")
    notes = screen(x, y, covariate=covariates, method="lmm", fdr=0.05).notes
    assert ("valid result" in " ".join(notes)) != is_polygenic
    assert ("together they explain a significant" in " ".join(notes)) == is_polygenic
    assert sum(note.startswith("Covariate") for note in notes) == 1
