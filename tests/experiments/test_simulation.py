"""Simulated data against its population, the study, and the split experiment."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_close, refused, rpc

from rpc_cli import screen


def simulate(*options):
    """Samples × (y, V1, V2, …)."""
    rpc("simulate", "-o", "sim.h5", *options)
    with h5py.File("sim.h5") as file:
        return file["values"][...].T.astype(float)


def population_covariance(design, p):
    place = np.arange(p)
    true = place < 9
    if design == "extreme":
        loadings = np.where(true[:, None], np.eye(p, 9) / np.sqrt(2), 0.5)
        return loadings @ loadings.T + np.diag(np.where(true, 0.5, 0.25))
    grouped = np.equal.outer(place // 3, place // 3) & np.outer(true, true)
    return {
        "iid": np.eye(p),
        "compound": 0.5 + 0.5 * np.eye(p),
        "ar": 0.5 ** np.abs(np.subtract.outer(place, place)),
        "group": grouped + np.diag(np.where(true, 0.01, 1)),
    }[design]


@pytest.mark.parametrize(
    "design", ["iid", "compound", "ar", "group", "extreme", "factor", "sparse-factor"]
)
def test_designs(design):
    data = simulate("--design", design, "-n", 30_000, "-p", 140, "--r2", 0.3)
    y, x = data[:, 0], data[:, 1:]
    covariance, signal = np.cov(x.T), x[:, : 25 if design == "sparse-factor" else 9].sum(axis=1)
    assert signal.var() / y.var() == pytest.approx(0.3, abs=0.012)
    assert abs(np.corrcoef(signal, y - signal)[0, 1]) < 0.02
    if design == "factor":
        eigenvalues = np.linalg.eigvalsh(covariance)
        assert_close(eigenvalues[:-10], 1, 0.15)
        assert eigenvalues[-10:].mean() == pytest.approx(141, rel=0.15)
    elif design == "sparse-factor":
        assert_close(np.linalg.eigvalsh(covariance)[:-5], 0.01, 0.0015)
        block = np.minimum(np.arange(140) // 5, 5)
        assert_close(np.corrcoef(x.T)[np.not_equal.outer(block, block)], 0, 0.03)
    else:
        assert_close(covariance, population_covariance(design, 140), 0.05)


@pytest.mark.parametrize(
    ("errors", "law"),
    [("normal", stats.norm), ("exponential", stats.expon(-1)), ("t", stats.t(20, scale=0.9**0.5))],
)
def test_error_laws(errors, law):
    data = simulate("--errors", errors, "-n", 50_000, "-p", 9, "--r2", 0.5)
    assert stats.kstest((data[:, 0] - data[:, 1:].sum(axis=1)) / 3, law.cdf).pvalue > 0.001


def test_a_seed_gives_the_same_data_in_any_format_and_chunks():
    options = "--design", "ar", "-n", 40, "-p", 300, "--r2", 0.9
    data = simulate(*options)
    assert np.array_equal(data, simulate(*options, "--chunk-size", 37, "--threads", 3))
    assert not np.array_equal(data, simulate(*options, "--seed", 1))
    assert "true variables are V1 to V9" in rpc("simulate", *options, "-o", "sim.tsv").err
    rpc("simulate", *options, "-o", "sim.parquet", "--chunk-size", 100)
    assert np.array_equal(pd.read_parquet("sim.parquet").set_index("variable").T, data)
    text = pd.read_table("sim.tsv", comment="#", index_col=0, float_precision="round_trip")
    assert np.array_equal(text.T, data)
    assert screen("sim.tsv", "y").screens[0]["variables"] == 300


def test_study():
    options = "study", "-n", 100, "-p", 400, "--r2", 0.9, "--replicates", 4, "--design", "extreme"
    table = rpc(*options, "--design", "IID", "--threads", 3, "--plot", "study.svg").table
    assert list(table) == ["errors", "r2", "design", "method", "tpr", "cp", "tpr_se", "cp_se"]
    rates = table.pivot(index="method", columns="design", values="tpr")
    assert len(rates) == 9
    assert (rates.iid > 85).all()
    # The design is built so that correlation misses what RPC finds.
    assert rates.extreme["SIS"] < 20 < 90 < rates.extreme["RPC1"] <= rates.extreme["URPC"]
    assert (table.cp <= table.tpr).all()
    alone = rpc(*options, "--method", "fr", "--threads", 1).table
    pd.testing.assert_frame_equal(
        alone,
        table.query("design == 'extreme' and method == 'FR'").reset_index(drop=True),
        check_dtype=False,
    )
    assert "RPC-auto" in Path("study.svg").read_text()
    assert "must be one of RPC1" in refused("study", "--method", "lasso", code=2)
