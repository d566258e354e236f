"""--subject in `screen` and `refine`, against tables that pandas merged, and `convert --sum-by`."""

import json
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from dense import simulate, with_missing
from scipy import sparse
from support import assert_close, in_file_order, refused, rpc

from rpc_cli import DataError, refine, screen


def cells(p=30, donors=12, seed=0):
    """Counts, and a sample table with traits of donors and of their 3 to 8 cells."""
    random = np.random.default_rng(seed)
    donor = random.permutation(np.repeat(np.arange(donors), 3 + np.arange(donors) % 6))
    matrix, table = simulate(len(donor), p, seed)
    matrix["weight"] = 60.0 + donor**2
    table = table.assign(
        donor=[f"d{i}" for i in donor],
        disease=np.where(donor % 2, "case", "control"),
        height=random.normal(170, 9, donors).round(1)[donor],
        months=random.exponential(9, donors).round(1)[donor],
        died=(donor % 4 > 0).astype(int),
        dose=random.integers(0, 3, len(donor)),
        crp=donor + random.integers(0, 2, len(donor)) / 4,  # of each visit
    )
    return with_missing(matrix, ["g4", "g5"], 9), with_missing(
        table, ["age", "donor", "disease"], 2
    )


def merged_by_pandas(matrix, table, response, covariates, merges):
    """The data and options that say, without --subject, what it should do."""
    name, _, level = response.partition("=")
    data = matrix.join(table).dropna(subset=["donor", name, *covariates])
    if level:
        data[name] = (data[name] == level).astype(float)
    fixed = (
        pd.get_dummies(data[covariates], drop_first=True, dtype=float) if covariates else data[[]]
    )
    data = data.assign(**fixed)
    if merges:
        numbers = data.columns.intersection([*matrix, *fixed, "died"]).drop(name, errors="ignore")
        data = data.groupby(["donor", name])[numbers].mean().reset_index().rename("m{}".format)
    covariates = [*fixed, *(["donor"] if data.donor.duplicated().any() else [])]
    return data[matrix.columns], {
        "response": name,
        "pheno": data.drop(columns=matrix.columns),
        "covariate": covariates,
    }


RESPONSES = {
    "disease=case": True,
    "height": True,
    "weight": True,
    "status=case": True,
    "site=b": True,
    "dose": True,
    "crp": True,
    "trait": False,
    "g0": False,
}


def assert_same(found, expected, columns=("score", "correlation")):
    assert list(in_file_order(found, "variable")) == list(in_file_order(expected, "variable"))
    for column in columns:
        assert_close(in_file_order(found, column), in_file_order(expected, column), 1e-8)


@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize(
    ("p", "method", "transform", "covariates"),
    [
        (30, "marginal", "logcpm", ["age", "g3"]),
        (8, "rpc", "log2", []),
        (90, "lmm", "rank", ["status"]),
    ],
)
def test_it_equals_a_table_that_pandas_merged(response, p, method, transform, covariates):
    matrix, table = cells(p)
    covariates = [name for name in covariates if not response.startswith(name)]
    options = {"method": method, "transform": transform, "k": "all", "chunk_size": 7}
    found = screen(matrix, response, pheno=table, covariate=covariates, subject="donor", **options)
    data, traits = merged_by_pandas(matrix, table, response, covariates, RESPONSES[response])
    assert_same(found, screen(data, **traits, **options))
    assert found.screens[0]["samples"] == len(data)


def test_each_of_several_responses_gets_what_it_would_alone():
    matrix, table = cells()
    options = {"pheno": table, "subject": "donor", "covariate": "age", "transform": "logcpm"}
    found = pd.DataFrame(screen(matrix, [*RESPONSES, "site"], k="all", **options).columns)
    responses = [*RESPONSES, "site=a", "site=b", "site=c"]
    lists = np.split(np.arange(len(found)), np.flatnonzero(found["rank"] == 1)[1:])
    for response, rows in zip(responses, lists, strict=True):
        assert set(found.response[rows]) == {response}
        assert_same(found.iloc[rows], screen(matrix, response, k="all", **options))


