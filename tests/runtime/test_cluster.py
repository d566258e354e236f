"""Real Dask schedulers and worker processes, on loopback."""

import operator
import os
import re
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
import psutil
import pytest
from distributed import Client, Event
from forked import run_forked
from support import (
    BIN,
    ENVIRONMENT,
    PATIENCE,
    RPC,
    Ran,
    frame,
    needs_linux,
    refused,
    rpc,
    wait_until,
    write_hdf5,
)

from rpc_cli.runtime.cluster import Cluster

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
OPTIONS = ["-r", "y", "-r", "g5", "--covariate", "g9", "-k", 6, "--chunk-size", 16]
SCREEN = ["screen", "data.h5", *OPTIONS]
IMPATIENT = {"DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT": "0.1s"}


def quickly(*arguments):
    """A forked run, which will do for --cluster when the workers are not its own."""
    code, out, err = run_forked(list(map(str, arguments)), os.getcwd(), PATIENCE)
    return Ran(code, out.decode(), err.decode())


class Dask:
    """A scheduler and its workers, with a client of our own to watch and hinder them."""

    def __init__(self, stack, folder):
        self._stack, self._folder = stack, folder
        self.file = str(folder / "scheduler.json")
        self._start("scheduler", "--port", "0")
        self.start_worker()
        self.start_worker()
        rpc("--version")  # so that the server of forked runs starts meanwhile
        wait_until(lambda: Path(self.file).read_text().endswith("}"))
        self.client = stack.enter_context(Client(scheduler_file=self.file, set_as_default=False))
        # Otherwise an idle worker would take over the task that a test means to hold up.
        self.client.run_on_scheduler(
            lambda dask_scheduler: dask_scheduler.periodic_callbacks["stealing"].stop()
        )

    def _start(self, *arguments):
        command = [BIN / "dask", *arguments, "--scheduler-file", self.file, *LOOPBACK]
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL, cwd=self._folder
        )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)

    def start_worker(self):
        limits = "--nthreads", "1", "--memory-limit", "4G"
        self._start("worker", *limits, "--no-nanny", "--local-directory", self._folder)

    @property
    def workers(self):
        """In the order of their lanes."""
        return list(self.client.nthreads())

    def run(self, *arguments):
        return quickly(*arguments, "--cluster", self.file)

    @contextmanager
    def busy(self, worker):
        """Keep the worker's one thread from starting anything else."""
        began, may_end = Event(client=self.client), Event(client=self.client)
        task = self.client.submit(
            lambda began, may_end: (began.set(), may_end.wait()), began, may_end, workers=[worker]
        )
        began.wait(60)
        try:
            yield
        finally:
            may_end.set()
            task.release()

    @contextmanager
    def paused(self, *workers):
        """Lower their memory limit to less than they use."""
        self._limit_memory(workers, 1, "paused")
        try:
            yield
        finally:
            self._limit_memory(workers, 4e9, "running")

    def _limit_memory(self, workers, size, status):
        self.client.run(
            lambda dask_worker: setattr(dask_worker.memory_manager, "memory_limit", size),
            workers=list(workers),
        )

        def statuses():
            known = self.client.sync(self.client.scheduler.identity)["workers"]
            return {known[worker]["status"] for worker in workers}

        wait_until(lambda: statuses() == {status})

    def wait_for_a_task_on(self, worker):
        wait_until(lambda: any("rpc-" in key for key in self.client.processing()[worker]))

    def wait_for_lane_on(self, worker):
        """Until the worker has done all that it can, and keeps just one subtotal."""

        def is_done():
            kept = [key for key in self.client.has_what()[worker] if "reduce_batch" in key]
            return len(kept) == 1 and not self.client.processing()[worker]

        wait_until(is_done, seconds=20)


@pytest.fixture(scope="module")
def _shared_dask(tmp_path_factory):
    with ExitStack() as stack:
        yield Dask(stack, tmp_path_factory.mktemp("dask"))


@pytest.fixture
def dask(_shared_dask):
    write_hdf5(frame(30, 200), "data.h5")
    _shared_dask.client.wait_for_workers(2, timeout=90)
    return _shared_dask


