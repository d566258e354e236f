"""Seeded combinations of the options of `screen`, each against the dense definition."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cache
from itertools import compress, product

import numpy as np
import oracle
import pandas as pd
import pytest
from dense import (
    METHODS,
    TRANSFORMS,
    Study,
    Survival,
    arguments,
    assert_same_rows,
    simulate,
    with_missing,
)
from support import assert_close, in_file_order, rpc

from rpc_cli import screen

SEEDS = range(170)
GRAM_SEEDS = range(170, 182)  # few, since each takes a process

SHAPES = {"wide": (26, 48), "tall": (44, 13)}
RESPONSES = {
    "g0": "response in the matrix",
    "g5": "second response in the matrix",
    "stage=1": "response as a level in the matrix",
    "trait": "response in the sheet",
    "status=case": "response as a level in the sheet",
}
COVARIATES = {
    "age": "numeric covariate in the sheet",
    "site": "text covariate in the sheet",
    "site=b": "covariate as a level in the sheet",
    "g3": "numeric covariate in the matrix",
    "stage": "categorical covariate in the matrix",
    "stage=2": "covariate as a level in the matrix",
}
GAPS = ("gaps in variables", "gaps in a response", "gaps in a covariate")


@dataclass(frozen=True)
class Draw:
    study: Study
    responses: list
    request: dict
    chunk_size: int | None
    gaps: list


def one_of(random, *choices):
    return choices[random.integers(len(choices))]


def some_of(random, choices, count):
    return random.permutation(list(choices))[:count].tolist()


def column_of(trait):
    return trait.partition("=")[0]


@cache
def draw(seed):
    random, with_gram = np.random.default_rng(seed), seed in GRAM_SEEDS
    # Taken in turn, so that each method meets every form, transform and use of `stage`.
    methods = ("rpc", "holp") if with_gram else METHODS
    turns = list(product(TRANSFORMS, SHAPES, methods, [[], ["stage"], ["stage=2"]]))
    transform, form, method, stage = turns[seed * 7 % len(turns)]
    matrix, sample_table = simulate(*SHAPES[form], seed)

    free = [name for name in RESPONSES if not (stage and name == "stage=1")]
    responses = some_of(random, free, one_of(random, 1, 1, 2, 3))
    others = ["age", "g3", one_of(random, "site", "site=b")]
    covariates = stage + some_of(random, others, one_of(random, 0, 0, 1, 2, 3))
    top_variance = one_of(random, None, None, 9, matrix.shape[1] * 3 // 4)
    gaps = [kind for kind in GAPS[: 3 if covariates else 2] if random.random() < 0.35]
    if with_gram and (top_variance or "gaps in a response" in gaps):
        responses = responses[:1]  # others would need another file

    table = matrix.join(sample_table).assign(flat=7.0)
    if "gaps in variables" in gaps:
        table = with_missing(table, ["g1", "g6", "g8"], 3, seed)
        table = with_missing(table, ["g7"], len(table) * 3 // 4, seed)
    if "gaps in a response" in gaps:
        table = with_missing(table, [column_of(responses[0])], 2, seed + 1)
    if "gaps in a covariate" in gaps:
        table = with_missing(table, [column_of(one_of(random, *covariates))], 2, seed + 2)
    # Under logcpm, a constant would only repeat the library size.
    matrix = table[[*matrix, *["flat"] * (transform != "logcpm")]]
    missing = one_of(random, "mean", "drop" if matrix.isna().any(axis=None) else "error")
    categorical = ["stage"] * ("stage" in covariates)
    study = Study(
        matrix,
        table[sample_table.columns],
        covariates,
        categorical,
        transform,
        missing,
        top_variance,
    )
    request = draw_request(random, method, form)
    return Draw(study, responses, request, one_of(random, None, 1, 5, 16), gaps)


def draw_request(random, method, form):
    # In the wide form, a whole greedy path ends in rounding noise.
    longest = 8 if method in ("fr", "bits") and form == "wide" else "all"
    request = {"method": method, "k": one_of(random, 1, 4, longest, "ebic")}
    if method in ("sis", "fr", "marginal"):
        return request
    texts = ["0.5", "40", "p/n", "n*log(n)/p", *["auto"] * (method != "bits")]
    lambdas = some_of(random, texts, one_of(random, 0, 1, 2, 3))
    return request | {"lambda_": lambdas, "union": len(lambdas) != 1 and random.random() < 0.4}


def check(drawn, **options):
    study, request = drawn.study, drawn.request
    result = screen("data.csv", drawn.responses, chunk_size=drawn.chunk_size, **request, **options)
    prepared = {response: study.prepare(response) for response in drawn.responses}
    expected = pd.concat(
        each.screen(**request).assign(response=response) for response, each in prepared.items()
    )
    assert_same_rows(result.columns, expected)
    assert list(result.columns["response"]) == list(expected.response)
    places = study.matrix.columns.get_indexer(expected.variable)
    assert list(result.columns["file_index"]) == list(places + 1)
    shapes = {entry["response"]: (entry["samples"], entry["variables"]) for entry in result.screens}
    assert shapes == {response: each.x.shape for response, each in prepared.items()}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_combination(seed):
    check(draw(seed), **draw(seed).study.write())


def needs_traits_for_gram(drawn):
    return bool(drawn.study.top_variance or set(drawn.gaps) - {"gaps in variables"})


@pytest.mark.parametrize("seed", GRAM_SEEDS)
def test_a_combination_from_a_gram_file(seed):
    drawn = draw(seed)
    options = drawn.study.write()
    if needs_traits_for_gram(drawn):
        for_gram = options | {"response": drawn.responses[0]}
    else:
        for_gram = replace(drawn.study, covariate=(), categorical=()).write()
    rpc("gram", "data.csv", "-o", "data.gram", *arguments(for_gram))
    check(drawn, gram="data.gram", **options)


def features(drawn):
    study, request = drawn.study, drawn.request
    n, p = study.prepare(drawn.responses[0]).x.shape
    lambdas = request.get("lambda_", [])
    present = {
        "no covariate": not study.covariate,
        "several responses": len(drawn.responses) > 1,
        "top variance": study.top_variance,
        "several λ": len(lambdas) > 1 and not request["union"],
        "auto": "auto" in lambdas,
        "union": request.get("union"),
        "chunks": drawn.chunk_size,
        "one chunk": not drawn.chunk_size,
    }
    return {
        "wide" if p >= n else "tall",
        request["method"],
        study.transform,
        f"missing {study.missing}",
        {"all": "all", "ebic": "ebic"}.get(request["k"], "top k"),
        *drawn.gaps,
        *(RESPONSES[name] for name in drawn.responses),
        *(COVARIATES[name] for name in study.covariate),
        *(name for name, value in present.items() if value),
    }


def test_the_draws_cover_every_feature():
    of_data = [
        *RESPONSES.values(),
        *COVARIATES.values(),
        *GAPS,
        *("missing mean", "missing drop", "missing error"),
        *("no covariate", "several responses", "top variance", "chunks", "one chunk"),
    ]
    of_lambda = ["several λ", "auto", "union"]
    lengths = ["top k", "all", "ebic"]
    met = Counter(pair for seed in SEEDS for pair in product(features(draw(seed)), repeat=2))
    wanted = [
        *product(SHAPES, [*of_data, *of_lambda, *lengths, *METHODS, *TRANSFORMS]),
        *product(TRANSFORMS, [*of_data, *of_lambda, *lengths, *METHODS]),
        *product(METHODS, [*of_data, *lengths]),
        *product(["rpc", "holp", "bits"], ["several λ", "union"]),
        ("union", "ebic"),
    ]
    assert [pair for pair in wanted if not met[pair]] == []

    with_gram = set().union(*(features(draw(seed)) for seed in GRAM_SEEDS))
    wanted = {*SHAPES, *TRANSFORMS, *GAPS, *of_lambda, *lengths, "rpc", "holp", "top variance"}
    assert wanted | {"several responses"} <= with_gram
    assert {needs_traits_for_gram(draw(seed)) for seed in GRAM_SEEDS} == {False, True}


SAMPLE_OPTIONS = ("subject", "where", "stack", "event", "min_count", "covariates", "gaps")
SAMPLE_METHODS = ("lmm", "rpc", "marginal")
SAMPLE_SEEDS = range(48)


def draw_for_samples(seed):
    """The method, transform and form in turn, with some of the options that choose samples."""
    turns = list(product(SAMPLE_METHODS, TRANSFORMS, SHAPES))
    chosen = np.random.default_rng(seed).random(len(SAMPLE_OPTIONS)) < 0.55
    return *turns[seed % len(turns)], set(compress(SAMPLE_OPTIONS, chosen))


@pytest.mark.parametrize("seed", SAMPLE_SEEDS)
def test_a_combination_with_subjects_conditions_stacks_and_events(seed):
    method, transform, form, chosen = draw_for_samples(seed)
    (n, p), random = {"wide": (28, 40), "tall": (30, 9)}[form], np.random.default_rng(seed)
    matrix, table = simulate(n, p, seed)
    matrix["g4"] = 90 + 40.0 * (np.arange(n) < 3) + (np.arange(n) == 3)  # which is rarely apart
    table = table.assign(died=np.arange(n) % 4 > 0, donor=table.index, use=np.arange(n) % 9 > 0)
    if "gaps" in chosen:
        matrix = with_missing(matrix, ["g1", "g6"], 3, seed)
    covariates = ("age", "g3") if "covariates" in chosen else ()
    min_count = 5 if "min_count" in chosen else None
    study = Study(matrix, table, covariates, transform=transform, min_count=min_count)

    stored, options = study, {"event": "died" if "event" in chosen else None}
    if "subject" in chosen:  # each sample becomes two, of which it is the mean
        step = random.integers(0, 9, matrix.shape) * (matrix.columns != "stage")
        step[:, 4] = 0
        twice = pd.concat([matrix + step, (matrix - step).rename("{}b".format)])
        stored = replace(
            study, matrix=twice, sample_table=pd.concat([table, table.rename("{}b".format)])
        )
        options["subject"] = "donor"
    if "where" in chosen:
        study = replace(study, matrix=matrix[table.use], sample_table=table[table.use])
        options["where"] = "use=True"
    options |= stored.write()
    stored.matrix[:11].to_csv("a.csv")
    stored.matrix[11:].to_csv("b.csv")
    data = ["a.csv", "b.csv"] if "stack" in chosen else "data.csv"
    found = screen(data, "trait", method=method, k="all", stack="stack" in chosen, **options)

    prepared = study.prepare("trait")
    x, y, fixed = prepared.arrays()
    if "event" in chosen:
        y = Survival(y, study.sample_table.died.to_numpy()).deviance_residuals(fixed)
    if method == "lmm":  # with too few samples for the saddlepoint correction
        scores = oracle.lmm(x, y, oracle.background(x, y, fixed)[2], fixed)[0]
    elif method == "rpc":
        scores = oracle.rpc(x, y, oracle.auto_lambda(x, y, fixed), fixed)
    else:
        scores = np.divide(*oracle.moderated(prepared.observed(), y, fixed)[:2])
    assert list(in_file_order(found, "variable")) == list(prepared.x)
    assert_close(in_file_order(found), scores, 1e-5 if "event" in chosen else 1e-8)


def test_those_draws_cover_every_pair():
    draws = [{*draw[:3], *draw[3]} for draw in map(draw_for_samples, SAMPLE_SEEDS)]
    wanted = product(SAMPLE_OPTIONS, [*SAMPLE_OPTIONS, *SAMPLE_METHODS, *TRANSFORMS, *SHAPES])
    assert [pair for pair in wanted if not any(draw >= set(pair) for draw in draws)] == []
