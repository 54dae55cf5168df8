"""The order of genes that is likeliest to hold in another cohort."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array

# The least variance, beyond sampling error, that the genes' true t are given about their prior.
_LEAST_PRIOR_VARIANCE = 0.3


@dataclass(frozen=True)
class ScoreFormula:
    """The t that another cohort should find, given that genes which rise with the response tend to be up in cases.

    `difference` is the t of cases against controls. If it is only a batch effect, it drops out. Genes that barely
    vary are marked down, since their t is more often luck, and so are those with gaps, which replicate worse.
    """

    link: float  # of t to the difference
    prior_variance: float
    typical_spread: float

    @staticmethod
    def of(t: Array, difference: Array, spread: Array) -> ScoreFormula:
        known = ~np.isnan(t)
        if not known.any():
            return ScoreFormula(0, 1, 1)
        t, difference = t[known], np.nan_to_num(difference[known])
        link = float(t @ difference / (difference @ difference or 1))
        variance = max(float(np.var(t - link * difference)) - 1, _LEAST_PRIOR_VARIANCE)
        return ScoreFormula(link, variance, float(np.median(spread[known])) or 1e-300)

    def __call__(self, t: Array, difference: Array, spread: Array, observed_share: Array) -> Array:
        prior = self.link * np.nan_to_num(difference)
        expected = prior + self.prior_variance / (self.prior_variance + 1) * (t - prior)
        return expected * spread / (spread + self.typical_spread) * observed_share**2
