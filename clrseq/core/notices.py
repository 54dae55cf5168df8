"""Notices and progress bars, both on stderr."""

import logging
import re
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

log = logging.getLogger("clrseq")

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PATIENCE_SECONDS = 0.5
_SECONDS_BETWEEN_LINES = 20.0

_shows_progress = ContextVar("progress", default=True)


def printable(text: object) -> str:
    """Text that cannot steer a terminal."""
    return _CONTROL.sub(lambda match: ascii(match.group())[1:-1], str(text))


def counted(count: float, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def _as_bar(rest: Iterator[T], done: int, total: int, description: str) -> Iterator[T]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        yield from bar.track(rest, total=total, completed=done, description=escape(printable(description)))


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


@contextmanager
def without_progress() -> Iterator[None]:
    """For work that is one step of some progress which is shown elsewhere."""
    token = _shows_progress.set(False)
    try:
        yield
    finally:
        _shows_progress.reset(token)


def progress(items: Iterable[T], total: int, description: str) -> Iterator[T]:
    """Once the work proves long, show the time left: in a bar on a terminal, and now and then in a log.

    `--quiet` turns it off.
    """
    if not _shows_progress.get():
        yield from items
        return
    source, began = iter(items), time.monotonic()
    has_bar, due = sys.stderr.isatty() and log.level <= logging.INFO, _SECONDS_BETWEEN_LINES
    for done, item in enumerate(source, 1):
        yield item
        spent = time.monotonic() - began
        if has_bar and done < total and spent > _PATIENCE_SECONDS:
            yield from _as_bar(source, done, total, description)
        elif done < total and spent > due:
            log.info("%s: %d%%, about %s left.", description, 100 * done / total, _duration(spent * (total / done - 1)))
            due = spent + max(_SECONDS_BETWEEN_LINES, spent / 2)


def track(items: Sequence[T], description: str) -> Iterator[T]:
    return progress(items, len(items), description)
