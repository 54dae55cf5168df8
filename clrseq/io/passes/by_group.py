"""Passes that treat each group of rows in its own way."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from ...core.arrays import Array, Rows, stack
from ..matrix import Matrix
from .runner import Runner
from .stream import Piece, Stream, Subset


def _add_by_group(function: Callable[[Piece], object], stream: Stream) -> dict:
    totals: dict = {}
    with np.errstate(all="ignore"):
        for group, part in stream.map(lambda piece: (piece.group, function(piece))):
            totals[group] = totals[group] + part if group in totals else part
    return totals


def total_by_group(
    runner: Runner, matrix: Matrix, subsets: Sequence[Subset], function: Callable[[Piece], object], label: str
) -> dict:
    totals: dict = {}
    for span in runner.reduce(matrix, subsets, partial(_add_by_group, function), label):
        totals |= {group: totals[group] + part if group in totals else part for group, part in span.items()}
    return totals


def _dispatch(functions: Sequence[Callable], piece: Piece) -> tuple:
    return piece.group, functions[piece.group](piece)


def apply_by_group(
    runner: Runner, matrix: Matrix, subsets: Sequence[Subset], functions: Sequence[Callable], label: str
) -> Iterator[tuple]:
    """Each group's function on its own rows, a piece at a time: (group, result)."""
    return runner.map(matrix, subsets, partial(_dispatch, functions), label)


def collect_by_group(
    runner: Runner, matrix: Matrix, subsets: Sequence[Subset], functions: Sequence[Callable], label: str
) -> list[list[Array]]:
    """For functions that give a tuple of arrays by row: each group's arrays, whole."""
    pieces: list[list] = [[] for _ in subsets]
    for group, arrays in apply_by_group(runner, matrix, subsets, functions, label):
        pieces[group].append(arrays)
    return [[np.concatenate(part) for part in zip(*group, strict=True)] for group in pieces]


def read_rows(
    runner: Runner, matrix: Matrix, rows: Sequence[Array], functions: Sequence[Callable], label: str
) -> list[Rows]:
    """Some rows for each of several groups, as each group's function gives them, in one pass."""
    pieces: list[list[Rows]] = [[] for _ in rows]
    for group, values in apply_by_group(runner, matrix, list(map(Subset, rows)), functions, label) if rows else ():
        pieces[group].append(values)
    return [stack(each) for each in pieces]
