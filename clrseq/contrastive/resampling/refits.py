"""Running many small refits, on every core.

Their time goes to Python and not to BLAS, so threads would not help. Forked processes share the data without copying
it. Only Linux forks safely; elsewhere the refits run in turn, with the same results.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from ...core.errors import ClrseqError
from ...core.notices import progress
from ...core.resources import at_most_threads, available_memory, granted_threads
from ...io.passes.stream import in_order

T = TypeVar("T")
R = TypeVar("R")

_SECONDS_WORTH_FORKING = 1.0
_SECONDS_IN_BATCH = 0.1

_task: Any = None


def _leave_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _begin(function: Callable, parent: int) -> None:
    global _task
    _task = function
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _run(batch: Sequence) -> list:
    return [_task(item) for item in batch]


def _results(function: Callable[[T], R], items: Sequence[T], bytes_each: float) -> Iterator[R]:
    began = time.perf_counter()
    yield from map(function, items[:1])
    seconds, rest = time.perf_counter() - began, items[1:]
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    workers = min(granted_threads(), len(rest), int(available_memory() / 2 / bytes_each)) if can_fork else 1
    if workers < 2 or seconds * len(rest) < _SECONDS_WORTH_FORKING:
        yield from map(function, rest)
        return
    size = max(1, int(_SECONDS_IN_BATCH / seconds))
    batches = (rest[start : start + size] for start in range(0, len(rest), size))
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _begin, (function, os.getpid()))
    try:
        with at_most_threads(1), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
            for results in in_order(lambda batch: pool.submit(_run, batch), batches, 3 * workers):
                yield from results
    except BrokenProcessPool:
        raise ClrseqError("A refit was killed, most likely for want of memory. Run again with --threads 1.") from None
    finally:
        pool.shutdown(cancel_futures=True)


def refits(function: Callable[[T], R], items: Sequence[T], label: str, bytes_each: float = 2e8) -> Iterator[R]:
    """The function's results, in order. It must draw no random numbers of its own."""
    return progress(_results(function, items, bytes_each), len(items), label)
