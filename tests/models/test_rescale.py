"""predict --rescale, for a cohort from another platform."""

import anndata
import numpy as np
import pandas as pd
import pytest
from dense import with_missing
from scipy import sparse
from scipy.stats import norm
from selecting import TALL, simulated
from support import SHARED, assert_close, frame, needs_shared

from rpc_cli import DataError, predict, select

TRAINING, NEW = frame(40, 12), frame(30, 12, seed=1)


def fit(**options):
    fitted = select(TRAINING, "y", strength=0.02, k=6, **options)
    return fitted, pd.Series(fitted.columns["coefficient"], fitted.columns["variable"])


def rescaled(fitted, data, **options):
    return predict(fitted, data, rescale=True, **options).columns["prediction"]


@pytest.mark.parametrize("transform", ["none", "log2", "logcpm", "rank"])
def test_each_variable_gets_its_training_mean_and_standard_deviation(transform):
    study = simulated(TALL, gaps=True, transform=transform, covariate=["site"])
    fitted = select("data.csv", "trait", strength=0.02, k=5, **study.write())
    weights = pd.Series(fitted.columns["coefficient"], fitted.columns["variable"])
    training = study.prepare("trait").x.where(study.matrix.notna())

    counts = with_missing((study.matrix[:25] * 3 + 40) ** 1.1, ["g1", "g2"], 3, seed=5)
    x = counts.div(counts.sum(axis=1), axis=0) * 1e6 if transform == "logcpm" else counts
    x = np.log2(1 + x) if transform.startswith("log") else x
    if transform == "rank":
        x = ((x.rank() - 0.5) / x.count()).apply(norm.ppf).fillna(training.mean())
    else:
        x = ((x - x.mean()) / x.std()).fillna(0) * training.std() + training.mean()
    sites = pd.get_dummies(study.sample_table.site, prefix="site", prefix_sep="=")
    expected = x.join(sites).assign(**{"(intercept)": 1})[weights.index].astype(float) @ weights
    in_sparse = anndata.AnnData(
        sparse.csr_matrix(counts), counts[[]], pd.DataFrame(index=counts.columns)
    )
    for data in (counts, in_sparse):
        assert_close(rescaled(fitted, data, pheno="sheet.csv"), expected, 1e-8)


@pytest.mark.parametrize("transform", ["none", "rank"])
def test_shifting_and_scaling_each_variable_changes_nothing(transform):
    fitted, _ = fit(transform=transform)
    moved = NEW * np.geomspace(0.01, 100, 13) + np.linspace(-500, 500, 13)
    assert_close(rescaled(fitted, moved), rescaled(fitted, NEW), 1e-8)
    assert_close(rescaled(fitted, TRAINING), predict(fitted, TRAINING).columns["prediction"])
    assert "--rescale" in predict(fitted, moved).warnings[0]
    assert not predict(fitted, moved.drop(columns="y"), rescale=True).warnings


def test_a_constant_variable_counts_as_absent():
    fitted, weights = fit()
    sizes = (weights * TRAINING.std()).dropna().abs()
    result = predict(fitted, NEW.assign(**{sizes.idxmin(): 3.3}), rescale=True)
    assert f"will count as absent: {sizes.idxmin()}" in result.warnings[0]
    assert_close(result.columns["prediction"], rescaled(fitted, NEW.drop(columns=sizes.idxmin())))
    with pytest.raises(DataError, match="a fifth is the most"):
        rescaled(fitted, NEW.assign(**{sizes.idxmax(): 3.3}))


def test_too_few_samples_are_refused():
    with pytest.raises(DataError, match="takes 10 samples, and there are only 9"):
        rescaled(fit()[0], NEW[:9])


def test_a_covariate_in_the_matrix_is_left_with_a_warning():
    fitted, weights = fit(covariate="g5")
    result = predict(fitted, NEW.assign(g5=NEW.g5 + 1), rescale=True)
    assert "leaves the covariates as they are (g5)" in result.warnings[0]
    assert_close(result.columns["prediction"], rescaled(fitted, NEW) + weights.g5)


@needs_shared
@pytest.mark.parametrize("transform", ["none", "rank"])
def test_oestrogen_receptor_status_on_another_platform(transform):
    vdx, nki = (
        pd.read_csv(SHARED / f"data/studies/breast_{name}.csv.gz", index_col=0)
        for name in ("vdx", "nki")
    )
    genes = vdx.columns[5:].intersection(nki.columns)
    fitted = select(vdx[["er", *genes]], "er", family="binomial", transform=transform)
    assert predict(fitted, nki).accuracy["accuracy"] < 0.5
    assert predict(fitted, nki, rescale=True).accuracy["accuracy"] > 0.85
