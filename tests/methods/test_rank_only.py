"""--rank-only gives the scores of the whole run, for the variables of a list."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dense import Study, simulate, with_missing
from scipy import sparse
from scipy.stats import false_discovery_control
from support import assert_close, frame, refused, rpc

from rpc_cli import DataError, refine, screen

LISTED = [f"g{number}" for number in (0, 2, 3, 5, 8, 13, 21, 22, 23)]


@pytest.fixture(autouse=True)
def _list():
    Path("list.txt").write_text("\n".join(LISTED))


@pytest.mark.parametrize("method", ["rpc", "lmm", "marginal", "holp", "sis"])
@pytest.mark.parametrize(("n", "p"), [(24, 70), (80, 30)], ids=["wide", "tall"])
@pytest.mark.parametrize(("response", "k"), [("g0", 3), ("trait", "all")])
def test_the_rows_are_those_of_the_whole_run(n, p, method, response, k):
    matrix, table = simulate(n, p)
    study = Study(with_missing(matrix, ["g5"], 2), table, ("age", "g3"), transform="log2")
    options = {"method": method, "chunk_size": 16, **study.write()}
    found = screen("data.csv", response, k=k, rank_only="list.txt", **options).to_arrow()
    whole = screen("data.csv", response, k="all", **options).to_arrow().to_pandas()
    expected = whole[whole.variable.isin(LISTED)]
    if "qvalue" in whole:
        expected = expected.assign(qvalue=false_discovery_control(expected.pvalue))
    expected = expected[: None if k == "all" else k]
    assert found["variable"].to_pylist() == list(expected.variable)
    for column in {"score", "correlation", "pvalue", "qvalue"} & set(whole):
        assert_close(found[column].to_numpy(), expected[column])


@pytest.mark.parametrize("method", ["rpc", "marginal"])
def test_p_counts_all_the_variables(method):
    (entry,) = screen(frame(), "y", method=method, k="p/20", rank_only="list.txt").screens
    assert (entry["variables"], entry["k"]) == (60, 3)


def test_with_sparse_values_and_many_responses():
    x = sparse.csr_array(np.random.default_rng(0).poisson(0.7, (30, 90)).astype(float))
    Path("list.txt").write_text("V1\nV5\nV40\nV41\n")
    found = screen(x, all_responses=True, k=2, rank_only="list.txt").to_arrow().to_pandas()
    whole = screen(x, all_responses=True, k="all").to_arrow().to_pandas()
    expected = whole[whole.file_index.isin([1, 5, 40, 41])].groupby("response").head(2)
    assert list(found.variable) == list(expected.variable)


@pytest.mark.parametrize("listed", [5, 950])
def test_refine_takes_its_candidates_from_the_list(listed):
    data = frame(60, 1000)
    names = ["g0", *(f"g{number}" for number in range(2, listed + 1))]
    Path("list.txt").write_text("\n".join(names))
    found = refine(data, "y", k="all", sweeps=20, rank_only="list.txt")
    assert set(found.columns["variable"]) <= set(names)
    assert min(listed, 900) <= found.screens[0]["candidates"] <= listed
    assert found.screens[0]["variables"] == 1000


@pytest.mark.parametrize(("n", "p"), [(120, 40), (120, 1000), (1100, 950)])
def test_refine_gives_a_proxy_no_credit_for_a_cause_outside_the_list(n, p):
    random = np.random.default_rng(1)
    x = pd.DataFrame(random.normal(size=(n, p))).add_prefix("g")
    x["g0"] = 0.6 * x.g1 + 0.8 * x.g0  # g0 and g2 are in the list, and g1 is not
    y = (x.g1 + x.g2).to_numpy() + 0.7 * random.normal(size=n)
    options = {"k": "all", "sweeps": 30, "threads": 1}
    found = pd.DataFrame(refine(x, y, rank_only="list.txt", **options).columns)
    assert sorted(found.variable) == sorted(LISTED)
    assert list(found.variable[found.probability > 0.1]) == ["g2"]
    assert list(found.group) == list(found["rank"]) == list(range(1, 10))
    assert_close(found.fdr, (1 - found.probability).expanding().mean())
    if p < 900:  # both runs then have the same candidates
        whole = pd.DataFrame(refine(x, y, **options).columns)
        assert_close(found.probability, whole.probability[whole.variable.isin(LISTED)])


def test_a_plot_and_the_refusals():
    frame().to_csv("data.csv")
    command = ["screen", "data.csv", "-r", "y", "--rank-only", "list.txt"]
    assert "Ranked only the 9" in rpc(*command, "--method=lmm", "--plot=plot.png").err
    assert "--extract" in refused(*command, "--method=fr", code=2)
    Path("list.txt").write_text("absent\n")
    assert "leaves no variable to rank" in refused(*command)
    Path("list.txt").write_text("y\n")
    with pytest.raises(DataError, match="no variable but the response y"):
        screen("data.csv", "y", rank_only="list.txt")
    every = screen(frame(), all_responses=True, rank_only="list.txt").columns
    assert list(every["variable"]) == ["y"] * 60
