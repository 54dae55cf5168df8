"""Each gene's figures over all the cohorts that measured it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, ndtr

from ...core.arrays import Array
from ...linear_model.fdr import FDR, benjamini_hochberg
from ...linear_model.ratios import Mean
from ...results.combination import Cohort, fisher_z
from ...results.origins import THRESHOLD, origin_of
from ..enrich.fractions import Sums, fraction_columns
from ..enrich.rotation import pooled_z

_GENES_FOR_WEIGHT = 100


def score_parts(cohorts: Sequence[Cohort]) -> Array:
    """Cohorts × genes, which add up to the score. A gene gets nothing from a cohort that lacks it."""
    sizes = np.array([np.median(cohort.evidence.df) + 2 for cohort in cohorts])
    scores = np.nan_to_num([cohort.aligned(cohort.score) for cohort in cohorts])
    return np.sqrt(sizes / sizes.sum())[:, None] * scores


def pooled_columns(cohorts: Sequence[Cohort]) -> dict[str, Array]:
    """A fixed-effect meta-analysis of Fisher's z."""
    information = np.array([cohort.information for cohort in cohorts])
    own = np.nan_to_num([fisher_z(cohort.correlation) for cohort in cohorts])
    count, total = (information > 0).sum(axis=0), information.sum(axis=0)
    pooled = (information * own).sum(axis=0) / total
    correlation = np.tanh(pooled)
    # The cohorts' own tests allow for skewness and for few samples, which the normal tail of Fisher's z does not.
    pval = 2 * ndtr(-np.abs(pooled_z([cohort.aligned(cohort.z) for cohort in cohorts], list(information))))
    cochrans_q = (information * (own - pooled) ** 2).sum(axis=0)
    return {
        "score": score_parts(cohorts).sum(axis=0),
        "correlation": correlation,
        "correlation_se": (1 - correlation**2) / np.sqrt(total),
        "pval": pval,
        "padj": benjamini_hochberg(pval),
        "cohorts": count,
        "agreeing": (own * pooled > 0).sum(axis=0),
        "heterogeneity_pval": np.where(count > 1, chdtrc(np.maximum(count - 1, 1), cochrans_q), np.nan),
    }


def sharing_weight(cohort: Cohort, score: Array) -> float:
    """How well the cohort's signature carries the leading genes, over the noise in their fractions.

    A cohort whose own signature is noise so gets next to no say.
    """
    sharing = cohort.evidence.sharing
    if sharing is None:
        return 0.0
    carried = cohort.aligned(sharing.cases.value) * np.sign(score)
    noise = cohort.aligned(sharing.controls.variance + THRESHOLD**2 * sharing.cases.variance)
    known = np.flatnonzero(np.isfinite(carried) & (noise > 0))
    leading = known[np.argsort(-np.abs(score[known]), kind="stable")[:_GENES_FOR_WEIGHT]]
    return max(float(carried[leading].mean() / noise[leading].mean()), 0.0) if len(leading) else 0.0


def _weighed(cohort: Cohort, genes: Mean, is_known: Array) -> Mean:
    powers = {"value": 1, "variance": 2, "third": 3}
    moments = {
        name: np.where(is_known, cohort.aligned(getattr(genes, name)) * cohort.sharing_weight**power, 0)
        for name, power in powers.items()
    }
    return Mean(**moments, units=genes.units)


def origin_columns(cohorts: Sequence[Cohort], padj: Array) -> dict[str, Array]:
    sums = []
    for cohort in cohorts:
        sharing = cohort.evidence.sharing
        if sharing is not None and cohort.sharing_weight > 0:
            is_known = np.isfinite(cohort.aligned(sharing.controls.value + sharing.cases.value))
            sums.append(Sums(_weighed(cohort, sharing.controls, is_known), _weighed(cohort, sharing.cases, is_known)))
    columns = fraction_columns(sums, len(padj))
    return columns | {"origin": np.where(padj < FDR, origin_of(columns["shared_lower"], columns["shared_upper"]), "")}
