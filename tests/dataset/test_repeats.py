"""The warnings that samples are not independent."""

import numpy as np
import pandas as pd
import pytest

from rpc_cli import predict, refine, screen, select

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(120, 8))
DONOR = np.arange(120) % 6
TABLE = pd.DataFrame(
    {
        "disease": np.where(DONOR % 2, "case", "control"),
        "age": 40.5 + DONOR,
        "kind": np.array(list("abcdef"))[DONOR],
        "score": RANDOM.normal(size=120),
        "week": np.arange(120) // 6,
    }
)


def advises(result, label):
    return any(f"give --subject '{label}'" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("label", "ids", "response", "warns"),
    [
        ("pool", DONOR, "disease", True),
        ("pool", [f"p{i}" if i else "" for i in DONOR], "kind=b", False),
        ("pool", [f"p{i}" for i in DONOR], "age", True),
        ("pool", DONOR, "score", False),
        ("pool", DONOR % 2, "disease", False),
        ("pool", np.arange(120) % 8, "disease", False),
        ("kind_code", DONOR, "kind", False),
        ("orig.ident", DONOR, "score", True),
        ("sample_id", DONOR, "score", True),
        ("indiv", np.arange(120) // 2, "score", True),
    ],
)
def test_large_levels_that_share_a_response_whatever_their_name(label, ids, response, warns):
    table = TABLE[[response.partition("=")[0]]].assign(**{label: ids})
    assert advises(screen(X, response, pheno=table, method="marginal"), label) == warns


def test_models_warn_too():
    table = TABLE[["age"]].assign(pool=DONOR)
    model = select(X, "age", pheno=table)
    assert advises(model, "pool")
    assert advises(predict(model, X, pheno=table), "pool")


@pytest.mark.parametrize(
    ("analysis", "options", "warns"),
    [
        (screen, {"method": "marginal"}, True),
        (screen, {"method": "lmm"}, True),
        (refine, {"sweeps": 5, "threads": 1}, True),
        (screen, {"method": "rpc"}, False),
        (screen, {"method": "marginal", "where": "week<3"}, False),
    ],
)
def test_many_samples_of_a_subject_assume_one_effect(analysis, options, warns):
    found = analysis(X, "week", pheno=TABLE, subject=DONOR, **options)
    assert any("one effect for all subjects" in warning for warning in found.warnings) == warns
