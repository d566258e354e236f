"""Predictions, against the printed coefficients applied by hand to simulated data."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm, rankdata
from sklearn.metrics import log_loss, r2_score, roc_auc_score
from support import SHARED, assert_close, frame, needs_linux, needs_shared, refused, rpc, write_hdf5

from rpc_cli import DataError, UsageError, predict, select

GENES = [f"g{j}" for j in range(30)]
TRAINING, NEW = slice(0, 60), slice(60, None)
FAMILIES = {
    "gaussian": {"response": "g29"},
    "binomial": {"response": "status", "family": "binomial"},
    "cox": {"response": "time", "event": "dead"},
}
COVARIATES = {"covariate": ["age", "batch", "g28"], "categorical": "batch"}
QUICK = {"strength": 0.03, "k": 8, "lambda_": 1, "threads": 1}


def study():
    """Counts with missing values, and a sample table."""
    random, names = np.random.default_rng(1), [f"s{i}" for i in range(72)]
    z = random.normal(size=(72, 30))
    signal = z[:, 0] - z[:, 1] + z[:, 2]
    z[:, 29] = (signal + random.normal(size=72)) / 2
    counts = pd.DataFrame(np.round(np.exp(4 + z / 2)), names, GENES)
    counts.iloc[[3, 9, 61], 0] = counts.iloc[[5, 64], 2] = np.nan
    sample_table = pd.DataFrame(index=pd.Index(names, name="sample"))
    sample_table["status"] = np.where(signal + random.normal(size=72) > 0, "ill", "healthy")
    sample_table["time"] = np.round(100 * random.exponential(np.exp(-signal)), 2)
    sample_table["dead"] = (random.random(72) < 0.7).astype(int)
    sample_table["age"] = random.integers(20, 80, 72)
    sample_table["batch"] = np.resize([1, 2, 3], 72)
    return counts, sample_table


COUNTS, SHEET = study()


def csv(table, name="new.csv"):
    table.to_csv(name)
    return name


def fit(data=COUNTS, sample_table=SHEET, **options):
    pheno = csv(sample_table, "train.pheno")
    options = QUICK | {"response": "g29"} | options
    return select(csv(data[TRAINING], "train.csv"), pheno=pheno, **options)


def coefficients(result):
    return dict(zip(result.columns["variable"], result.columns["coefficient"], strict=True))


def by_sample(result, column="prediction"):
    return pd.Series(result.columns[column], result.columns["sample"].tolist())


def transformed(counts, name):
    if name == "rank":
        return counts.apply(interpolated_scores)
    if name == "logcpm":
        counts = 1e6 * counts.div(counts.sum(axis=1), axis=0)
    return counts if name == "none" else np.log2(counts + 1)


def interpolated_scores(column):
    training = np.sort(column[TRAINING].dropna())
    return np.interp(column, training, norm.ppf((rankdata(training) - 0.5) / len(training)))


def by_hand(printed, values=COUNTS, sample_table=SHEET):
    levels = pd.get_dummies(sample_table.batch, prefix="batch", prefix_sep="=", dtype=float)
    design = pd.concat(
        [values, sample_table.age, levels.where(sample_table.batch.notna(), axis=0)], axis=1
    )
    design = design.fillna(design[TRAINING].mean()).assign(**{"(intercept)": 1})
    return sum(coefficient * design[name][NEW] for name, coefficient in printed.items())


def in_every_form(counts):
    """The files have no labels or layout to show which way round they are."""
    shuffled = counts.sample(frac=1, random_state=0).sample(frac=1, axis=1, random_state=0)
    for table in (shuffled, counts.loc[["s61"]]):
        for samples_in, stored in (("rows", table), ("columns", table.T)):
            stored.to_parquet("new.parquet")
            yield from (csv(stored), "new.parquet", write_hdf5(table, "new.h5", samples_in))


@pytest.mark.parametrize("transform", ["none", "log2", "logcpm", "rank"])
@pytest.mark.parametrize("family", FAMILIES)
def test_predictions_are_the_coefficients_applied_by_hand_in_every_form(family, transform):
    fitted = fit(**FAMILIES[family], **COVARIATES, transform=transform, k="all", model="m")
    assert {"g0", "g2", "g28", "age", "batch=3"} <= set(coefficients(fitted))
    values = transformed(COUNTS, transform)
    expected = by_hand(coefficients(fitted), values)
    expected = expit(expected) if family == "binomial" else expected
    observed = {"gaussian": values.g29, "binomial": SHEET.status == "ill", "cox": SHEET.time}
    for path in in_every_form(COUNTS[NEW]):
        result = predict("m", path, pheno="train.pheno", chunk_size=5, threads=1)
        samples = by_sample(result).index
        assert set(samples) in (set(expected.index), {"s61"})
        assert_close(by_sample(result), expected[samples])
        assert_close(by_sample(result, "observed"), observed[family][samples].astype(float))


def test_the_commands_cross_validate_save_and_report():
    csv(COUNTS[TRAINING], "train.csv"), csv(COUNTS[NEW].T), csv(SHEET, "sheet.csv")
    options = "-r status=ill --family binomial --pheno sheet.csv --covariate age -k 8 --folds 3"
    printed = rpc("select", "train.csv", *options.split(), "--model", "m.gz").table
    expected = expit(by_hand(dict(zip(printed.variable, printed.coefficient, strict=True))))
    ran = rpc("predict", "m.gz", "new.csv", "--pheno", "sheet.csv", "--report", "report")
    assert list(ran.table) == ["sample", "prediction", "observed"]
    assert_close(ran.table.prediction, expected, 1e-8)
    ill = SHEET.status[NEW] == "ill"
    correct = ((expected > 0.5) == ill).sum()
    assert "12 samples in columns (by the model's variable names)" in ran.err
    assert f"Observed in 12 samples: {correct} classified correctly" in ran.err
    accuracy = json.loads(Path("report").read_text())["accuracy"]
    assert (accuracy["samples"], accuracy["correct"]) == (12, correct)
    assert_close(accuracy["auc"], roc_auc_score(ill, expected))
    assert_close(accuracy["log_loss"], log_loss(ill, expected), 1e-8)
    assert "is an input" in refused("predict", "m.gz", "new.csv", "-o", "m.gz", code=2)


def test_the_model_is_an_output_like_the_others():
    with pytest.raises(UsageError, match="is an input"):
        fit(model="train.csv")
    with pytest.raises(DataError):
        fit(response="absent", model="m")
    assert sorted(path.name for path in Path().iterdir()) == ["train.csv", "train.pheno"]
    assert "would mix" in refused("select", "train.csv", "-r", "g29", "--model", "-", code=2)


def test_arrays_and_responses_given_as_values():
    x, y = COUNTS[GENES[:29]].to_numpy(), COUNTS.g29.to_numpy()
    fitted = select(x[TRAINING], y[TRAINING], **QUICK, model=Path("m"))
    result = predict(fitted, x[NEW], y[NEW])
    expected = by_hand(
        coefficients(fitted), COUNTS.set_axis([f"V{j + 1}" for j in range(30)], axis=1)
    )
    assert_close(result.columns["prediction"], expected)
    assert_close(result.accuracy["r2"], r2_score(y[NEW], expected))
    from_file = predict(Path("m"), x[NEW])
    assert list(from_file.columns["prediction"]) == list(result.columns["prediction"])
    assert np.isnan(from_file.columns["observed"]).all()
    assert from_file.accuracy is None
    with pytest.raises(DataError, match=r"28 variables have no names.* had 29"):
        predict(fitted, x[NEW, 1:])
    with pytest.raises(UsageError, match="what select"):
        predict(result, x[NEW])


def test_an_empty_model_predicts_the_mean():
    result = predict(fit(strength=1e6), csv(COUNTS[NEW].drop(columns="g29").T))
    assert_close(result.columns["prediction"], np.full(12, COUNTS.g29[TRAINING].mean()))
    assert (result.model["size"], result.warnings) == (0, [])


def test_absent_variables_take_their_mean_up_to_a_fifth():
    fitted = fit()
    printed = coefficients(fitted)
    filled = COUNTS[TRAINING].fillna(COUNTS[TRAINING].mean())
    weights = (pd.Series(printed).abs() * filled.std()).dropna().sort_values()
    least, share = weights.index[0], weights.iloc[0] / weights.sum()
    result = predict(fitted, csv(COUNTS[NEW].drop(columns=least)))
    assert_close(by_sample(result), by_hand(printed, COUNTS.assign(**{least: filled[least]})))
    assert f"({least}), which carry {share:.1%}" in result.warnings[0]
    too_many = weights.index[: (weights.cumsum() <= weights.sum() / 5).sum() + 1]
    assert predict(fitted, csv(COUNTS[NEW].drop(columns=too_many[:-1]))).warnings
    with pytest.raises(DataError, match="a fifth is the most"):
        predict(fitted, csv(COUNTS[NEW].drop(columns=too_many)))
    with pytest.raises(DataError, match="neither side stands out by the model's names"):
        predict(fitted, csv(COUNTS[NEW].add_prefix("other")))


def test_loose_names_match_with_a_warning_but_never_twice():
    fitted = fit(COUNTS.rename(columns={"g0": "a-b", "g1": "A-B"}))
    expected = by_hand(coefficients(fitted), COUNTS.rename(columns={"g0": "a-b", "g1": "A-B"}))
    result = predict(fitted, csv(COUNTS[NEW].rename(columns={"g0": "a.b", "g1": "A-B"})))
    assert_close(by_sample(result), expected)
    assert "'a-b' to 'a.b'" in result.warnings[0]
    for name, lacking in (("A-B", 1), ("a.b", 2)):
        with pytest.raises(DataError, match=f"lacks {lacking} of"):
            predict(fitted, csv(COUNTS[NEW].rename(columns={"g1": name})))


def test_a_repeated_name_matches_by_occurrence():
    twins = {"g0": "twin", "g1": "twin"}
    expected = by_hand(coefficients(fit()))
    fitted = fit(COUNTS.rename(columns=twins))
    result = predict(
        fitted, csv(COUNTS[NEW].assign(extra=1).rename(columns=twins | {"extra": "twin"}))
    )
    assert_close(by_sample(result), expected)
    assert "'twin' (2 then, 3 now)" in result.warnings[0]
    result = predict(fitted, csv(COUNTS[NEW].drop(columns="g1").rename(columns=twins)))
    assert "'twin' (2 then, 1 now)" in result.warnings[0]
    assert "(twin (number 2))" in result.warnings[1]


@pytest.mark.parametrize("transform", ["none", "log2", "logcpm", "rank"])
def test_another_scale_is_warned_of_and_not_clamped(transform):
    fitted = fit(transform=transform)
    scaled = pd.concat([COUNTS[TRAINING], 50 * COUNTS[NEW]])
    result = predict(fitted, csv(scaled[NEW]))
    assert_close(by_sample(result), by_hand(coefficients(fitted), transformed(scaled, transform)))
    assert ("outside their training ranges" in str(result.warnings)) == (transform != "logcpm")
    assert "outside" not in str(predict(fitted, csv(COUNTS[NEW])).warnings)


def test_library_sizes_are_of_the_new_counts_alone():
    with_survival = COUNTS.join(SHEET[["time", "dead"]])
    fitted = fit(
        with_survival, SHEET[["age"]], **FAMILIES["cox"], covariate="age", transform="logcpm"
    )
    expected = by_hand(coefficients(fitted), transformed(COUNTS, "logcpm"))
    result = predict(fitted, csv(with_survival.join(SHEET.age)[NEW].T))
    assert_close(by_sample(result), expected)
    assert result.accuracy["events"] == SHEET.dead[NEW].sum()
    assert "library" not in str(result.warnings)
    few = COUNTS.filter(coefficients(fitted)).join(SHEET.age)[NEW]
    assert "the training data had 32" in str(predict(fitted, csv(few)).warnings)


@pytest.mark.parametrize(
    ("value", "message"), [(-1, "is negative, but the model takes"), (np.inf, "is infinite")]
)
def test_a_bad_value_is_refused_with_its_place(value, message):
    new = COUNTS[NEW].copy()
    new.loc["s65", "g1"] = value
    with pytest.raises(DataError, match=rf"'g1' \(@2\) in sample 's65' {message}"):
        predict(fit(transform="log2"), csv(new))


def test_absurd_values_and_samples_of_missing_values():
    fitted, new = fit(), COUNTS[NEW].copy()
    new.loc["s65"] = np.nan
    assert "s65" in predict(fitted, csv(new)).warnings[0]
    new.loc["s66", "g1"] = 1e300
    with pytest.raises(DataError, match="prediction for sample 's66' is beyond"):
        predict(fitted, csv(new))


def test_covariates_are_found_anywhere_and_however_stored():
    fitted = fit(**COVARIATES, transform="log2")
    expected = by_hand(coefficients(fitted), transformed(COUNTS, "log2"))
    one, covariates = COUNTS.loc[["s62"]], SHEET.loc[["s62"], ["age", "batch"]]
    one.join(covariates.astype(str)).to_parquet("text.parquet")
    for data, options in [
        ("text.parquet", {}),
        (csv(one.join(covariates).T, "matrix.csv"), {}),
        (csv(one), {"covar": csv(covariates.astype(float), "floats.csv")}),
        (csv(one.drop(columns="g28"), "no_g28.csv"), {"pheno": csv(covariates.join(one.g28), "p")}),
    ]:
        assert_close(by_sample(predict(fitted, data, **options)), expected[["s62"]])


def test_covariates_that_are_absent_missing_or_unseen():
    fitted, new = fit(**COVARIATES), csv(COUNTS[NEW])
    with pytest.raises(DataError, match=r"needs the covariate 'age'.*--pheno or --covar"):
        predict(fitted, new)
    gaps = SHEET.astype({"age": float, "batch": float})
    gaps.loc["s62", "age"] = gaps.loc["s63", "batch"] = np.nan
    result = predict(fitted, new, pheno=csv(gaps, "p"))
    assert_close(
        by_sample(result),
        by_hand(coefficients(fitted), sample_table=gaps.astype({"batch": "Int64"})),
    )
    assert "'batch' is missing in 1 sample (s63)" in result.warnings[1]
    gaps.loc["s63", "batch"] = 4
    with pytest.raises(
        DataError, match=r"in sample 's63', a level that training never saw \(1, 2, 3\)"
    ):
        predict(fitted, new, pheno=csv(gaps, "p"))
    Path("drop").write_text("s63\n")
    assert "s63" not in by_sample(predict(fitted, new, pheno="p", remove="drop"))
    with pytest.raises(DataError, match="'old' is not a plain number"):
        predict(fitted, new, pheno=csv(SHEET.assign(age="old"), "p"))


def test_covariates_of_one_name_are_refused():
    with pytest.raises(DataError, match="two sample annotations of the model are named 'age'"):
        fit(covariate="age", covar=csv(SHEET[["age"]] ** 2, "covar.csv"))


def test_observed_is_missing_where_it_is_unknown():
    fitted, new = fit(**FAMILIES["binomial"]), csv(COUNTS[NEW])
    result = predict(fitted, new, ["ill", "healthy", "cured", None] * 3)
    np.testing.assert_array_equal(result.columns["observed"], [1, 0, np.nan, np.nan] * 3)
    assert "never saw (cured) in 3 samples" in result.warnings[0]
    assert result.accuracy["samples"] == 6
    fitted = fit(**FAMILIES["cox"])
    result = predict(fitted, new, pheno=csv(SHEET[["time"]], "p"))
    assert result.accuracy is None
    assert "but not the event 'dead'" in result.warnings[0]
    result = predict(fitted, new, pheno=csv(SHEET.assign(dead=False), "p"))
    assert (result.accuracy["samples"], result.accuracy["events"]) == (12, 0)
    with pytest.raises(DataError, match="the time 'time' is negative"):
        predict(fitted, new, pheno=csv(SHEET.assign(time=-1), "p"))


@needs_linux
def test_many_samples_stay_within_memory():
    random = np.random.default_rng(0)
    x = random.integers(0, 3, (100_000, 150), np.int8)
    names = [f"V{j + 1}" for j in range(150)]
    fitted = select(x[:400], x[:400].sum(axis=1), **QUICK | {"k": "all"}, model="m")
    assert sorted(coefficients(fitted)) == sorted(["(intercept)", *names])
    write_hdf5(pd.DataFrame(x, columns=names).rename(index="s{}".format), "many.h5")
    ran = rpc("predict", "m", "many.h5", "--memory", "160M", "--report", "report")
    assert json.loads(Path("report").read_text())["peak_memory_bytes"] < 160 * 2**20
    printed = pd.Series(coefficients(fitted))
    assert_close(ran.table.prediction, x @ printed[names] + printed["(intercept)"], 1e-6)


@needs_shared
def test_golubs_training_set_classes_the_other_patients():
    golub = SHARED / "data/studies/golub.csv.gz"
    Path("training").write_text("".join(f"s{number:03}\n" for number in range(35, 73)))
    fitted = select(golub, "class", family="binomial", keep="training")
    accuracy = predict(fitted, golub, remove="training").accuracy
    assert accuracy["samples"] == 34
    assert accuracy["correct"] >= 30


def test_library_sizes_over_more_genes_than_in_training_get_a_warning():
    counts = np.exp(frame(30, 40) / 3).round()
    model = select(counts.iloc[:, :25], "y", transform="logcpm", strength=0.05)
    assert any("may be too small" in warning for warning in predict(model, counts).warnings)


@pytest.mark.parametrize(("unit", "is_refused"), [(" months", True), (" Year", False), ("", False)])
def test_a_covariate_in_another_unit_than_in_training_is_refused(unit, is_refused):
    data, ages = frame(), pd.Series(range(20, 44), frame().index, name="age").astype(str)
    years, other = (ages + " years").to_frame(), (ages + unit).to_frame()
    select(data, "y", pheno=years, covariate="age", strength=0.1, model="m.json")
    if is_refused:
        with pytest.raises(DataError, match="'age' is in 'months', but in training it was in 'y"):
            predict("m.json", data, pheno=other)
    else:
        expected = predict("m.json", data, pheno=years).columns["prediction"]
        assert_close(predict("m.json", data, pheno=other).columns["prediction"], expected)
