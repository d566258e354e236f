"""A label in the matrix gives what it would in a sample table, however it is coded."""

import numpy as np
import pandas as pd
import pytest
from dense import simulate
from numpy.testing import assert_allclose
from scipy import sparse
from support import refused, rpc

from rpc_cli import predict, screen, select

N = 36
LABELS = pd.DataFrame(
    {
        "patient": 4_100_000 + 7919 * (np.arange(N) // 2),
        "treated": np.tile([-1, 1], N // 2),
        "sex": 5000 + 70_000 * (np.arange(N) // 2 % 2),
        "centre": 90_000 * (np.arange(N) // 4 % 3),
        "months": 10_000.0 * np.random.default_rng(0).permutation(N),
        "died": (np.arange(N) % 5 > 0).astype(int),
    },
    [f"s{i}" for i in range(N)],
)
USES = {
    "subject": (["patient"], {"response": "g0", "subject": "patient"}),
    "binary response": (["treated"], {"response": "treated"}),
    "binary covariate": (["sex"], {"response": "g0", "covariate": "sex"}),
    "level": (["centre"], {"response": "centre=90000"}),
    "levels": (["centre"], {"response": "g0", "covariate": "centre", "categorical": "centre"}),
    "survival": (["months", "died"], {"response": "months", "event": "died"}),
    "constant covariate": (["sex"], {"response": "g0", "covariate": "sex", "where": "sex>9000"}),
    "merged covariate": (
        ["patient", "treated", "sex"],
        {"response": "sex", "covariate": "treated", "subject": "patient"},
    ),
}


def counts(p=50):
    return simulate(N, p)[0].drop(columns="stage")


def assert_same_tests(found, expected):
    assert list(found.columns["variable"]) == list(expected.columns["variable"])
    for column in ("score", "effect", "pvalue"):
        assert_allclose(found.columns[column], expected.columns[column], 1e-9)


@pytest.mark.parametrize("transform", ["log2", "logcpm", "rank"])
@pytest.mark.parametrize("use", USES)
def test_a_label_in_the_matrix_equals_one_in_a_sample_table(use, transform):
    (names, options), matrix = USES[use], counts()
    options = options | {"transform": transform, "method": "marginal", "top_variance": 40}
    found = screen(matrix.join(LABELS[names]), **options)
    assert_same_tests(found, screen(matrix, pheno=LABELS, **options))


def test_a_label_in_a_sparse_matrix():
    matrix, options = counts(12), {"transform": "logcpm", "method": "marginal"}
    stored = sparse.csr_array(np.column_stack([matrix, LABELS.treated, LABELS.patient]))
    expected = screen(matrix.to_numpy(), LABELS.treated, subject=LABELS.patient, **options)
    assert_same_tests(screen(stored, "V13", subject="V14", **options), expected)


def test_a_label_that_is_given_as_the_values_of_a_column():
    matrix, options = counts(), {"transform": "logcpm", "method": "marginal"}
    data = matrix.join(LABELS[["patient", "treated"]])
    given = {"response": data.treated, "subject": data.patient}
    assert_same_tests(screen(data, **given, **options), screen(matrix, **given, **options))


def test_each_response_gets_what_it_would_alone():
    data, options = counts().join(LABELS.sex), {"transform": "logcpm", "k": 5}
    together = screen(data, ["sex", "g0"], **options).columns["score"]
    alone = [screen(data, name, **options).columns["score"] for name in ("sex", "g0")]
    assert_allclose(together, np.concatenate(alone), 1e-9)


@pytest.mark.parametrize("transform", ["logcpm", "rank"])
def test_a_saved_model_remembers_its_labels(transform):
    matrix, data = counts(), counts().join(LABELS[["patient", "treated", "sex"]])
    options = {"covariate": "sex", "subject": "patient", "transform": transform, "strength": 0.05}
    select(data, "treated", model="m.json", **options)
    expected = predict(select(matrix, "treated", pheno=LABELS, **options), matrix, pheno=LABELS)
    for found in (predict("m.json", data), predict("m.json", matrix, pheno=LABELS)):
        assert_allclose(found.columns["prediction"], expected.columns["prediction"], 1e-7)
        assert list(found.columns["observed"]) == list(LABELS.treated)


def test_the_subject_of_new_samples_adds_to_no_library():
    matrix = counts()
    model = select(matrix, "g0", transform="logcpm", strength=0.05)
    found = predict(model, matrix.join(LABELS.patient), subject="patient").columns["prediction"]
    assert_allclose(found, predict(model, matrix).columns["prediction"])


def test_a_gram_file_whose_library_sizes_count_a_label_is_refused():
    counts().join(LABELS.sex).to_csv("data.csv")
    options = "data.csv", "--transform", "logcpm"
    rpc("gram", *options, "-o", "data.gram")
    command = "screen", *options, "-r", "sex", "--gram", "data.gram"
    assert "give rpc gram the response" in refused(*command)
    rpc("gram", *options, "-r", "sex", "-o", "data.gram")
    assert rpc(*command).out == rpc(*command[:-2]).out
