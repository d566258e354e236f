"""The model file: those of each version, and damaged ones."""

import json
from contextlib import suppress
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import norm, rankdata
from support import STORED, assert_close, frame, rpc

from rpc_cli import DataError, predict, select

SAMPLES = STORED / "model-v1-samples.csv"
FAMILIES = ["gaussian", "binomial", "cox"]


def stored(family):
    return json.loads((STORED / f"model-v1-{family}.json").read_text())


def changed(family, place, value):
    content = stored(family)
    reduce(getitem, place[:-1], content)[place[-1]] = value
    Path("m").write_text(json.dumps(content))
    return "m"


@pytest.mark.parametrize("family", FAMILIES)
def test_version_1_means_what_it_meant(family):
    model, data = stored(family), pd.read_csv(SAMPLES, index_col=0)
    library = data.filter(regex="^g").sum(axis=1) + data.age

    def values(entry):
        column = data[entry["name"]]
        if "level" in entry:
            return (column == entry["level"]).astype(float)
        if "ranks" in entry:
            scores = norm.ppf((rankdata(entry["ranks"]) - 0.5) / len(entry["ranks"]))
            return pd.Series(np.interp(column, entry["ranks"], scores), data.index)
        return np.log2(1 + (1e6 * column / library if model["transform"] == "logcpm" else column))

    terms = model["variables"] + model["covariates"]
    eta = model["intercept"] + sum(t["coefficient"] * values(t).fillna(t["mean"]) for t in terms)
    result = predict(STORED / f"model-v1-{family}.json", SAMPLES)
    assert_close(result.columns["prediction"], expit(eta) if family == "binomial" else eta)
    observed = data.time if family == "cox" else values(model["response"])
    assert_close(result.columns["observed"], observed)


def test_version_2_means_what_it_meant():
    path, data = STORED / "model-v2-multiclass.json", pd.read_csv(SAMPLES, index_col=0)
    model, result = json.loads(path.read_text()), predict(path, SAMPLES).columns
    classes = model["response"]["classes"]
    eta = model["intercept"] + sum(
        np.outer(np.log2(1 + data[entry["name"]]).fillna(entry["mean"]), entry["coefficient"])
        for entry in model["variables"] + model["covariates"]
    )
    assert_close(np.column_stack([result[f"p_{name}"] for name in classes]), expit(eta))
    assert list(result["prediction"]) == [classes[number] for number in eta.argmax(axis=1)]
    assert list(result["observed"]) == list(data.site)

    model["variables"][0]["coefficient"].pop()
    Path("m").write_text(json.dumps(model))
    with pytest.raises(DataError, match=r"variables\[0\].coefficient must have a number for each"):
        predict("m", SAMPLES)


def test_version_3_means_what_it_meant():
    path, data = STORED / "model-v3-labels.json", pd.read_csv(STORED / "model-v3-samples.csv")
    model, result = json.loads(path.read_text()), predict(path, STORED / "model-v3-samples.csv")
    genes = data.filter(regex="^g")
    values = np.log2(1 + 1e6 * genes.div(genes.sum(axis=1), axis=0))
    values = values.assign(sex=data.sex, age=data.age.str.removesuffix(" years").astype(float))
    terms = model["variables"] + model["covariates"]
    eta = model["intercept"] + sum(t["coefficient"] * values[t["name"]] for t in terms)
    assert_close(result.columns["prediction"], eta)
    assert_close(result.columns["observed"], data.treated)


def test_floats_and_names_come_back_exactly():
    names = {"g0": '=é"\\\x1b[2J', "g44": "@3"}
    (frame().rename(columns=names, index={"s0": "=1+1"}) / 3).to_parquet("data")
    fitted = select("data", "y", strength=0.05, transform="rank", model="m")
    variables = json.loads(Path("m").read_text(encoding="ascii"))["variables"]
    assert [entry["name"] for entry in variables] == fitted.columns["variable"][1:].tolist()
    assert set(names.values()) <= {entry["name"] for entry in variables}
    assert [entry["coefficient"] for entry in variables] == list(fitted.columns["coefficient"][1:])
    from_file, direct = (predict(model, "data").columns["prediction"] for model in ("m", fitted))
    assert list(from_file) == list(direct)
    assert rpc("predict", "m", "data").table["sample"][0] == "'=1+1"


