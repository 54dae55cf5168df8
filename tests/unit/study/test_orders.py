"""The short cuts that stand in for a full sort."""

import numpy as np
import pytest
from scipy.stats import rankdata

from clrseq.results.slots import ranks
from clrseq.study.preprocess.size_factors import _is_central, upper_quartile_shares


@pytest.mark.parametrize("count", [1, 2, 3, 10, 101])
@pytest.mark.parametrize("distinct", [1, 3, 1000])
def test_they_agree_with_sorting_whatever_the_ties(count, distinct):
    rng = np.random.default_rng(count)
    for values in 1.0 + rng.integers(distinct, size=(20, count)):
        lowest, rank = int(0.3 * count) + 1, rankdata(values)
        assert list(_is_central(values, 0.3)) == list((rank >= lowest) & (rank <= count + 1 - lowest))
        share = upper_quartile_shares(values[None], np.ones(count, bool))[0, 0]
        assert share == pytest.approx(np.quantile(values, 0.75) / values.sum())

        names = rng.permutation(count).astype(str)
        values[rng.random(count) < 0.2] = np.nan
        assert list(ranks(values, names.astype(object))) == list(np.argsort(np.lexsort((names, -values))) + 1)
