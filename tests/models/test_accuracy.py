"""The measures of predict and evaluate with their intervals, and those of cross-validation."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from lifelines.statistics import logrank_test
from lifelines.utils import concordance_index
from scipy import stats
from scipy.special import expit
from selecting import FAMILIES, FOLDS, TALL, WIDE, K, selected, simulated
from sklearn import metrics
from support import assert_close, frame, rpc

from rpc_cli import UsageError, predict, select
from rpc_cli.models import measures
from rpc_cli.models.families import Binomial, Cox, Gaussian
from rpc_cli.models.risk_groups import RiskGroups, Survival
from rpc_cli.runtime.memory import Memory
from rpc_cli.runtime.runtime import Runtime


def test_counting_a_sample_twice_is_drawing_it_twice():
    random = np.random.default_rng(0)
    eta, times = random.normal(size=60).round(1), random.integers(12, size=60).astype(float)
    events, counts = random.random(60) < 0.6, random.integers(4, size=(3, 60))
    families = Gaussian(times), Binomial(events.astype(float)), Cox(times, events)
    linear, logistic, cox = (x.resampled_measures(eta, counts.astype(float)) for x in families)
    for row, drawn in enumerate(counts):
        x, t, e = (np.repeat(each, drawn) for each in (eta, times, events))
        for found, expected in [
            (linear["correlation"], stats.pearsonr(x, t).statistic),
            (linear["mspe"], metrics.mean_squared_error(t, x)),
            (linear["r2"], metrics.r2_score(t, x)),
            (logistic["auc"], metrics.roc_auc_score(e, x)),
            (logistic["accuracy"], metrics.accuracy_score(e, x > 0)),
            (logistic["log_loss"], metrics.log_loss(e, expit(x))),
            (cox["concordance"], concordance_index(t, -x, e)),
        ]:
            assert found[row] == pytest.approx(expected)


def cohort(family, n, random, repeats=1):
    """Each subject's samples are alike, as sections of one tumour might be."""
    eta, noise = (np.repeat(random.normal(size=n), repeats) for _ in range(2))
    if family is Cox:
        times, ends = np.exp(noise - eta), np.repeat(random.exponential(3, n), repeats)
        return Cox(np.minimum(times, ends), times < ends), eta
    return family(eta + noise if family is Gaussian else 1.0 * (eta + noise > 0)), eta


@pytest.mark.parametrize(("family", "repeats"), [(Gaussian, 1), (Binomial, 3), (Cox, 1)])
def test_the_intervals_cover_the_truth_about_95_percent_of_the_time(family, repeats):
    random, runtime = np.random.default_rng(0), Runtime(Memory.unmeasured(2**30))
    population, eta = cohort(family, 50_000, random)
    truth, covered = population.measures(eta), []
    for seed in range(120):
        observed, eta = cohort(family, 60, random, repeats)
        intervals = measures.bootstrap_intervals(
            lambda counts, x=observed, eta=eta: x.resampled_measures(eta, counts),
            np.arange(len(eta)) // repeats,
            seed,
            runtime,
        )
        covered.append(
            {name: low <= truth[name] <= high for name, (low, high) in intervals.items()}
        )
    assert pd.DataFrame(covered).mean().between(0.89, 0.99).all()


def test_the_intervals_are_seeded_and_respect_subjects():
    fitted, new = select(frame(40, 9), "y", strength=0.1), frame(30, 9, seed=1)
    alone = predict(fitted, new).accuracy["intervals"]
    assert set(alone) == {"correlation", "mspe", "r2"}
    assert predict(fitted, new).accuracy["intervals"] == alone
    assert predict(fitted, new, seed=1).accuracy["intervals"] != alone

    copies = pd.concat([new.assign(donor=new.index).add_suffix(i, axis=0) for i in "abcdefghi"])
    ignoring = predict(fitted, copies)
    assert "--subject 'donor'" in ignoring.warnings[-1]
    assert np.ptp(ignoring.accuracy["intervals"]["mspe"]) < np.ptp(alone["mspe"]) / 2
    for subject in ("donor", copies.donor):
        by_donor = predict(fitted, copies, subject=subject).accuracy["intervals"]
        assert_close(by_donor["mspe"], alone["mspe"], 1e-8)
    assert predict(fitted, new[:1]).accuracy["intervals"] == {}


def test_the_risk_groups_are_compared_as_in_lifelines():
    study = simulated(TALL, transform="log2")
    select("data.csv", "time", event="died", strength=0.25, k=3, model="m", **study.write())
    ran = rpc("predict", "m", "data.csv", "--pheno=sheet.csv", "--report=r.json", "--plot=p.svg")
    accuracy, risk = json.loads(Path("r.json").read_text())["accuracy"], ran.table.prediction
    table = study.sample_table[["time", "died"]].assign(high=(risk > risk.median()).to_numpy())
    fitted = CoxPHFitter().fit(table, "time", "died", fit_options={"precision": 1e-12}).summary
    expected = fitted.loc["high", ["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%"]]
    found = [accuracy["hazard_ratio"], *accuracy["intervals"]["hazard_ratio"]]
    assert found == pytest.approx(list(expected), rel=1e-4)
    high, low = table[table.high], table[~table.high]
    pvalue = logrank_test(high.time, low.time, high.died, low.died).p_value
    assert accuracy["logrank_pvalue"] == pytest.approx(pvalue)
    for text in (ran.err, Path("p.svg").read_text()):
        assert f"log-rank p = {pvalue:.2g}" in text
    for count in (len(high), (high.time >= 10).sum(), (low.time >= 20).sum()):
        assert f">{count}<" in Path("p.svg").read_text()

    twice = pd.concat([study.matrix.join(study.sample_table[["time", "died"]])] * 2)
    again = predict("m", twice.reset_index(drop=True), subject=list(twice.index)).accuracy
    assert again["logrank_pvalue"] == pytest.approx(pvalue)