def test_unknown_keys_are_ignored():
    extended = predict(changed("cox", ("variables", 0, "remark"), "A"), SAMPLES)
    plain = predict(STORED / "model-v1-cox.json", SAMPLES)
    assert list(extended.columns["prediction"]) == list(plain.columns["prediction"])


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (("format",), "rpc matrix", "this is not a model"),
        (("version",), 4, "format version 4, and this rpc reads up to 3"),
        (("version",), True, "version must be a finite number"),
        (("family",), "poisson", "family is 'poisson', and must be one of gaussian"),
        (("family",), "binomial", "response must have levels"),
        (("transform",), "eval", "transform is 'eval'"),
        (("transform",), "log2", "response.ranks belongs only with"),
        (("training_variables",), 1.5, "training_variables is 1.5, and must be a count"),
        (("intercept",), float("nan"), "intercept must be a finite number"),
        (("intercept",), 10**400, "intercept must be a finite number"),
        (("variables",), {}, "variables must be a list"),
        (("variables", 1), [], "variables[1] must be an object"),
        (("variables", 1, "name"), 7, "variables[1].name must be text"),
        (("variables", 1, "name"), "\ud800", "variables[1].name must be text"),
        (("variables", 1, "mean"), None, "variables[1].mean is missing"),
        (("variables", 1, "mean"), "1", "variables[1].mean must be a finite number"),
        (("variables", 1, "deviation"), -1, "variables[1].deviation is -1, and must be at least 0"),
        (("variables", 1, "highest"), -1, "variables[1].highest is -1"),
        (("variables", 1, "occurrence"), 2, "variables[1].namesakes is 1"),
        (("variables", 1, "coefficient"), 1e300, "variables[1].coefficient is 1e+300, which is"),
        (("variables", 1, "ranks"), [2, 1], "variables[1].ranks must be one or more numbers, in"),
        (("variables", 1, "ranks"), [], "variables[1].ranks must be one or more"),
        (("variables", 1, "ranks", 2), float("inf"), "variables[1].ranks[2] must be a finite"),
        (("variables", 1), stored("gaussian")["variables"][0], "variables[1] repeats the variable"),
        (("covariates", 1, "level"), "mars", "covariates[1].level is 'mars'"),
        (("covariates", 1, "levels"), ["a", "a"], "covariates[1].levels must be"),
    ],
    ids=lambda argument: str(argument)[:30],
)
def test_an_absurd_value_is_refused_with_its_place(place, value, message):
    with pytest.raises(DataError, match=r"^m: ") as error:
        predict(changed("gaussian", place, value), SAMPLES)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "this is not a model"),
        (SAMPLES.read_bytes(), "this is not a model"),
        (b'{\n"format": "rpc mo', "line 2, column 11: the file is truncated or damaged"),
        (b'{"a": "\xff"}', "byte 7: this is not UTF-8"),
        (b'{"a": 1, "a": 2}', "the key 'a' twice"),
        (b'{"a": ' + b"[" * 200_000, "nested too deeply"),
        (b'{"a": [' + b"[]," * 2_000_000, "too little memory for the model in m"),
    ],
    ids=lambda argument: str(argument[:20]),
)
def test_a_damaged_file_is_refused(content, message):
    Path("m").write_bytes(content)
    with pytest.raises(DataError, match=message):
        predict("m", SAMPLES, memory="100M")


def places_in(value, place=()):
    members = value.items() if isinstance(value, dict) else enumerate(value[:2])
    for key, member in members:
        yield (*place, key)
        if isinstance(member, dict | list):
            yield from places_in(member, (*place, key))


PLACES = [(family, place) for family in FAMILIES for place in places_in(stored(family))]
WORDS = st.sampled_from([*FAMILIES, "rank", "logcpm", "none", "g0", "age", "site", "time", "1", ""])
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=3,
)


def assert_predicts_or_is_refused(path):
    with suppress(DataError):
        assert np.isfinite(predict(path, SAMPLES, threads=1).columns["prediction"]).all()


@given(st.sampled_from(PLACES), JSON)
def test_any_value_in_any_place(where, value):
    assert_predicts_or_is_refused(changed(*where, value))


@given(st.sampled_from(FAMILIES), st.floats(0, 1), st.integers(0, 40), st.binary(max_size=4))
def test_any_bytes_in_any_place(family, share, cut, inserted):
    content = (STORED / f"model-v1-{family}.json").read_bytes()
    start = int(share * len(content))
    Path("m").write_bytes(content[:start] + inserted + content[start + cut :])
    assert_predicts_or_is_refused("m")
