"""The memory budget. It is checked against the measured resident size, which schedulers use."""

import ctypes
import resource
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from weakref import WeakMethod

import numpy as np

from rpc_cli.errors import DataError
from rpc_cli.messages import size_text
from rpc_cli.runtime.job import MIB, job_memory

DEFAULT_CAP = 2048 * MIB
HEADROOM = 16 * MIB  # for the small allocations that nobody declares
COMPILER_BYTES = 60 * MIB  # beyond importing numba; the headroom covers a cold cache, 12 MB more
SMALLER_PROBLEM_ADVICE = (
    "merge each subject's samples with --subject, or keep fewer variables with --top-variance"
)
STATUS = Path("/proc/self/status")


def resident(status: Path = STATUS) -> int:
    return _status_bytes(status, "VmRSS") or _resident_without_proc()


def peak_resident() -> int:
    return _status_bytes(STATUS, "VmHWM") or _peak_without_proc()


def _status_bytes(status: Path, key: str) -> int | None:
    try:
        kibibytes = status.read_text().split(f"{key}:")[1].split()[0]
    except (OSError, IndexError):
        return None
    return int(kibibytes) * 1024


def _resident_without_proc() -> int:
    # On Linux psutil is not a dependency, and would itself need /proc. The peak is a safe bound.
    try:
        import psutil
    except ImportError:
        return _peak_without_proc()
    try:
        return psutil.Process().memory_info().rss
    except (OSError, psutil.Error):
        return _peak_without_proc()


def _peak_without_proc() -> int:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024


def _nothing_used() -> int:
    """Return 0. This is not a lambda, because that could not be sent to a cluster."""
    return 0


def _return_freed_pages() -> None:
    """Make glibc return freed blocks of up to 32 MB, which would otherwise count as resident."""
    library = ctypes.CDLL(None)
    if hasattr(library, "malloc_trim"):
        library.malloc_trim(0)


def reuse_freed_pages() -> None:
    """Make glibc reuse freed blocks of up to 30 MB, as it does once it has freed one of that size.

    scipy allocates every sparse result afresh, and fresh pages would be a third of a pass's time.
    """
    np.empty(30 * MIB, np.uint8)


@dataclass
class Memory:
    """A cap that work is planned within, and the ceiling to which real need may raise it.

    Whatever is held only because there was room must be offered to `on_shortage`. Otherwise a
    run could fail under a larger cap than one that it works under.
    """

    cap: int
    ceiling: int
    used: Callable[[], int] = resident
    releases: list[WeakMethod[Callable[[], object]]] = field(default_factory=list)

    @classmethod
    def allowed(cls, cap: int | None, already_used: int = 0) -> "Memory":
        """Make the budget of the user's cap or, without one, of the job's limit."""

        def used() -> int:
            return resident() - already_used

        if cap is not None:
            return cls(cap=cap, ceiling=cap, used=used)
        limit = job_memory()
        ceiling = max(0, limit * 9 // 10 - already_used)
        cap = max(0, min(DEFAULT_CAP, (limit - already_used) // 2, ceiling))
        return cls(cap=cap, ceiling=ceiling, used=used)

    @classmethod
    def unmeasured(cls, size: int) -> "Memory":
        """Make the budget of a task that shares the process, and so cannot measure what it uses."""
        return cls(cap=size, ceiling=size, used=_nothing_used)

    def spare(self) -> int:
        return self.cap - self.used() - HEADROOM

    def on_shortage(self, release: Callable[[], object]) -> None:
        """Offer a method that gives memory back, for as long as its object lives."""
        self.releases.append(WeakMethod(release))

    def require(self, size: int, purpose: str, alternative: str = "") -> None:
        """Make sure that `size` more bytes can be allocated."""
        if self._make_room(size):
            return
        needed = self.used() + HEADROOM + size
        if needed > self.ceiling:
            raise DataError(
                f"too little memory for {purpose}: it needs about {size_text(needed)}, and "
                f"{size_text(self.ceiling)} is allowed",
                "raise --memory, or the job's limit" + (alternative and f"; or {alternative}"),
            )
        room_for_chunks = max(needed // 4, 64 * MIB)
        self.cap = min(needed + room_for_chunks, self.ceiling)

    def _make_room(self, size: int) -> bool:
        """Give back as little as will do, and say whether `size` then fits."""
        if size <= self.spare():
            return True
        _return_freed_pages()
        while size > self.spare():
            if not self.releases:
                return False
            reference = self.releases.pop(0)
            release = reference()  # None, once its object is gone
            if release is not None:
                release()
                _return_freed_pages()
        return True


def kernel_bytes(module: str) -> int:
    """Return the memory that loading a module of compiled kernels still needs."""
    import_module("numba")  # now, so that the measured memory includes it
    return 0 if module in sys.modules else COMPILER_BYTES
