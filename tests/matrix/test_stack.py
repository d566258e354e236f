"""--stack: files with different samples of the same variables."""

import anndata
import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import sparse
from support import (
    assert_close,
    assert_screens_as,
    frame,
    in_file_order,
    refused,
    rpc,
    split,
    write_hdf5,
)

from rpc_cli import UsageError, screen, select


def counts(n, p, seed=0):
    random = np.random.default_rng(seed)
    values = random.poisson(random.lognormal(0, 1, p) * random.lognormal(0, 0.4, (n, 1)))
    data = pd.DataFrame(values, [f"s{i}" for i in range(n)], [f"g{j}" for j in range(p)], float)
    return data.rename(columns={"g3": "y"}).assign(g0=data.g0 + 1)


def write(data, kind, name):
    path = f"{name}.{kind}"
    if kind == "csv":
        data.rename_axis("sample").to_csv(path)
    elif kind == "tsv":  # with nothing but the other files to show its orientation
        data.T.to_csv(path, sep="\t")
    elif kind == "parquet":
        data.rename_axis("sample").to_parquet(path)
    elif kind == "h5":
        write_hdf5(data, path, "columns")
    else:
        values = sparse.csr_matrix(data.to_numpy(np.float32)).asformat(kind)
        frames = pd.DataFrame(index=data.index), pd.DataFrame(index=data.columns)
        anndata.AnnData(values, *frames).write_h5ad(path := f"{name}.h5ad")
    return path


def cut(data, kinds):
    """Write three runs of rows. The later ones have their variables in other orders."""
    paths = []
    for number, rows in enumerate(np.array_split(np.arange(len(data)), 3)):
        piece = (
            data.iloc[rows].sample(frac=1, axis=1, random_state=number)
            if number
            else data.iloc[rows]
        )
        paths.append(write(piece, kinds[number], f"part{number}"))
    return paths


KINDS = [
    ("csv", "tsv", "parquet"),
    ("h5", "h5", "csv"),
    ("csr", "csc", "csr"),
    ("csr", "h5", "csc"),
]


@pytest.mark.parametrize("shape", [(30, 50), (90, 12)], ids=["wide", "tall"])
@pytest.mark.parametrize("kinds", KINDS, ids="-".join)
def test_stacked_files_equal_the_definition(kinds, shape):
    data = counts(*shape)
    data = data.loc[:, data.std() > 0]
    result = assert_screens_as(data, cut(data, kinds), stack=True)
    assert result.screens[0]["samples"] == shape[0]