@pytest.fixture
def background():
    with ThreadPoolExecutor() as pool:
        yield pool.submit


def assert_as_without_cluster(ran, *arguments):
    assert ran.code == 0, ran.err
    pd.testing.assert_frame_equal(ran.table, rpc(*arguments).table, rtol=1e-8)


@pytest.mark.parametrize(
    "command",
    [
        *(f"screen data.h5 --method {method}" for method in ("sis", "fr", "lmm")),
        "refine data.h5 --sweeps 20",
        "screen data.csv",
        "screen tall.h5 --transform rank",
    ],
)
def test_the_result_is_that_of_one_machine(dask, command):
    frame(30, 200).to_csv("data.csv")
    write_hdf5(frame(200, 12), "tall.h5")
    Path("scratch").mkdir()
    arguments = *command.split(), *OPTIONS, "--tmpdir", "scratch"
    ran = dask.run(*arguments)
    assert_as_without_cluster(ran, *arguments)
    assert "Cluster: 2 workers" in ran.err
    assert not os.listdir("scratch")


@pytest.mark.parametrize("shape", [(30, 200), (200, 12)])
def test_single_precision(dask, shape):
    write_hdf5(frame(*shape).astype("float32"), "x.h5")
    ran = dask.run("screen", "x.h5", *OPTIONS, "--precision", "single")
    assert re.search("Single precision kept about [5-7] digits", ran.err)
    error = (ran.table.score - rpc("screen", "x.h5", *OPTIONS).table.score).abs().max()
    assert 1e-10 < error < 1e-5


def test_a_study(dask):
    arguments = "study", "-n", 30, "-p", 80, "--replicates", 2, "--design", "ar"
    assert_as_without_cluster(dask.run(*arguments), *arguments)


def test_the_client_receives_one_gram_matrix(dask):
    write_hdf5(frame(200, 600), "data.h5")
    ran = dask.run("gram", "data.h5", "-o", "data.gram", "--chunk-size", 64)
    received = int(re.search(r"(\d+)K received", ran.err)[1]) * 1024
    assert 1 < received / (8 * 200**2) < 1.2
    assert_as_without_cluster(rpc(*SCREEN, "--gram", "data.gram"), *SCREEN)


def test_a_pass_shows_progress_keeps_one_subtotal_and_merges_in_order(dask, background):
    first, second = dask.workers
    spans = [slice(start, start + 1) for start in range(16)]
    done = []
    with dask.busy(first):
        total = background(
            Cluster(dask.client, "here").map_reduce, repr, operator.iadd, spans, done.append
        )
        wait_until(lambda: done == [2, 2, 2, 2], seconds=20)
        dask.wait_for_lane_on(second)
    assert total.result() == "".join(map(repr, spans))
    assert sum(done) == 16


def test_the_first_error_in_the_file_is_reported_though_it_comes_last(dask, background):
    data = frame(30, 200)
    data.iloc[3, [70, 150]] = float("inf")
    write_hdf5(data, "data.h5")
    first, _ = dask.workers

    def has_failed(dask_scheduler):
        return any(task.state == "erred" for task in dask_scheduler.tasks.values())

    with dask.busy(first):
        ran = background(dask.run, *SCREEN)
        wait_until(lambda: dask.client.run_on_scheduler(has_failed), seconds=20)
        time.sleep(0.1)  # for rpc to hear of it
    assert ran.result().code == 1
    assert "'g70' (@71) in sample 's3' is infinite" in ran.result().err


@needs_linux
def test_a_file_that_workers_cannot_see(dask):
    # Through /proc/self this path leads to the file for rpc alone, as a local disk would.
    ran = dask.run("screen", "/proc/self/cwd/data.h5", "-r", "y")
    assert ran.code == 1
    assert "a worker cannot read the file" in ran.err


@needs_linux
@pytest.mark.parametrize("is_deleted", [False, True])
def test_a_link_to_standard_input(dask, is_deleted):
    expected = rpc(*SCREEN).table
    os.symlink("/dev/stdin", "link")
    with open("data.h5", "rb") as file:
        if is_deleted:
            os.unlink("data.h5")
        ran = rpc("screen", "link", *OPTIONS, "--cluster", dask.file, stdin=file)
    pd.testing.assert_frame_equal(ran.table, expected, rtol=1e-8)


