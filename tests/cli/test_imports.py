"""The heavy libraries that each command imports. Imports are most of the time of a small run.

Each run starts a fresh process, because the forked ones have every module loaded already.
"""

import re

import pytest
from support import frame, rpc, write_hdf5

import rpc_cli

HEAVY = {
    *("numpy", "scipy", "h5py", "hdf5plugin", "pyarrow", "pandas", "python_calamine"),
    *("numba", "matplotlib", "dask", "distributed", "rich"),
}
EXPECTED = {
    "--version": "",
    "--help": "rich",
    "screen --help": "rich",
    "screen data.h5 -r y": "numpy h5py",
    "screen data.csv -r y": "numpy pyarrow",
    "screen data.parquet -r y": "numpy pyarrow",
    "screen data.h5 --pheno traits.csv -r age": "numpy h5py",
    "screen data.h5 -r y --method lmm": "numpy h5py scipy",
    "screen data.h5 -r y --method marginal": "numpy h5py scipy",
    "screen data.h5 -r y --plot plot.png": "numpy h5py matplotlib",
    "refine data.h5 -r y --sweeps 10 --threads 1": "numpy h5py",
    "select data.h5 -r y --strength 1": "numpy h5py numba scipy",
    "predict model.json data.h5": "numpy h5py scipy",
    "evaluate data.h5 -r y --method SIS --splits 1 -k 3": "numpy h5py numba scipy rich",
    "inspect data.h5": "numpy h5py",
    "convert data.h5 -o copy.tsv": "numpy h5py",
    "gram data.h5 -o data.gram": "numpy h5py",
    "simulate -n 5 -p 20 -o simulated.tsv": "numpy",
    "study -n 10 -p 20 --design iid --method RPC1 --replicates 1": "numpy",
}


@pytest.mark.parametrize(("command", "expected"), EXPECTED.items())
def test_a_command_imports_only_the_libraries_that_it_uses(command, expected):
    data = frame()
    write_hdf5(data, "data.h5")
    data.to_csv("data.csv")
    data.to_parquet("data.parquet")
    data.y.rename("age").to_csv("traits.csv")
    if command.startswith("predict"):
        rpc_cli.select("data.h5", "y", strength=0.5, model="model.json")
    log = rpc(*command.split(), env={"PYTHONPROFILEIMPORTTIME": "1"}).err
    imported = set(re.findall(r"^import time:.*\| +(\w+)\b", log, re.MULTILINE))
    assert imported & HEAVY == set(expected.split())
    if command == "screen data.h5 -r y":
        assert not re.findall(r"\| +(numpy\.ma|hashlib|html)$", log, re.MULTILINE)
