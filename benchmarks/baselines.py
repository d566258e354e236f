"""The programs that rpc is measured against: python baselines.py NAME ARGUMENTS.

Each imports only what it needs, since imports are part of its time.
"""

import sys


def script(path: str) -> None:
    """What a user would write: load everything, then use numpy and scipy."""
    import h5py
    import numpy as np
    from scipy.linalg import cholesky, solve_triangular

    with h5py.File(path) as file:
        data, samples = file["x"][...].astype(np.float64), len(file["samples"])
    data = data if len(data) == samples else data.T
    y, x = data[:, 0] - data[:, 0].mean(), data[:, 1:]
    x = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)
    n, p = x.shape
    factor = cholesky(x @ x.T + p / n * np.eye(n), lower=True)
    t, u = solve_triangular(factor, y, lower=True), solve_triangular(factor, x, lower=True)
    a = u.T @ t
    scores = a / np.sqrt(a**2 + t @ t * (1 - np.einsum("ij,ij->j", u, u)))
    print(*np.argsort(-np.abs(scores))[:100] + 2, sep="\n")


def limit(side: str, length: str) -> None:
    """Only the Gram matrix's arithmetic, on one block, with a thread for each of two cores."""
    import os

    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from concurrent.futures import ThreadPoolExecutor

    import numpy as np

    n, half, width = int(side), int(length) // 2, 2048
    block = np.random.default_rng(0).random((n, width))

    def work(_: int) -> None:
        product = np.empty((n, n))
        for start in range(0, half, width):
            part = block[:, : min(width, half - start)]
            np.matmul(part, part.T, out=product)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(work, range(2)))


def network_script(path: str) -> None:
    """What a user would write for a network: all the correlations, and each row's ten largest."""
    import h5py
    import numpy as np

    with h5py.File(path) as file:
        sizes = np.abs(np.corrcoef(file["x"][...], rowvar=False))
    np.fill_diagonal(sizes, 0)
    np.savetxt(sys.stdout, np.argpartition(-sizes, 10, axis=1)[:, :10], "%d")


def pairs_limit(samples: str, variables: str) -> None:
    """Only the n p² float64 operations of a triangle of pairs, on two threads."""
    import os

    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from concurrent.futures import ThreadPoolExecutor

    import numpy as np

    side = 2000
    left, right = np.random.default_rng(0).random((2, side, int(samples)))

    def work(_: int) -> None:
        product = np.empty((side, side))
        for _ in range(round((int(variables) / side) ** 2 / 4)):
            np.matmul(left, right.T, out=product)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(work, range(2)))


def sparse_script(path: str) -> None:
    """What a user would write for an atlas: anndata, scipy's sparse product, and LAPACK."""
    import anndata
    import numpy as np
    from scipy.linalg import cho_factor, cho_solve

    x = anndata.read_h5ad(path).X.astype(np.float64)
    x.data = np.log2(1 + x.data * np.repeat(1e6 / x.sum(axis=1).A1, np.diff(x.indptr)))
    n, means = x.shape[0], x.mean(axis=0).A1
    gram = (x.T @ x).toarray() - n * np.outer(means, means)
    kept = np.flatnonzero(gram.diagonal() > 0)
    scale = np.sqrt((n - 1) / gram.diagonal()[kept])
    gram = gram[np.ix_(kept, kept)] * np.outer(scale, scale)
    gram[np.diag_indices(len(gram))] += np.append(0, np.full(len(gram) - 1, len(gram) - 1))
    inverse = cho_solve(cho_factor(gram, overwrite_a=True), np.eye(len(gram)), overwrite_b=True)
    scores = -inverse[0, 1:] / np.sqrt(inverse[0, 0] * inverse.diagonal()[1:])
    print(*kept[1:][np.argsort(-np.abs(scores))[:100]] + 1, sep="\n")


def pseudobulk(path: str) -> None:
    """Only load an atlas with anndata, and sum each donor's cells by a sparse product."""
    import anndata
    import numpy as np
    from scipy import sparse

    data = anndata.read_h5ad(path)
    donors = data.obs.donor_id.cat.codes.to_numpy()
    members = sparse.csr_matrix((np.ones(len(donors), np.float32), (donors, range(len(donors)))))
    (members @ data.X).toarray()


def parse_csv(path: str) -> None:
    from pyarrow import csv

    csv.read_csv(path)


def pandas_parquet(path: str) -> None:
    import pandas as pd

    pd.read_parquet(path, thrift_string_size_limit=2**31 - 1, thrift_container_size_limit=2**31 - 1)


def arrow_parquet(path: str) -> None:
    import pyarrow.parquet as pq

    pq.read_table(path)


def read_hdf5(path: str) -> None:
    import h5py

    with h5py.File(path) as file:
        file["x"][...]


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
