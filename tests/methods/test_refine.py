"""`rpc refine`, against an exact sum over all subsets, and its worker processes."""

import os
import signal
import subprocess
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
import oracle
import pandas as pd
import psutil
import pytest
from dense import Study, simulate, with_missing
from support import (
    ENVIRONMENT,
    RPC,
    assert_close,
    frame,
    needs_linux,
    rpc,
    split,
    wait_until,
    write_hdf5,
)

import rpc_cli
from rpc_cli import DataError
from rpc_cli.api.arguments import inputs_from, runtime_from
from rpc_cli.dataset.dataset import datasets
from rpc_cli.dataset.load import open_cohort
from rpc_cli.methods.refine import run
from rpc_cli.methods.refine.model import Target
from rpc_cli.methods.screen import context_for
from rpc_cli.options.analysis import RefineOptions
from rpc_cli.ridge.gram import gram_bytes

SAMPLED = ["probability", "effect", "fdr", "group_probability"]
both_forms = pytest.mark.parametrize("p", [8, 40], ids=["tall", "wide"])


def refine(data, response=(), **options):
    return rpc_cli.refine(data, response, **{"k": "all", "threads": 1, "sweeps": 30} | options)


def table_of(result):
    return pd.DataFrame({label: values.tolist() for label, values in result.columns.items()})


def assert_as_exact(result, exact, names):
    """`names` are those of the candidates of the exact sum."""
    rows = table_of(result)
    assert sorted(rows.variable) == sorted(names)
    order = pd.Index(names).get_indexer(rows.variable)
    assert_close(rows.probability, exact.probability[order], 0.03)
    assert_close(rows.effect, exact.effect[order], 0.03 * np.abs(exact.effect).max())
    groups, group_probability = exact.groups(order)
    assert list(rows.group) == list(groups)
    assert_close(rows.group_probability, group_probability, 0.03)
    assert result.screens[0]["background_share"] == pytest.approx(exact.share, rel=0.1)
    assert rows.probability.is_monotonic_decreasing
    assert_close(rows.fdr, (1 - rows.probability).expanding().mean())


def assert_same_rows(found, expected):
    assert list(found.variable) == list(expected.variable)
    assert_close(found[["group", *SAMPLED]], expected[["group", *SAMPLED]], 1e-8)


def with_a_near_copy(n, p):
    matrix, sample_table = simulate(n, p)
    matrix["g6"] = matrix.g1 + np.random.default_rng(1).poisson(400, n)
    return with_missing(matrix, ["g2", "g5"], 2), with_missing(sample_table, ["age"], 2)


@pytest.mark.parametrize(
    ("n", "response", "sweeps"),
    [
        (24, "status=case", 5000),  # with fewer slots than variables
        (45, "g0", 1000),
    ],
)
def test_the_exact_sum(n, response, sweeps):
    study = Study(*with_a_near_copy(n, 9), covariate=["age", "stage"], transform="log2")
    prepared = study.prepare(response)
    result = refine("data.csv", response, sweeps=sweeps, **study.write())
    assert_as_exact(result, oracle.Posterior(*prepared.arrays()), prepared.x.columns)


@pytest.mark.parametrize(("response", "p"), [("g0", 60), ("status=case", 1500)])
def test_the_exact_sum_over_nine_candidates_of_a_wide_matrix(response, p, monkeypatch):
    """The larger has ē above the floor of λ. No option chooses candidates, so we step in."""
    study = Study(*with_a_near_copy(40, p), covariate=["age", "site"], transform="log2")
    prepared, nine = study.prepare(response), np.arange(1, 10)

    def hold_to_nine(_groundwork, targets, _seed):
        targets[0].index = nine

    monkeypatch.setattr(run, "_choose_candidates", hold_to_nine)
    result = refine("data.csv", response, sweeps=1500, **study.write())
    names = study.matrix.columns[nine]
    exact = oracle.Posterior(*prepared.arrays(), prepared.x.columns.get_indexer(names))
    assert_as_exact(result, exact, names)


