"""What the expression values are like, in a summary that adds up over chunks."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from ...core.arrays import Array, Rows, dense, detections, gaps_as_zeros, stored_values
from ...core.errors import ClrseqError
from ...io.dataset import Expression

# The shape of the distribution is read from this many values of each chunk, in bins of a twentieth of a doubling.
_VALUES_SAMPLED = 50_000
_EDGES = 2.0 ** np.arange(-40, 40, 0.05)
# Logged intensities stay under twice the log2 of a billion.
LARGEST_LOG = 64
_SMALL_VALUE, _SMALL_LOG = 10, 3
_LEAST_TYPICAL_INTENSITY, _LEAST_TYPICAL_LOG = 300, 8
# Deep counts may have a stray zero or two.
_FEWEST_ZEROS_IN_INTENSITIES = 0.005
# For a message that comes before the rows have been looked at.
_MOST_LIKELY_SAMPLES = 500


class NotFiniteError(Exception):
    """Carries the row, the column, the value and any advice from wherever the chunk was read."""


@contextmanager
def naming_bad_values(expression: Expression, names: Array) -> Iterator[None]:
    try:
        yield
    except NotFiniteError as error:
        row, column, value, *advice = error.args
        noun = "sample" if len(names) <= _MOST_LIKELY_SAMPLES else "cell"
        other = f", or try {' or '.join(expression.alternatives)}" if expression.alternatives else ""
        raise ClrseqError(
            f"{expression.name} holds {value} for {noun} {str(names[row])!r} and gene "
            f"{str(expression.var.index[column])!r}. Remove or fill in such values{other}.{''.join(advice)}"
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
    missing: int = 0
    first_missing: tuple[int, int] | None = None  # its row and column
    zeros: int = 0  # outside empty rows and columns; counted only where next to no value is small
    small: int = 0  # positive values near zero; as many as `nonzero` where they are plainly common

    @staticmethod
    def of(rows: Rows, row_numbers: Array, depth: Array) -> ValueSummary:
        """`depth` counts a missing value as zero."""
        values = stored_values(rows)
        smallest, largest = float(values.min(initial=0)), float(values.max(initial=0))
        if not np.isfinite(smallest + largest):
            return ValueSummary._with_gaps(rows, row_numbers, depth)
        nonzero = values.size if sparse.issparse(rows) else int(np.count_nonzero(values))
        summary = ValueSummary(
            smallest=smallest,
            largest=largest,
            whole=bool((np.rint(values) == values).all()),
            rows=len(depth),
            depths=_span(depth),
            nonzero=nonzero,
            small=nonzero,
        )
        if smallest < 0:
            return replace(summary, negative=int(np.count_nonzero(values < 0)))
        some = values.ravel()
        most = _VALUES_SAMPLED // 10 if summary.whole else _VALUES_SAMPLED
        if len(some) > most:
            some = some[np.random.default_rng(0).integers(len(some), size=most)]
        some = some[some > 0]
        summary = replace(summary, histogram=np.bincount(np.searchsorted(_EDGES, some), minlength=len(_EDGES) + 1))
        near_zero = _SMALL_LOG if largest <= LARGEST_LOG else _SMALL_VALUE
        if np.count_nonzero(some <= near_zero) < 0.01 * len(some):
            cells = np.count_nonzero(depth) * np.count_nonzero(detections(rows))
            small = np.count_nonzero((values > 0) & (values <= near_zero))
            summary = replace(summary, zeros=int(cells - np.count_nonzero(values)), small=int(small))
        return summary if summary.whole else replace(summary, peaks=_span(np.ravel(dense(rows.max(axis=1)))))

    @staticmethod
    def _with_gaps(rows: Rows, row_numbers: Array, depth: Array) -> ValueSummary:
        entries = sparse.coo_matrix(rows)
        is_infinite, is_missing = np.isinf(entries.data), np.isnan(entries.data)
        at = np.argmax(is_infinite if is_infinite.any() else is_missing)
        place = int(row_numbers[entries.row[at]]), int(entries.col[at])
        if is_infinite.any():
            raise NotFiniteError(*place, float(entries.data[at]))
        known = ValueSummary.of(gaps_as_zeros(rows), row_numbers, depth)
        missing = int(is_missing.sum())
        return replace(known, missing=missing, first_missing=place, zeros=max(known.zeros - missing, 0))

    def __add__(self, other: ValueSummary) -> ValueSummary:
        return ValueSummary(
            smallest=min(self.smallest, other.smallest),
            largest=max(self.largest, other.largest),
            whole=self.whole and other.whole,
            rows=self.rows + other.rows,
            depths=_joined(self.depths, other.depths),
            peaks=_joined(self.peaks, other.peaks),
            histogram=self.histogram + other.histogram,
            nonzero=self.nonzero + other.nonzero,
            negative=self.negative + other.negative,
            missing=self.missing + other.missing,
            first_missing=self.first_missing or other.first_missing,
            zeros=self.zeros + other.zeros,
            small=self.small + other.small,
        )

    @property
    def are_intensities(self) -> bool:
        """Whether values are either absent or far from zero. Counts that have zeros have ones and twos too."""
        gaps = self.missing + self.zeros
        if self.smallest < 0 or not self.nonzero or self.small >= 0.01 * gaps:
            return False
        if self.whole and not self.missing and gaps < _FEWEST_ZEROS_IN_INTENSITIES * self.nonzero:
            return False
        is_logged = self.largest <= LARGEST_LOG and not self.whole
        return self.quantile(0.5) > (_LEAST_TYPICAL_LOG if is_logged else _LEAST_TYPICAL_INTENSITY)

    def quantile(self, share: float) -> float:
        """Of the positive values."""
        counts = np.cumsum(self.histogram)
        return float(_EDGES[min(int(np.searchsorted(counts, share * counts[-1])), len(_EDGES) - 1)])

    @property
    def equal_depths(self) -> bool:
        return self.rows > 2 and self.depths[1] < 1.0001 * self.depths[0]

    @property
    def equal_peaks(self) -> bool:
        """As after quantile normalisation."""
        return self.rows > 2 and self.peaks[1] < 1.0001 * self.peaks[0]
