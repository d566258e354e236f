"""Unattended runs: limits on memory and threads, signals, full disks and changing inputs."""

import bz2
import gzip
import json
import os
import resource
import signal
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import (
    ENVIRONMENT,
    RPC,
    assert_close,
    frame,
    needs_linux,
    refused,
    rpc,
    wait_until,
    write_hdf5,
)

from rpc_cli.runtime.job import job_memory, job_threads
from rpc_cli.runtime.memory import peak_resident, resident

pytestmark = needs_linux
MIB = 1 << 20


def limited(kind, size):
    return lambda: resource.setrlimit(kind, (size, size))


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """120 MB of float32, contiguous, and chunked by sample."""
    folder = tmp_path_factory.mktemp("large")
    values = np.random.default_rng(0).standard_normal((300, 100_000), np.float32)
    for name, chunks in (("contiguous", None), ("chunked", (1, 100_000))):
        with h5py.File(folder / name, "w") as file:
            file.create_dataset("x", data=values, chunks=chunks)
    return folder


def screen_of(path, *options):
    return "screen", path, "-r", "V1", "--samples-in", "rows", *options


@pytest.mark.parametrize("options", ["-k all", "--method fr -k 3"])
def test_a_matrix_larger_than_the_budget(large, options):
    expected = rpc(*screen_of(large / "contiguous", *options.split())).table
    Path("scratch").mkdir()
    tight = "--memory", "150M", "--tmpdir", "scratch", "--report", "r.json"
    table = rpc(*screen_of(large / "chunked", *options.split(), *tight)).table
    assert json.loads(Path("r.json").read_text())["peak_memory_bytes"] < 150 * MIB
    assert list(table.variable) == list(expected.variable)
    assert_close(table.score, expected.score)
    assert not os.listdir("scratch")


def test_the_default_budget_comes_from_the_job_and_grows_with_need(large):
    rpc(*screen_of(large / "chunked", "--report", "r.json"), env={"SLURM_MEM_PER_NODE": "300"})
    assert json.loads(Path("r.json").read_text())["peak_memory_bytes"] < 150 * MIB
    rpc(*screen_of(large / "contiguous"), env={"SLURM_MEM_PER_NODE": "160"})
    assert "is allowed" in refused(*screen_of(large / "chunked"), env={"SLURM_MEM_PER_NODE": "60"})


