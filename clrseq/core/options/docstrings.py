"""Docstrings in which an argument that many functions share is described once."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

from .described import description_of
from .fitting import FIT_OPTIONS

F = TypeVar("F", bound=Callable[..., Any])

# For the functions that read a fit.
SHARED = {
    "data": "A fitted AnnData, or its path.",
    "key": "The --key-added of the fit.",
    "group": "Only this group of a --split-by fit.",
    "by": "The order of genes: score, effect, pval or curve for every tested gene; loading, association or weight "
    "for those in the paper's model.",
    "direction": "Order by absolute value, highest first (up), or lowest first (down).",
    "level": "The coverage of the intervals.",
    "source": "For a --results-only fit whose input has moved: where the input is now.",
    "ax": "The matplotlib axes to draw on. By default, those of a new figure.",
}


def text_of(name: str) -> str:
    return SHARED.get(name) or description_of(FIT_OPTIONS[name]).text


def _in_python(text: str) -> str:
    return re.sub(r"--([a-z-]+)", lambda flag: f"`{flag[1].replace('-', '_')}`", text)


def documented_arguments(function: Callable[..., Any]) -> set[str]:
    section = (inspect.getdoc(function) or "").partition("Parameters\n----------\n")[2].split("\n\n")[0]
    return {name for line in section.splitlines() if not line.startswith(" ") for name in line.split(", ")}


def documented(function: F) -> F:
    """Add the shared description of each argument that the docstring's Parameters section leaves out."""
    own, text = documented_arguments(function), inspect.getdoc(function)
    if text is None:  # under python -OO
        return function
    names = [name for name in inspect.signature(function).parameters if name not in own]
    entries = "".join(f"\n{name}\n    {_in_python(text_of(name))}" for name in names)
    heading = "\n\nParameters\n----------"
    opening, _, rest = text.partition(heading)
    if not rest:
        opening, mark, returns = text.partition("\n\nReturns\n")
        rest = mark + returns
    section, gap, ending = rest.partition("\n\n")
    function.__doc__ = opening + heading + section + entries + gap + ending
    return function
