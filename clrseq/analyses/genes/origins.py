"""How much of each gene's link to the response the controls share.

Every sample is scored for the response's signature. A gene's shared fraction is its covariance with that score among
controls, over the same among cases.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ...core.arrays import Array, indicator, mean_by
from ...linear_model.ratios import CONFIDENCE, Mean, ratio_with_bounds
from ...linear_model.sketch import mixing, sketched
from ...linear_model.sums import gene_blocks
from ...results.gene_sections import Covariances, Sharing
from ...results.origins import THRESHOLD
from ...study.design.design import shuffled_order
from ...study.tested_values import TestedValues
from .slopes import are_independent
from .standardised import Residuals, common_scale

# Each case is scored by the signature that the others give. With more than this, each of so many folds is.
_MOST_LEFT_OUT_ALONE = 256
_FOLDS = 20
_FEWEST_UNITS = 3
_LEAST_T = 2.0  # of a gene in the signature
_MOST_ROWS_FOR_CROWDING = 200
_LEAST_CROWDING = 0.1  # of the mean
# Crowding among cases alone favours shared programmes, and among all rows alike it favours specific ones.
_SAY_OF_CONTROLS = 0.65
_SKETCH_SIZE = 24


def _thresholded(products: Array, gene_squares: Array, response_squares: Array, df: Array) -> Array:
    squares = products**2
    left = gene_squares * response_squares
    left -= squares
    squares *= 1e-9
    squares += 1e-300
    t = np.divide(df, np.maximum(left, squares, out=left), out=left)
    np.sqrt(t, out=t)
    t *= products
    t -= np.clip(t, -_LEAST_T, _LEAST_T, out=squares)
    return t


def _crowding(rows: Array, weights: Array) -> Array:
    """How much of the signature's weight moves with each gene.

    Dividing by this gives a small programme as much say in the score as a large one.
    """
    size, members = np.abs(weights), np.flatnonzero(weights)
    if not len(members):
        return np.ones(len(weights))
    lengths = np.maximum(np.sqrt(np.einsum("ij,ij->j", rows, rows)), 1e-30)
    chosen = rows.take(members, axis=1)
    chosen *= np.sqrt(size[members]) / lengths[members]
    between, crowding = chosen @ chosen.T, np.empty(len(weights))
    for block in gene_blocks(len(weights), len(rows)):
        crowding[block] = np.einsum("ij,ij->j", between @ rows[:, block], rows[:, block]) / lengths[block] ** 2
    return np.maximum(crowding - size.sum() / len(rows), size + _LEAST_CROWDING * crowding[members].mean())


def _signatures(cases: Residuals, response: Array, fold: Array, some_rows: Array) -> Array:
    """The signature's weights as the cases outside each fold give them, and in a last row as all do."""
    response = response - cases.basis @ (cases.basis.T @ response)
    in_fold = indicator(fold, fold.max() + 2, cases.weights)

    def outside(values: Array) -> Array:
        sums = in_fold @ values
        return np.subtract(sums.sum(axis=0), sums, out=sums)

    df = np.maximum(outside(1 / cases.weights) * cases.df / len(fold) - 1, 1)[:, None]
    response_squares = outside(response**2)[:, None]
    weights = np.empty((len(df), cases.values.shape[1]), cases.values.dtype)
    for block in gene_blocks(weights.shape[1], 4 * len(fold)):
        values = cases.values[:, block].astype(float, copy=False)
        weights[:, block] = _thresholded(outside(response[:, None] * values), outside(values**2), response_squares, df)
    weights /= _crowding(some_rows, weights[-1])
    weights /= np.maximum(np.abs(weights).sum(axis=1, keepdims=True), 1e-30)
    return weights


def _evenly(values: Array, count: int) -> Array:
    """A selection of rows that depends on neither their order nor their names."""
    order = np.argsort(np.einsum("ij,ij->i", values, values))
    return values[order[np.linspace(0, len(order) - 1, min(count, len(order))).astype(int)]]


def _rows_for_crowding(cases: Residuals, controls: Residuals) -> Array:
    count = _MOST_ROWS_FOR_CROWDING // 2
    return np.vstack([_evenly(cases.values, count), _SAY_OF_CONTROLS * _evenly(controls.values, count)])


def _mean(products: Array, weights: Array, summing: Array) -> tuple[Mean, Array]:
    """Of products over rows, with the units as the independent parts; and each unit's part in its error."""
    weights = summing @ weights
    total = np.maximum(weights.sum(axis=0), 1e-300)
    sums = summing @ products
    value = sums.sum(axis=0) / total
    errors = sums - value * weights
    errors /= total
    count = np.broadcast_to(np.count_nonzero(weights, axis=0), len(value))
    squares = errors * errors
    mean = Mean(
        value=np.where(count >= _FEWEST_UNITS, value, np.nan),
        variance=squares.sum(axis=0) * count / np.maximum(count - 1, 1),
        third=np.einsum("ij,ij->j", squares, errors),
        units=len(sums),
    )
    return mean, errors


@dataclass(frozen=True)
class _Scored:
    score: Array
    genes: Covariances
    signature: Mean


