"""Cross-validation that screens again in each fold, against a naive repetition."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pytest
from dense import Prepared, independent, likelihood_lasso
from selecting import (
    FAMILIES,
    FOLDS,
    NOT_CLEARLY_BETTER,
    PREPARATIONS,
    TALL,
    WIDE,
    K,
    N,
    case,
    evaluated,
    likelihood_of,
    screened_folds,
    selected,
    simulated,
)
from support import assert_close, frame, refused, rpc, write_hdf5

from rpc_cli import UsageError
from rpc_cli.errors import RpcError
from rpc_cli.models.solver import make_problem


def as_screened(study, response, prepared):
    """A survival time gives way to its deviance residuals."""
    if response != "time":
        return prepared
    residuals = likelihood_of(study, response, prepared).deviance_residuals(prepared.arrays()[2])
    return replace(prepared, y=pd.Series(residuals, prepared.y.index))


def for_fold(study, response, held_out):
    """All samples as the whole data prepares them, but for the response's scale."""
    whole = study.prepare(response)
    training = whole.y.index[~held_out]
    y = study.prepare(response, training).y
    return Prepared(whole.x, y, independent(whole.covariates, training))


def naive_list(study, response, held_out, request):
    whole = as_screened(study, response, study.prepare(response))
    fold, (n, p) = for_fold(study, response, held_out), whole.x.shape
    if request.get("method") == "lmm":
        lambdas = [oracle.background(*whole.arrays())[2]]
    else:
        rows = whole.screen(**request | {"k": 1, "union": False, "lambda_": lambda_texts(request)})
        lambdas = rows["lambda"].fillna(0).tolist()
    with pytest.MonkeyPatch.context() as patch:
        if p >= n:
            fold = replace(fold, x=(whole.x - whole.x.mean()) / whole.x.std())
            patch.setattr(oracle, "standardise", lambda x: x - x.mean(axis=0))
        else:
            unfiltered = replace(study, top_variance=None)
            fresh = unfiltered.prepare(response, whole.y.index[~held_out])
            fold = replace(fold, x=fresh.x[whole.x.columns])
        fold = as_screened(study, response, fold.take(~held_out))
        if request.get("method") == "lmm":
            x, y, covariates = fold.arrays()
            r = oracle.lmm(x, y, lambdas[0], covariates)[0]
            return list(fold.x.columns[np.argsort(-np.abs(r))[: request["k"]]])
        return list(fold.screen(**request | {"lambda_": list(map(repr, lambdas))}).variable)


def lambda_texts(request):
    return ("p/n", "n*log(n)/p", "n/p") if request.get("union") else request.get("lambda_", ())


def naive_losses(study, response, held_out, names, strengths):
    """Units × strengths."""
    fold = for_fold(study, response, held_out).keep(names)
    if response in ("trait", "g0"):
        out = fold.take(held_out)
        predicted = out.predict(fold.take(~held_out).lasso(strengths))
        return (predicted - out.y.to_numpy()[:, None]) ** 2
    likelihood, (x, y, z) = likelihood_of(study, response, fold), fold.arrays()
    training = likelihood.take(~held_out)
    fits = [likelihood_lasso(training, x[~held_out], z[~held_out], each) for each in strengths]
    etas = np.column_stack([fit(x, z) for fit in fits])
    if response == "time":
        losses = [likelihood.deviance(eta) - training.deviance(eta[~held_out]) for eta in etas.T]
        return np.array([losses]) * FOLDS / len(y)
    losses = 2 * (np.logaddexp(0, etas) - y[:, None] * etas)
    return np.minimum(losses, -2 * np.log(1e-5))[held_out]


REQUESTS = {
    "rpc": {},
    "union": {"union": True},
    "ebic": {"k": "ebic"},
    "holp": {"method": "holp"},
    "ridge": {"method": "holp", "lambda_": ["30"]},
    "sis": {"method": "sis"},
    "fr": {"method": "fr", "k": 3},
    "bits": {"method": "bits", "lambda_": ["20"], "k": 3},
    "lmm": {"method": "lmm"},
}


