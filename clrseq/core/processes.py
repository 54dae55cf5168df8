"""Running many small pieces of work, such as refits, on every core.

Their time goes to Python and not to BLAS, so threads would not help. Forked processes share the data without copying
it. Only Linux forks safely; elsewhere the pieces run in turn, with the same results.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, TypeVar

from .errors import ClrseqError
from .notices import progress, without_progress
from .resources import at_most_threads, available_memory, granted_threads, granting_threads

T = TypeVar("T")
R = TypeVar("R")

_SECONDS_WORTH_FORKING = 0.5
_SECONDS_IN_BATCH = 0.1

_task: Any = None


def in_order(submit: Callable[[T], Any], items: Iterable[T], window: int) -> Iterator[Any]:
    """Results in the order of `items`, with few in flight: sums repeat exactly and memory stays flat."""
    pending: deque[Future[Any]] = deque()
    for item in items:
        pending.append(submit(item))
        if len(pending) > window:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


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


def _run(places: range) -> list:
    with granting_threads(1), without_progress():
        return [_task(place) for place in places]


def _free_cores(bytes_each: float) -> int:
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    return min(granted_threads(), int(available_memory() / 2 / bytes_each)) if can_fork else 1


@contextmanager
def _forked(task: Callable[[int], Any], workers: int) -> Iterator[Callable[[range], Future[list]]]:
    """Gives the way to start the task on some numbers."""
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _begin, (task, os.getpid()))

    def submit(numbers: range) -> Future[list]:
        with warnings.catch_warnings(), at_most_threads(1):
            warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
            return pool.submit(_run, numbers)

    try:
        yield submit
    except BrokenProcessPool:
        raise ClrseqError("A process was killed, most likely for want of memory. Run again with --threads 1.") from None
    except BaseException:
        # Work under way would otherwise hold up the error, or the user's interrupt.
        for process in list(pool._processes.values()):
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def in_processes(function: Callable[[T], R], items: Sequence[T], bytes_each: float) -> Iterator[R]:
    """The function's results, in order. It must draw no random numbers of its own, and give no notices."""
    began = time.perf_counter()
    yield from map(function, items[:1])
    seconds, rest = time.perf_counter() - began, items[1:]
    workers = min(_free_cores(bytes_each), len(rest)) if rest else 1
    if workers < 2 or seconds * len(rest) < _SECONDS_WORTH_FORKING:
        yield from map(function, rest)
        return
    size = max(1, int(_SECONDS_IN_BATCH / seconds))
    batches = (range(len(rest))[start : start + size] for start in range(0, len(rest), size))
    with _forked(lambda place: function(rest[place]), workers) as submit:
        for results in in_order(submit, batches, 3 * workers):
            yield from results


def refits(function: Callable[[T], R], items: Sequence[T], label: str, bytes_each: float = 2e8) -> Iterator[R]:
    """As `in_processes`, with their progress shown."""
    return progress(in_processes(function, items, bytes_each), len(items), label)