def test_five_strong_causes_among_ten_variables():
    random, effects = np.random.default_rng(0), np.array([5, -4, 3, -2, 1])
    x = random.normal(size=(2000, 10))
    result = refine(x * 7, x[:, :5] @ effects + random.normal(size=2000))
    rows = table_of(result).set_index("file_index").sort_index()
    assert (rows.probability[:5] > 0.99).all()
    assert (rows.probability[5:] < 0.5).all()
    assert_close(rows.effect[:5], effects, 0.25)
    assert "0.9 or more: 5 groups, and within them 5 variables" in " ".join(result.notes)


@pytest.mark.parametrize("n", [20, 910], ids=["wide", "tall"])
def test_a_response_has_the_same_answer_in_the_matrix_and_outside_it(n):
    """With over 900 variables, so that the candidates are screened."""
    x, y = split(frame(n, 905))
    inside = refine(np.column_stack([x, y]), "V906", sweeps=5)
    assert inside.screens[0]["candidates"] == 900
    assert_same_rows(table_of(inside), table_of(refine(x, y, sweeps=5)))


def test_the_seed_decides_the_result_and_threads_and_other_responses_do_not():
    data = frame(20, 905)
    write_hdf5(data, "data.h5")
    data[["y"]].rename(columns={"y": "trait"}).to_csv("sheet.csv")
    alone = table_of(refine("data.h5", "y"))
    assert_same_rows(table_of(refine("data.h5", "y", threads=3)), alone)
    several = table_of(refine("data.h5", ["g7", "y", "trait"], pheno="sheet.csv", threads=2))
    assert_same_rows(several.query("response == 'y'"), alone)
    assert several.query("response == 'trait'").variable.iloc[0] == "y"
    assert not np.allclose(alone.probability, refine("data.h5", "y", seed=1).columns["probability"])


def test_a_cause_that_only_the_screen_of_the_residual_brings_in():
    random = np.random.default_rng(0)
    x, noise = random.normal(size=(60, 3000)), random.normal(size=60)
    y = 12 * x[:, 0] + 2 * x[:, 1] + 0.2 * noise
    # Tilt the second cause until it is uncorrelated with the response.
    x[:, 1] = oracle.residual(x[:, 1], oracle.fixed_columns(60, y))
    assert "V2" not in rpc_cli.screen(x, y, k=1500, threads=1).columns["variable"].tolist()
    rows = table_of(refine(x, y, k=2))
    assert set(rows.variable) == {"V1", "V2"}
    assert (rows.probability > 0.9).all()


def test_the_command_prints_twenty_rows_to_three_digits():
    frame().rename_axis("sample").to_csv("data.csv")
    rpc("gram", "data.csv", "-o", "data.gram")
    options = "--covariate g9 --sweeps 30 --threads 1 --gram data.gram"
    table = rpc("refine", "data.csv", "-r", "y", *options.split()).table
    assert " ".join(table) == (
        "rank variable probability effect fdr group group_probability symbol file_index response"
    )
    unrounded = table_of(refine("data.csv", "y", covariate="g9"))[:20]
    assert list(table.variable) == list(unrounded.variable)
    assert_close(table[SAMPLED], unrounded[SAMPLED].map(lambda x: float(f"{x:.3g}")), 0)


def test_all_responses():
    data = frame(20, 4).rename_axis("sample")
    data.to_csv("data.csv")
    together = table_of(refine("data.csv", all_responses=True))
    alone = pd.concat([table_of(refine("data.csv", name)) for name in data], ignore_index=True)
    assert_same_rows(together, alone)


def test_noise_has_no_claim_and_no_warning():
    values = np.random.default_rng(0).normal(size=(60, 101))
    result = refine(values[:, 1:], values[:, 0])
    assert "No variable or group reaches" in " ".join(result.notes)
    assert not result.warnings


def test_a_warning_of_chains_that_have_not_settled():
    x, y = split(frame(100, 20))
    (warning,) = refine(np.tile(x, 8), y, sweeps=1).warnings
    assert "raise --sweeps" in warning


def test_a_warning_of_crowded_slots():
    x = np.random.default_rng(0).normal(size=(9, 3))
    assert "near the limit of 2" in " ".join(refine(x, x[:, 0] + x[:, 1]).warnings)
    assert not refine(x[:, :2], x[:, 0] + x[:, 1]).warnings  # every variable has a slot


