"""The processors and the memory that this process was given.

In a container or under a scheduler that is less than the machine has. This module imports no
NumPy, so that the command can consult it first.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

MEGABYTE = 1 << 20
# Beyond this many threads the memory's speed is the limit, and more gain nothing.
MOST_THREADS = 8
MORE_MEMORY = "Allow the job more memory, or give a mask or fewer --jobs."

# What each thread maps, and `ulimit -v` counts: its stack, its own heap, and a buffer of OpenBLAS.
_THREAD_ADDRESS_SPACE = (8 + 128 + 32) * MEGABYTE

_ROOT = Path("/")
# SLURM, Grid Engine, LSF, Torque and PBS. The first that is set counts.
_SCHEDULER_PROCESSORS = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
    "PBS_NUM_PPN",
    "NCPUS",
)


def usable_processors() -> int:
    """The least of the processor affinity, the control groups' quotas and the scheduler's count."""
    bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    counts = [bound or 1, _first_set(*_SCHEDULER_PROCESSORS)]
    for files in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
        counts += [math.ceil(quota / period) for quota, period in _group_limits("cpu", files)]
    return min(count for count in counts if count > 0)


def default_threads() -> int:
    return affordable_threads(min(usable_processors(), MOST_THREADS))


def affordable_threads(wanted: int, beside: float = 0) -> int:
    """Fewer than `wanted` if `ulimit -v` leaves them no room `beside` so many bytes of work."""
    room = (spare_address_space() - beside) / _THREAD_ADDRESS_SPACE
    return max(int(min(wanted, room)), 1)


def usable_memory() -> float:
    """Bytes for this process and its children together: the machine's, or the job's share."""
    processors = _first_set("SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK") or 1
    megabytes = _first_set("SLURM_MEM_PER_NODE") or processors * _first_set("SLURM_MEM_PER_CPU")
    limits = [math.inf, _installed_memory(), megabytes * MEGABYTE]
    for file in "memory.max", "memory.limit_in_bytes":
        limits += [numbers[0] for numbers in _group_limits("memory", [file])]
    return min(limit for limit in limits if limit > 0)


def spare_address_space() -> float:
    """Bytes that this process may still map under `ulimit -v` and `ulimit -d`, or infinity.

    Libraries and threads map far more than they use, and all of it counts against these caps.
    """
    spare = math.inf
    if sys.platform == "linux":
        import resource

        for kind, field in (resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                spare = min(spare, max(cap - _own_size(field), 0))
    return spare


def require_address_space(size: float) -> None:
    """Raise `MemoryError` now, ahead of a library that would crash or spin for want of it."""
    if spare_address_space() < size:
        raise MemoryError("ulimit leaves too little memory")


def require_room_for_scipy() -> None:
    """scipy brings an OpenBLAS of its own, which spins for ever if `ulimit` leaves it no room."""
    if "scipy.linalg" not in sys.modules:
        threads = _first_set("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS") or os.cpu_count() or 1
        require_address_space((60 + 80 * threads) * MEGABYTE)


def _own_size(field: str) -> int:
    with suppress(OSError, IndexError, ValueError):
        status = Path("/proc/self/status").read_bytes()
        return 1024 * int(status.partition(f"\n{field}:".encode())[2].split()[0])
    return 0


def _installed_memory() -> int:
    """Bytes, or 0 if the system does not tell."""
    if sys.platform == "win32":
        import ctypes

        kilobytes = ctypes.c_ulonglong()
        ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return kilobytes.value * 1024
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (ValueError, OSError):
        return 0


def _first_set(*variables: str) -> int:
    """The first of these environment variables that holds a number, or 0."""
    values = (os.environ.get(name, "") for name in variables)
    return next((int(value) for value in values if value.isdecimal()), 0)


def _group_limits(controller: str, files: list[str]) -> Iterator[list[int]]:
    """The numbers in `files`, for each control group of this process that sets them."""
    for folder in _group_folders(controller):
        # Where a group sets no limit, its file is absent or says "max".
        with suppress(OSError, ValueError):
            yield [int(word) for file in files for word in (folder / file).read_bytes().split()]


def _group_folders(controller: str) -> list[Path]:
    """This process's control group and every group above it, in version 1 and in version 2."""
    folders = []
    with suppress(OSError, ValueError):
        for line in (_ROOT / "proc/self/cgroup").read_text("utf-8").splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            root, group = _ROOT / "sys/fs/cgroup", Path(name.lstrip("/"))
            # In version 1 the folder may list its controllers in another order, or only some.
            named = (path for path in root.glob("*") if controller in path.name.split(","))
            for mount in named if controllers else [root]:
                folders += [mount / folder for folder in (group, *group.parents)]
    return folders
