"""Checks of single values."""

import math
import re
from collections.abc import Iterable
from typing import Any, get_args

from ..errors import ClrseqError, not_found


def as_tuple(value: Any) -> tuple[str, ...]:
    """One value or several, as distinct strings."""
    if value is None:
        return ()
    values = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(dict.fromkeys(str(item) for item in values))


def require_choice(name: str, value: str, choices: Any) -> None:
    if value not in get_args(choices):
        raise not_found(name, str(value), get_args(choices))


def require_range(flag: str, value: float | None, least: float, most: float = math.inf) -> None:
    if value is not None and not (least <= value <= most and math.isfinite(value)):
        limits = f"at least {least:g}" if most == math.inf else f"between {least:g} and {most:g}"
        raise ClrseqError(f"{flag} must be {limits}, not {value}.")


def number_or_word(flag: str, value: Any, least: int, words: tuple[str, ...]) -> Any:
    if value is None or value in words:
        return value
    if not re.fullmatch(r"\d+", str(value), re.ASCII) or int(value) < least:
        raise ClrseqError(f"{flag} takes a whole number from {least} up or {' or '.join(words)}, not {value!r}.")
    return int(value)