@pytest.mark.parametrize("p", [WIDE, TALL])
@pytest.mark.parametrize(
    ("preparation", "method"),
    [*(("log2", method) for method in REQUESTS), ("survival", "sis"), ("rank", "union")],
)
def test_each_fold_screens_its_training_samples(preparation, method, p):
    study, response, options = case(preparation, p)
    request = {"k": 10} | REQUESTS[method]
    folds, lists = screened_folds(response, **options | request)
    assert lists == [naive_list(study, response, fold.held_out, request) for fold in folds]


def test_each_fold_corrects_its_tests_by_its_own_training_samples():
    """The correction lowers the variables that pick out outlying samples, by various amounts."""
    random = np.random.default_rng(0)
    y = random.lognormal(0, 1, 48)
    x = oracle.standardise(y[:, None] ** random.uniform(-0.5, 1.5, 50))
    x = oracle.standardise(x + random.normal(size=(48, 50)) * random.uniform(0.5, 1.5, 50))
    pd.DataFrame(x).add_prefix("g").assign(y=y).rename("s{}".format).to_csv("data.csv")
    folds, lists = screened_folds("y", method="lmm", lambda_=["5000"], k=15, folds=3)

    def naive_lists(test):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(oracle, "standardise", lambda x: x - x.mean(axis=0))
            tests = [test(x[~fold.held_out], y[~fold.held_out], 5000)[0] for fold in folds]
        return [[f"g{j}" for j in np.argsort(-np.abs(r))[:15]] for r in tests]

    assert lists == naive_lists(oracle.corrected_lmm) != naive_lists(oracle.lmm)


@pytest.mark.parametrize("p", [WIDE, TALL])
@pytest.mark.parametrize("preparation", PREPARATIONS)
def test_the_losses_the_baseline_and_the_gain(preparation, p):
    study, response, options = case(preparation, p)
    found, (folds, lists) = selected(response, **options), screened_folds(response, **options)
    masks, validation = [fold.held_out for fold in folds], found.selection.validation
    assert lists == [naive_list(study, response, mask, {"k": K}) for mask in masks]
    assert (np.sum(masks, axis=0) == 1).all()

    places = [0, 15, 30, validation.best]
    strengths = [1e3, *validation.strengths[places]]  # the first leaves the covariates alone
    order = np.argsort(strengths)[::-1]  # as scikit-learn sorts them
    losses = np.vstack(
        [
            naive_losses(study, response, mask, names, np.array(strengths)[order])
            for mask, names in zip(masks, lists, strict=True)
        ]
    )[:, np.argsort(order)]
    assert_close(validation.baseline_losses, losses[:, 0], 1e-5)
    np.testing.assert_allclose(validation.losses[:, places], losses[:, 1:], 1e-3, 1e-3)
    spread = pd.DataFrame(losses[:, 1:]).sem()  # the band of the plot
    np.testing.assert_allclose(validation.standard_error[places], spread, 1e-3, 1e-3)
    gains = pd.Series(losses[:, 0] - losses[:, -1])
    assert gains.mean() > 0.01, "the model should not be empty"
    assert len(gains) == (FOLDS if response == "time" else len(masks[0]))
    expected = {
        "cross_validated_error": losses[:, -1].mean(),
        "baseline_error": losses[:, 0].mean(),
        "gain": gains.mean(),
        "gain_se": gains.sem(),
    }
    assert {key: found.report[key] for key in expected} == pytest.approx(expected, 1e-3, 1e-6)
    assert found.report["strength"] == validation.strengths[validation.losses.sum(axis=0).argmin()]
    assert (NOT_CLEARLY_BETTER in found.warnings) == (gains.mean() <= 2 * gains.sem() + 1e-6)


@pytest.mark.parametrize("p", [WIDE, TALL])
def test_a_saved_gram_matrix_gives_the_same_folds(p):
    study, response, options = case("log2", p)
    rpc("gram", "data.csv", "--transform", "log2", "-o", "saved.h5")
    folds, lists = screened_folds(response, **options, gram="saved.h5", chunk_size=8)
    assert lists == [naive_list(study, response, fold.held_out, {"k": K}) for fold in folds]


