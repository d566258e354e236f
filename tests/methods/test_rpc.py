"""RPC against its dense definition, and the top-k shortcut against the full ranking."""

import re
from importlib import import_module
from textwrap import dedent

import mpmath
import numpy as np
import oracle
import pytest
from support import assert_close, frame, in_file_order, rpc, split, write_hdf5

from rpc_cli import DataError, UsageError, screen

WRITERS = {
    "hdf5": write_hdf5,
    "gzip hdf5": lambda data, path, way: write_hdf5(
        data, path, way, compression="gzip", chunks=(5, 7)
    ),
    "parquet": lambda data, path, way: (data if way == "rows" else data.T).to_parquet(path),
    "text": lambda data, path, way: (data if way == "rows" else data.T).to_csv(path),
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("way", ["rows", "columns"])
@pytest.mark.parametrize(("n", "p"), [(24, 90), (70, 12)])
def test_every_format_chunk_size_and_thread_count(writer, way, n, p):
    data = frame(n, p)
    WRITERS[writer](data, "data", way)
    x, y = split(data)
    for chunk_size, threads in [(1, 1), (7, 3), (None, 2)]:
        result = screen("data", "y", lambda_="p/n", k="all", chunk_size=chunk_size, threads=threads)
        assert_close(in_file_order(result), oracle.rpc(x, y, p / n))
        assert_close(in_file_order(result, "correlation"), oracle.sis(x, y))
        assert list(in_file_order(result, "variable")) == list(data.columns.drop("y"))


def test_the_command_across_several_panels():
    data = frame(300, 700)
    write_hdf5(data, "data.h5")
    table = rpc("screen", "data.h5", "-r", "y", "--lambda", "2", "-k", "all").table
    assert_close(in_file_order(table), oracle.rpc(*split(data), 2))
    assert list(table["rank"]) == list(range(1, 701))
    assert table.score.abs().is_monotonic_decreasing


def hard_case(name):
    n, p = {
        "p near n": (40, 42),
        "p = n": (40, 40),
        "p = n - 1": (40, 39),
        "p below n": (40, 15),
    }.get(name, (30, 600))
    x, y = split(frame(n, p, seed=3))
    random = np.random.default_rng(4)
    if name == "near twins":
        x[1] = x[0] + 1e-5 * random.normal(size=p)
        x[0, 77] += 0.3  # the one variable that tells them apart has a leverage near 1
    elif name == "duplicates":
        x[:, 300:] = x[:, :300]
    elif name == "spike":
        x[:, 5], x[7, 5], y[7] = 0, 1, y[7] + 20
    elif name == "near 1e9":
        x, y = x + 1e9, y + 1e9
    elif name == "near 1e-12":
        x, y = x * 1e-12, y * 1e-12
    elif name == "strong factor":
        x += 30 * random.normal(size=(n, 1))
    return x, y


@pytest.mark.parametrize("lam", [0.01, 20.0, 5000.0])
@pytest.mark.parametrize(
    "name",
    [
        "plain",
        "near twins",
        "duplicates",
        "spike",
        "near 1e9",
        "near 1e-12",
        "strong factor",
        "p near n",
        "p = n",
        "p = n - 1",
        "p below n",
    ],
)
def test_the_top_k_is_the_head_of_all(name, lam):
    x, y = hard_case(name)
    expected = oracle.rpc(x, y, lam)
    for data, response in [(x, y), (np.column_stack([x, y]), f"V{x.shape[1] + 1}")]:
        everything = screen(data, response, lambda_=lam, k="all")
        assert_close(in_file_order(everything), expected, 1e-8)
        for k, chunk_size in [(1, 64), (9, 17)]:
            top = screen(data, response, lambda_=lam, k=k, chunk_size=chunk_size).columns
            assert list(top["file_index"]) == list(everything.columns["file_index"][:k])
            assert_close(top["score"], everything.columns["score"][:k])


def test_duplicates_rank_in_file_order():
    x, y = hard_case("duplicates")
    index = screen(x, y, k=40, chunk_size=37, threads=3).columns["file_index"]
    assert list(index[1::2]) == list(index[::2] + 300)


@pytest.mark.parametrize(("n", "p"), [(8, 14), (14, 6)])
def test_a_tiny_lambda_against_exact_arithmetic(n, p):
    x, y = split(frame(n, p))
    with mpmath.workdps(60):
        z = mpmath.matrix(oracle.standardise(np.column_stack([y, x])).tolist())
        z -= mpmath.ones(n) * z / n
        inverse = (z.T * z + mpmath.diag([0] + [mpmath.mpf("1e-12")] * p)) ** -1
        expected = [
            float(-inverse[0, i] / mpmath.sqrt(inverse[0, 0] * inverse[i, i]))
            for i in range(1, p + 1)
        ]
    assert_close(in_file_order(screen(x, y, lambda_=1e-12, k="all")), expected)


def test_no_penalty_gives_ordinary_partial_correlations():
    data = frame(50, 8)
    x, y = split(data)
    expected = []
    for j in range(8):
        others = np.column_stack([np.ones(50), np.delete(x, j, axis=1)])
        expected.append(
            np.corrcoef(oracle.residual(x[:, j], others), oracle.residual(y, others))[0, 1]
        )
    assert_close(in_file_order(screen(x, y, lambda_=0)), expected)
    assert_close(in_file_order(screen(data.to_numpy(), "V5", lambda_=0)), expected)


def test_both_forms_agree():
    """With n − 1 predictors, a response among the variables takes the n × n form."""
    x, y = split(frame(30, 29))
    by_variables, by_samples = (
        screen(x, y, k="all"),
        screen(np.column_stack([x, y]), "V30", k="all"),
    )
    assert by_variables.screens[0]["lambda"] == by_samples.screens[0]["lambda"]
    assert_close(in_file_order(by_variables), in_file_order(by_samples))


def test_constant_variables_can_tip_the_form():
    x, y = split(frame(20, 6))
    padded = np.column_stack([x, np.ones((20, 80))])
    assert_close(in_file_order(screen(padded, y, lambda_=0)), oracle.rpc(x, y, 0))


def test_no_penalty_is_refused_where_scores_are_undefined():
    with pytest.raises(UsageError, match="fewer variables than samples"):
        screen(*split(frame(10, 30)), lambda_=0)
    x, y = split(frame(30, 5))
    with pytest.raises(DataError, match="combinations of others"):
        screen(np.column_stack([x, x[:, 0] + x[:, 1]]), y, lambda_=0)


@pytest.mark.parametrize(("n", "p"), [(40, 400), (40, 45), (60, 12)])
def test_auto_minimises_the_restricted_likelihood(n, p):
    random, picks = np.random.default_rng(1), set()
    x, _ = split(frame(n, p))
    for noise in (0.01, 1, 3, 10, 100):
        y = x @ random.normal(size=p) / np.sqrt(p) + noise * random.normal(size=n)
        expected = oracle.auto_lambda(x, y)
        picks.add(expected)
        assert screen(x, y).screens[0]["lambda"] == pytest.approx(expected)
        assert screen(np.column_stack([y, x]), "V1").screens[0]["lambda"] == pytest.approx(expected)
    assert len(picks) > 1


def test_a_small_lambda_near_p_equal_n_is_warned_of():
    x, y = split(frame(30, 40))
    assert "--lambda auto" in screen(x, y, lambda_="p/n").warnings[0]
    assert not screen(x, y, lambda_=5).warnings


def test_the_algorithm_that_opens_the_module():
    (x, y), module = split(frame()), import_module("rpc_cli.methods.rpc")
    code = dedent("\n".join(re.findall(r"^    .*", module.__doc__, re.MULTILINE)))
    names = {"np": np, "X": x, "y": y, "λ": 7, "n": len(y), "k": 5}
    exec(code, names)
    assert_close(names["scores"], oracle.rpc(x, y, 7))
    assert list(screen(x, y, lambda_=7, k=5).columns["file_index"] - 1) == list(names["top"])
