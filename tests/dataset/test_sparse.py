"""Sparse input, which is never made dense, against the dense definition."""

import json
from dataclasses import replace
from itertools import product
from pathlib import Path

import anndata
import h5py
import numpy as np
import oracle
import pandas as pd
import pytest
import scipy.io
from dense import TRANSFORMS, Study, arguments, with_missing
from scipy import sparse
from support import assert_close, in_file_order, needs_linux, refused, rpc, run, split

from rpc_cli import DataError, predict, refine, screen, select

FORMATS = ("csr", "csc", "gzipped", "10x", "mtx", "scipy")
SEEDS = range(48)


def cells(n=150, p=30, seed=0):
    """Counts of very unevenly detected genes, whose order the first cells show wrongly."""
    random = np.random.default_rng(seed)
    means = np.tile(np.exp(random.normal(-1, 1.5, p)).clip(0.1), (n, 1))
    means[:, :4] = 2
    means[: n // 8] = means[: n // 8, ::-1]
    counts = random.poisson(means * np.exp(random.normal(0, 0.5, (n, 1)))).astype(float)
    counts[:, 0] += counts[:, 1] * (counts[:, 2] > 0)
    counts[:, 3] += counts.sum(axis=1) == 0
    matrix = pd.DataFrame(counts).add_prefix("g").add_prefix("c", axis=0)
    donor = random.permutation(n) % 14
    table = {
        "trait": (counts[:, 1] - counts[:, 2] + random.normal(size=n)).round(3),
        "age": random.normal(50, 9, n).round(1),
        "quality": random.random(n).round(3),
        "donor": [f"d{i}" for i in donor],
        "disease": np.where(donor % 2, "case", "control"),
    }
    return matrix, pd.DataFrame(table, matrix.index.rename("sample"))


def untidy(values, seed=0):
    """Compressed rows with stored zeros, and with repeated and unsorted indices."""
    random = np.random.default_rng(seed)
    rows, columns = np.nonzero((values != 0) | (random.random(values.shape) < 0.05))
    data, is_split = values[rows, columns], random.random(len(rows)) < 0.2
    part = np.where(is_split & np.isfinite(data), np.floor(data / 2), 0)
    rows, columns = np.append(rows, rows[is_split]), np.append(columns, columns[is_split])
    order = np.lexsort((random.random(len(rows)), rows))
    pointers = np.searchsorted(rows[order], np.arange(len(values) + 1))
    data = np.append(data - part, part[is_split])
    return sparse.csr_matrix((data[order], columns[order], pointers), values.shape)


def stored(matrix, kind="csr"):
    """Write the matrix. Gives DATA, and any options that name its sides."""
    values, samples, genes = matrix.to_numpy(), list(matrix.index), list(matrix.columns)
    Path("barcodes.tsv").write_text("\n".join(samples))
    if kind == "scipy":
        Path("genes.txt").write_text("\n".join(genes))
        return untidy(values), {"sample_names": "barcodes.tsv", "variable_names": "genes.txt"}
    if kind == "mtx":
        scipy.io.mmwrite("matrix.mtx", untidy(values).tocoo().T)
        Path("genes.tsv").write_text("".join(f"{gene}\t{gene}\n" for gene in genes))
        return "matrix.mtx", {}
    if kind == "10x":
        rows = untidy(values)
        with h5py.File("cells.h5", "w") as file:
            for part in ("data", "indices", "indptr"):
                file[f"matrix/{part}"] = getattr(rows, part)
            file["matrix/shape"], file["matrix/barcodes"] = values.T.shape, samples
            file["matrix/features/id"] = file["matrix/features/name"] = genes
        return "cells.h5", {}
    x = untidy(values.T).T if kind == "csc" else untidy(values)
    data = anndata.AnnData(x, pd.DataFrame(index=samples), pd.DataFrame(index=genes))
    data.write_h5ad("cells.h5ad", compression="gzip" if kind == "gzipped" else None)
    return "cells.h5ad", {}


def draw(seed):
    """A study, and the other options. Each format meets each transform and use of subjects."""
    random = np.random.default_rng(seed)
    kind, transform, subjects = list(product(FORMATS, TRANSFORMS, [None, "within", "between"]))[
        seed
    ]

    def maybe(value, chance=0.4):
        return value if random.random() < chance else None

    # The larger has several strips of the kernel, and enough common genes for BLAS.
    matrix, table = cells(*((420, 290) if seed % 5 == 0 else (150, 30)), seed)
    if maybe(True):
        matrix["g7"] = 1e5 + random.integers(0, 90, len(matrix))
    elif transform != "logcpm":
        matrix.iloc[40] = 0
    if maybe(True):
        matrix = with_missing(matrix, ["g5", "g7"], 4, seed)
    covariates = [name for name in ("age", "g3") if subjects != "between" and maybe(True)]
    filters = {"top_variance": maybe(20, 0.3), "min_count": maybe(0.15, 0.3)}
    study = Study(matrix, table, covariates, transform=transform, **filters)
    responses = list(random.permutation(["g0", "g1", "trait"])[: random.integers(1, 3)])
    options = {
        "response": ["disease=case"] if subjects == "between" else list(map(str, responses)),
        "subject": subjects and "donor",
        "where": maybe("quality>0.1") or (),
        "chunk_size": maybe(9, 0.7),
    }
    has_gram = kind != "scipy" and not filters["top_variance"] and maybe(True, 0.3)
    method = "rpc" if has_gram else str(random.choice(["rpc", "rpc", "holp", "sis", "marginal"]))
    request = {"method": method, "k": maybe(3) or "all"}
    if method in ("rpc", "holp"):
        request["lambda_"] = [maybe("auto") or "p"]
    return kind, study, options, request, has_gram


def as_dense(study, options, response):
    """The study that says, without --where and --subject, what they should do."""
    matrix, table = study.matrix, study.sample_table
    if options["where"]:
        matrix, table = matrix[table.quality > 0.1], table[table.quality > 0.1]
    if response == "disease=case":
        matrix, table = matrix.groupby(table.donor).mean(), table.groupby("donor").first()
    elif options["subject"]:
        study = replace(study, covariate=[*study.covariate, "donor"])
        if response == "trait":  # which a few cells of a donor share by chance
            visits = table.groupby(["donor", "trait"]).ngroup()
            ages = table.age.groupby(visits).mean()
            matrix, table = matrix.groupby(visits).mean(), table.groupby(visits).first()
            table["age"] = ages
    return replace(study, matrix=matrix, sample_table=table)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_combination(seed):
    kind, study, options, request, has_gram = draw(seed)
    data, names = stored(study.matrix, kind)
    given = study.write() | options | names
    if has_gram:
        rpc(
            "gram", data, "-o", "cells.gram", *arguments(given | {"response": given["response"][0]})
        )
    found = screen(data, gram="cells.gram" if has_gram else None, **given, **request).columns
    expected = pd.concat(
        as_dense(study, options, name).prepare(name).screen(**request)
        for name in options["response"]
    )
    assert list(found["variable"]) == list(expected.variable)
    # One mean far beyond the others leaves the spline of the trend with fewer digits.
    relative = 1e-6 if request["method"] == "marginal" and study.matrix.g7.mean() > 1e4 else 1e-9
    for column in ("score", "correlation", "lambda"):
        np.testing.assert_allclose(found[column], expected[column], relative, 1e-9, err_msg=column)


def test_the_draws_cover_every_feature():
    met = set()
    for kind, study, options, request, has_gram in map(draw, SEEDS):
        features = {
            "large": len(study.matrix) > 400,
            "large mean": study.matrix.g7.mean() > 1e4,
            "empty cell": not study.matrix.iloc[40].any(),
            "NaN": study.matrix.isna().any(axis=None),
            "covariate": study.covariate,
            "filter": study.top_variance or study.min_count,
            "where": options["where"],
            "responses": len(options["response"]) > 1,
        }
        met |= {
            (name, way) for name in features if features[name] for way in (kind, study.transform)
        }
        met |= {(request["method"], "method"), (has_gram and study.transform, "gram")}
    wanted = {
        *product(features, ["csr", "csc", "none", "log2"]),
        *product(["rpc", "holp", "sis", "marginal"], ["method"]),
        *product(["none", "logcpm"], ["gram"]),
    }
    assert wanted - met == set()


@pytest.mark.parametrize("shape", [(150, 30), (40, 90)])
@pytest.mark.parametrize("kind", ["csr", "csc"])
def test_the_other_analyses_give_what_they_give_for_dense_values(kind, shape):
    matrix, table = cells(*shape)
    matrix = with_missing(matrix, ["g1"], 3)
    data, _ = stored(matrix, kind)
    options = {"pheno": table, "transform": "logcpm", "covariate": "age", "response": "trait"}
    for function, column, more in [
        (screen, "pvalue", {"method": "lmm"}),
        (screen, "score", {"method": "fr", "k": 5}),
        (screen, "score", {"k": "ebic"}),
        (refine, "probability", {"sweeps": 20, "threads": 1}),
        (select, "coefficient", {"k": 8, "folds": 3}),
    ]:
        ours, dense = (function(each, **options, **more) for each in (data, matrix))
        assert list(ours.columns["variable"]) == list(dense.columns["variable"])
        assert_close(ours.columns[column], dense.columns[column], 1e-7)
    predicted = [predict(ours, x, pheno=table).columns["prediction"] for x in (data, matrix)]
    assert_close(*predicted)


def test_sparse_and_dense_values_share_a_gram_file():
    matrix, _ = cells()
    with_missing(matrix, ["g1"], 3).to_csv("dense.csv", index_label="sample")
    data, _ = stored(with_missing(matrix, ["g1"], 3))
    expected = in_file_order(screen("dense.csv", "g0", k="all"))
    for saved, screened in [(data, "dense.csv"), ("dense.csv", data)]:
        rpc("gram", saved, "-o", "cells.gram")
        assert_close(in_file_order(screen(screened, "g0", k="all", gram="cells.gram")), expected)
    stored(matrix.assign(g4=matrix.g4.to_numpy()[::-1]))
    with pytest.raises(DataError, match="differs in its values"):
        screen(data, "g0", gram="cells.gram")


@pytest.mark.parametrize(
    ("value", "options", "says"),
    [
        (-1, {"transform": "log2"}, "is negative"),
        (-1, {"transform": "logcpm"}, "is negative"),
        (np.inf, {}, "is infinite"),
        (np.nan, {"missing": "error"}, "is missing"),
    ],
)
def test_a_bad_value_is_named(value, options, says):
    matrix, _ = cells()
    matrix.loc["c77", "g9"] = value
    with pytest.raises(DataError, match=f"'g9' .* sample 'c77' {says}"):
        screen(stored(matrix)[0], "g0", chunk_size=9, **options)


def test_a_cell_without_counts_has_no_counts_per_million():
    matrix, _ = cells()
    matrix.loc["c77"] = 0
    message = refused("screen", stored(matrix)[0], "-r", "g0", "--transform", "logcpm")
    assert "'c77' has no counts" in message


def test_pointers_past_32_bits():
    """The first cell has 2³¹ entries, which take no room in a file with holes, and is not used."""
    matrix, _ = cells()
    data, _ = stored(matrix)
    rows, skipped = sparse.csr_matrix(matrix[1:].astype(np.uint8)), 2**31 + 5
    with h5py.File(data, "r+") as file:
        del file["X/data"], file["X/indices"], file["X/indptr"]
        for part in ("data", "indices"):
            dataset = file.create_dataset(f"X/{part}", (skipped + rows.nnz,), np.uint8)
            dataset[skipped:] = getattr(rows, part)
        file["X/indptr"] = np.append(0, skipped + rows.indptr.astype(np.int64))
    Path("first").write_text("c0\n")
    found = screen(data, "g0", remove="first", lambda_="p", k="all")
    expected = Study(matrix[1:], matrix[[]]).prepare("g0").screen(lambda_=["p"], k="all")
    assert_close(found.columns["score"], expected.score)


def test_on_a_cluster():
    matrix, table = cells(420, 290)
    study = Study(matrix, table, ["age"], transform="logcpm")
    options = arguments(study.write() | {"lambda_": "p", "chunk_size": 15})
    ran = rpc("screen", stored(matrix)[0], "-r", "g0", "-k", 9, *options, "--cluster", "local:1")
    assert_close(ran.table.score, study.prepare("g0").screen(lambda_=["p"], k=9).score, 1e-8)


@needs_linux
def test_the_memory_that_inspect_states_is_enough_for_any_threads_and_needs_no_scratch():
    """Dense, these values would take 640 MB."""
    random, pointers = np.random.default_rng(0), np.arange(0, 1_600_001, 20)
    entries = random.random(pointers[-1], np.float32), random.integers(1000, size=pointers[-1])
    x = sparse.csr_matrix((*entries, pointers))
    anndata.AnnData(x).write_h5ad("cells.h5ad")
    facts = json.loads(rpc("inspect", "cells.h5ad", "--json").out)
    cap = facts["memory_bytes"] >> 20
    assert (facts["scratch_bytes"], cap < 400) == (0, True)
    for threads in (1, 8):
        options = ["--memory", f"{cap}M", "--threads", threads, "--report", "r.json"]
        assert run("screen", "cells.h5ad", "-r", "@1", "-k", 5, *options).code == 0
        assert json.loads(Path("r.json").read_text())["peak_memory_bytes"] <= cap << 20


def test_the_kernel_is_compiled_even_if_the_user_has_switched_numba_off():
    matrix, _ = cells()
    command = "screen", stored(matrix)[0], "-r", "g0", "--lambda", 7, "-k", "all"
    found = rpc(*command, env={"NUMBA_DISABLE_JIT": "1"}).table
    assert_close(in_file_order(found), oracle.rpc(*split(matrix, "g0"), 7), 1e-9)
