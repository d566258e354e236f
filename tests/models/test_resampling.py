"""Folds, splits and standard errors that respect subjects."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t as student
from selecting import selected
from support import assert_close, frame, refused, rpc

from rpc_cli import DataError, select
from rpc_cli.arrays import group_numbers
from rpc_cli.models.resampling import stratified_folds, stratified_split


def repeated(subjects=14, p=40, seed=0):
    """Samples that resemble their subject's others, with a label that belongs to the subject."""
    random = np.random.default_rng(seed)
    subject = random.permutation(np.repeat(np.arange(subjects), 3 + np.arange(subjects) % 3))
    data = (
        frame(len(subject), p, seed).drop(columns="y") / 9
        + random.normal(size=(subjects, p))[subject]
    )
    return data.assign(
        y=subject % 2, months=1.0 + subject, died=1, patient=[f"p{i}" for i in subject]
    )


@pytest.mark.parametrize("seed", range(20))
def test_no_fold_or_split_divides_a_subject(seed):
    random = np.random.default_rng(seed)
    subjects = group_numbers(random.integers(0, 15, 70))
    strata = random.integers(0, 2, 70) if seed % 2 else subjects % 2
    folds, is_test = (
        stratified_folds(strata, subjects, 5, seed),
        stratified_split(strata, subjects, 4, random),
    )
    parts = pd.DataFrame({"fold": folds, "is_test": is_test, "stratum": strata})
    assert (parts.groupby(subjects)[["fold", "is_test"]].nunique() == 1).all(axis=None)
    assert (parts.groupby("fold").stratum.nunique() == 2).all()
    assert (len(set(subjects[is_test])), set(strata[is_test])) == (4, {0, 1})


@pytest.mark.parametrize(
    ("response", "options", "subjects"),
    [
        ("y", {}, 7),
        ("y", {"family": "binomial", "method": "marginal"}, 14),
        ("months", {"event": "died"}, 7),
    ],
)
def test_select_holds_out_whole_subjects(response, options, subjects):
    data = repeated(subjects)
    data.to_csv("data.csv")
    folds = selected(response, subject="patient", k=3, **options).selection.folds
    assert len(folds) == min(subjects, 10)
    for fold in folds:
        assert set(data.patient[fold.held_out]).isdisjoint(data.patient[~fold.held_out])


def test_standard_errors_are_over_subjects():
    data = repeated(8)
    data.to_csv("data.csv")
    validation = selected("y", subject="patient", k=3).selection.validation
    others = data.patient.map(lambda patient: data.y[data.patient != patient].mean())
    losses = (data.y - others) ** 2
    sums = (losses - losses.mean()).groupby(data.patient).sum()
    assert_close(validation.baseline_error, losses.mean())
    robust = np.sqrt(8 / 7 * (sums**2).sum()) / len(data)
    assert_close(validation.baseline_losses.std(ddof=1) / np.sqrt(8), robust)


def test_a_model_of_the_subjects_themselves_is_no_longer_better():
    data = repeated(seed=1).drop(columns=["months", "died"])
    data.to_csv("data.csv")
    ignoring, heeding = select(data, "y", k=20), select(data, "y", k=20, subject="patient")
    assert [text[:9] for text in ignoring.warnings + heeding.warnings] == ["'patient'", "the model"]
    command = "evaluate data.csv -r y --method marginal --family binomial --splits 4 --folds 3"
    command += " --test-size 0.3"
    ignoring, heeding = rpc(*command.split()), rpc(*command.split(), "--subject", "patient")
    assert ignoring.table.auc.mean() > 0.95 > 0.75 > heeding.table.auc.mean()
    assert "--subject 'patient'" in ignoring.err
    assert "into 10 training and 4 test subjects" in heeding.err


@pytest.mark.parametrize(("covariate", "warns"), [("pair", True), ("g1", False)])
def test_covariates_that_predict_worse_than_none(covariate, warns):
    data = frame(40, 10).assign(y=np.arange(40) % 2, pair=[f"p{i // 2}" for i in range(40)])
    found = select(data, "y", covariate=covariate, family="binomial", k=2, folds=5)
    assert any("give that as --subject" in warning for warning in found.warnings) == warns


def test_too_few_subjects():
    data = repeated(4)
    with pytest.raises(DataError, match="of one subject, so none can be held out"):
        select(data, "g0", subject="patient", where="patient=p1")
    with pytest.raises(DataError, match="all of one subject or fold"):
        select(data, "y", subject="patient", where="patient!=p1", family="binomial")
    two = select(data, "g0", subject="patient", where="y=1", k=2)
    assert any("with only 2 subjects" in warning for warning in two.warnings)
    data.to_csv("data.csv")
    command = "evaluate", "data.csv", "-r", "g0", "--subject", "patient", "--where", "y=1"
    assert "the samples are of 2 subjects" in refused(*command)


def test_a_clear_gain_over_few_subjects_needs_students_quantile():
    random, subjects, ratios = np.random.default_rng(0), np.arange(30) // 6, []
    for _ in range(12):
        x = random.normal(size=(30, 4))
        found = select(x, x[:, 0] + random.normal(size=30), subject=subjects)
        ratios.append(found.model["gain"] / found.model["gain_se"] if found.model["gain_se"] else 0)
        warned = any("not clearly better" in warning for warning in found.warnings)
        assert warned == (ratios[-1] <= student.ppf(0.975, 4))
    assert any(2 < ratio < student.ppf(0.975, 4) for ratio in ratios)
