"""A run stays within --memory, and one that works under a cap works under any larger one."""

import gc
import json
import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from support import ENVIRONMENT, needs_linux, rpc, run

from rpc_cli import DataError, screen
from rpc_cli.runtime.memory import _return_freed_pages, resident

pytestmark = needs_linux


def write(n, p):
    """V2 has a missing value, and so other samples than V1."""
    values = np.random.default_rng(0).standard_normal((n, p))
    values[3, 1] = np.nan
    with h5py.File("data.h5", "w") as file:
        file["x"] = values


def arguments(command, cap):
    fixed = f"data.h5 --samples-in rows -r V1 -k 5 --memory {cap}M --report r.json"
    return *command.split(), *fixed.split()


def works(command, cap, **options):
    ran = run(*arguments(command, cap), **options)
    if ran.code:
        assert "too little memory" in ran.err
        return False
    assert json.loads(Path("r.json").read_text())["peak_memory_bytes"] <= cap << 20
    return True


def least_cap(command):
    """From what each refusal says is needed, since that depends on the machine's libraries."""
    cap = 40
    while (ran := run(*arguments(command, cap))).code:
        cap = int(ran.err.split("needs about ")[1].split("M")[0]) + 2
    return cap + 2  # the resident size differs a little from run to run


def test_holding_the_matrix_never_takes_the_room_of_a_pass():
    write(100, 30_000)
    least = least_cap("screen --method fr")
    # Within this range, the 24 MB of the matrix come to fit.
    assert all(works("screen --method fr", cap) for cap in range(least + 8, least + 44, 8))


def test_several_factors_and_gram_matrices_need_no_more_than_one():
    write(1500, 3200)
    enough = least_cap("screen --lambda p") + 12
    assert works("screen --lambda auto", enough)
    assert works("screen --lambda p -r V2", enough)


def test_compiling_the_solver_counts_against_the_cap(tmp_path):
    write(100, 3000)
    least = least_cap("select")
    assert works("select", least, env={"NUMBA_CACHE_DIR": str(tmp_path / "cold")})


@needs_linux
@pytest.mark.parametrize(
    ("to_find_cap", "options"),
    [("", "--folds 150"), ("--covariate site", "--covariate site --folds 2")],
)
def test_many_folds_and_many_covariate_levels_stay_within_the_cap(to_find_cap, options):
    """Many folds must fit in what two folds need."""
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(6000, 3)).round(3), columns=["y", "a", "b"])
    data["site"] = [f"site{i % 150}" for i in range(len(data))]
    data.rename("s{}".format).to_csv("data.csv")
    cap, command = 200, ("select", "data.csv", "-r", "y", "--report", "r.json")
    while (ran := run(*command, *to_find_cap.split(), "--folds", 2, "--memory", f"{cap}M")).code:
        cap = int(re.search(r"needs about (\d+)M", ran.err)[1]) + 10
    rpc(*command, *options.split(), "--memory", f"{cap}M")
    assert json.loads(Path("r.json").read_text())["peak_memory_bytes"] <= cap << 20


def test_the_levels_of_a_response_are_taken_in_batches():
    """All at once, each copy of them would take 24 MB."""
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(30_000, 3)).round(3), columns=["a", "b", "c"])
    data.assign(kind=random.integers(100, size=len(data))).rename("s{}".format).to_parquet("data")
    options = "-r kind --categorical kind --method sis --memory 160M --report r.json"
    assert len(rpc("screen", "data", *options.split()).table) == 300
    assert json.loads(Path("r.json").read_text())["peak_memory_bytes"] <= 160 << 20


def test_the_default_budget_in_python_allows_for_what_the_process_holds(monkeypatch):
    x = np.random.default_rng(0).normal(size=(2500, 2600))  # its Gram matrix needs about 90M
    gc.collect()
    _return_freed_pages()  # of earlier tests, or the screen would find room by doing so
    monkeypatch.setenv("SLURM_MEM_PER_NODE", str(int((resident() / 2**20 + 20) / 0.9)))
    with pytest.raises(DataError, match="too little memory"):
        screen(x, "V1", k=1)


def test_the_eigendecomposition_does_without_a_workspace_that_cannot_be_had():
    """As with 32-bit LAPACK from order 32,767. Here the address space is too small for it."""
    script = """
import resource, numpy as np, psutil, scipy.linalg
from rpc_cli.ridge.linalg import Spectrum
matrix = np.diag(np.arange(1.0, 1801))
scipy.linalg.eigh(matrix[:300, :300] + 1), np.linalg.eigh(matrix[:300, :300] + 1)
limit = psutil.Process().memory_info().vms + 3 * matrix.nbytes
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
print(Spectrum.of(matrix, 1800).eigenvalues.sum())
"""
    one_thread = ENVIRONMENT | {"OPENBLAS_NUM_THREADS": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=one_thread)
    assert float(printed) == 1800 * 1801 / 2
