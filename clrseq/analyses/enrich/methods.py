"""Whether sets stand out among the genes of a ranking, which count as independent and go by their rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.options.choices import Direction

# Sets larger than this share the permutations of the nearest size in steps of ten.
_LARGEST_EXACT_SIZE = 100
_POSITIONS_AT_ONCE = 1_000_000
# With fewer permutations beyond a score, its p-value comes from the tail that this share of them shows.
_FEWEST_BEYOND = 10
_TAIL_SHARE = 0.1


@dataclass(frozen=True)
class Contest:
    """Each field has an entry for each set."""

    score: Array
    pval: Array
    leading: list[Array]  # the hits or the leading edge, best first


def over_representation(order: Array, sets: Sequence[Array], top: int) -> Contest:
    from scipy.stats import hypergeom

    place = np.argsort(order)
    hits = [order[np.sort(place[genes][place[genes] < top])] for genes in sets]
    counts = np.array([len(genes) for genes in hits])
    sizes = np.array([len(genes) for genes in sets])
    return Contest(counts * len(order) / (sizes * top), hypergeom.sf(counts - 1, len(order), sizes, top), hits)


def _walks(positions: Array, weights: Array) -> tuple[Array, Array]:
    """GSEA's running sum just after and just before each gene, for rows of ascending positions in the ranking."""
    size, steps = positions.shape[-1], weights[positions]
    steps /= steps.sum(axis=-1, keepdims=True)
    after = steps.cumsum(axis=-1) - (positions - np.arange(size)) / (len(weights) - size)
    return after, after - steps


def _enrichment_scores(after: Array, before: Array, direction: Direction) -> Array:
    highest, lowest = after.max(axis=-1).clip(min=0), before.min(axis=-1).clip(max=0)
    return {"up": highest, "down": lowest, "both": np.where(highest > -lowest, highest, lowest)}[direction]


def _null_scores(weights: Array, sizes: set[int], direction: Direction, count: int, seed: int) -> dict[int, Array]:
    """The scores of random sets of each size."""
    rng, largest = np.random.default_rng(seed), max(sizes)
    parts: dict[int, list[Array]] = {size: [] for size in sizes}
    batch = max(_POSITIONS_AT_ONCE // largest, 1)
    for done in range(0, count, batch):
        draws = np.array([rng.choice(len(weights), largest, replace=False) for _ in range(min(batch, count - done))])
        for size in sizes:
            parts[size].append(_enrichment_scores(*_walks(np.sort(draws[:, :size]), weights), direction))
    return {size: np.concatenate(scores) for size, scores in parts.items()}


def _share_beyond(score: float, null: Array) -> float:
    """Of the sorted null scores. As with Kolmogorov's statistic, the tail of their squares is exponential."""
    beyond = len(null) - np.searchsorted(null, score)
    counted = (beyond + 1) / (len(null) + 1)
    in_tail = max(int(_TAIL_SHARE * len(null)), _FEWEST_BEYOND)
    if beyond >= _FEWEST_BEYOND or len(null) < 3 * in_tail:
        return float(counted)
    scale = np.mean(null[-in_tail:] ** 2) - null[-in_tail - 1] ** 2
    if scale <= 0:
        return float(counted)
    fall = np.exp((null[-_FEWEST_BEYOND] ** 2 - score**2) / scale)
    return float(min(counted, fall * (_FEWEST_BEYOND + 1) / (len(null) + 1)))


def preranked(values: Array, sets: Sequence[Array], direction: Direction, permutations: int, seed: int) -> Contest:
    """GSEA (Subramanian et al. 2005) with a weight of 1. For one direction, only that side of the walk counts."""
    values = np.nan_to_num(values)
    order = np.argsort(-values, kind="stable")
    place, weights = np.argsort(order), np.maximum(np.abs(values[order]), 1e-100)
    sizes = [len(genes) if len(genes) <= _LARGEST_EXACT_SIZE else round(len(genes), -1) for genes in sets]
    sizes = [min(size, len(values) - 1) for size in sizes]
    nulls = _null_scores(weights, set(sizes), direction, permutations, seed)
    scores, pvals, edges = [], [], []
    for genes, size in zip(sets, sizes, strict=True):
        positions = np.sort(place[genes])
        after, before = _walks(positions, weights)
        score = float(_enrichment_scores(after, before, direction))
        rises = direction == "up" or score > 0
        null = nulls[size]
        null = np.sort(np.abs(null[null >= 0] if rises else null[null <= 0]))
        scores.append(score / null.mean() if null.any() else np.nan)
        pvals.append(_share_beyond(abs(score), null))
        edge = positions[: after.argmax() + 1] if rises else positions[before.argmin() :][::-1]
        edges.append(order[edge if abs(score) > 1e-12 else edge[:0]])
    return Contest(np.array(scores), np.array(pvals), edges)
