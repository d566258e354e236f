"""Worker threads over BLAS, and the buffers that they reuse."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike
from threadpoolctl import LibController, ThreadpoolController

from rpc_cli.arrays import Array, Order
from rpc_cli.runtime.job import usable_cores

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_buffers = threading.local()


def buffer(
    name: str, shape: tuple[int, ...], dtype: DTypeLike = np.float64, order: Order = "C"
) -> Array:
    """Return this thread's named array, which is valid until it next asks. Fresh pages are slow."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    held = vars(_buffers)
    if name not in held or held[name].size < size:
        held.pop(name, None)
        held[name] = np.empty(size, np.uint8)
    return held[name][:size].view(dtype).reshape(shape, order=order)


def release_buffers() -> None:
    """Free the buffers of this thread."""
    vars(_buffers).clear()


@dataclass(eq=False)
class _Limit:
    """One open `blas_threads` context."""

    count: int
    thread: threading.Thread


class _BlasLimits:
    """The limits that are open in the process, and the caller's setting from before the first.

    Contexts in different threads end in any order, so none can restore just what it found.
    """

    def __init__(self) -> None:
        # Re-entrant, since the garbage collector may close a generator while the lock is held.
        self._lock = threading.RLock()
        self._open: list[_Limit] = []  # oldest first
        self._callers_counts: dict[LibController, int] = {}

    def begin(self, limit: _Limit) -> None:
        with self._lock:
            if not self._open:
                self._callers_counts = {library: library.num_threads for library in _libraries()}
            self._open.append(limit)
            self._apply()

    def end(self, limit: _Limit) -> None:
        with self._lock:
            if limit not in self._open:
                return
            same_thread = [other for other in self._open if other.thread is limit.thread]
            # A thread's outermost limit takes the others with it. They belong to abandoned
            # generators, which a traceback can keep alive for as long as the caller holds it.
            ended = same_thread if limit is same_thread[0] else [limit]
            self._open = [other for other in self._open if other not in ended]
            self._apply()

    def _apply(self) -> None:
        innermost = {limit.thread: limit.count for limit in self._open}
        for library, callers_count in self._callers_counts.items():
            if _is_set_by_thread(library):
                count = innermost.get(threading.current_thread(), callers_count)
            else:
                count = min(innermost.values(), default=callers_count)
            _set_threads(library, count)


def _is_set_by_thread(library: LibController) -> bool:
    """Return whether each thread has its own setting, as under MKL and OpenMP."""
    return getattr(library, "threading_layer", None) != "pthreads"


@cache
def _libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: LibController, count: int) -> None:
    # Recent threadpoolctl gives OpenBLAS to the first thread that sets it, and ignores the others.
    # Take it from that thread, and leave it free for the next.
    free = getattr(library, "clear_controlling_thread", None)
    if free:
        free(force=True)
    library.set_num_threads(count)
    if free:
        free(force=True)


_blas_limits = _BlasLimits()


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Limit the threads of BLAS. The caller's setting returns when the last such context ends.

    Within a thread the innermost limit holds, and among threads the lowest.
    """
    # BLAS threads wait for each other by spinning, so more than the cores are a hundredfold slower.
    limit = _Limit(min(count, usable_cores()), threading.current_thread())
    try:
        _blas_limits.begin(limit)
        yield
    finally:
        _blas_limits.end(limit)


@contextmanager
def _pool(workers: int, count: int) -> Iterator[ThreadPoolExecutor]:
    """Start workers that each have `count` threads of BLAS."""

    def limit_this_thread() -> None:
        for library in filter(_is_set_by_thread, _libraries()):
            _set_threads(library, min(count, usable_cores()))

    with blas_threads(count), ThreadPoolExecutor(workers, initializer=limit_this_thread) as pool:
        yield pool


def ordered_map(
    function: Callable[[Item], Outcome], items: Iterable[Item], workers: int, threads: int
) -> Iterator[Outcome]:
    """Map in parallel, sharing `threads` among the workers' BLAS calls.

    Results come in order, so that sums and first errors do not depend on timing, and at most
    two for each worker exist at once.
    """
    if workers == 1:
        yield from map(function, items)
        release_buffers()
        return
    pending: deque[Future[Outcome]] = deque()
    with _pool(workers, max(1, threads // workers)) as pool:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) == 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def for_each(function: Callable[[Item], None], items: Iterable[Item], threads: int) -> None:
    """Call a function on every item, each as soon as a thread is free, with one thread of BLAS."""
    with _pool(threads, 1) as pool:
        list(pool.map(function, items))
