"""The memory budget. It is checked against the measured resident size, which schedulers use."""

import resource
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from weakref import WeakMethod

from rpc_cli.errors import DataError
from rpc_cli.phrases import size_text
from rpc_cli.runtime.job import MIB, job_memory

DEFAULT_CAP = 2048 * MIB
HEADROOM = 16 * MIB  # for the small allocations that nobody declares


def resident() -> int:
    return _status("VmRSS")


def peak_resident() -> int:
    return _status("VmHWM")


def _status(key: str) -> int:
    try:
        return int(Path("/proc/self/status").read_text().split(f"{key}:")[1].split()[0]) * 1024
    except (OSError, IndexError):  # elsewhere than Linux only the peak is known
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak if sys.platform == "darwin" else peak * 1024


@dataclass
class Memory:
    """A cap that work is planned within, and the ceiling to which real need may raise it."""

    cap: int
    ceiling: int
    used: Callable[[], int] = resident
    releases: list[WeakMethod[Callable[[], object]]] = field(default_factory=list)

    @classmethod
    def allowed(cls, cap: int | None, already_used: int = 0) -> "Memory":
        limit = job_memory()
        return cls(
            cap=min(DEFAULT_CAP, limit // 2) if cap is None else cap,
            ceiling=limit * 9 // 10 if cap is None else cap,
            used=lambda: resident() - already_used,
        )

    def spare(self) -> int:
        return self.cap - self.used() - HEADROOM

    def on_shortage(self, release: Callable[[], object]) -> None:
        """Offer a method that gives memory back, for as long as its object lives."""
        self.releases.append(WeakMethod(release))

    def require(self, size: int, purpose: str) -> None:
        """Make sure that `size` more bytes can be allocated."""
        while self.releases and size > self.spare():
            if release := self.releases.pop(0)():
                release()
        if size <= self.spare():
            return
        needed = self.used() + HEADROOM + size
        if needed > self.ceiling:
            raise DataError(
                f"too little memory for {purpose}: it needs about {size_text(needed)}, and "
                f"{size_text(self.ceiling)} is allowed; raise --memory, or the job's limit"
            )
        self.cap = min(needed + max(needed // 4, 64 * MIB), self.ceiling)  # with room for chunks
