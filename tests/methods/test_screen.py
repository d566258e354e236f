"""The other methods, covariates, several λ and responses, and eBIC, against the oracle."""

import numpy as np
import oracle
import pandas as pd
import pytest
from support import assert_close, frame, in_file_order, refused, rpc, split

from rpc_cli import DataError, screen

SHAPES = [(26, 70), (60, 14)]
METHODS = ["rpc", "holp", "sis", "fr", "bits"]


def study(n, p):
    """A matrix, and a sheet with a numeric and a text covariate. Gives them as numbers too."""
    data, random = frame(n, p), np.random.default_rng(5)
    sample_table = pd.DataFrame(
        {"age": random.normal(50, 9, n), "site": np.resize(list("abc"), n)}, data.index
    )
    sample_table["trait"] = data.g3 + sample_table.age / 9 + random.normal(size=n)
    data.to_csv("data.csv")
    sample_table.to_csv("sheet.csv")
    return (
        data,
        sample_table,
        np.column_stack([sample_table.age, sample_table.site == "b", sample_table.site == "c"]),
    )


@pytest.mark.parametrize(("n", "p"), SHAPES)
@pytest.mark.parametrize(
    ("adjust", "response"), [("no", "y"), ("by sheet", "y"), ("by sheet and variable", "trait")]
)
def test_each_method_against_its_definition(n, p, adjust, response):
    data, sample_table, covariates = study(n, p)
    names = {"no": [], "by sheet": ["age", "site"]}.get(adjust, ["age", "site", "g9"])
    if "g9" in names:
        covariates = np.column_stack([covariates, data.pop("g9")])
    covariates = covariates if names else None
    x, y = split(data) if response == "y" else (data.to_numpy(), sample_table.trait.to_numpy())
    candidates = data.columns.drop(response, errors="ignore")

    def ranked(method, **options):
        options = {"pheno": "sheet.csv", "covariate": names, "chunk_size": 16, "k": "all"} | options
        return screen("data.csv", response, method=method, **options)

    correlation = oracle.sis(x, y, covariates)
    for result, expected in [
        (ranked("rpc", lambda_=3), oracle.rpc(x, y, 3, covariates)),
        (ranked("rpc"), oracle.rpc(x, y, oracle.auto_lambda(x, y, covariates), covariates)),
        (ranked("holp"), oracle.holp(x, y, 0, covariates)),
        (ranked("holp", lambda_=3), oracle.holp(x, y, 3, covariates)),
        (ranked("sis"), correlation),
    ]:
        assert_close(in_file_order(result), expected)
        assert_close(in_file_order(result, "correlation"), correlation)
    for method, lam in [("fr", None), ("bits", 2.5)]:
        order, scores = oracle.greedy(x, y, lam or 0, 8, covariates)
        columns = ranked(method, lambda_=lam, k=8).columns
        assert list(columns["variable"]) == list(candidates[order])
        assert_close(columns["score"], scores)
        assert_close(columns["correlation"], correlation[order])
    for method in ("rpc", "holp", "sis"):
        assert list(ranked(method, k=4).columns["variable"]) == list(
            ranked(method).columns["variable"][:4]
        )


@pytest.mark.parametrize("flaw", ["twin samples", "twins but for the response", "twin variables"])
def test_holp_takes_the_pseudo_inverse_of_a_singular_gram_matrix(flaw):
    x, y = split(frame(40, 8) if flaw == "twin variables" else frame(15, 50))
    if flaw == "twin variables":
        x[:, 1] = x[:, 0]
    else:
        x[1] = x[0]
        y[1] = y[0] if flaw == "twin samples" else y[1]
    for data, response in [(x, y), (np.column_stack([y, x]), "V1")]:
        assert_close(
            in_file_order(screen(data, response, method="holp", k="all")), oracle.holp(x, y, 0)
        )


def test_fr_stops_at_an_exact_fit_and_skips_duplicates():
    x, _ = split(frame(40, 60))
    x[:, 50] = x[:, 2]
    result = screen(x, 3 * x[:, 2] / x[:, 2].std() - x[:, 7] / x[:, 7].std(), method="fr")
    assert list(result.columns["file_index"]) == [3, 8]
    assert any("FR stopped after 2 steps" in note for note in result.notes)


