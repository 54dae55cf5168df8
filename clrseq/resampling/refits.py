"""Running many small refits."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from ..feedback import track

T = TypeVar("T")
R = TypeVar("R")


def refits(function: Callable[[T], R], items: Sequence[T], label: str) -> Iterator[R]:
    return map(function, track(items, label))
