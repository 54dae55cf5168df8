"""The order of genes that is likeliest to hold in another cohort."""

import numpy as np

from ...core.arrays import Array

# The least variance, beyond sampling error, that the genes' true t are given about their prior.
_LEAST_PRIOR_VARIANCE = 0.3
GAP_POWER = 2


def replication_score(t: Array, difference: Array, spread: Array, observed_share: Array | float = 1.0) -> Array:
    """The t that another cohort should find, given that genes which rise with the response tend to be up in cases.

    `difference` is the t of cases against controls. If it is only a batch effect, it drops out. Genes that barely
    vary are marked down, since their t is more often luck, and so are those with gaps, which replicate worse.
    """
    known = ~np.isnan(t)
    if not known.any():
        return t
    difference = np.nan_to_num(difference)
    prior = difference * (t[known] @ difference[known]) / (difference[known] @ difference[known] or 1)
    variance = max(float(np.var((t - prior)[known])) - 1, _LEAST_PRIOR_VARIANCE)
    expected = prior + variance / (variance + 1) * (t - prior)
    return expected * spread / (spread + (np.median(spread[known]) or 1e-300)) * observed_share**GAP_POWER
