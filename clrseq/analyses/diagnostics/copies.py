"""Samples that are copies or replicates of one another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...core.arrays import Array, orthonormal, with_intercept
from ...results.diagnostics import Copies
from ...study.design.design import Design
from .relations import without

# In faint genes, the noise of measuring hides that two libraries come from one sample.
_MOST_GENES = 500
# With fewer, two people may be alike by chance.
_FEWEST_GENES = 100
_FEWEST_GENES_FOR_EXACT = 10
# A pair is set against its members' fourth nearest samples, so that up to four replicates show.
_NEIGHBOUR = 4
_FEWEST_SAMPLES = 2 * _NEIGHBOUR
# As shares of such a squared distance.
_REPLICATE = 0.2
_EXACT = 1e-4
# Replicate dishes of one dose are alike in the genes that the design explains this well, and rightly so.
_DESIGN_R2 = 0.5


class Pair(NamedTuple):
    first: str
    second: str
    is_exact: bool


def _standardised(values: Array) -> Array:
    centred = values - values.mean(axis=0)
    return centred / np.maximum(centred.std(axis=0), 1e-9)


def _is_of_design(genes: Array, design: Design) -> Array:
    ranks = np.nan_to_num(pd.DataFrame(design.responses).rank(method="dense", pct=True).to_numpy())
    terms = np.column_stack([design.is_case, design.covariates, ranks, ranks**2, ranks**3])
    basis = orthonormal(with_intercept(terms))
    left = (without(basis, genes) ** 2).sum(axis=0) / max(len(genes) - basis.shape[1], 1)
    return left < 1 - _DESIGN_R2


def _squared_distances(rows: Array) -> Array:
    products = rows @ rows.T
    squares = np.diag(products)
    return squares[:, None] + squares - 2 * products


def _against_neighbours(distances: Array) -> Array:
    """Two samples of a rare kind are far from all others, so the study's usual distance counts too."""
    reach = np.partition(distances, _NEIGHBOUR, axis=1)[:, _NEIGHBOUR]
    reach = np.clip(reach, 1e-9, max(np.median(reach), 1e-9))
    return distances / np.minimum(reach[:, None], reach)


def _are_replicates(genes: Array, design: Design) -> Array:
    genes = genes[:, ~_is_of_design(genes, design)]
    if genes.shape[1] < _FEWEST_GENES or len(genes) < _FEWEST_SAMPLES:
        return np.zeros((len(genes), len(genes)), bool)
    rows = genes - genes.mean(axis=1, keepdims=True)
    are_near = _against_neighbours(_squared_distances(rows)) < _REPLICATE
    if are_near.sum() == len(rows):
        return are_near
    # Samples with little noise are near each other only because all are near the mean. Replicates leave it together.
    directions = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-9)
    return are_near & (_against_neighbours(_squared_distances(directions)) < _REPLICATE)


def copied_pairs(values: Array, design: Design, ties: Array) -> list[Pair]:
    """`values` has a row for each of the design's. Rows with the same value in `ties` are known to belong together."""
    varying = np.flatnonzero(np.ptp(values, axis=0) > 0)
    if len(varying) < _FEWEST_GENES_FOR_EXACT:
        return []
    strongest = varying[np.argsort(-values.mean(axis=0)[varying], kind="stable")[:_MOST_GENES]]
    genes = _standardised(values[:, strongest].astype(float))
    are_exact = _squared_distances(genes) < _EXACT * genes.shape[1]
    are_copies = np.triu(are_exact | _are_replicates(genes, design), 1) & (ties[:, None] != ties)
    names = design.units.texts()
    return [Pair(str(names[i]), str(names[j]), bool(are_exact[i, j])) for i, j in np.argwhere(are_copies)]


def joined(pairs: Sequence[Pair]) -> list[Copies]:
    """The sets of samples that the pairs link."""
    if not pairs:
        return []
    from scipy.sparse.csgraph import connected_components

    names, ends = np.unique([pair[:2] for pair in pairs], return_inverse=True)
    first, second = ends.reshape(-1, 2).T
    links = sparse.coo_matrix((np.ones(len(pairs)), (first, second)), shape=(len(names), len(names)))
    count, sets = connected_components(links, directed=False)
    are_exact = np.array([pair.is_exact for pair in pairs])
    return [
        Copies(samples=names[sets == each].tolist(), is_exact=bool(are_exact[sets[first] == each].all()))
        for each in range(count)
    ]