def test_fr_takes_at_most_n_minus_2_steps_and_bits_goes_on():
    x, y = split(frame(7, 9))
    assert screen(x, y, method="fr", k="all").screens[0]["k"] == 5
    order, scores = oracle.greedy(x, y, 9 / 7, 9)
    columns = screen(x, y, method="bits", k="all").columns
    assert list(columns["file_index"] - 1) == list(order)
    assert_close(columns["score"], scores)


@pytest.mark.parametrize("method", ["rpc", "bits"])
def test_union_has_each_variable_once_at_its_best_rank(method):
    frame(20, 300).to_csv("data.csv")
    command = "screen", "data.csv", "-r", "y", "-k", 60, "--method", method
    lists = rpc(*command, "--lambda=p/n", "--lambda=n*log(n)/p", "--lambda=n/p").table
    assert_close(lists["lambda"].unique(), [15, np.log(20) / 15, 1 / 15], 1e-9)
    expected = lists.sort_values("rank", kind="stable").drop_duplicates("variable")
    assert len(expected) > 60
    pd.testing.assert_frame_equal(rpc(*command, "--union").table, expected.reset_index(drop=True))


@pytest.mark.parametrize(("n", "p"), SHAPES)
@pytest.mark.parametrize("adjusted", [False, True])
def test_ebic(n, p, adjusted):
    data, _, covariates = study(n, p)
    data.insert(0, "twin", data.g0)
    data.to_csv("data.csv")
    options = {"pheno": "sheet.csv", "covariate": ["age", "site"] * adjusted, "chunk_size": 9}
    longest = min((n - 3 * adjusted) // 2, p + 1)
    order = data.columns.drop("y").get_indexer(
        screen("data.csv", "y", k=longest, **options).columns["variable"].tolist()
    )
    expected = oracle.ebic(*split(data), order, covariates if adjusted else None)
    (entry,) = screen("data.csv", "y", k="ebic", **options).screens
    assert_close(entry["ebic"], expected, 1e-9)
    assert entry["k"] == expected.argmin()


def test_ebic_may_keep_nothing():
    data = frame(40, 200)
    data.assign(y=np.random.default_rng(9).normal(size=40)).to_csv("data.csv")
    ran = rpc("screen", "data.csv", "-r", "y", "-k", "ebic", "--plot", "empty.png")
    assert ran.out.count("\n") == 1
    assert "k = 0" in ran.err


@pytest.mark.parametrize(("n", "p"), SHAPES)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("options", [{"top_variance": 6}, {"transform": "rank"}])
def test_several_responses_are_each_as_if_alone(n, p, method, options):
    data, _, _ = study(n, p)
    data.iloc[[2, 5], data.columns.get_loc("g4")] = np.nan
    data.to_csv("data.csv")
    options = options | {"pheno": "sheet.csv", "covariate": "age", "method": method, "k": 5}
    names = ["y", "g4", "trait", "g1", "site=a", "g2"]
    together = screen("data.csv", names, **options)
    alone = [screen("data.csv", name, **options) for name in names]
    assert together.screens == [result.screens[0] for result in alone]
    assert [entry["samples"] for entry in together.screens] == [n, n - 2, n, n, n, n]
    for column in ("file_index", "score"):
        assert_close(together.columns[column], np.concatenate([r.columns[column] for r in alone]))


def test_responses_from_a_file(tmp_path):
    data = frame()
    data.to_csv("data.csv")
    (tmp_path / "names.txt").write_text("g7\r\n\r\ny\r\n")
    table = rpc("screen", "data.csv", "--responses", "names.txt", "--lambda", 9, "-k", "all").table
    assert list(table.response.unique()) == ["g7", "y"]
    for name, block in table.groupby("response"):
        assert_close(in_file_order(block), oracle.rpc(*split(data, name), 9))


@pytest.mark.parametrize(("n", "p"), [(12, 30), (40, 9)])
def test_all_responses_impute_missing_values_and_share_the_median_lambda(n, p):
    data = frame(n, p)
    data.iloc[3, 2] = np.nan
    data.assign(constant=1).to_csv("data.csv", index_label="sample")
    data = data.fillna(data.mean())
    table = rpc("screen", "data.csv", "--all-responses", "-k", "all").table
    picks = sorted(oracle.auto_lambda(*split(data, name)) for name in data)
    assert list(table.response.unique()) == list(data.columns)
    assert_close(table["lambda"], picks[p // 2], 1e-7)
    for name, block in table.groupby("response"):
        assert_close(in_file_order(block), oracle.rpc(*split(data, name), picks[p // 2]))


def test_all_responses_in_several_batches():
    data = frame(8, 600).to_numpy()
    columns = screen(data, all_responses=True, lambda_=5, k=2).columns
    assert len(columns["rank"]) == 2 * 601
    for j in (0, 511, 512, 600):
        expected = oracle.rpc(np.delete(data, j, axis=1), data[:, j], 5)
        assert_close(columns["score"][2 * j : 2 * j + 2], sorted(expected, key=abs)[:-3:-1])


def test_covar_categorical_and_collinear_covariates():
    data, sample_table, covariates = study(26, 70)
    table = sample_table[["age"]].assign(
        batch=np.resize([1, 2, 3], 26), months=12 * sample_table.age, one=1
    )
    table.to_csv("covar.csv")
    command = "screen", "data.csv", "-r", "y", "--covar", "covar.csv", "--lambda", 9, "-k", "all"
    assert "add --categorical 'batch'" in rpc(*command, "-q").err
    ran = rpc(*command, "--categorical", "batch")
    assert_close(in_file_order(ran.table), oracle.rpc(*split(data), 9, covariates))
    for phrase in (": numeric", "batch: 3 levels", "months, constant or collinear"):
        assert phrase in ran.err
    assert "warning" not in ran.err


def test_a_variable_as_levels_leaves_the_matrix():
    data = frame().assign(stage=np.resize([0, 1, 2], 24))
    data.to_csv("data.csv")
    x, y = split(data.drop(columns="stage"))
    options = {"lambda_": 9, "k": "all"}
    by_level = screen("data.csv", "y", covariate="stage=2", **options)
    assert_close(
        in_file_order(by_level), oracle.rpc(x, y, 9, (data[["stage"]] == 2).to_numpy(float))
    )
    by_levels = screen("data.csv", "y", covariate="stage", categorical="stage", **options)
    assert_close(
        in_file_order(by_levels), oracle.rpc(x, y, 9, pd.get_dummies(data.stage).iloc[:, 1:])
    )
    as_response = screen("data.csv", "stage=1", **options)
    assert_close(
        in_file_order(as_response),
        oracle.rpc(*split(data.assign(stage=data.stage == 1), "stage"), 9),
    )


def test_covariates_that_leave_nothing():
    data, sample_table, _ = study(26, 70)
    sample_table.assign(tube=[f"t{i}" for i in range(26)], copy=2 * data.y).to_csv("sheet.csv")
    with pytest.raises(DataError, match="too many covariates for 26 samples"):
        screen("data.csv", "y", pheno="sheet.csv", covariate="tube")
    with pytest.raises(DataError, match="explain the response 'y' entirely"):
        screen("data.csv", "y", pheno="sheet.csv", covariate="copy")


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("--method sis --lambda 1", "has no λ"),
        ("--method fr --union", "has no λ"),
        ("--method bits --lambda auto", "give bits a value"),
        ("--method bits --lambda 0", "positive --lambda"),
        ("--method fr --gram g", "uses no Gram matrix"),
        ("--union --lambda 1", "two or more"),
        ("--all-responses", "already takes every variable"),
        ("--categorical g1", "not among the covariates or responses"),
        ("--categorical g1 --covariate g2", "not among the covariates"),
        ("--names-only -r g1", "cannot tell 2 lists apart"),
        ("--names-only --lambda 1 --lambda 2", "cannot tell 2 lists apart"),
        ("--dataset X", "is for HDF5"),
        ("--plot figure.jpg", ".png, .svg or .pdf"),
    ],
)
def test_combinations_without_meaning(options, reason):
    frame().to_csv("data.csv")
    assert reason in refused("screen", "data.csv", "-r", "y", *options.split(), code=2)


def test_all_responses_share_the_lower_of_two_middle_lambdas():
    data = frame(20, 3, seed=1)
    data["g1"] = data.g0 + data.g1 / 100
    picks = sorted(oracle.auto_lambda(*split(data, name)) for name in data)
    assert picks[1] < picks[2]
    assert_close(screen(data.to_numpy(), all_responses=True).columns["lambda"], picks[1])
