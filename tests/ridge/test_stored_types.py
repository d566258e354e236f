"""The top k is exact whatever type the file stores."""

import numpy as np
import oracle
import pandas as pd
import pytest
from scipy.stats import norm
from support import assert_close, write_hdf5

from rpc_cli import screen

N, P, K = 30, 600, 6
LAMBDAS = [
    200.0,
    2000.0,
]  # both bound the leverage below 1, so that most columns are not solved for
TRANSFORMS = {
    "none": lambda x: x,
    "log2": lambda x: np.log2(1 + x),
    "logcpm": lambda x: np.log2(1 + 1e6 * x.div(x.sum(axis=1), axis=0)),
    "rank": lambda x: ((x.rank() - 0.5) / x.count()).apply(norm.ppf),
}


def skewed_counts():
    """Counts from 0 to 127, so skewed that each transform reorders the ranking."""
    random = np.random.default_rng(0)
    values = np.minimum(random.lognormal(1.5, 1.2, (N, P)).round(), 127)
    counts = pd.DataFrame(values, [f"s{i}" for i in range(N)]).add_prefix("g")
    return counts, random.normal(size=N), random.normal(size=(N, 2))


def assert_top_k_is_dense(stored, values, y, covariates=None, samples_in="rows", **options):
    write_hdf5(stored, "data.h5", samples_in)
    options |= {"lambda_": LAMBDAS, "k": K, "chunk_size": 100, "samples_in": samples_in}
    found = pd.DataFrame(screen("data.h5", y, covariate=covariates, **options).columns)
    x = values.fillna(values.mean()).to_numpy()
    for lambda_ in LAMBDAS:
        scores, rows = oracle.rpc(x, y, lambda_, covariates), found[found["lambda"] == lambda_]
        best = np.argsort(-np.abs(scores))[:K]
        assert list(rows.file_index - 1) == list(best)
        assert_close(rows.score, scores[best])


@pytest.mark.parametrize(
    ("dtype", "transform"),
    list(zip(["float16", "int8", "uint8", "uint16"], TRANSFORMS, strict=True)),
)
def test_each_type_and_transform(dtype, transform):
    counts, y, _ = skewed_counts()
    assert_top_k_is_dense(
        counts.astype(dtype), TRANSFORMS[transform](counts), y, transform=transform
    )


@pytest.mark.parametrize(
    ("missing", "samples_in", "transform"), [("NaN", "rows", "none"), ("code", "columns", "log2")]
)
def test_missing_values_with_covariates(missing, samples_in, transform):
    counts, y, covariates = skewed_counts()
    counts = counts.mask(np.random.default_rng(1).random((N, P)) < 0.05)
    stored = counts.fillna(-9).astype("int16") if missing == "code" else counts.astype("float32")
    options = {"transform": transform, "na": ["-9"] if missing == "code" else []}
    assert_top_k_is_dense(
        stored, TRANSFORMS[transform](counts), y, covariates, samples_in, **options
    )


@pytest.mark.parametrize(
    ("dtype", "offset"),
    [("float32", 2**23), ("int16", 2**14), ("int32", 2**27), ("uint32", 2**31), ("int64", 2**40)],
)
def test_a_small_spread_beside_a_large_mean(dtype, offset):
    """Past 2²⁴, float32 would round the values themselves."""
    counts, y, _ = skewed_counts()
    assert_top_k_is_dense((counts + offset).astype(dtype), counts, y)
