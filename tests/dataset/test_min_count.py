"""--min-count, against the dense definition."""

import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from dense import (
    METHODS,
    TRANSFORMS,
    Study,
    arguments,
    assert_same_model,
    assert_same_rows,
    simulate,
    with_missing,
)
from support import needs_linux, refused, rpc

from rpc_cli import DataError, UsageError, refine, screen

SHAPES = {"wide": (30, 70), "tall": (60, 24)}


def sparse_study(form, **options):
    """In g6 to g17, all but 1 to 6 samples are at the lowest value, or at the highest."""
    matrix, sample_table = simulate(*SHAPES[form])
    random = np.random.default_rng(1)
    for number in range(12):
        usual = random.permutation(matrix.index)[1 + number // 2 :]
        matrix.loc[usual, f"g{6 + number}"] = 5000 * (number % 2)
    matrix = with_missing(matrix, ["g2", "g12", "g13", "g14"], 5)
    matrix["nearly_empty"] = matrix.g1[:3]
    return Study(matrix, with_missing(sample_table, ["trait"], 4), **{"min_count": 4} | options)


@pytest.mark.parametrize("form", SHAPES)
@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize(("min_count", "top_variance"), [(4, None), (0.09, None), (3.5, 11)])
def test_screen_equals_the_definition(form, transform, min_count, top_variance):
    options = {"transform": transform, "min_count": min_count, "top_variance": top_variance}
    study = sparse_study(form, covariate=("age", "g3"), **options)
    result = screen("data.csv", "trait", k="all", chunk_size=4, **study.write())
    assert_same_rows(result.columns, study.prepare("trait").screen(k="all"))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", SHAPES)
def test_a_rare_response_and_covariate_are_still_used(method, form):
    study = sparse_study(form, covariate=("g9",))
    result = screen("data.csv", "g10", method=method, k=8, **study.write())
    prepared = study.prepare("g10")
    assert_same_rows(result.columns, prepared.screen(method, k=8))
    count = study.matrix.shape[1] - 2 - prepared.x.shape[1]
    assert any(f"Left out {count} variables: below --min-count" in note for note in result.notes)


def test_refine_sees_only_what_passes():
    study = sparse_study("tall")
    result = refine("data.csv", "trait", k="all", sweeps=20, **study.write())
    assert set(result.columns["variable"]) == set(study.prepare("trait").x)


@pytest.mark.parametrize(("min_count", "expected"), [(0.07, "23"), (7, "23"), (1e-12, "123")])
def test_a_count_that_is_just_reached_passes(min_count, expected):
    x = (np.arange(100)[:, None] < [6, 7, 8]).astype(float)
    result = screen(x, np.arange(100.0), min_count=min_count)
    assert sorted(result.columns["variable"]) == [f"V{digit}" for digit in expected]


@pytest.mark.parametrize("form", SHAPES)
def test_a_gram_file_needs_the_same_filter(form):
    study = sparse_study(form, covariate=("g9", "stage=1"))
    options = study.write()
    rpc("gram", "data.csv", "--samples-in=rows", "--min-count=4", "-o", "data.gram")
    for response in ("g0", "g10"):
        result = screen("data.csv", response, gram="data.gram", **options)
        assert_same_rows(result.columns, study.prepare(response).screen())
    with pytest.raises(DataError, match="the same filters"):
        screen("data.csv", "g0", gram="data.gram", **options | {"min_count": 2})


def test_select_fits_what_passes():
    study = sparse_study("tall")
    ran = rpc(
        "select",
        "data.csv",
        "-r",
        "trait",
        "-k",
        "all",
        "--strength=0.02",
        *arguments(study.write()),
    )
    prepared = study.prepare("trait")
    expected = prepared.keep(prepared.screen(k="all").variable).lasso([0.02])[0]
    assert_same_model(ran.table, expected)


def test_evaluate_counts_in_the_training_samples():
    """The only cause passes over all 40 samples, but not once any is held out."""
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(40, 5))).add_prefix("g")
    data["cause"] = np.arange(40) % 2
    data["y"] = 10 * data.cause + random.normal(size=40)
    data.to_csv("data.csv", index=False)
    fixed = "evaluate data.csv -r y --splits 2 --method SIS --penalty lasso --min-count"
    assert rpc(*fixed.split(), 10).table.mspe.max() < 3
    assert rpc(*fixed.split(), 20).table.mspe.min() > 15


@needs_linux
def test_tall_data_stays_within_memory():
    values = np.random.default_rng(0).integers(0, 3, (200_000, 120), np.int8)
    values[99:, 5] = 0
    with h5py.File("data.h5", "w") as file:
        file["x"] = values
    fixed = "screen data.h5 --samples-in rows -r V1 -k all --method sis --memory 200M"
    ran = rpc(*fixed.split(), "--min-count=100", "--report=r.json")
    assert set(ran.table.file_index) == set(range(1, 121)) - {1, 6}
    assert json.loads(Path("r.json").read_text())["peak_memory_bytes"] <= 200 << 20


@pytest.mark.parametrize("min_count", [-1, np.nan, np.inf])
def test_it_must_be_positive(min_count):
    with pytest.raises(UsageError, match="--min-count must be a positive number"):
        screen(np.eye(5), np.arange(5.0), min_count=min_count)


def test_leaving_nothing_is_an_error():
    options = arguments(sparse_study("wide", min_count=30, top_variance=5).write())
    assert "--min-count leaves no variable" in refused("screen", "data.csv", "-r", "g0", *options)
