"""Size factors by the trimmed mean of M values (Robinson and Oshlack 2010), with edgeR's default settings."""

import numpy as np

from ...core.arrays import Array, Rows, dense

_RATIO_TRIM = 0.3
_ABUNDANCE_TRIM = 0.05


def _order_statistics(values: Array, first: int, second: int) -> tuple[float, float]:
    """The values at two places of the sorted order. NumPy finds one place at a time three times as fast as both."""
    from_first = np.partition(values, first)[first:]
    return from_first[0], np.partition(from_first, second - first)[second - first]


def _is_central(values: Array, trim: float) -> Array:
    """By average ranks, so that ties stay or go together."""
    count, lowest = len(values), int(len(values) * trim) + 1
    highest = count + 1 - lowest
    low, high = _order_statistics(values, lowest - 1, highest - 1)
    # Only the ties at either end are in doubt.
    kept = (values > low) & (values < high)
    for end in {low, high}:
        is_tied = values == end
        rank = np.count_nonzero(values < end) + (np.count_nonzero(is_tied) + 1) / 2
        if lowest <= rank <= highest:
            kept |= is_tied
    return kept


def tmm_factor(counts: Array, reference: Array) -> float:
    """How much higher a typical gene's share is in one sample than in the reference."""
    total, reference_total = counts.sum(), reference.sum()
    both = np.flatnonzero((counts > 0) & (reference > 0))
    if not len(both):
        return 1.0
    counts, reference = counts.take(both), reference.take(both)
    share, reference_share = counts / total, reference / reference_total
    ratio = np.log2(share / reference_share)
    abundance = np.log2(share) + np.log2(reference_share)
    kept = np.flatnonzero(_is_central(ratio, _RATIO_TRIM) & _is_central(abundance, _ABUNDANCE_TRIM))
    variance = 1 / counts.take(kept) - 1 / total + 1 / reference.take(kept) - 1 / reference_total
    if not len(kept) or variance.min() <= 0:
        return 1.0
    precision = 1 / variance
    return float(2 ** ((ratio.take(kept) * precision).sum() / precision.sum()))


def tmm_factors(rows: Rows, reference: Array) -> Array:
    return np.array([tmm_factor(row.astype(float), reference) for row in dense(rows)])


def _upper_quartile(values: Array) -> float:
    """As `np.quantile` has it, which looks for more of the order than this needs."""
    place, beyond = divmod(0.75 * (len(values) - 1), 1)
    below, above = _order_statistics(values, int(place), min(int(place) + 1, len(values) - 1))
    return below + beyond * (above - below)


def upper_quartile_shares(rows: Rows, seen: Array) -> Array:
    """Columns: each row's upper quartile as a share of its total, among the genes seen anywhere; its sum of roots."""
    values = dense(rows).compress(seen, axis=1).astype(float)
    quartiles = np.array([_upper_quartile(row) for row in values])
    return np.column_stack([quartiles / values.sum(axis=1), np.sqrt(values).sum(axis=1)])


def reference_row(shares: Array) -> int:
    """The sample whose upper quartile is the most typical; or the fullest, where most genes are zero."""
    quartile, roots = shares.T
    if np.median(quartile) < 1e-20:
        return int(np.argmax(roots))
    # Ties go to the fuller sample, so that the order of the rows plays no part.
    return int(np.lexsort((-roots, np.abs(quartile - quartile.mean()).astype(np.float32)))[0])