def test_risk_groups_that_cannot_be_compared():
    times, subjects = np.arange(1.0, 9), np.arange(8)
    apart = RiskGroups.of(-times, Survival(times, np.ones(8, bool)), subjects)
    assert apart.hazard_ratio() is None
    assert apart.logrank_pvalue() == pytest.approx(logrank_test(times[:4], times[4:]).p_value)
    for risks, events in [(np.full(8, 0.1), times > 0), (times, times < 0)]:
        groups = RiskGroups.of(risks, Survival(times, events), subjects)
        assert groups.hazard_ratio() is None
        assert np.isnan(groups.logrank_pvalue())


def test_evaluate_allows_for_the_samples_that_splits_share():
    frame(48, 20).to_csv("data.csv")
    options = "-r y -k 5 --method SIS --penalty lasso --splits 8 --test-size 12 --report r.json"
    ran = rpc("evaluate", "data.csv", *options.split())
    (entry,) = json.loads(Path("r.json").read_text())["summary"]
    errors = ran.table.mspe
    low, high = stats.t.interval(0.95, 7, errors.mean(), errors.std() * np.sqrt(1 / 8 + 12 / 36))
    assert entry["intervals"]["mspe"] == pytest.approx([max(low, 0), high])
    assert f" to {high:.3g})" in ran.err


@pytest.mark.parametrize("p", [WIDE, TALL])
@pytest.mark.parametrize("family", FAMILIES)
def test_stability_and_held_out_measures_come_from_the_models_of_the_folds(family, p):
    response, options = FAMILIES[family]
    study = simulated(p, transform="log2", covariate=["age"])
    options = options | study.write()
    found = selected(response, **options, folds=FOLDS, k=K)
    result = select("data.csv", response, **options, folds=FOLDS, k=K, stability=True)
    columns = np.log2(1 + study.matrix).join(study.sample_table.age).assign(**{"(intercept)": 1})
    is_case, eta, chosen = study.sample_table.status == "case", np.empty(len(columns)), []
    for fold in found.selection.folds:
        Path("held").write_text("\n".join(columns.index[fold.held_out]))
        Path("kept").write_text("\n".join(columns.columns[fold.screened]))
        only = {"remove": "held", "extract": "kept", "k": "all", "method": "sis"}
        model = selected(
            response, **options, **only, strength=found.selection.strength
        ).coefficients
        chosen += list(model.index)
        predictor, prevalence = columns[model.index] @ model, is_case[~fold.held_out].mean()
        origin = predictor[~fold.held_out].mean()
        origin = np.log(prevalence / (1 - prevalence)) if family == "binomial" else origin
        eta[fold.held_out] = predictor[fold.held_out] - origin

    is_variable = ~np.isnan(result.columns["rank"])
    expected = [chosen.count(name) / FOLDS for name in result.columns["variable"][is_variable]]
    assert_close(result.columns["stability"][is_variable], expected)
    assert np.isnan(result.columns["stability"][~is_variable]).all()
    if family == "binomial":
        auc = metrics.roc_auc_score(is_case, eta)
        assert result.model["cross_validated_auc"] == pytest.approx(auc, abs=0.003)
    if family == "cox":
        concordance = concordance_index(study.sample_table.time, -eta, study.sample_table.died)
        assert result.model["cross_validated_concordance"] == pytest.approx(concordance, abs=0.003)


def test_stability_needs_folds():
    with pytest.raises(UsageError, match="--stability"):
        select(frame(), "y", strength=0.1, stability=True)


def test_separated_classes_are_not_said_to_be_still_improving():
    data = frame(30, 40).assign(y=np.arange(30) % 2)
    data = data.assign(g0=data.g0 + 50 * data.y).rename_axis("sample")
    data.to_csv("data.csv")
    found = selected("y", family="binomial", folds=3)
    assert found.selection.validation.was_still_improving
    assert "still falling" not in found.notes


def test_an_accuracy_of_one_gets_the_exact_binomial_interval():
    data = frame(20, 6).assign(y=np.arange(20) % 2)
    data["g0"] += 100 * data.y
    accuracy = predict(select(data, "y", family="binomial", strength=0.1), data).accuracy
    assert accuracy["intervals"]["accuracy"] == pytest.approx(
        stats.binomtest(20, 20).proportion_ci()
    )
    assert accuracy["confusion"] == {"0": {"0": 10, "1": 0}, "1": {"0": 0, "1": 10}}


def test_the_risk_groups_split_at_the_median_however_skewed_the_hazards():
    times = np.arange(1.0, 9)
    groups = RiskGroups.of(10**times, Survival(times, times > 0), np.arange(8))
    assert list(groups.higher.times) == [5, 6, 7, 8]