@both_forms
def test_duplicates_share_a_group_and_a_variable_equal_to_the_response_is_sure(p):
    data = frame(30, p)
    data.assign(copy=-data.g0).to_csv("data.csv")
    rows = table_of(refine("data.csv", "y", sweeps=150)).set_index("variable")
    assert rows.group["copy"] == rows.group["g0"]
    assert rows.group_probability["copy"] > 0.95
    assert rows.probability["copy"] == pytest.approx(rows.probability["g0"], abs=0.15)

    data.assign(copy=data.y).to_csv("data.csv")
    first = table_of(refine("data.csv", "y")).iloc[0]
    assert (first.variable, round(first.probability, 2)) == ("copy", 1)


@pytest.mark.parametrize(
    "rows", [[0, 0, 1, 1, *range(2, 12)], range(4)], ids=["twin samples", "four samples"]
)
@pytest.mark.parametrize("p", [1, 5])
def test_degenerate_data(rows, p):
    x, y = split(frame(12, 5).iloc[list(rows)])
    found = refine(x[:, :p], y, sweeps=300).columns
    exact = oracle.Posterior(x[:, :p], y).probability
    assert_close(found["probability"], exact[found["file_index"] - 1], 0.03)


@both_forms
def test_variables_that_the_covariates_explain_have_no_effect_and_join_no_group(p):
    data = frame(30, p)
    multiples = {f"times{factor}": factor * data.g5 for factor in (2, 3, 7)}
    data.assign(**multiples).to_csv("data.csv")
    rows = table_of(refine("data.csv", "y", covariate="g5")).set_index("variable")
    for name in multiples:
        assert rows.effect[name] == 0
        assert (rows.group == rows.group[name]).sum() == 1
    data[["y", "g5"]].assign(**multiples).to_csv("data.csv")
    with pytest.raises(DataError, match="no variable is left"):
        refine("data.csv", "y", covariate="g5")


def test_three_samples_are_too_few():
    with pytest.raises(DataError, match="3 samples leave 2 degrees of freedom"):
        refine(*split(frame(3, 10)))


@contextmanager
def sampling_without_end():
    """The command's process and its two workers, once they are sampling."""
    frame().to_csv("data.csv")
    options = f"-r y --sweeps {10**8} --threads 2 --memory 1G -q -o out.tsv"
    command, workers = [RPC, "refine", "data.csv", *options.split()], []
    with subprocess.Popen(command, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True) as process:
        try:
            children = psutil.Process(process.pid).children
            wait_until(lambda: len(children()) == 2)
            workers = children()
            wait_until(lambda: all(worker.io_counters().write_count > 3 for worker in workers))
            yield process, workers
        finally:
            process.kill()
            for worker in workers:
                with suppress(psutil.NoSuchProcess):
                    worker.kill()


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@needs_linux
def test_a_killed_worker_is_a_clear_error():
    with sampling_without_end() as (process, workers):
        workers[1].kill()  # whose error must not wait for the first worker's chains
        assert process.wait(20) == 1
        assert process.stderr.read().startswith("rpc: error: a worker process ended early")
        assert all(map(has_ended, workers))
    assert os.listdir() == ["data.csv"]


@needs_linux
def test_sigterm_leaves_no_worker_behind():
    with sampling_without_end() as (process, workers):
        process.send_signal(signal.SIGTERM)
        assert (process.wait(20), process.stderr.read()) == (143, "")
        wait_until(lambda: all(map(has_ended, workers)), 10)  # each at its next word of progress
    assert os.listdir() == ["data.csv"]


def test_the_residual_that_chooses_further_candidates_is_adjusted_for_the_covariates():
    data = frame(30, 40)
    inputs, given = inputs_from({"data": data, "response": "y", "covariate": "g9"})
    with runtime_from({}) as runtime:
        cohort, _ = open_cohort(inputs, runtime, gram_bytes, given)
        (dataset,) = datasets(cohort, runtime)
        context = context_for(cohort, dataset, RefineOptions(), runtime)
        target = replace(Target.of(dataset.responses, context), index=np.array([0, 1]))
        found = target.residual(context.eligible, np.array([0.5, -0.25]))
    z = (data - data.mean()) / data.std()
    fixed = oracle.fixed_columns(30, data[["g9"]].to_numpy())
    assert_close(found[:, 0], oracle.residual((z.y - 0.5 * z.g0 + 0.25 * z.g1).to_numpy(), fixed))
