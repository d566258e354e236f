"""The top k is exact where the shortcut is most at risk, and holds nothing but candidates."""

import numpy as np
import oracle
import pandas as pd
import pytest
from dense import METHODS, Study, assert_same_rows, simulate
from scipy.linalg import block_diag
from scipy.optimize import brentq
from support import assert_close, write_hdf5

from rpc_cli import screen

K = 5


def near_twins(lam, teller, covariates):
    """Samples 0 and 1 differ in the column `teller`, and hardly in any other.

    That column lies along the least eigenvector of the Gram matrix, so its leverage all but
    reaches the bound. The twins' responses differ just enough to give it the last place of K.
    """
    random = np.random.default_rng(0)
    x, y = random.normal(size=(30, 120)), random.normal(size=30)
    x[1] = x[0] + 1e-5 * random.normal(size=120)
    x[:, teller] = np.append([1, -1], np.zeros(28))

    def response(difference):
        return np.append([y[0] + difference, y[0]], y[2:])

    def lead(difference):
        sizes = np.abs(oracle.rpc(x, response(difference), lam, covariates))
        return sizes[teller] - 1.001 * np.sort(np.delete(sizes, teller))[-K]

    return x, response(brentq(lead, 0, 10, rtol=1e-5))


@pytest.mark.parametrize("lam", [0.1, 3, 30])  # a leverage near 1, 0.9 and 0.5
@pytest.mark.parametrize("teller", [0, 119])
@pytest.mark.parametrize("adjusted", [False, True])
def test_a_column_that_owes_its_place_to_its_leverage(lam, teller, adjusted):
    age = np.append([0, 0], np.cos(np.arange(28)))[:, None]
    covariates = age if adjusted else None
    x, y = near_twins(lam, teller, covariates)
    order, scores = oracle.ranking("rpc", x, y, lam, K, covariates)
    assert teller in order
    assert teller not in oracle.ranking("holp", x, y, lam, K, covariates)[0]

    traits, options = ([age], {"covariate": "V121"}) if adjusted else ([], {})
    without, within = np.column_stack([x, *traits]), np.column_stack([x, *traits, y])
    for data, response in [(without, y), (within, f"V{within.shape[1]}")]:
        for chunk_size in (7, None):
            found = screen(
                data, response, lambda_=lam, k=K, chunk_size=chunk_size, threads=1, **options
            ).columns
            assert list(found["file_index"]) == list(order + 1)
            assert_close(found["score"], scores, 1e-8)


@pytest.mark.parametrize(("n", "p"), [(24, 50), (50, 12)])
@pytest.mark.parametrize("method", METHODS)
def test_a_response_takes_no_place_in_its_own_top_k(n, p, method):
    """A large λ makes the bound tight, so a floor that the response raised would lose a place."""
    study = Study(*simulate(n, p), covariate=["g3"], transform="log2")
    options, responses = study.write(), ["g0", "g5"]
    prepared = {response: study.prepare(response) for response in responses}
    lambdas = [] if method in ("sis", "fr", "marginal") else ["2", "1e5"]
    for k, chunk_size in [(1, None), (3, None), (3, 4)]:
        request = {"method": method, "lambda_": lambdas, "k": k}
        found = screen("data.csv", responses, chunk_size=chunk_size, **request, **options).columns
        for response in responses:
            rows = {name: values[found["response"] == response] for name, values in found.items()}
            assert_same_rows(rows, prepared[response].screen(**request))


@pytest.mark.parametrize(("n", "p"), [(24, 30), (50, 12)])
@pytest.mark.parametrize("method", METHODS)
def test_a_covariate_is_not_ranked_even_among_scores_of_zero(n, p, method):
    """Copies of the covariates score 0 as they do, and come later in the file, so lose a tie."""
    matrix, sample_table = simulate(n, p)
    covariates = ["g3", "g4", "g5", "g6"]
    copies = matrix[covariates].add_prefix("copy_of_")
    options = Study(matrix.join(copies), sample_table, covariates).write()
    found = screen("data.csv", "g0", method=method, k="all", **options).columns["variable"]
    others = set(matrix) - {"g0", *covariates}
    if method == "fr":  # which passes over the copies, and stops at an exact fit
        assert set(found) <= others
        assert len(found) >= min(len(others), n // 2)
    else:
        assert sorted(found) == sorted([*others, *copies])


@pytest.mark.parametrize("p", [8, 40])
@pytest.mark.parametrize("method", ["rpc", "holp", "sis", "bits"])
def test_a_response_is_not_ranked_even_among_scores_of_zero(p, method):
    """The last column is off its mean only where the others are at theirs, so it scores 0."""
    half = np.random.default_rng(0).integers(-9, 10, size=(10, p))
    data = block_diag(np.vstack([half, -half]), [[1], [-1]])
    found = screen(data, "V1", method=method, k="all").columns
    assert sorted(found["file_index"]) == list(range(2, p + 2))


@pytest.mark.parametrize("samples_in", ["rows", "columns"])
@pytest.mark.parametrize(
    ("offset", "scale"),
    [(0, 1), (1e7, 1), (0, 1e-45), (0, 6e37)],
    ids=["plain", "far", "tiny", "huge"],
)
def test_values_in_float32_lose_no_top_variable(samples_in, offset, scale):
    """Beside a large offset, or at the ends of float32, its z is mostly rounding error."""
    random = np.random.default_rng(0)
    x = (random.uniform(-5, 5, size=(30, 400)) * scale + offset).astype(np.float32)
    y, age = random.normal(size=(2, 30))
    padded = np.pad(x, [(0, 0), (0, 2500)])  # with constants, so that lines are read in part
    data = pd.DataFrame(padded).rename(index="s{}".format, columns="g{}".format)
    path = write_hdf5(data, "x.h5", samples_in)
    order, scores = oracle.ranking(
        "rpc", (x.astype(float) - offset) / scale, y, 9, 20, age[:, None]
    )
    found = screen(path, y, covariate=age, lambda_=9, k=20, threads=1, samples_in=samples_in)
    assert list(found.columns["file_index"]) == list(order + 1)
    assert_close(found.columns["score"], scores, 1e-8)


@pytest.mark.parametrize("stored", [np.float64, np.float32])
@pytest.mark.parametrize("kinds", [300, 2])
def test_many_screens_are_exact_whether_or_not_their_likely_cutoffs_hold(stored, kinds):
    """Where the variables are near-copies of a few, the tail of z is shorter than a normal one."""
    random = np.random.default_rng(0)
    x = random.normal(size=(40, kinds))[:, np.arange(300) % kinds]
    x = (x + 1e-3 * random.normal(size=x.shape)).astype(stored)
    responses = [f"V{number}" for number in range(1, 25)]
    found = screen(x, responses, lambda_=5000, k=2, chunk_size=64).columns
    for column, scores in enumerate(found["score"].reshape(24, 2)):
        others, y = np.delete(x, column, axis=1).astype(float), x[:, column].astype(float)
        assert_close(scores, oracle.ranking("rpc", others, y, 5000, 2)[1], 1e-9)
