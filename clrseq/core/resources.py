"""How much memory and how many threads there are to use."""

import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path

from threadpoolctl import ThreadpoolController

from .errors import ClrseqError

# Past this, threads wait on one another and only add chunks in flight.
_MOST_DEFAULT_THREADS = 8
_VALUES_WORTH_THREADS = 4_000_000

_granted = ContextVar("threads", default=1)


def default_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Snakemake and cluster schedulers say here how many cores a job may use.
    granted = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(granted) if granted.isdecimal() and int(granted) else _MOST_DEFAULT_THREADS)


@lru_cache(maxsize=1)
def _controller(_modules_loaded: int) -> ThreadpoolController:
    """Finding the libraries takes as long as a small fit, and only an import can add one."""
    return ThreadpoolController()


def at_most_threads(count: int) -> AbstractContextManager:
    """Lower the numerical libraries' thread pools, but never raise one that the user has lowered."""
    pools = _controller(len(sys.modules))
    return pools.limit(limits={pool["prefix"]: min(count, pool["num_threads"]) for pool in pools.info()})


@contextmanager
def granting_threads(count: int) -> Iterator[None]:
    """Bound the numerical libraries, and tell the work within how many cores it may use."""
    token = _granted.set(count)
    try:
        with at_most_threads(count):
            yield
    finally:
        _granted.reset(token)


def granted_threads() -> int:
    return _granted.get()


def threads_for(values: int) -> AbstractContextManager:
    """On a small matrix BLAS threads gain nothing, and on a busy machine they cost tenfold."""
    return at_most_threads(1) if values < _VALUES_WORTH_THREADS else nullcontext()


def _cgroup_limits() -> list[int]:
    """The limits that containers and cluster schedulers set, on this process's group or above it."""
    limits = []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for level in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    limits.append(int(Path(f"/sys/fs/cgroup/{controllers}{level}", name).read_text()))
    return limits


def available_memory() -> int:
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available, *(limit - used.rss for limit in _cgroup_limits())]
    if hasattr(process, "rlimit") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room.append(cap - used.vms)
    return max(min(room), 0)


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e8 else f"{size / 1e6:,.0f} MB"


def require_memory(needed: float, purpose: str, remedy: str) -> None:
    available = available_memory()
    if needed > available:
        raise ClrseqError(
            f"{purpose} needs about {gigabytes(needed)} of memory, and {gigabytes(available)} is free. {remedy}"
        )