@pytest.mark.parametrize("p", [8, 90])
def test_sparse_cells_of_which_few_are_merged_need_no_dense_copy(p):
    matrix, table = cells(p)
    matrix = matrix.mask(matrix < 150, 0).assign(g0=matrix.g0)
    options = {"pheno": table, "subject": "donor", "transform": "logcpm", "k": "all"}
    stored = anndata.AnnData(sparse.csr_matrix(matrix), matrix[[]], matrix.T[[]])
    found = screen(stored, ["crp", "dose"], chunk_size=7, **options)
    assert_close(
        found.columns["score"], screen(matrix, ["crp", "dose"], **options).columns["score"]
    )

    stored.obs = table[["donor", "crp"]].copy()
    stored.write_h5ad("cells.h5ad")
    rpc("screen", "cells.h5ad", "-r", "crp", "--subject", "donor", "--report", "report.json")
    assert "Merging samples" not in json.loads(Path("report.json").read_text())["seconds"]


@pytest.mark.parametrize("visits", [["before", "after"], [0, 4, 8]])
@pytest.mark.parametrize("cells_per_visit", [1, 3])
def test_a_trial_keeps_the_visits_of_untreated_subjects_apart(visits, cells_per_visit):
    matrix, table = simulate(10 * len(visits), 40)
    patient, visit = np.divmod(np.arange(len(matrix)), len(visits))
    table = table.assign(
        patient=patient, visit=np.array(visits)[visit], on_drug=(patient % 2) * (visit > 0)
    )
    options = {"response": "on_drug", "method": "marginal", "transform": "log2"}
    expected = screen(
        matrix, pheno=table, covariate=["patient", "visit"], categorical="patient", **options
    )
    rows = np.repeat(np.arange(len(matrix)), cells_per_visit)
    matrix, table = (x.iloc[rows].reset_index(drop=True) for x in (matrix, table))
    found = screen(matrix, pheno=table, covariate="visit", subject="patient", **options)
    assert_same(found, expected)


@pytest.mark.parametrize("transform", ["log2", "logcpm"])
@pytest.mark.parametrize(
    ("p", "is_sparse", "response"),
    [(8, False, "disease"), (90, False, "disease"), (8, True, "disease"), (8, True, "dose")],
)
def test_merging_hides_no_negative_value(p, is_sparse, response, transform):
    matrix, table = cells(p)
    sample = table.dropna().index[0]
    matrix.loc[sample, "g2"] = -9
    if is_sparse:
        matrix = anndata.AnnData(sparse.csr_matrix(matrix), matrix[[]], matrix.T[[]])
    options = {"pheno": table, "subject": "donor", "transform": transform}
    with pytest.raises(DataError, match=f"'g2' .@3. in sample '{sample}' is negative"):
        screen(matrix, response, **options)
    if transform == "log2":
        Path("unwanted.txt").write_text("g2")
        assert screen(matrix, response, exclude="unwanted.txt", **options).screens


def test_survival_and_refine():
    matrix, table = cells(donors=24)
    data, traits = merged_by_pandas(matrix, table, "months", ["age"], True)
    options = {"event": "died", "k": "all", "sweeps": 30, "threads": 1}
    found = refine(matrix, "months", pheno=table, covariate="age", subject=table.donor, **options)
    assert_same(found, refine(data, **traits, **options), ["probability"])
    with pytest.raises(DataError, match="'age' differs among the samples of the subject 'd"):
        screen(matrix, "age", event="died", pheno=table, subject="donor")


def test_an_empty_cell_a_numbered_subject_and_a_gram_file():
    matrix, table = cells()
    matrix.iloc[0] = 0
    data = matrix.assign(who=table.donor.str[1:].astype(float), disease=table.disease)
    data.to_csv("data.csv")
    command = ["data.csv", "-r", "disease=case", "--subject", "who", "--transform", "logcpm"]
    rpc("gram", *command, "-o", "data.gram")
    found = rpc("screen", *command, "-k", "all", "--gram", "data.gram").table
    assert set(found.variable) == set(matrix)
    assert_same(found, rpc("screen", *command, "-k", "all").table)


