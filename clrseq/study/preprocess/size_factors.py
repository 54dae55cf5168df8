"""Size factors by the trimmed mean of M values (Robinson and Oshlack 2010), with edgeR's default settings."""

import numpy as np

from ...core.arrays import Array, Rows, dense

_RATIO_TRIM = 0.3
_ABUNDANCE_TRIM = 0.05


def _is_central(values: Array, trim: float) -> Array:
    """By average ranks, so that ties stay or go together."""
    ordered, lowest = np.sort(values), int(len(values) * trim) + 1
    starts = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1]])
    ranks = (starts + 1 + np.r_[starts[1:], len(values)]) / 2
    kept = ordered[starts[(ranks >= lowest) & (ranks <= len(values) + 1 - lowest)]]
    return (values >= kept[0]) & (values <= kept[-1]) if len(kept) else np.zeros(len(values), bool)


def tmm_factor(counts: Array, reference: Array) -> float:
    """How much higher a typical gene's share is in one sample than in the reference."""
    both, total, reference_total = (counts > 0) & (reference > 0), counts.sum(), reference.sum()
    if not both.any():
        return 1.0
    counts, reference = counts[both], reference[both]
    share, reference_share = counts / total, reference / reference_total
    ratio = np.log2(share / reference_share)
    kept = _is_central(ratio, _RATIO_TRIM) & _is_central(np.log2(share) + np.log2(reference_share), _ABUNDANCE_TRIM)
    variance = 1 / counts[kept] - 1 / total + 1 / reference[kept] - 1 / reference_total
    if not kept.any() or variance.min() <= 0:
        return 1.0
    return float(2 ** np.average(ratio[kept], weights=1 / variance))


def tmm_factors(rows: Rows, reference: Array) -> Array:
    return np.array([tmm_factor(row.astype(float), reference) for row in dense(rows)])


def upper_quartile_shares(rows: Rows, seen: Array) -> Array:
    """Columns: each row's upper quartile as a share of its total, among the genes seen anywhere; its sum of roots."""
    values = dense(rows)[:, seen].astype(float)
    return np.column_stack([np.quantile(values, 0.75, axis=1) / values.sum(axis=1), np.sqrt(values).sum(axis=1)])


def reference_row(shares: Array) -> int:
    """The sample whose upper quartile is the most typical; or the fullest, where most genes are zero."""
    quartile, roots = shares.T
    if np.median(quartile) < 1e-20:
        return int(np.argmax(roots))
    # Ties go to the fuller sample, so that the order of the rows plays no part.
    return int(np.lexsort((-roots, np.abs(quartile - quartile.mean()).astype(np.float32)))[0])
