"""How the top genes of the other cohorts hold in each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr, ndtri

from ...core.arrays import Array
from ...results.combination import CONFIRMED_BY_CHANCE, Cohort, Verdict
from ..enrich.rotation import Rotations
from .pooling import score_parts

_LEVEL = 0.05
# By default the list has this many genes, or of a small panel this share.
_TOP = 100
_TOP_SHARE = 0.1
_FEWEST = 5


class Trial(NamedTuple):
    """Of one list in one cohort."""

    signed_z: Array  # each gene's there, positive if it has the list's sign
    z: float  # of the list as a whole


def _trial(cohort: Cohort, score: Array, top: int | None) -> Trial:
    """The list comes from other samples, so rotating this cohort's response tests it fairly."""
    common = np.flatnonzero((cohort.columns >= 0) & (score != 0))
    if not len(common):
        return Trial(np.empty(0), 0.0)
    count = min(top or max(min(_TOP, int(_TOP_SHARE * len(common))), _FEWEST), len(common))
    listed = common[np.argpartition(-np.abs(score[common]), count - 1)[:count]]
    columns, signs = cohort.columns[listed], np.sign(score[listed])
    z = Rotations.of(cohort.evidence, columns).z_of_mean(sparse.csr_matrix(signs))
    return Trial(cohort.z[columns] * signs, float(z[0]))


def _opposing(cohorts: Sequence[Cohort], parts: Array, top: int | None) -> Array:
    """A mask of the cohorts that run against most.

    One large cohort that is reversed would turn the list of "the others" against all the rest. So the cohorts are
    first put on two sides, by how each pair agrees. Of equal sides, that of the first cohort counts as right.
    """
    pairs = np.array([[_trial(cohort, part, top).z for part in parts] for cohort in cohorts])
    np.fill_diagonal(pairs, 0)
    side = np.linalg.eigh(pairs + pairs.T)[1][:, -1] > 0
    is_right = side == (side[0] if 2 * side.sum() == len(side) else 2 * side.sum() > len(side))
    against = np.array([_trial(cohort, parts[is_right].sum(axis=0), top).z for cohort in cohorts])
    return ~is_right & (ndtr(against) < _LEVEL / len(cohorts))


def replication_table(cohorts: Sequence[Cohort], top: int | None) -> pd.DataFrame:
    parts, rows = score_parts(cohorts), []
    opposes = _opposing(cohorts, parts, top)
    for index, cohort in enumerate(cohorts):
        trial = _trial(cohort, np.delete(parts, index, axis=0).sum(axis=0), top)
        pval = float(ndtr(-trial.z))
        verdict: Verdict = "opposes" if opposes[index] else "replicates" if pval < _LEVEL else "unconfirmed"
        count = len(trial.signed_z)
        rows.append(
            {
                "cohort": cohort.name,
                "top": count,
                "same_sign": np.sum(trial.signed_z > 0) / max(count, 1),
                "confirmed": np.sum(trial.signed_z > -ndtri(CONFIRMED_BY_CHANCE)) / max(count, 1),
                "pval": pval,
                "verdict": verdict,
            }
        )
    return pd.DataFrame(rows)