def test_the_summary_and_the_warning_of_few_informative_subjects():
    matrix, table = cells()
    table["treated"] = np.where(table.donor.isin(["d4", "d5"]), table.status, "control")
    found = screen(matrix, "treated=case", pheno=table, subject="donor", transform="log2")
    sizes = table.donor.value_counts()
    described = f"{sizes.sum()} samples of 12 subjects (donor; {sizes.min()} to {sizes.max()} each)"
    assert (
        f"Merged {described} into 14 means, one for each subject and value of treated"
        in found.notes
    )
    assert "Left out 2 samples: no value of treated or donor" in found.notes
    assert "'treated=case' varies within only 2 of the 12 subjects" in found.warnings[0]


def test_one_subject_two_subjects_and_one_sample_each():
    matrix, table = cells()
    n, options = len(matrix), {"pheno": table, "k": "all", "transform": "log2"}
    plain = screen(matrix, "trait", **options)
    assert_same(screen(matrix, "trait", subject=np.arange(n), **options), plain)
    alone = screen(matrix, "trait", subject=np.zeros(n), **options)
    assert_same(alone, plain)
    assert "all the samples are of one subject" in alone.warnings[0]
    for subjects, response in [(np.zeros(n), "status"), (table.disease, "disease")]:
        with pytest.raises(DataError, match="--subject leaves 2 independent samples"):
            screen(matrix, response, subject=subjects, **options)


@pytest.mark.parametrize(
    ("label", "options", "warns"),
    [
        ("donor", {"method": "marginal"}, True),
        ("bcr_patient_barcode", {"method": "lmm"}, True),
        ("Mouse ID", {"method": "lmm"}, True),
        ("donor_age", {"method": "lmm"}, False),
        ("donor", {"method": "rpc"}, False),
        ("donor", {"method": "lmm", "covariate": "donor"}, False),
        ("donor", {"method": "lmm", "subject": "donor"}, False),
        ("donor", {"method": "lmm", "where": "donor=d5"}, False),
    ],
)
def test_the_warning_of_repeated_subjects(label, options, warns):
    matrix, table = cells()
    found = screen(matrix, "trait", pheno=table.rename(columns={"donor": label}), **options)
    assert any(f"give --subject '{label}'" in warning for warning in found.warnings) == warns


@pytest.mark.parametrize("p", [8, 90])
def test_sums_equal_those_of_pandas(p):
    matrix, table = cells(p)
    matrix.to_csv("data.csv")
    table.to_csv("cells.csv")
    options = "--pheno cells.csv --sum-by donor --sum-by status --where site!=c --chunk-size 5"
    for ending in ("tsv", "h5"):
        rpc("convert", "data.csv", *options.split(), "-o", f"sums.{ending}")
    groups = matrix[table.site != "c"].groupby([table.donor, table.status])
    expected = groups.sum(min_count=1).set_axis(["_".join(key) for key in groups.size().index])
    found = pd.read_csv("sums.tsv", sep="\t", index_col=0).T
    pd.testing.assert_frame_equal(found.sort_index(), expected.sort_index(), check_names=False)
    facts = json.loads(rpc("inspect", "sums.h5", "--json").out)
    assert set(facts["sample_annotations"]) - {"disease"} == {
        "status",
        "donor",
        "height",
        "months",
        "died",
        "n_samples",
    }
    assert facts["traits"]["n_samples"]["range"] == [groups.size().min(), groups.size().max()]


def test_sums_that_would_share_a_name():
    Path("data.csv").write_text("sample,a,b,g1,g2\ns1,x_y,z,1,2\ns2,x,y_z,3,4\ns3,x,z,5,6\n")
    command = "convert", "data.csv", "-o", "sums.h5", "--sum-by", "a", "--sum-by", "b"
    assert "2 sums would be named 'x_y_z'" in refused(*command)