def fitted_by_first_fold(response, options):
    """Its held-out samples, its list, and its coefficients at two strengths."""
    found = selected(response, **options).selection
    fold, cohort, whole = found.folds[0], found.cohort, found.preprocessor
    names = cohort.variable_axis.names[fold.screened].tolist()
    y = whole.response_in_fold(cohort, whole.training[~fold.held_out])
    family = found.family(y, whole.apply(cohort, whole.training).events)
    x = pd.read_csv("data.csv")[names].to_numpy()[~fold.held_out]
    path = make_problem(x, x[:, :0], family.take(~fold.held_out), "lasso").path(
        np.array([0.1, 0.05])
    )
    return fold.held_out.tolist(), names, path.intercept.tolist(), path.variables.tolist()


@pytest.mark.parametrize(
    ("response", "method", "p"),
    [
        *((response, "rpc", WIDE) for response in ("trait", "time", "g0", "status=case")),
        ("g0", "rpc", TALL),
        ("time", "sis", WIDE),
    ],
)
def test_held_out_responses_change_nothing_that_a_fold_fits(response, method, p, monkeypatch):
    study = simulated(p, transform="rank", covariate=["age"])
    options = study.write() | dict(FAMILIES.values()).get(response, {})
    options |= {
        "folds": FOLDS,
        "k": 12,
        "method": method,
        "lambda_": None if method == "sis" else 9,
    }
    masks = [fold.held_out for fold in screened_folds(response, **options)[0]]
    before, whole_list = fitted_by_first_fold(response, options), selected_list(response, options)
    # Classes and events decide the folds, which must stay as they are.
    monkeypatch.setattr(
        "rpc_cli.models.cross_validation.stratified_folds", lambda *_: np.argmax(masks, axis=0)
    )
    if response == "g0":
        study.matrix.loc[masks[0], "g0"] = 30.0 * np.arange(masks[0].sum())
    study.sample_table.loc[masks[0], ["trait", "time", "died", "status"]] = [99, 1, 1, "case"]
    study.write()
    assert selected_list(response, options) != whole_list
    assert fitted_by_first_fold(response, options) == before


def selected_list(response, options):
    return screened_folds(response, **options, cv="after")[1][0]


@pytest.mark.parametrize("family", ["binomial", "cox"])
def test_folds_keep_the_fraction_of_each_class_or_of_events(family):
    study, (response, options) = simulated(TALL), FAMILIES[family]
    is_rare = np.arange(N) % 6 == 0
    study.sample_table["status"], study.sample_table["died"] = (
        np.where(is_rare, "case", "no"),
        1 * is_rare,
    )
    folds, _ = screened_folds(response, **study.write(), **options, folds=9)
    assert [(fold.held_out.sum(), is_rare[fold.held_out].sum()) for fold in folds] == [(6, 1)] * 9


def test_noise_passes_for_a_model_only_if_the_screen_saw_the_folds():
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 1000))).add_prefix("g")
    noise.rename("s{}".format).to_csv("data.csv")
    nested, after = (selected("g0", k=15, cv=cv) for cv in (None, "after"))
    assert f"{NOT_CLEARLY_BETTER} than a model with no variables" in nested.warnings
    assert "10 folds, nested" in nested.notes
    assert NOT_CLEARLY_BETTER not in after.warnings
    assert "optimistic" in after.notes
    assert after.report["size"] >= 10


@pytest.mark.parametrize(("noise", "is_noted"), [(0, True), (1, False)])
def test_the_note_that_a_weaker_penalty_might_do_better(noise, is_noted):
    data = frame(30, 40)
    data.assign(y=data.g0 + noise * (data.y - data.g0 + data.g1)).to_csv("data.csv")
    assert ("a weaker penalty" in selected("y", k=30).notes) == is_noted


@pytest.mark.parametrize("family", FAMILIES)
def test_an_empty_screen_is_the_baseline_whatever_its_folds_keep(family):
    study, (response, options) = simulated(WIDE), FAMILIES[family]
    options = study.write() | options | {"method": "lmm"}
    least = selected(response, **options, strength=1).selection.ranking.rows.qvalue[0]
    found = selected(response, **options, fdr=0.99 * least)
    assert len(found.selection.ranking.rows) == 0
    assert found.report["cross_validated_error"] == pytest.approx(found.report["baseline_error"])
    assert (found.report["size"], found.report["gain"]) == (0, 0)
    assert NOT_CLEARLY_BETTER in found.warnings


