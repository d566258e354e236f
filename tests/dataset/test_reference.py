"""--reference, against a regression on the indicators of the levels."""

import re

import numpy as np
import oracle
import pandas as pd
import pytest
from dense import simulate
from support import assert_close, in_file_order, refused, rpc

from rpc_cli import refine, screen

MATRIX, TABLE = simulate(30, 40)
X = np.log2(1 + MATRIX).to_numpy()
OPTIONS = {"pheno": TABLE, "transform": "log2", "k": "all"}
SITES = pd.get_dummies(TABLE.site, dtype=float)


def test_each_level_is_compared_with_the_reference_from_all_the_samples():
    found = screen(MATRIX, "site", reference="b", covariate="age", method="marginal", **OPTIONS)
    table = pd.DataFrame(found.columns)
    assert list(table.response.unique()) == ["site=a", "site=c"]
    for level, other in ("ac", "ca"):
        fixed = np.column_stack([TABLE.age, SITES[other]])
        effect, _, pvalue = oracle.moderated(X, SITES[level].to_numpy(), fixed)
        assert_close(in_file_order(table[table.response == f"site={level}"], "effect"), effect)
        assert_close(in_file_order(table[table.response == f"site={level}"], "pvalue"), pvalue)


def test_one_level_in_the_other_analyses():
    found = screen(MATRIX, "site=c", reference="a", lambda_=7, **OPTIONS)
    assert_close(
        in_file_order(found), oracle.rpc(X, SITES.c.to_numpy(), 7, SITES[["b"]].to_numpy())
    )
    options = OPTIONS | {"sweeps": 20, "threads": 1}
    found = refine(MATRIX, "site=c", reference="a", **options)
    expected = refine(MATRIX, "site=c", covariate="site=b", **options)
    assert_close(found.columns["probability"], expected.columns["probability"])


def test_numbers_in_the_matrix_are_levels_and_two_levels_set_the_sign():
    options = OPTIONS | {"method": "marginal", "where": "stage<2"}
    up, down = (screen(MATRIX, "stage", reference=level, **options) for level in (0, 1))
    assert (up.columns["response"][0], down.columns["response"][0]) == ("stage=1", "stage=0")
    means = np.log2(1 + MATRIX.drop(columns="stage")).groupby(MATRIX.stage).mean()
    assert_close(in_file_order(up, "effect"), means.loc[1] - means.loc[0])
    assert_close(in_file_order(down, "effect"), means.loc[0] - means.loc[1])


def test_one_gram_file_serves_the_levels_of_several_responses():
    MATRIX.join(TABLE.assign(arm=list("aabbc") * 6)).to_csv("data.csv")
    options = "data.csv", "-r", "site", "-r", "arm", "--reference", "a"
    rpc("gram", *options, "-o", "data.gram")
    saved, fresh = (rpc("screen", *options, *more).table for more in (["--gram=data.gram"], []))
    assert list(saved.response.unique()) == ["site=b", "site=c", "arm=b", "arm=c"]
    assert_close(saved.score, fresh.score, 1e-9)


@pytest.mark.parametrize(("levels", "rare"), [("abcde", []), ("aaabc", ["arm=b (6 of 24)"])])
def test_a_class_is_rare_only_beside_its_reference(levels, rare):
    table = TABLE.assign(arm=list(levels) * 6)
    found = screen(MATRIX, "arm=b", reference="a", pheno=table, method="lmm")
    assert re.findall(r"arm=b \(.*?\)", str(found.warnings)) == rare


def test_merging_keeps_every_level_apart():
    donor = np.arange(30) % 4
    options = {"response": "site=c", "reference": "a", "method": "marginal", "k": "all"}
    found = screen(MATRIX, pheno=TABLE, subject=donor, **options)
    means = MATRIX.groupby([donor, TABLE.site]).mean()
    levels = pd.get_dummies(means.index.to_frame().astype(str), drop_first=True, dtype=float)
    fixed = levels.drop(columns="site_c").to_numpy()
    expected = oracle.moderated(means.to_numpy(), levels.site_c.to_numpy(), fixed)[2]
    assert_close(in_file_order(found, "pvalue"), expected)


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ("-r site --reference z", 1, "has no level 'z'; choose from a, b, c"),
        ("-r site --reference a --where site!=a", 1, "has no level 'a'"),
        ("-r site=a --reference a", 1, "0 levels to compare with the reference 'a'"),
        ("--all-responses --reference a", 2, "is for a response that has levels"),
        ("-r age --event stage=1 --reference a", 2, "is for a response that has levels"),
    ],
)
def test_refusals(options, code, message):
    MATRIX.join(TABLE).to_csv("data.csv")
    assert message in refused("screen", "data.csv", *options.split(), code=code)


@pytest.mark.parametrize(("response", "mentions"), [("site", 1), ("site=a", 1), ("status", 0)])
def test_the_summary_offers_it_where_the_rest_has_several_levels(response, mentions):
    MATRIX.join(TABLE).to_csv("data.csv")
    assert rpc("screen", "data.csv", "-r", response).err.count("--reference") == mentions


def test_the_summary_says_how_to_reverse_the_signs_of_two_levels():
    options = {"pheno": TABLE, "method": "marginal", "k": "all"}
    found = screen(MATRIX, "status", **options)
    (other,) = re.findall(r"To reverse the signs, give -r '(.*?)'", " ".join(found.notes))
    reversed_ = screen(MATRIX, other, **options)
    assert_close(in_file_order(reversed_, "effect"), -in_file_order(found, "effect"))
