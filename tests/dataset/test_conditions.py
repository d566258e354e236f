"""--where, and a list for each level of a response."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from dense import simulate, with_missing
from support import assert_close, frame, in_file_order, refused, rpc, write_hdf5

from rpc_cli import DataError, predict, refine, screen, select

MATRIX, TABLE = simulate(60, 20)
TABLE = with_missing(TABLE, ["age", "site"], 3).assign(cluster=np.arange(60) % 11)
BOTH = MATRIX.join(TABLE)


@pytest.mark.parametrize(
    ("conditions", "query"),
    [
        (["site=a"], "site == 'a'"),
        (["site != a"], "site in ['b', 'c']"),
        (["site=a", "age>=50", "site==c"], "site in ['a', 'c'] and age >= 50"),
        (["age>45", "age<60"], "45 < age < 60"),
        (
            ["stage<=1", "cluster!=3", "status=case"],
            "stage <= 1 and cluster != 3 and status == 'case'",
        ),
        (["stage=0", "stage=2.0"], "stage != 1"),
    ],
)
def test_where_equals_a_query_of_pandas(conditions, query):
    options = {"pheno": TABLE, "transform": "logcpm", "k": "all", "covariate": "g3"}
    found = screen(MATRIX, "trait", where=conditions, **options)
    expected = screen(MATRIX.loc[BOTH.query(query).index], "trait", **options)
    assert found.screens == expected.screens
    assert_close(in_file_order(found), in_file_order(expected))


def test_in_models_and_in_a_compressed_float32_file():
    data = MATRIX.assign(dose=np.arange(60) % 3 / 10).astype(np.float32)
    write_hdf5(data, "data.h5", compression="gzip")
    model = select("data.h5", "g0", where="dose<=0.1", strength=9)
    assert model.screens[0]["samples"] == 40
    assert list(predict(model, "data.h5", where="dose=0.2").columns["sample"]) == list(
        data.index[2::3]
    )


@pytest.mark.parametrize(
    ("conditions", "code", "message"),
    [
        ("site=d", 1, "'site' has no level 'd'; choose from a, b, c"),
        ("stage!=7", 1, "'stage' has no level '7'; choose from 0, 1, 2"),
        (
            "site=a site!=a",
            1,
            "--where 'site!=a' keeps none of the 19 samples left, in which 'site' is a",
        ),
        ("age>200", 1, "keeps none of the 60 samples left, in which 'age' is from"),
        ("site>a", 1, "compares numbers, but 'site' has levels (a, b, c)"),
        ("age=old", 1, "'old' is not one"),
        ("sight=a", 1, "the nearest are site"),
        ("site", 2, "--where 'site' is not a condition"),
    ],
)
def test_bad_conditions(conditions, code, message):
    MATRIX.to_csv("data.csv")
    TABLE.to_csv("table.csv")
    options = [f"--where={condition}" for condition in conditions.split()]
    message = message.replace("19", str(np.sum(TABLE.site == "a")))
    assert message in refused(
        "screen", "data.csv", "--pheno", "table.csv", "-r", "g0", *options, code=code
    )


@pytest.mark.parametrize(
    ("response", "levels"),
    [("site", "abc"), ("stage", "012"), ("cluster", list(map(str, range(11))))],
)
def test_each_level_gets_the_list_of_that_level_against_the_rest(response, levels):
    options = {"pheno": TABLE, "transform": "log2", "covariate": "age", "k": "all"}
    found = screen(MATRIX, response, categorical=response, **options).columns
    expected = screen(MATRIX, [f"{response}={level}" for level in levels], **options).columns
    for label in ("response", "variable", "score"):
        assert list(found[label]) == list(expected[label])


def test_two_levels_get_one_list_and_too_many_get_none():
    data = MATRIX.assign(stage=MATRIX.stage.clip(upper=1) * 8 + 2)
    found = refine(data, "stage", categorical="stage", sweeps=10, k="all", threads=1)
    assert set(found.columns["response"]) == {"stage=10"}
    assert "stage" not in found.columns["variable"].tolist()
    with pytest.raises(DataError, match="has 101 levels"):
        screen(simulate(202, 5)[0], [f"level{i // 2}" for i in range(202)])


def test_a_level_of_one_sample_and_a_plot_of_the_first_six():
    MATRIX.assign(kind=["alone", *(f"k{i % 6}" for i in range(59))]).to_csv("data.csv")
    ran = rpc("screen", "data.csv", "-r", "kind", "-k", 1, "--plot", "plot.svg")
    assert list(ran.table.response) == ["kind=alone", *(f"kind=k{i}" for i in range(6))]
    assert "the sample 's0' holds 98% of the variance of 'kind=alone'" in ran.err
    assert (
        "kind=k4 by" in Path("plot.svg").read_text(),
        "kind=k5" in Path("plot.svg").read_text(),
    ) == (True, False)


@pytest.mark.parametrize("dtype", ["int64", "uint64", "Int64", "category", "text"])
def test_long_ids_are_compared_exactly(dtype):
    data, first = frame(20), 2**60
    ids = pd.Series(first + np.arange(20) % 4, data.index, name="code")
    if dtype == "text":
        ids.to_csv("sheet.csv")
        source, options = data, {"pheno": "sheet.csv"}
    else:
        anndata.AnnData(data, ids.astype(dtype).to_frame()).write_h5ad("data.h5ad")
        source, options = "data.h5ad", {}
    for operator, count in [("=", 5), ("!=", 15), (">", 10)]:
        found = screen(source, "y", where=f"code{operator}{first + 1}", **options)
        assert found.screens[0]["samples"] == count


def test_a_long_id_among_the_values_is_refused_with_a_remedy():
    frame(20).assign(code=2**60 + np.arange(20) % 4).to_csv("data.csv")
    command = "screen", "data.csv", "-r", "y", "--where", f"code={2**60 + 1}"
    assert "give --ignore-column 'code'" in refused(*command)
    assert "n = 5," in rpc(*command, "--ignore-column", "code").err
