"""What the expression values are like, and so which scale they are on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, stored_values
from ..errors import ClrseqError
from ..io.dataset import Expression
from ..options import Scale
from ..passes.stream import Piece

# log2 of a billion: no logged expression is larger.
_LARGEST_LOG = 30

SCALE_MEANINGS = {
    "counts": "counts: normalised to the median depth, then log1p",
    "linear": "linear values such as FPKM or TPM: normalised to the median depth, then log1p",
    "log": "logged values: used as they are",
    "asis": "centred or scaled values: used as they are",
}


def needs_normalising(scale: str) -> bool:
    return scale in ("counts", "linear")


class NotFiniteError(Exception):
    """Carries the row, the column and the value from wherever the chunk was read."""


@contextmanager
def naming_bad_values(expression: Expression, cells: Array) -> Iterator[None]:
    try:
        yield
    except NotFiniteError as error:
        row, column, value = error.args
        other = f", or try {' or '.join(expression.alternatives)}" if expression.alternatives else ""
        raise ClrseqError(
            f"{expression.name} holds {value} for cell {str(cells[row])!r} and gene "
            f"{str(expression.var.index[column])!r}. Remove or fill in such values{other}."
        ) from None


@dataclass(frozen=True)
class ValueSummary:
    smallest: float = 0
    largest: float = 0
    whole: bool = True
    # The least and the greatest total among the rows that are not empty.
    depths: tuple[float, float] = (np.inf, 0)
    rows: int = 0

    @staticmethod
    def of(piece: Piece, depth: Array) -> ValueSummary:
        values = stored_values(piece.values)
        smallest, largest = float(values.min(initial=0)), float(values.max(initial=0))
        if not np.isfinite(smallest + largest):
            entries = sparse.coo_matrix(piece.values)
            at = np.argmin(np.isfinite(entries.data))
            raise NotFiniteError(int(piece.rows[entries.row[at]]), int(entries.col[at]), float(entries.data[at]))
        depths = (float(depth[depth > 0].min(initial=np.inf)), float(depth.max()))
        return ValueSummary(smallest, largest, bool((np.rint(values) == values).all()), depths, len(depth))

    def __add__(self, other: ValueSummary) -> ValueSummary:
        return ValueSummary(
            min(self.smallest, other.smallest),
            max(self.largest, other.largest),
            self.whole and other.whole,
            (min(self.depths[0], other.depths[0]), max(self.depths[1], other.depths[1])),
            self.rows + other.rows,
        )

    def scale(self, asked: Scale) -> Scale:
        if asked != "auto":
            return asked
        if self.smallest < 0:
            return "asis"
        if self.whole:
            return "counts"
        equal_depths = self.rows > 2 and self.depths[1] < 1.0001 * self.depths[0]
        return "linear" if self.largest > _LARGEST_LOG or equal_depths else "log"

    def check(self, asked: Scale, expression: Expression) -> None:
        """Refuse a scale that the values contradict, and a guess where the file offers better."""
        name, others = expression.name, " or ".join(expression.alternatives)
        if self.smallest < 0 and asked == "auto" and others and name == "X":
            raise ClrseqError(
                f"X has negative values, so it has been scaled or centred, and the file holds other matrices. "
                f"Give {others} to use one of those, or --input-scale asis to use X as it is."
            )
        if self.smallest < 0 and needs_normalising(asked):
            raise ClrseqError(
                f"{name} has negative values, so it is not on the {asked} scale. "
                f"Give {others + ' or ' if others else ''}--input-scale asis."
            )
        if asked == "log" and self.largest > 10 * _LARGEST_LOG:
            raise ClrseqError(
                f"{name} goes up to {self.largest:,.0f}, which is too large for logged values. "
                "Give --input-scale counts, linear or asis."
            )