def test_many_samples_need_no_square_of_them():
    with h5py.File("tall", "w") as file:
        file["x"] = np.random.default_rng(0).standard_normal((200_000, 30), np.float32)
    assert len(rpc(*screen_of("tall", "--memory", "200M")).table) == 29


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/job/step",
            {
                "job/memory.max": 600 * MIB,
                "job/step/memory.max": "max",
                "job/cpu.max": "50000 100000",
            },
        ),
        (
            "4:memory:/job\n2:cpu,cpuacct:/job",
            {
                "memory/job/memory.limit_in_bytes": 600 * MIB,
                "cpu,cpuacct/cpu.cfs_quota_us": 100,
                "cpu,cpuacct/cpu.cfs_period_us": 100,
                "cpu,cpuacct/job/cpu.cfs_quota_us": -1,
            },
        ),
        (
            "0::/job",
            {"job/memory.max": 900 * MIB, "job/memory.high": 600 * MIB, "job/cpu.max": "1 1"},
        ),
        (
            "4:memory:/job\n2:cpuacct,cpu:/job",
            {
                "memory/job/memory.limit_in_bytes": 600 * MIB,
                "cpu,cpuacct/job/cpu.cfs_quota_us": 100,
                "cpu,cpuacct/job/cpu.cfs_period_us": 100,
            },
        ),
    ],
    ids=["v2", "v1", "v2 throttled", "v1 mounted under another spelling"],
)
def test_cgroup_limits(tmp_path, groups, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (job_threads({}, tmp_path), job_memory({}, tmp_path)) == (1, 600 * MIB)


@pytest.mark.parametrize(
    ("variables", "mebibytes"),
    [
        ("MEM_PER_CPU=100 CPUS_PER_TASK=3", 300),
        ("MEM_PER_CPU=100 CPUS_ON_NODE=8 GTIDS=0", 800),  # sbatch -n 8
        ("MEM_PER_CPU=100 CPUS_ON_NODE=8 CPUS_PER_TASK=1 GTIDS=0", 800),  # sbatch -n 8 -c 1
        ("MEM_PER_CPU=100 CPUS_ON_NODE=8 GTIDS=4,5,6,7", 200),  # srun, with four tasks here
        ("MEM_PER_NODE=800 CPUS_ON_NODE=8 GTIDS=0,1", 400),
        ("MEM_PER_NODE=800 CPUS_ON_NODE=8 GTIDS=0,1 PTY_PORT=4000", 800),  # srun --pty
    ],
)
def test_slurm_memory(tmp_path, variables, mebibytes):
    environment = dict(f"SLURM_{variable}".split("=") for variable in variables.split())
    assert job_memory(environment, tmp_path) == mebibytes * MIB


@pytest.mark.parametrize(
    "variables",
    [
        "SLURM_CPUS_PER_TASK=1",
        "SLURM_CPUS_ON_NODE=1",
        "SLURM_CPUS_ON_NODE=2 SLURM_GTIDS=0,1",
        "NSLOTS=1",
        "LSB_DJOB_NUMPROC=1",
        "NCPUS=1",
        "PBS_NUM_PPN=1",
        "OMP_NUM_THREADS=1,4",
    ],
)
def test_a_scheduler_limits_the_threads(tmp_path, variables):
    assert job_threads({}, tmp_path) == len(os.sched_getaffinity(0))
    assert job_threads(dict(variable.split("=") for variable in variables.split()), tmp_path) == 1


def test_without_proc_freed_memory_does_not_count():
    np.ones(100 * MIB, np.uint8)
    without_proc = resident(status=Path("absent"))
    assert abs(without_proc - resident()) < 10 * MIB
    assert without_proc < peak_resident() - 50 * MIB


def started(*arguments, **options):
    """A run that has begun to write its results, which takes a long time to finish."""
    Path("out.tsv").write_text("earlier")
    command = [RPC, *map(str, arguments), "--all-responses", "-k", "1", "-o", "out.tsv", "-q"]
    process = subprocess.Popen(command, env=ENVIRONMENT, stderr=subprocess.PIPE, **options)
    wait_until(lambda: any(path.stat().st_size for path in Path().glob(".out.tsv.*")))
    return process


@pytest.fixture
def endless():
    with h5py.File("data.h5", "w") as file:
        file["x"] = np.random.default_rng(0).normal(size=(19, 30_000))  # too few for warnings
    return "screen", "data.h5", "--samples-in", "rows", "--lambda", "9"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_the_earlier_output(endless, number):
    with started(*endless) as process:
        process.send_signal(number)
        assert process.communicate(timeout=30)[1] == b""
    assert process.returncode == (-number if number == signal.SIGKILL else 128 + number)
    assert Path("out.tsv").read_text() == "earlier"
    left = set(os.listdir()) - {"data.h5", "out.tsv"}
    assert [name[-8:] for name in left] == [".partial"] * (number == signal.SIGKILL)


def test_a_signal_while_waiting_for_input():
    command = [RPC, "screen", "-", "-r", "y"]
    with subprocess.Popen(command, env=ENVIRONMENT, stdin=subprocess.PIPE) as process:
        process.stdin.write(b"a,1\n" * 100_000)  # more than a pipe holds, so it is being read
        process.stdin.flush()
        process.terminate()
        assert process.wait(30) == 143


def test_a_one_core_job_computes_on_one_thread(endless):
    core = {min(os.sched_getaffinity(0))}
    with started(*endless, preexec_fn=lambda: os.sched_setaffinity(0, core)) as process:
        threads = len(os.listdir(f"/proc/{process.pid}/task"))
        process.kill()
    assert threads == 2  # the other one sleeps until a signal comes


def test_an_input_replaced_between_passes(endless):
    with started(*endless) as process:
        write_hdf5(frame(), "new.h5")
        os.replace("new.h5", "data.h5")
        assert b"data.h5: the file changed" in process.communicate(timeout=60)[1]
    assert (process.returncode, Path("out.tsv").read_text()) == (1, "earlier")


@pytest.mark.parametrize(
    "command",
    [
        "screen data.h5 -r y -k all -o out.tsv",
        "gram data.h5 -o out.tsv",
        "convert data.h5 -o out.h5",
        "convert data.h5 -o out.parquet",
    ],
)
def test_no_room_for_the_output(command):
    write_hdf5(frame(24, 400), "data.h5")
    earlier = Path(command.split()[-1])
    earlier.write_text("earlier")
    message = refused(*command.split(), preexec_fn=limited(resource.RLIMIT_FSIZE, 10_000))
    assert f"{earlier}: cannot write" in message
    assert earlier.read_text() == "earlier"
    assert len(os.listdir()) == 2


def test_no_room_for_scratch(large):
    command = screen_of(large / "chunked", "--memory", "150M", "--tmpdir", ".")
    assert "--tmpdir" in refused(*command, preexec_fn=limited(resource.RLIMIT_FSIZE, MIB))
    assert not os.listdir()


def test_no_home_to_write_in():
    write_hdf5(frame(), "data.h5")
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"], "/proc/nowhere")
    assert rpc("select", "data.h5", "-r", "y", "--plot", "p.png", "-q", env=nowhere).err == ""


@pytest.mark.parametrize(
    ("shape", "message"), [((10**7, 10**10), "past the limit"), ((10**6, 10**6), "needs about")]
)
def test_an_absurd_shape(shape, message):
    with h5py.File("data.h5", "w") as file:
        file.create_dataset("x", shape, "f4", chunks=(10, 10))[0, 0] = 1
    assert message in refused(
        *screen_of("data.h5"), preexec_fn=limited(resource.RLIMIT_AS, 2048 * MIB)
    )


@pytest.mark.parametrize(
    ("compress", "filling"), [(gzip.compress, b"0"), (bz2.compress, b"a,1,2,3\n")]
)
def test_a_compression_bomb(compress, filling):
    Path("bomb").write_bytes(
        compress(b"gene,a,b,c\n") + compress(filling * (MIB // len(filling))) * 4000
    )
    message = refused("screen", "bomb", "-r", "a", "--memory", "512M")
    assert "compression bomb" in message or "a line of bomb" in message