def test_columns_that_do_not_fit_are_refused():
    values = np.random.default_rng(0).normal(size=(12, 6000)).round(2)
    pd.DataFrame(values).add_prefix("g").rename("s{}".format).to_csv("data.csv")
    with pytest.raises(RpcError, match=r"its folds \(or lower -k\)"):
        selected("g0", k="all", folds=3, memory="400M")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strength": 0.1, "cv": "nested"}, "replaces cross-validation"),
        ({"strength": 0.1, "cv": "after"}, "replaces cross-validation"),
        ({"penalty": "scad", "family": "binomial"}, "SCAD is for"),
        ({"penalty": "scad", "event": "died"}, "SCAD is for"),
        ({"family": "gaussian", "event": "died"}, "--event means Cox"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(UsageError, match=message):
        selected("time", **options)


def test_evaluate_refuses_scad_for_classes():
    command = "evaluate", "data.csv", "-r", "status", "--family=binomial", "--penalty=scad"
    assert "SCAD is for" in refused(*command, code=2)


def test_evaluate_nests_as_select_does_and_gives_the_baseline():
    study = simulated(WIDE, transform="rank", covariate=["age", "site"])
    table, report, splits = evaluated(study, "trait", {}, np.zeros(N))
    _, y, covariates = study.prepare("trait").arrays()
    assert list(table) == ["split", "method", "penalty", "correlation", "mspe", "size"]
    assert_close(table.mspe, [np.mean((eta - y[test]) ** 2) for test, eta in splits], 1e-7)
    fixed = oracle.fixed_columns(N, covariates)
    errors = [
        np.mean((fixed[test] @ np.linalg.lstsq(fixed[~test], y[~test])[0] - y[test]) ** 2)
        for test, _ in splits
    ]
    baseline = report["baseline"]
    assert_close([baseline["mspe"], baseline["mspe_se"]], pd.Series(errors).agg(["mean", "sem"]))


@pytest.mark.parametrize("dtype", [np.float32, np.int16])
def test_folds_that_share_a_pass_keep_their_own_variables(dtype):
    study = simulated(400, covariate=["age"])
    study = replace(study, matrix=study.matrix.round())
    options = study.write() | {
        "folds": 6,
        "data": write_hdf5(study.matrix.astype(dtype), "data.h5"),
    }
    request = {"k": K, "lambda_": ["400"]}
    folds, lists = screened_folds("trait", **options | request, chunk_size=100)
    assert lists == [naive_list(study, "trait", fold.held_out, request) for fold in folds]


@pytest.mark.parametrize("p", [6, 27])
def test_a_fold_that_is_singular_at_the_given_lambda_keeps_no_variable(p):
    """With 6, two variables differ in one sample alone. With 27, a fold has too few samples."""
    data = frame(30, p)
    if p == 6:
        data["g5"] = data.g4 + (np.arange(30) == 7)
    data.to_csv("data.csv")
    found = selected("y", lambda_=0, k=4)
    assert "a fold keeps no variable" in found.warnings
    empty = [not len(fold.screened) for fold in found.selection.folds]
    assert empty == [p == 27 or fold.held_out[7] for fold in found.selection.folds]


@pytest.mark.parametrize("unit", [1e-140, 1e100, 1e140])
def test_the_unit_of_the_response_changes_no_conclusion(unit):
    def reports(unit):
        data = frame(40, 8)
        data.assign(y=data.y * unit).to_csv("data.csv")
        rpc("select", "data.csv", "-r", "y", "--report", "select.json")
        rpc(
            "evaluate",
            "data.csv",
            "-r",
            "y",
            "--splits",
            3,
            "--method",
            "SIS",
            "--report",
            "splits.json",
        )
        model = json.loads(Path("select.json").read_text())["model"]
        baseline = json.loads(Path("splits.json").read_text())["baseline"]
        return np.array([model["gain"], model["gain_se"], baseline["mspe_se"]]) / unit**2

    assert reports(unit) == pytest.approx(reports(1), rel=1e-4)
