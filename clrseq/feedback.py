"""Notices and progress bars, both on stderr."""

import logging
import re
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")

log = logging.getLogger("clrseq")

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PATIENCE_SECONDS = 0.5


def printable(text: object) -> str:
    """Text that cannot steer a terminal."""
    return _CONTROL.sub(lambda match: ascii(match.group())[1:-1], str(text))


def counted(count: float, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def progress(items: Iterable[T], total: int, description: str) -> Iterator[T]:
    """Show a bar on a terminal, once the work has proved to be long. `--quiet` turns it off."""
    source, began, done = iter(items), time.monotonic(), 0
    wanted = sys.stderr.isatty() and log.level <= logging.INFO
    for item in source:
        yield item
        done += 1
        if wanted and done < total and time.monotonic() - began > _PATIENCE_SECONDS:
            break
    else:
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        yield from bar.track(source, total=total, completed=done, description=escape(printable(description)))


def track(items: Sequence[T], description: str) -> Iterator[T]:
    return progress(items, len(items), description)
