"""What the job was given: the cores and memory allowed by the scheduler, cgroups and limits."""

import math
import os
import re
import resource
from collections.abc import Iterator, Mapping
from pathlib import Path

MIB = 1 << 20


def job_threads(environment: Mapping[str, str] = os.environ, root: Path = Path("/")) -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    limits += [
        _number(environment.get(name)) for name in ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS")
    ]
    for folder in _cgroups("cpu", root):
        version_1 = _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        match [_number(word) for word in _words(folder / "cpu.max") or version_1]:
            case [int(quota), int(period)]:
                limits.append(math.ceil(quota / period))
    return min(filter(None, limits), default=1)


def job_memory(environment: Mapping[str, str] = os.environ, root: Path = Path("/")) -> int:
    """The tightest limit in bytes; the machine's memory where there is none."""
    limits: list[int | None] = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for folder in _cgroups("memory", root):
        for name in ("memory.max", "memory.limit_in_bytes"):
            limits += map(_number, _words(folder / name))
    if per_node := _number(environment.get("SLURM_MEM_PER_NODE")):
        limits.append(per_node * MIB)
    elif per_cpu := _number(environment.get("SLURM_MEM_PER_CPU")):
        cpus = environment.get("SLURM_CPUS_PER_TASK") or environment.get("SLURM_CPUS_ON_NODE")
        limits.append(per_cpu * (_number(cpus) or 1) * MIB)
    # Libraries reserve about as much address space again as we fill.
    limits.append(max(resource.getrlimit(resource.RLIMIT_AS)[0], 0) // 2)
    return min(filter(None, limits))


def _cgroups(controller: str, root: Path) -> Iterator[Path]:
    """This process's cgroup and its ancestors, since a limit may be set on any of them."""
    for entry in _words(root / "proc/self/cgroup"):
        if fields := re.fullmatch(r"\d+:([^:]*):/(.*)", entry):
            controllers, group = fields[1], Path(fields[2])
            if not controllers or controller in controllers.split(","):  # version 2 names none
                mount = root / "sys/fs/cgroup" / controllers
                yield from (mount / folder for folder in (group, *group.parents))


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _number(text: str | None) -> int | None:
    """A leading positive integer. Words such as 'max' and '-1' mean that there is no limit."""
    digits = re.match(r"[0-9]+", text or "")
    return (int(digits[0]) or None) if digits else None
