"""Whether two fits hold the same samples. Names alone do not tell, since many cohorts have an S1."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from ...core.arrays import Array, orthonormal
from ...core.errors import ClrseqError
from ...core.notices import counted
from ...results.gene_sections import Profiles
from ...results.sections import Witness
from .choosing import Choice

# Signatures have seven digits, so a few agree by luck. More than luck gives this rarely are the same rows.
_CHANCE = 1e-5
# The same samples after another normalisation: how alike the typical gene is, and what it takes to tell.
_ALIKE = 0.85
_FEWEST_ROWS = 12
_FEWEST_GENES = 3


def _chance_of_equal(signatures: Array) -> float:
    """For two different rows: by the signatures' precision, or by how often they repeat within one fit."""
    counts = np.unique(signatures, return_counts=True)[1]
    spread = np.subtract(*np.quantile(signatures, [0.75, 0.25]))
    by_precision = np.spacing(np.abs(signatures).mean()) / max(spread, 1e-30)
    return float(max(by_precision, (counts * (counts - 1.0)).sum() / len(signatures) ** 2))


def _identical_rows(first: Witness, second: Witness) -> Array:
    """For each row that both have with the same values, under any name, whether it is a case in either."""
    if first.genes != second.genes:
        return np.empty(0, bool)
    chance = max(_chance_of_equal(first.signatures), _chance_of_equal(second.signatures))
    _, ours, theirs = np.intersect1d(first.rows, second.rows, return_indices=True)
    is_equal = first.signatures[ours] == second.signatures[theirs]
    by_name = ours[is_equal], theirs[is_equal], len(ours)
    _, ours, theirs = np.intersect1d(first.signatures, second.signatures, return_indices=True)
    by_value = ours, theirs, len(first.rows) * len(second.rows)
    for ours, theirs, pairs in (by_name, by_value):
        if len(ours) and pdtrc(len(ours) - 1, pairs * chance) < _CHANCE:
            return first.is_case[ours] | second.is_case[theirs]
    return np.empty(0, bool)


def _common_cases(first: Profiles, second: Profiles) -> tuple[Array, Array]:
    """The rows of the cases that have the same names in both."""
    rows = [np.flatnonzero(each.rows["response"].notna()) for each in (first, second)]
    names = [each.rows["name"].to_numpy(str)[own] for each, own in zip((first, second), rows, strict=True)]
    _, ours, theirs = np.intersect1d(*names, return_indices=True)
    return rows[0][ours], rows[1][theirs]


def _vary_alike(first: Profiles, second: Profiles, rows: tuple[Array, Array]) -> bool:
    """Whether the leading genes rise and fall together from case to case, beyond any curve of the responses."""
    _, *genes = np.intersect1d(first.genes, second.genes, return_indices=True)
    if len(rows[0]) < _FEWEST_ROWS or len(genes[0]) < _FEWEST_GENES:
        return False
    ranks = [each.rows["response"].iloc[own].rank(pct=True) for each, own in zip((first, second), rows, strict=True)]
    curves = orthonormal(np.hstack([np.vander(2 * each.to_numpy() - 1, 4) for each in ranks]))
    left = []
    for profiles, own_rows, own_genes in zip((first, second), rows, genes, strict=True):
        values = pd.DataFrame(profiles.before[np.ix_(own_rows, own_genes)], dtype=float)
        values = (values - values.mean()).fillna(0).to_numpy()
        values = values - curves @ (curves.T @ values)
        left.append(values / np.maximum(np.linalg.norm(values, axis=0), 1e-300))
    return bool(np.median((left[0] * left[1]).sum(axis=0)) > _ALIKE)


def _have_same_responses(first: Profiles, second: Profiles, rows: tuple[Array, Array]) -> bool:
    ours, theirs = (each.rows["response"].to_numpy()[own] for each, own in zip((first, second), rows, strict=True))
    return len(np.unique(ours)) > 2 and np.allclose(ours, theirs)


def check_overlap(choices: Sequence[Choice], prefix: str) -> Iterator[str]:
    """Refuses cases that two fits share, and gives a caveat for lesser doubts."""
    profiles = {choice.name: choice.fit.profiles(choice.response) for choice in choices}
    for first, second in combinations(choices, 2):
        both = f"{first.name} and {second.name}"
        is_case = _identical_rows(first.fit.witness, second.fit.witness)
        pair = profiles[first.name], profiles[second.name]
        rows = _common_cases(*pair)
        if is_case.any() or _vary_alike(*pair, rows):
            how = f"{counted(len(is_case), 'row')} with the same values"
            if not is_case.any():
                how = f"{len(rows[0]):,} cases with the same names, whose genes vary alike"
            raise ClrseqError(
                f"{prefix}{both} hold the same samples: they have {how}. Their evidence would count twice. Leave one "
                "fit out, or refit it without those samples, as with --exclude-sample."
            )
        if len(is_case):
            yield (
                f"{both} have the same controls ({counted(len(is_case), 'row')}). The tests use only cases and still "
                "hold, but the intervals of the shared fractions are too narrow."
            )
        elif _have_same_responses(*pair, rows):
            yield (
                f"{both} have {len(rows[0]):,} cases with the same names and responses. If these are the same people, "
                "the cohorts are not independent, and the p-values are too small."
            )
