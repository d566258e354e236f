"""A run's resources, and the one way to run a function over ranges within them."""

import math
import os
import shlex
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from rpc_cli.arrays import slices
from rpc_cli.errors import DataError, RpcError
from rpc_cli.options.data import ResourceOptions
from rpc_cli.runtime.files import InputWatch, ScratchFile
from rpc_cli.runtime.job import MIB, job_threads
from rpc_cli.runtime.memory import Memory
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.threads import Item, Outcome, blas_threads, ordered_map

if TYPE_CHECKING:
    from rpc_cli.runtime.cluster import Cluster


THREAD_BYTES = 16 * MIB  # a thread's BLAS workspace and read buffer
NARROWEST_WIDTH, EFFICIENT_WIDTH = (
    16,
    256,
)  # chunk widths: the least we accept, and the least worth a thread


def least_pass_bytes(item_bytes: int) -> int:
    """Return the memory that a pass needs with one worker and the narrowest spans."""
    return THREAD_BYTES + NARROWEST_WIDTH * item_bytes


@dataclass(frozen=True)
class Plan:
    """The ranges of a pass, and how many may be worked on at once."""

    spans: Sequence[slice]
    workers: int


@dataclass
class Runtime:
    memory: Memory
    threads: int = 1
    observer: Observer = field(default_factory=Observer)
    tmpdir: str | None = None
    chunk_size: int | None = None
    cluster: "Cluster | None" = None
    inputs: InputWatch = field(default_factory=InputWatch)
    cleanup: ExitStack = field(default_factory=ExitStack)

    def plan(
        self, purpose: str, count: int, widest: int, item_bytes: int, worker_bytes: int = 0
    ) -> Plan:
        """Split `count` items into spans, for as many workers as threads and memory allow.

        A worker needs `item_bytes` for each item of its span, and `worker_bytes` besides.
        """
        widest = max(1, min(count, self.chunk_size or widest))
        worker_bytes += THREAD_BYTES
        self.memory.require(worker_bytes + min(widest, NARROWEST_WIDTH) * item_bytes, purpose)
        if not count:
            return Plan([], workers=1)
        spare = self.memory.spare()
        efficient_worker = worker_bytes + min(widest, EFFICIENT_WIDTH) * item_bytes
        workers = max(1, min(self.threads, spare // efficient_worker))
        items_that_fit = (spare // workers - worker_bytes) // max(item_bytes, 1)
        width = max(1, min(widest, items_that_fit))
        # Evened out, so that the workers finish together.
        rounds = math.ceil(count / (width * workers))
        spans = list(slices(count, math.ceil(count / (rounds * workers))))
        return Plan(spans, min(workers, len(spans)))

    def map(
        self, function: Callable[[Item], Outcome], items: Iterable[Item], workers: int
    ) -> Iterator[Outcome]:
        """Map on this machine's threads, in order."""
        return ordered_map(function, items, workers, self.threads)

    def map_reduce(
        self,
        label: str,
        step: Callable[[slice], Outcome],
        merge: Callable[[Outcome, Outcome], Outcome],
        plan: Plan,
        start: Outcome | None = None,
    ) -> Outcome:
        """Run a pass: `step` on each span, on threads or the cluster, merged in order.

        `merge` must be associative. It need not be commutative, and may change its left argument.
        `start` is an empty result for this machine's threads to merge into.
        """
        with self.observer.stage(label, len(plan.spans)) as advance:
            if self.cluster:
                total = self.cluster.map_reduce(step, merge, plan.spans, advance)
            else:
                parts = self.map(step, plan.spans, plan.workers)
                total = next(parts) if start is None else merge(start, next(parts))
                advance(1)
                for part in parts:
                    total = merge(total, part)
                    del part  # it may be large, and the next is already being made
                    advance(1)
        self.inputs.check()
        return total

    def for_tasks(self, size: int, workers: int) -> Callable[[], "Runtime"]:
        """Return a factory of runtimes, one for each task of an experiment.

        Their notes are not shown. Tasks that run side by side cannot measure their own memory, so
        each is allowed `size`.
        """
        if workers == 1 and not self.cluster:
            memory, threads = self.memory, self.threads
        else:
            memory, threads = Memory.unmeasured(size), 1
        return partial(_task_runtime, memory, threads, self.tmpdir, self.chunk_size)

    def scratch_file(self) -> ScratchFile:
        folder = os.path.abspath(self.tmpdir or tempfile.gettempdir())
        scratch = ScratchFile(folder, shared=self.cluster is not None)
        self.cleanup.callback(scratch.close)
        return scratch


def _task_runtime(
    memory: Memory, threads: int, tmpdir: str | None, chunk_size: int | None
) -> Runtime:
    own_memory = replace(memory, releases=memory.releases.copy())
    return Runtime(own_memory, threads, Observer(), tmpdir, chunk_size)


@contextmanager
def open_runtime(
    resources: ResourceOptions, observer: Observer, already_used: int = 0
) -> Iterator[Runtime]:
    """Acquire a run's resources. `already_used` is memory that the budget does not count."""
    if resources.tmpdir and not os.path.isdir(resources.tmpdir):
        raise DataError(f"{resources.tmpdir}: no such folder", "give --tmpdir one that exists")
    runtime = Runtime(
        Memory.allowed(resources.memory_bytes, already_used),
        resources.threads or job_threads(),
        observer,
        resources.tmpdir,
        resources.chunk_size,
    )
    with runtime.cleanup, blas_threads(runtime.threads):
        if resources.cluster:
            _require_dask()
            from rpc_cli.runtime.cluster import connect

            runtime.cluster = runtime.cleanup.enter_context(
                connect(resources.cluster, runtime.threads, resources.tmpdir, observer)
            )
        yield runtime


def _require_dask() -> None:
    try:
        import_module("distributed")
    except ImportError as error:
        raise RpcError(
            "--cluster needs Dask, from the 'cluster' extra",
            f"install it with: {_install_command()} distributed",
        ) from error


def _install_command() -> str:
    """Return the command that adds a package to this environment, which may have no pip."""
    environment, python = Path(sys.prefix), shlex.quote(sys.executable)
    if (environment / "pipx_metadata.json").exists():
        return f"pipx inject {shlex.quote(environment.name)}"
    return f"{python} -m pip install" if find_spec("pip") else f"uv pip install --python {python}"
