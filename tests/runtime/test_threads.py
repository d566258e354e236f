"""The threads of BLAS, which belong to the whole process."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import oracle
import pytest
from support import ENVIRONMENT, assert_close, frame, in_file_order, split
from threadpoolctl import threadpool_info, threadpool_limits

import rpc_cli
from rpc_cli.runtime.job import usable_cores
from rpc_cli.runtime.threads import blas_threads, ordered_map

DATA = frame()
CALLERS_THREADS = 3


@pytest.fixture(autouse=True)
def _data_file():
    DATA.to_csv("data.csv")


def numpy_threads():
    (library,) = [info for info in threadpool_info() if "numpy" in info["filepath"]]
    return library["num_threads"]


@pytest.fixture
def callers_setting():
    if not any("numpy" in info["filepath"] for info in threadpool_info()):
        pytest.skip("this numpy has no BLAS of its own")
    if usable_cores() < 2:
        pytest.skip("BLAS gets only one thread here")
    with threadpool_limits(CALLERS_THREADS, "blas"):
        yield


@pytest.mark.usefixtures("callers_setting")
class TestBlasThreads:
    @pytest.mark.parametrize(("first_to_end", "then"), [(0, 2), (1, 1)])
    def test_contexts_in_two_threads_end_in_either_order(self, first_to_end, then):
        with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
            threads, stacks = [one, other], [ExitStack(), ExitStack()]
            one.submit(stacks[0].enter_context, blas_threads(1)).result()
            other.submit(stacks[1].enter_context, blas_threads(2)).result()
            seen = [numpy_threads()]
            for number in (first_to_end, 1 - first_to_end):
                threads[number].submit(stacks[number].close).result()
                seen.append(numpy_threads())
        assert seen == [1, then, CALLERS_THREADS]

    def test_a_generator_that_an_error_leaves_open(self):
        results = ordered_map(abs, range(9), workers=2, threads=2)

        def fail():
            with blas_threads(2):
                next(results)
                raise ArithmeticError(numpy_threads())

        with pytest.raises(ArithmeticError, match="1"):
            fail()
        assert numpy_threads() == CALLERS_THREADS
        results.close()
        assert numpy_threads() == CALLERS_THREADS

    def test_screens_that_overlap(self):
        """Each call waits on a pipe for its data, so the first to begin is the first to end."""
        with ThreadPoolExecutor(2) as pool, ExitStack() as stack:
            calls = []
            for name in ("first", "second"):
                os.mkfifo(name)
                call = pool.submit(rpc_cli.screen, name, "y", lambda_=7, k="all", threads=1)
                calls.append((call, stack.enter_context(open(name, "w"))))
            for call, pipe in calls:
                assert numpy_threads() == 1
                DATA.to_csv(pipe)
                pipe.close()
                assert_close(in_file_order(call.result()), oracle.rpc(*split(DATA), 7))
            assert numpy_threads() == CALLERS_THREADS


@pytest.mark.usefixtures("callers_setting")
def test_blas_never_gets_more_threads_than_there_are_cores():
    with blas_threads(4 * usable_cores()):
        assert numpy_threads() <= usable_cores()


def test_each_worker_is_limited_where_every_thread_has_its_own_setting():
    """MKL is such a library, and so is OpenBLAS when it is built on OpenMP."""
    library = next(Path("/usr/lib").glob("*/openblas-openmp/libopenblas.so.0"), None)
    if library is None:
        pytest.skip("needs Debian's libopenblas0-openmp")
    script = f"""
import ctypes
from rpc_cli.runtime.threads import ordered_map
library = ctypes.CDLL("{library}")
print(*ordered_map(lambda _: library.omp_get_max_threads(), range(2), workers=2, threads=2))
"""
    environment = ENVIRONMENT | {"OMP_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment) == b"1 1\n"