def _score_group(group: Residuals, signatures: Array, fold: Array, units: Array) -> _Scored:
    """Each gene is left out of the score that it is compared with."""
    names, codes = np.unique(units, return_inverse=True)
    summing, projection = indicator(codes, len(names), group.weights), mixing(names, _SKETCH_SIZE)
    n_genes = signatures.shape[1]
    score, observed_share = np.zeros(len(fold)), np.zeros(len(fold))
    for block in gene_blocks(n_genes, len(fold)):
        weights = signatures[:, block].take(fold, axis=0)
        score += np.einsum("ij,ij->i", group.values[:, block], weights)
        if group.observed is not None:
            observed_share += np.einsum("ij,ij->i", group.observed[:, block], np.abs(weights))
    # A group's residuals are smaller than its variation, and gaps would weaken a row's score.
    gain = np.full(len(fold), len(fold) / group.df)
    if group.observed is not None:
        gain /= np.maximum(observed_share, 0.1)

    means, sketches, whole = [], [], np.zeros(len(fold))
    for block in gene_blocks(n_genes, len(fold)):
        values, weights = group.values[:, block], signatures[:, block].take(fold, axis=0)
        products = score[:, None] - weights * values
        products *= values
        products *= gain[:, None]
        whole += np.einsum("ij,ij->i", weights, products)
        observed = np.ones((len(fold), 1)) if group.observed is None else group.observed[:, block]
        mean, errors = _mean(products, observed, summing)
        means.append(mean)
        sketches.append(sketched(errors, projection))
    joined = {name: np.concatenate([getattr(each, name) for each in means]) for name in ("value", "variance", "third")}
    genes = Covariances(**joined, units=len(names), sketch=np.hstack(sketches))
    return _Scored(score, genes, _mean(whole[:, None], np.ones((len(fold), 1)), summing)[0])


def sharing_of(tested: TestedValues, response: int, within_samples: bool) -> tuple[Sharing, Array] | None:
    """The covariances behind the fractions, and each row's score. None where either group has too few units."""
    design = tested.design
    observed = design.responses[:, response]
    members = ~np.isnan(observed), ~design.is_case
    held = [tested.held_rows[each[tested.held_rows]] for each in members]
    if min(map(len, held)) < _FEWEST_UNITS:
        return None
    within_samples &= len(np.unique(design.units.codes[held[1]])) < len(held[1])
    cases, controls = (Residuals.of(tested, each, within_samples) for each in members)
    by_name = np.argsort(shuffled_order(np.asarray(design.units.names, dtype=object), 0))[design.units.codes]
    row_order = np.argsort(design.shuffled)
    units = [row_order[rows] if are_independent(by_name[rows]) else by_name[rows] for rows in held]
    if min(cases.df, controls.df) < 2 or min(len(np.unique(each)) for each in units) < 2:
        return None

    scale = common_scale(cases, controls)
    for group in (cases, controls):
        group.values[:] *= scale.astype(group.values.dtype)
    known, fold = np.unique(units[0], return_inverse=True)
    fold = fold if len(known) <= _MOST_LEFT_OUT_ALONE else fold % _FOLDS
    # A donor in both groups is scored in both by the signature that the other donors give.
    fold_of_sample = np.full(len(design.units.names), -1)
    if len(np.unique(design.units.codes[cases.rows])) > 1:
        fold_of_sample[design.units.codes[cases.rows]] = fold
    folds = fold, fold_of_sample[design.units.codes[controls.rows]]
    observed = observed[cases.rows]
    if within_samples:
        samples, codes = np.unique(design.units.codes[cases.rows], return_inverse=True)
        observed = observed - mean_by(codes, len(samples), observed[:, None])[codes, 0]
    signatures = _signatures(cases, observed, folds[0], _rows_for_crowding(cases, controls))

    in_cases = _score_group(cases, signatures, folds[0], units[0])
    in_controls = _score_group(controls, signatures, folds[1], units[1])
    score = np.full(len(design.rows), np.nan)
    score[cases.rows], score[controls.rows] = in_cases.score, in_controls.score
    fraction, lower, upper = (float(each[0]) for each in ratio_with_bounds(in_controls.signature, in_cases.signature))
    sharing = Sharing(cases=in_cases.genes, controls=in_controls.genes, fraction=fraction, lower=lower, upper=upper)
    return sharing, score


def controls_needed(sharing: Sharing, is_finding: Array) -> float:
    """About how many would tell the typical finding's origin four times in five, be its fraction 0 or 1."""
    needed = []
    # If a gene is shared, the controls vary as the cases do.
    for group, distance in ((sharing.controls, THRESHOLD), (sharing.cases, 1 - THRESHOLD)):
        relative = (group.variance / np.maximum(sharing.cases.value**2, 1e-100))[is_finding]
        relative = relative[~np.isnan(relative)]
        if not len(relative):
            return np.nan
        needed.append(group.units * np.median(relative) * ((ndtri(CONFIDENCE) + ndtri(0.8)) / distance) ** 2)
    return float(max(needed))
