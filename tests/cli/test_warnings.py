"""Python's own warnings, which reach the user as one plain line."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ENVIRONMENT, frame, rpc

DATA = frame()


@pytest.fixture(autouse=True)
def _data_file():
    DATA.to_csv("data.csv")


# No input is meant to make numpy warn, so this command is careless on purpose.
CARELESS = """
import operator
import numpy as np
import typer
from rpc_cli.cli.options import command
from rpc_cli.cli.run import start
from rpc_cli.runtime.runtime import Plan
from rpc_cli.options.data import OutputOptions, ResourceOptions
from rpc_cli.workflows import Findings

def step(span):
    if span.start % 2:
        return np.ones(1) / 0
    return np.full(1, 2.0) / 0

@command()
def careless(to: OutputOptions, resources: ResourceOptions, observer):
    with start(resources, to, [], observer) as run:
        spans = [slice(first, first + 1) for first in range(8)]
        run.runtime.map_reduce("Dividing", step, operator.add, Plan(spans, run.runtime.threads))
        run.write(Findings(columns=["x"], blocks=[], draw=print, report=dict))

if __name__ == "__main__":
    typer.run(careless)
"""


def careless(options, filters):
    Path("careless.py").write_text(CARELESS)
    return subprocess.run(
        [sys.executable, "careless.py", "-q", "--report", "report.json", *options.split()],
        env=ENVIRONMENT | {"PYTHONWARNINGS": filters},
        capture_output=True,
        text=True,
        timeout=150,
    )


@pytest.mark.parametrize("options", ["--threads 1", "--threads 2", "--cluster local:1"])
def test_a_python_warning_is_one_plain_line(options):
    done = careless(options, filters="")
    (text,) = json.loads(Path("report.json").read_text())["warnings"]
    assert (done.returncode, done.stderr) == (0, f"rpc: warning: {text}\n")
    assert "divide by zero" in text
    assert ".py" not in text


@pytest.mark.parametrize("options", ["--threads 1", "--threads 2", "--cluster local:1"])
def test_a_python_warning_can_still_fail_the_run(options):
    done = careless(options, filters="error")
    assert done.returncode == 1
    assert done.stderr.startswith("rpc: error: a fault in rpc (RuntimeWarning('divide by zero")


def test_a_warning_of_every_list_is_shown_only_for_the_first_few():
    random = np.random.default_rng(0)
    alike = random.normal(size=(40, 1)) + 0.1 * random.normal(size=(40, 12))
    pd.DataFrame(alike).add_prefix("g").to_csv("alike.csv", index_label="sample")
    options = "--all-responses --sweeps 10 --threads 1 --report report.json"
    said = rpc("refine", "alike.csv", *options.split()).err
    assert said.count("not converged") == 3
    assert said.count("more lists have warnings of convergence") == 1
    assert Path("report.json").read_text().count("not converged") > 4