def test_all_workers_stay_paused(dask):
    with dask.paused(*dask.workers):
        message = refused(*SCREEN, "--cluster", dask.file, env=IMPATIENT)
    assert "stays paused for lack of memory" in message
    assert "--memory-limit" in message


def test_a_worker_stays_paused_with_a_task_to_do(dask, background):
    _, second = dask.workers
    with ExitStack() as pause:
        with dask.busy(second):
            message = background(refused, *SCREEN, "--cluster", dask.file, env=IMPATIENT)
            dask.wait_for_a_task_on(second)
            pause.enter_context(dask.paused(second))
            time.sleep(0.7)
            assert not message.done()  # since the task that it is running may free the memory
        assert f"the worker at {second} stays paused" in message.result(20)


def test_a_brief_pause(dask, background):
    _, second = dask.workers
    with ExitStack() as pause:
        with dask.busy(second):
            ran = background(dask.run, *SCREEN)
            dask.wait_for_a_task_on(second)
            pause.enter_context(dask.paused(second))
        time.sleep(0.7)
    assert_as_without_cluster(ran.result(), *SCREEN)


def test_a_paused_worker_that_holds_only_a_result(dask, background):
    first, second = dask.workers
    with ExitStack() as pause:
        with dask.busy(second):
            ran = background(rpc, *SCREEN, "--cluster", dask.file, env=IMPATIENT)
            dask.wait_for_lane_on(first)
            pause.enter_context(dask.paused(first))
            time.sleep(0.7)
        assert_as_without_cluster(ran.result(20), *SCREEN)


def test_a_worker_is_killed_with_its_subtotal(dask, background):
    first, second = dask.workers
    with dask.busy(second):
        ran = background(dask.run, *SCREEN)
        dask.wait_for_lane_on(first)
        psutil.Process(dask.client.run(os.getpid)[first]).kill()
        wait_until(lambda: dask.workers == [second])
    dask.start_worker()  # for any later test
    assert_as_without_cluster(ran.result(), *SCREEN)


@needs_linux
def test_a_local_cluster_listens_on_loopback_only_and_ends_with_the_run():
    write_hdf5(frame(19, 3000), "data.h5")  # too few samples for warnings
    Path("scratch").mkdir()
    command = [
        RPC,
        "screen",
        "data.h5",
        "--all-responses",
        "--cluster",
        "local:2",
        "--tmpdir",
        "scratch",
    ]
    with subprocess.Popen(
        command, env=ENVIRONMENT, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert process.stdout.readline().startswith(b"rank")  # and then it waits for us to read
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]
        listening = [
            c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"
        ]
        process.terminate()
        assert process.wait(30) == 143
        assert process.stderr.read() == b""
    assert set(listening) == {"127.0.0.1"}
    wait_until(lambda: not any(p.is_running() and p.status() != "zombie" for p in family))
    assert not os.listdir("scratch")


def test_a_scheduler_that_cannot_be_reached():
    command = "screen", write_hdf5(frame(), "data.h5"), "-r", "y", "--cluster"
    hurry = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "0.1s"}
    with socket.socket() as ours:  # bound, so that nothing else can be there, but not listening
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "cannot reach" in refused(*command, address, env=hurry)
    ran = quickly(*command, "local:many")
    assert (ran.code, "local:4" in ran.err) == (2, True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\x89HDF", "is not JSON"),
        (b"[]", "holds no address"),
        (b"{}", "holds no address"),
        (b'{"address": 8786}', "holds no address"),
        ("folder", "Is a directory"),
        ("absent", "no such scheduler file"),
    ],
)
def test_a_bad_scheduler_file(content, cause):
    if content == "folder":
        Path("file").mkdir()
    elif content != "absent":
        Path("file").write_bytes(content)
    ran = quickly("screen", write_hdf5(frame(), "data.h5"), "-r", "y", "--cluster", "file")
    assert ran.code == 1
    assert ran.err.startswith("rpc: error: --cluster file: ")
    assert cause in ran.err
