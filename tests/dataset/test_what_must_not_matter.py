"""Changes to a study that change no finding. These need no oracle, which could share a mistake."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import rpc

from rpc_cli import screen, select


def study():
    """Three cells for each of two visits of 14 patients. The labels are in the matrix."""
    random = np.random.default_rng(0)
    visit = np.arange(84) // 3
    patient, treated = np.divmod(visit, 2)
    effects = random.normal(0, 0.3, (28, 30))[visit] + random.normal(0, 0.3, (14, 30))[patient]
    data = pd.DataFrame(random.poisson(60 * np.exp(effects))).add_prefix("g")
    data = data.assign(patient=patient + 1, treated=treated, sex=patient % 2, stage=patient % 3)
    data["crp"] = [f"{x} mg" for x in 10 + random.permutation(28)[visit]]
    data["site"] = np.array(["north", "south", "west"])[random.integers(3, size=28)[visit]]
    return data.rename("s{}".format).rename_axis("sample")


ANALYSES = {
    "within patients": {"response": "treated", "method": "marginal", "transform": "logcpm"},
    "between patients": {"response": "sex", "method": "lmm", "transform": "logcpm"},
    "of each visit": {"response": "crp", "method": "marginal", "transform": "log2"},
    "of a level": {"response": "site=south", "transform": "rank"},
    "adjusted": {
        "response": "sex",
        "covariate": "stage",
        "categorical": "stage",
        "transform": "logcpm",
    },
    "model": {"response": "treated", "covariate": "sex", "transform": "logcpm", "strength": 0.02},
}


def saved(data):
    data.to_csv("data.csv")
    return {"data": "data.csv"}


def converted(data):
    rpc("convert", saved(data)["data"], "--samples-in", "rows", "-o", "data.h5")
    return {"data": "data.h5"}


def stacked(data):
    data[:40].to_csv("a.csv")
    data[40:].iloc[:, ::-1].to_csv("b.csv")
    return {"data": ["a.csv", "b.csv"], "stack": True}


CHANGES = {
    "renumbering subjects": lambda data: saved(data.assign(patient=9_000_000 - 977 * data.patient)),
    "naming subjects": lambda data: saved(data.assign(patient=data.patient.map("p{}".format))),
    "recoding labels": lambda data: saved(
        data.assign(treated=data.treated + 5000, sex=data.sex - 1, stage=data.stage * 7000)
    ),
    "renaming levels": lambda data: saved(data.replace({"site": {"north": "z", "west": "a"}})),
    "reordering samples": lambda data: saved(data.sample(frac=1, random_state=0)),
    "reordering variables": lambda data: saved(data.sample(frac=1, axis=1, random_state=0)),
    "converting first": converted,
    "splitting and stacking": stacked,
    "repeating each cell": lambda data: saved(pd.concat([data, data.rename("{}b".format)])),
}


def findings(analysis, change):
    """What is found of each gene, from a study with only the labels that the analysis names."""
    options = ANALYSES[analysis]
    unused = {"treated", "sex", "stage"} - set(options.values())
    given = CHANGES.get(change, saved)(study().assign(**dict.fromkeys(unused, np.nan)))
    found = (select if analysis == "model" else screen)(
        **given, **options, subject="patient", k="all"
    )
    table = pd.DataFrame(found.columns).set_index("variable").filter(regex="^g", axis=0)
    return table.filter(["score", "pvalue", "effect", "coefficient"]).sort_index()


@cache
def expected(analysis):
    return findings(analysis, None)


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("analysis", ANALYSES)
def test_no_finding_changes(analysis, change):
    found = findings(analysis, change)
    assert list(found.index) == list(expected(analysis).index) != []
    assert_allclose(found, expected(analysis), 1e-5 if analysis == "model" else 1e-8)
