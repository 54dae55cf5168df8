"""A term's effect beside random effects, each gene with a variance ratio of its own."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array
from .fitting import LinearFit
from .sums import Sums, times

# The variance that the random effects explain, as a multiple of the noise's. Each is 2.2 times the one before.
_RATIOS = np.r_[0, np.logspace(-1.5, 3, 14)]


def _chosen_ratios(sums: Sums, spread: Array, along: Array, caution: int) -> Array:
    """By the restricted likelihood without the term, so that no gene's choice can flatter its own test.

    A few rows tell a gene's ratio only roughly, so none gets less than the typical gene's.
    """
    deviance = np.empty((len(_RATIOS), len(sums.squares)))
    squares, df = np.ascontiguousarray(along.T**2), sums.df[sums.pattern]
    for index, ratio in enumerate(_RATIOS):
        removed = ratio * spread / (1 + ratio * spread)
        left = sums.squares - np.einsum("gk,gk->g", removed.take(sums.pattern, axis=0), squares)
        penalty = np.log1p(ratio * spread).sum(axis=1)
        deviance[index] = df * np.log(np.maximum(left, 1e-300)) + penalty[sums.pattern]
    best, varies = deviance.argmin(axis=0), sums.squares > 0
    typical = int(np.median(best[varies])) if varies.any() else 0
    return _RATIOS[np.minimum(np.maximum(best, typical) + caution, len(_RATIOS) - 1)]


def fit_beside_random_effects(sums: Sums, length: float, caution: int = 0) -> LinearFit:
    """`sums` holds the random effects' columns and then the term's, which was divided by `length`.

    Every ratio is raised by `caution` steps.
    """
    values, vectors = np.linalg.eigh(sums.gram[:, :-1, :-1])
    values = np.where(values > 1e-9 * np.maximum(values[:, -1:], sums.size[:, None]), values, 0)
    whitening = np.swapaxes(vectors, 1, 2) / np.sqrt(np.where(values > 0, values, np.inf))[:, :, None]
    spread = values * (sums.df / np.maximum(values.sum(axis=1), 1e-300))[:, None]
    genes = times(whitening, sums.pattern, sums.products[:-1])
    term = (whitening @ sums.gram[:, :-1, -1:])[:, :, 0].T.take(sums.pattern, axis=1)
    kept = 1 / (1 + _chosen_ratios(sums, spread, genes, caution) * spread.T.take(sums.pattern, axis=1))

    def weighted(share: Array) -> tuple[Array, Array, Array, Array]:
        """The term's squares, its products with the genes, their squares, and the sum of the weights."""
        removed = 1 - share
        return (
            sums.gram[sums.pattern, -1, -1] - np.einsum("kg,kg,kg->g", removed, term, term),
            sums.products[-1] - np.einsum("kg,kg,kg->g", removed, term, genes),
            sums.squares - np.einsum("kg,kg,kg->g", removed, genes, genes),
            sums.df[sums.pattern] - removed.sum(axis=0),
        )

    xx, xy, yy, _ = weighted(kept)
    is_known = (xx > 1e-10 * sums.size[sums.pattern]) & (sums.df[sums.pattern] > 1)
    xx = np.where(is_known, xx, np.nan)
    effect = xy / xx
    by_model = (yy - effect * xy) / np.maximum(sums.df[sums.pattern] - 1, 1)
    # The ratio is rough, so the variance is also found as shuffling the term would give it, whatever the ratio.
    xx2, xy2, yy2, total2 = weighted(kept**2)
    by_shuffling = (yy2 - 2 * effect * xy2 + effect**2 * xx2) / np.maximum(total2 - 1, 0.5) * xx2 / xx
    total4 = sums.df[sums.pattern] - (1 - np.square(kept**2)).sum(axis=0)
    return LinearFit(
        coefficients=effect[None] / length,
        unscaled=(1 / (xx * length**2))[:, None, None],
        pattern=np.arange(len(effect)),
        variance=np.maximum(np.maximum(by_model, by_shuffling), 0),
        df_residual=np.maximum(total2**2 / np.maximum(total4, 1e-300) - 1, 1),
    )