@pytest.mark.parametrize("shape", [(36, 50), (90, 12)], ids=["wide", "tall"])
@pytest.mark.parametrize("kinds", KINDS[1:], ids="-".join)
@pytest.mark.parametrize(
    "options",
    [
        {"transform": "logcpm", "covariate": ["age", "g5"], "min_count": 3},
        {"transform": "rank", "where": "age>=3", "top_variance": 8},
        {"subject": "donor", "method": "marginal", "transform": "log2"},
        {"where": "third!=1", "method": "lmm"},
    ],
    ids=lambda options: "-".join(options),
)
def test_stacking_meets_the_other_options(options, kinds, shape):
    data, place = counts(*shape), np.arange(shape[0])
    data.iloc[[2, 20, 30], [4, 6, 4]] = np.nan
    table = pd.DataFrame({"age": place % 7 + 0.5, "donor": place % 9}, data.index)
    table.assign(third=3 * place // shape[0]).iloc[::-1].rename_axis("sample").to_csv("pheno.csv")
    options = options | {"pheno": "pheno.csv", "k": "all", "chunk_size": 7}
    whole = screen(write(data, "csv", "whole"), "y", **options)
    result = screen(cut(data, kinds), "y", stack=True, **options)
    assert list(in_file_order(result, "variable")) == list(in_file_order(whole, "variable"))
    assert_close(in_file_order(result), in_file_order(whole), 1e-9)


def test_a_variable_that_one_file_lacks_is_left_out():
    data = frame()
    paths = [write(data[:9], "csv", "a"), write(data[9:].drop(columns="g7"), "h5", "b")]
    (warning,) = assert_screens_as(data.drop(columns="g7"), paths, stack=True).warnings
    assert warning == "a.csv: left out 1 variable that another file lacks (g7)"


def test_the_file_is_an_annotation_and_a_model_trains_on_a_stack():
    data = frame(30)
    paths = cut(data, KINDS[0])
    expected = select(data, "y", covariate={"file": np.repeat(paths, 10)}, k=5)
    result = select(paths, "y", stack=True, covariate="file", k=5)
    assert_close(result.columns["coefficient"], expected.columns["coefficient"], 1e-8)


def test_annotations_of_the_samples_are_stacked_and_converted():
    data = frame().assign(arm=["a", "b"] * 12)
    paths = [write(data[:9], "csv", "a"), write(data[9:], "parquet", "b")]
    rpc("convert", *paths, "--stack", "-o", "all.h5")
    expected = data.drop(columns="arm")[data.arm == "b"]
    assert_screens_as(expected, "all.h5", where="arm=b")


def test_stack_is_offered_and_a_sample_in_two_files_is_refused():
    data = frame()
    paths = [write(data[:9], "csv", "a"), write(data[9:], "csv", "b")]
    assert "give --stack" in refused("screen", *paths, "-r", "y")
    write(data[8:], "csv", "b")
    message = refused("screen", *paths, "-r", "y", "--stack")
    assert "the sample 's8' is in both a.csv and b.csv" in message
    write(data[9:].add_prefix("other "), "csv", "b")
    assert "no variable is in all" in refused("screen", *paths, "-r", "y", "--stack")
    with pytest.raises(UsageError, match="list of files"):
        screen(data, "y", stack=True)


def test_files_without_names_are_stacked_by_position():
    data = frame(p=10)
    for name, piece in (("a.csv", data[:9]), ("b.csv", data[9:])):
        piece.to_csv(name, header=False, index=False)
    result = screen(["a.csv", "b.csv"], "@6", stack=True, samples_in="rows", lambda_=7, k="all")
    assert_close(in_file_order(result), oracle.rpc(*split(data), 7))
    data[9:].iloc[:, 1:].to_csv("b.csv", header=False, index=False)
    command = "screen", "a.csv", "b.csv", "-r", "@6", "--stack", "--samples-in", "rows"
    assert "cannot be matched" in refused(*command)


def test_repeated_names_are_matched_in_order_with_a_warning():
    data = frame(p=10).rename(columns={"g1": "g0"})
    paths = [
        write(data[:9], "h5", "a"),
        write(data[9:].iloc[:, [5, *range(5), *range(6, 11)]], "h5", "b"),
    ]
    assert "the same name (g0)" in assert_screens_as(data, paths, stack=True).warnings[0]


def test_a_saved_stack_can_be_stacked_again():
    first, second, third = cut(frame(30), KINDS[1])
    rpc("convert", first, second, "--stack", "-o", "both.h5")
    again = screen(["both.h5", third], "y", stack=True, covariate="file", k="all")
    at_once = screen([first, second, third], "y", stack=True, covariate="file", k="all")
    assert_close(in_file_order(again), in_file_order(at_once))


@pytest.mark.parametrize("step", [1, -1])
def test_annotations_of_different_types_mean_the_same_in_either_order(step):
    data, dose, batch = frame(), np.resize([0.1, 0.1, 0.1, 0.2], 24), np.resize([1, 2, 7], 24)
    obs = pd.DataFrame({"dose": dose, "batch": batch}, data.index)
    kinds = {"a.h5ad": {"dose": np.float32}, "b.h5ad": {"batch": "category"}}
    for rows, (path, types) in zip((slice(12), slice(12, None)), kinds.items(), strict=True):
        var = pd.DataFrame(index=data.columns)
        anndata.AnnData(data[rows].to_numpy(), obs[rows].astype(types), var).write_h5ad(path)
    options = {"where": "dose=0.1", "covariate": "batch", "lambda_": 7, "k": "all"}
    result = screen(list(kinds)[::step], "y", stack=True, **options)
    indicators = np.column_stack([batch == 2, batch == 7])[dose == 0.1]
    assert_close(in_file_order(result), oracle.rpc(*split(data[dose == 0.1]), 7, indicators))


def write_halves(data, first, second):
    """Two files of half of the samples each, with these annotations."""
    for path, rows, obs in [("a.h5ad", data[:12], first), ("b.h5ad", data[12:], second)]:
        anndata.AnnData(rows, pd.DataFrame(obs).set_axis(rows.index)).write_h5ad(path)
    return ["a.h5ad", "b.h5ad"]


@pytest.mark.parametrize("level", ["True", "1", "TRUE"])
@pytest.mark.parametrize(
    "other",
    [
        pd.array([True, False] * 6, "boolean"),
        [1, 0] * 6,
        pd.Categorical(["TRUE", "FALSE"] * 6),
        pd.Categorical(["1.0", "0.0"] * 6),
        [True, False] * 6,
    ],
    ids=["nullable", "integer", "R", "float", "plain"],
)
def test_a_truth_value_is_one_level_however_each_file_stores_it(other, level):
    data = frame()
    files = write_halves(data, {"treated": [True, False] * 6}, {"treated": other})
    found = screen(files, f"treated={level}", stack=True, method="marginal")
    expected = data[::2].mean() - data[1::2].mean()
    assert_close(in_file_order(found, "effect"), expected)


@pytest.mark.parametrize("own", [["counts.h5"] * 12, ["lane1", "lane2"] * 6])
def test_the_files_own_annotation_does_not_hide_the_file(own):
    data = frame()
    files = write_halves(data, *[{"file": pd.Categorical(own)}] * 2)
    found = screen(files, "y", stack=True, covariate="file", lambda_=7, k="all")
    assert_close(in_file_order(found), oracle.rpc(*split(data), 7, np.arange(24)[:, None] // 12))
    assert screen(files, "y", stack=True, where=f"own_file={own[0]}").screens
