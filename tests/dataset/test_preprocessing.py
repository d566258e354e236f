"""Missing values, constants, transforms, filters, phenotype tables and the finding of names."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support import assert_screens_as, frame, in_file_order, refused, rpc, split, write_hdf5

from rpc_cli import DataError, screen

SHAPES = [(20, 50), (50, 10)]


def check(expected, path="data.csv", response="y", **options):
    return assert_screens_as(expected, path, response, **options)


def counts(n, p):
    data = frame(n, p)
    random = np.random.default_rng(2)
    return pd.DataFrame(random.poisson(np.exp(data.abs() / 4) * 4), data.index, data.columns)


@pytest.mark.parametrize(("n", "p"), SHAPES)
def test_missing_values(n, p):
    data = frame(n, p)
    data.loc["s4", "y"] = data.loc["s4", "g6"] = data.loc[["s1", "s2"], "g2"] = np.nan
    data.iloc[: n // 2 + 2, 3] = np.nan
    data.to_csv("data.csv")
    complete = data.drop(index="s4")
    notes = check(complete.drop(columns="g3").fillna(complete.mean())).notes
    assert "Left out 1 sample: no value of y" in notes
    assert "Left out 1 variable: more than half of the values missing" in notes
    assert (
        "Left out 2 variables: missing values"
        in check(complete.dropna(axis=1), missing="drop").notes
    )
    with pytest.raises(DataError, match=r"variable 'g2' \(@3\) in sample 's1' is missing"):
        screen("data.csv", "y", missing="error")


@pytest.mark.parametrize(
    "word", ["", "NA", "nan", "N/A", "#N/A", "NULL", ".", "nA", " NA ", "-9", "?"]
)
def test_spellings_of_a_missing_value(word):
    data = frame()
    data.iloc[2, 2] = np.nan
    data.to_csv("data.csv", na_rep=word)
    check(data.fillna(data.mean()), na=[word] if word in ("-9", "?") else [])


def test_a_missing_code_in_float32():
    data = frame().astype(np.float32)
    data.iloc[2, 2] = np.nan
    write_hdf5(data.fillna(np.float32(-9.99)), "data.h5")
    check(data.astype(float).fillna(data.astype(float).mean()), "data.h5", na="-9.99")


@pytest.mark.parametrize(("n", "p"), SHAPES)
@pytest.mark.parametrize("value", [-np.inf, 1e200])
def test_an_infinite_value(n, p, value):
    data = frame(n, p)
    data.loc["s5", "g4"] = value
    data.to_csv("data.csv")
    with pytest.raises(DataError, match=r"'g4' \(@5\) in sample 's5' is infinite.*--missing drop"):
        screen("data.csv", "y")
    check(data.drop(columns="g4"), missing="drop")


@pytest.mark.parametrize(("n", "p"), SHAPES)
def test_constancy_is_relative(n, p):
    data = frame(n, p).assign(small=lambda d: d.g1**2 * 1e-12)
    rounded = np.resize([0.1 + 0.2, 0.3], n)
    write_hdf5(data.assign(zero=0.0, large=1e9 + 0.1, rounded=rounded), "data.h5")
    assert "Left out 3 variables: constant" in check(data, "data.h5").notes


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[:2], "has only 2 left"),
        (lambda data: data.assign(y=4.0), "'y' is constant"),
        (lambda data: data[["y"]].assign(flat=1), "no variable is left"),
        (lambda data: data.assign(y=[np.inf] + [1] * 23), "sample 's0' is infinite"),
    ],
)
def test_data_that_cannot_be_screened(change, message):
    change(frame()).to_csv("data.csv")
    assert message in refused("screen", "data.csv", "-r", "y")


@pytest.mark.parametrize(("n", "p"), SHAPES)
def test_transforms(n, p):
    data = counts(n, p).astype(float)
    data.iloc[3, 2] = np.nan
    data.to_csv("data.csv")
    Path("out.txt").write_text("g1\n")
    for name, expected in {
        "log2": np.log2(data + 1),
        "logcpm": np.log2(1e6 * data.div(data.sum(axis=1), axis=0) + 1),
        "rank": ((data.rank() - 0.5) / data.count()).apply(norm.ppf),
    }.items():
        result = check(
            expected.fillna(expected.mean()).drop(columns="g1"), transform=name, exclude="out.txt"
        )
        assert [text for text in result.warnings if "one sample holds" not in text] == []


@pytest.mark.parametrize("transform", ["log2", "logcpm"])
def test_a_negative_value_cannot_be_logged(transform):
    data = counts(20, 50)
    data.loc["s3", "g40"] = -1
    data.to_csv("data.csv")
    with pytest.raises(DataError, match=r"'g40'.*'s3' is negative.*transformed already"):
        screen("data.csv", "y", transform=transform)


def test_counts_are_warned_of_and_genotypes_are_not():
    data = counts(20, 50).assign(y=frame(20, 50).y)
    assert "raw counts" in screen(*split(data)).warnings[0]
    assert not screen(split(data)[0] % 3, data.y).warnings


@pytest.mark.parametrize(("n", "p"), SHAPES)
@pytest.mark.parametrize("spread", [1e-3, 1e3])
def test_top_variance_does_not_count_or_remove_the_response(n, p, spread):
    data = frame(n, p).assign(y=lambda d: d.y * spread)
    data.to_csv("data.csv")
    kept = data[
        data.columns[data.columns.isin(["y", *data.drop(columns="y").var().nlargest(6).index])]
    ]
    check(kept, top_variance=6)
    check(((kept.rank() - 0.5) / n).apply(norm.ppf), top_variance=6, transform="rank")


def test_lists_of_samples_and_variables():
    data = frame()
    data.to_csv("data.csv")
    Path("keep").write_text("".join(f"family s{i}\n" for i in range(20)))
    Path("remove").write_text('# outliers\r\n"s3"\r\nS4,,\r\nnobody', encoding="utf-16")
    Path("extract").write_text("\n".join(f"g{j}" for j in range(40)))
    Path("exclude").write_text("g5\ny\n")
    expected = data[:20].drop(index=["s3", "s4"]).iloc[:, :41].drop(columns="g5")
    result = check(expected, keep="keep", remove="remove", extract="extract", exclude="exclude")
    assert result.warnings == [
        "remove: 1 name matched only loosely: S4",
        "remove: 1 name matched no sample: nobody",
    ]
    with pytest.raises(DataError, match="leaves no sample"):
        screen("data.csv", "y", keep="exclude")


@pytest.mark.parametrize("matrix_turned", [False, True])
@pytest.mark.parametrize("sample_table", ["rows", "columns", "plink", "parquet", "second column"])
def test_a_sample_table_is_joined_by_name_in_any_order(matrix_turned, sample_table):
    data = frame()
    matrix = data.drop(columns="y")
    (matrix.T if matrix_turned else matrix).to_csv("data.csv")
    table = data[["y"]].assign(sex=np.resize(["F", "M"], 24)).drop(index="s7")
    table.loc["stranger"] = 1.0, "F"
    for seed in range(2):
        table = table.sample(frac=1, random_state=seed)
        {
            "rows": lambda table: table.to_csv("sheet"),
            "columns": lambda table: table.T.to_csv("sheet", sep="\t"),
            "plink": lambda table: (
                table.reset_index(names="IID")
                .set_axis([7] * 24)
                .to_csv("sheet", sep=" ", index_label="FID")
            ),
            "parquet": lambda table: table.to_parquet("sheet"),
            "second column": lambda table: table.reset_index().set_index("sex").to_csv("sheet"),
        }[sample_table](table)
        assert (
            "Left out 1 sample: not in sheet" in check(data.drop(index="s7"), pheno="sheet").notes
        )


def test_a_join_forgives_letter_case_and_r_and_says_so():
    data = frame().rename(index=lambda name: f"{name[1:]}-a")
    data.drop(columns="y").to_csv("data.csv")
    data[["y"]].rename(index=lambda name: "X" + name.replace("-a", ".A")).to_csv("sheet")
    assert "24 sample names matched only loosely" in check(data, pheno="sheet").warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda sample_table: sample_table.rename(index=lambda name: f"rat{name}"),
            r"\(s0, s1, s2, …\).*\(rats0,",
        ),
        (lambda sample_table: sample_table.rename(index={"s1": "s0"}), "'s0' disagree in 'y'"),
        (
            lambda sample_table: sample_table.assign(y=["lost", *sample_table.y[1:]]),
            r"line 2, column 2 \(y\): 'lost'",
        ),
        (lambda sample_table: sample_table[["y", "y"]], "another column or row has this label"),
    ],
)
def test_sample_tables_that_cannot_be_used(change, message):
    data = frame()
    data.drop(columns="y").to_csv("data.csv", index_label="sample")
    change(data[["y"]]).to_csv("sheet")
    assert re.search(message, refused("screen", "data.csv", "-r", "y", "--pheno", "sheet"))


def test_numbered_samples_are_never_joined_on_row_numbers():
    data = frame().set_axis(range(1, 25))
    data.drop(columns="y").T.to_csv("data.csv")
    sample_table = data[["y"]].sample(frac=1, random_state=0)
    sample_table.to_csv("sheet", index_label="Fish")
    check(data, pheno="sheet")
    sample_table.reset_index(names="Mouse").set_axis(data.index).to_csv(
        "sheet"
    )  # as write.csv does
    check(data, pheno="sheet")
    sample_table.reset_index(names="sample").set_axis(data.index).to_csv(
        "sheet", index_label="Patient"
    )
    check(data, pheno="sheet")
    sample_table.reset_index(names="Fish").set_axis(data.index).to_csv("sheet")
    with pytest.raises(DataError, match="label the right one 'sample'"):
        screen("data.csv", "y", pheno="sheet")


def test_a_sample_table_needs_a_header():
    frame().to_csv("data.csv")
    frame().g1.to_csv("sheet", header=False)
    with pytest.raises(DataError, match="the first line is the sample 's0'"):
        screen("data.csv", "y", pheno="sheet")


def test_a_response_of_levels():
    data = frame()
    status = np.where(data.y > data.y.median(), "control", "case")
    data.assign(y=status, site=np.resize(list("abc"), 24)).to_csv("data.csv")
    assert check(data.assign(y=status == "control")).screens[0]["response"] == "y=control"
    check(data.assign(y=status == "case"), response="y=case")
    check(data.assign(y=np.resize([0, 1, 0], 24)), response="site=b")
    with pytest.raises(DataError, match="no level 'd'; choose from a, b, c"):
        screen("data.csv", "site=d")


def test_warnings_of_a_sample_table_survive_quiet():
    data = frame(40, 250)
    data.to_csv("data.csv")
    weight = np.abs(data.y)[:30].rename(index=lambda name: name.replace("s2", "t2"))
    weight["s0"] = -9
    weight.rename("g1").to_csv("sheet")
    ran = rpc("screen", "data.csv", "-r", "g1", "--pheno", "sheet", "-q", "-k", "all")
    assert "g1" in list(ran.table.variable)
    warnings = ran.err.splitlines()
    assert len(warnings) == 3
    for warning, phrase in zip(
        warnings, ["only 19 of 30", "both a sample annotation", "--na -9"], strict=True
    ):
        assert phrase in warning


@pytest.mark.parametrize(
    ("stored", "asked"),
    [
        ("Trim32", "TRIM32"),
        ("X1389163_at", "1389163_at"),
        ("HLA.DRB1", "HLA-DRB1"),
        ("ENSG00000119401.10", "ENSG00000119401"),
        ("ENSG00000119401", "ENSG00000119401.10"),
        ("TRIM32 (22954)", "TRIM32"),
        ("TRIM32 (22954)", "22954"),
    ],
)
def test_a_loose_match_is_reported(stored, asked):
    data = frame()
    data.rename(columns={"y": stored}).T.to_csv("data.csv")
    assert check(data, response=asked).warnings == [f"'{asked}' was matched loosely, to '{stored}'"]


def test_exact_names_come_before_symbols_and_those_before_loose_matches():
    table = frame(10, 4).T.set_axis(["abc", "ABC", "p3", "p4", "p5"])
    table.insert(0, "Gene Symbol", ["ABC", "other", "Abc", "twice", "twice"])
    table.to_csv("data.csv")
    for asked, meant in [("ABC", "ABC"), ("Abc", "p3"), ("@5", "p5")]:
        assert screen("data.csv", asked, samples_in="columns").screens[0]["response"] == meant
    with pytest.raises(DataError, match=r"matches 2 variables; choose one of @4 \(p4\), @5 \(p5\)"):
        screen("data.csv", "twice")


def test_several_files_are_matched_by_sample_name():
    data = frame()
    data.iloc[:, :20].T.to_csv("a.csv")
    write_hdf5(data.iloc[::-1, 20:40], "b.h5")
    data.iloc[1:, 40:].sample(frac=1, random_state=0).to_parquet("c.parquet")
    result = check(data[1:], ["a.csv", "b.h5", "c.parquet"])
    assert list(in_file_order(result, "file_index")) == [*range(1, 31), *range(32, 62)]
