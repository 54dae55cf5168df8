"""What the expression values are like, in a summary that adds up over chunks."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from ...core.arrays import Array, Rows, dense, stored_values
from ...core.errors import ClrseqError
from ...io.dataset import Expression

# The shape of the distribution is read from this many values of each chunk, in bins of a twentieth of a doubling.
_VALUES_SAMPLED = 50_000
_EDGES = 2.0 ** np.arange(-40, 40, 0.05)
# For a message that comes before the rows have been looked at.
_MOST_LIKELY_SAMPLES = 500


class NotFiniteError(Exception):
    """Carries the row, the column and the value from wherever the chunk was read."""


@contextmanager
def naming_bad_values(expression: Expression, names: Array) -> Iterator[None]:
    try:
        yield
    except NotFiniteError as error:
        row, column, value = error.args
        noun = "sample" if len(names) <= _MOST_LIKELY_SAMPLES else "cell"
        other = f", or try {' or '.join(expression.alternatives)}" if expression.alternatives else ""
        raise ClrseqError(
            f"{expression.name} holds {value} for {noun} {str(names[row])!r} and gene "
            f"{str(expression.var.index[column])!r}. Remove or fill in such values{other}."
        ) from None


def _span(values: Array) -> tuple[float, float]:
    return float(values[values > 0].min(initial=np.inf)), float(values.max(initial=0))


def _joined(first: tuple[float, float], second: tuple[float, float]) -> tuple[float, float]:
    return min(first[0], second[0]), max(first[1], second[1])


@dataclass(frozen=True)
class ValueSummary:
    smallest: float = 0
    largest: float = 0
    whole: bool = True
    rows: int = 0
    # The least and the greatest total, and largest value, among the rows that are not empty.
    depths: tuple[float, float] = (np.inf, 0)
    peaks: tuple[float, float] = (np.inf, 0)
    histogram: Array = field(default_factory=lambda: np.zeros(len(_EDGES) + 1, int))  # of positive values
    nonzero: int = 0
    negative: int = 0

    @staticmethod
    def of(rows: Rows, row_numbers: Array, depth: Array) -> ValueSummary:
        values = stored_values(rows)
        smallest, largest = float(values.min(initial=0)), float(values.max(initial=0))
        if not np.isfinite(smallest + largest):
            entries = sparse.coo_matrix(rows)
            at = np.argmin(np.isfinite(entries.data))
            raise NotFiniteError(int(row_numbers[entries.row[at]]), int(entries.col[at]), float(entries.data[at]))
        summary = ValueSummary(smallest, largest, bool((np.rint(values) == values).all()), len(depth), _span(depth))
        summary = replace(summary, nonzero=values.size if sparse.issparse(rows) else int(np.count_nonzero(values)))
        if smallest < 0:
            return replace(summary, negative=int(np.count_nonzero(values < 0)))
        if summary.whole:
            return summary
        some = values.ravel()
        if len(some) > _VALUES_SAMPLED:
            some = some[np.random.default_rng(0).integers(len(some), size=_VALUES_SAMPLED)]
        histogram = np.bincount(np.searchsorted(_EDGES, some[some > 0]), minlength=len(_EDGES) + 1)
        return replace(summary, peaks=_span(np.ravel(dense(rows.max(axis=1)))), histogram=histogram)

    def __add__(self, other: ValueSummary) -> ValueSummary:
        return ValueSummary(
            min(self.smallest, other.smallest),
            max(self.largest, other.largest),
            self.whole and other.whole,
            self.rows + other.rows,
            _joined(self.depths, other.depths),
            _joined(self.peaks, other.peaks),
            self.histogram + other.histogram,
            self.nonzero + other.nonzero,
            self.negative + other.negative,
        )

    def quantile(self, share: float) -> float:
        """Of the positive values, where not all are whole."""
        counts = np.cumsum(self.histogram)
        return float(_EDGES[min(int(np.searchsorted(counts, share * counts[-1])), len(_EDGES) - 1)])

    @property
    def equal_depths(self) -> bool:
        return self.rows > 2 and self.depths[1] < 1.0001 * self.depths[0]

    @property
    def equal_peaks(self) -> bool:
        """As after quantile normalisation."""
        return self.rows > 2 and self.peaks[1] < 1.0001 * self.peaks[0]
