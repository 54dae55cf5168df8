"""Every gene's regression on independent units, and a look at what each unit adds to it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...linear_model import LinearFit, ModelMatrix, Weights
from ...linear_model.fitting import weighted_residuals
from ...linear_model.random_effects import fit_beside_random_effects
from ...linear_model.skewness import tail_widening
from ...linear_model.sums import gene_blocks, known_values
from .values import Values

# The tail matters only for genes that are in it.
_IN_TAIL = 0.05
# Too low a variance ratio leaves confounding in, while too high a one costs only a little precision. A few controls'
# components are rough and leave more in, so the caution is doubled where there are this many rows for each.
_CAUTION = 2
_ROWS_TO_SPARE = 5
MOST_COMPONENTS = 10


@dataclass(frozen=True)
class Regression:
    values: Values
    matrix: ModelMatrix
    units: Array  # each row's code among the design's units, or -1
    is_within: bool = False  # whether the rows are the samples' own slopes
    scatter: Array | None = None  # then, each gene's variance about the samples' own lines, if it is well known

    @cached_property
    def fit(self) -> LinearFit:
        sums = self.values.sums(self.matrix.columns)
        return LinearFit.of(sums.without(self.matrix.n_nuisance), self.matrix.lengths)

    def beside(self, scores: Array) -> LinearFit:
        """The fit with a random effect along each of the scores."""
        matrix = self.matrix
        scores = scores - matrix.nuisance @ (matrix.nuisance.T @ scores)
        scores /= np.linalg.norm(scores) or 1
        sums = self.values.sums(np.hstack([matrix.nuisance, scores, matrix.terms]))
        is_rough = scores.shape[1] < MOST_COMPONENTS and len(scores) >= _ROWS_TO_SPARE * scores.shape[1]
        caution = 2 * _CAUTION if is_rough else _CAUTION
        return fit_beside_random_effects(sums.without(matrix.n_nuisance), matrix.lengths[0], caution)

    def whitened(self, genes: Array, unit_length: bool = False) -> Iterator[tuple[Array, list[Array], Array]]:
        """Blocks of genes, with each term and the values, as rows × genes in the held rows.

        Both are free of the nuisance, weighted so that all rows are equally precise, and zero for a gap. A term that is
        the same for all genes has one column.
        """
        rows, held = self.values.held_rows, self.values.held
        nuisance, terms = self.matrix.nuisance[rows], self.matrix.terms[rows]
        for block in gene_blocks(len(genes), len(rows)):
            weights = self.values.held_weights.for_genes(genes[block])
            patterns = Weights(weights.table, np.arange(weights.table.shape[1]))
            variables = [weighted_residuals(term[:, None], nuisance, patterns) for term in terms.T]
            if unit_length:
                variables = [each / np.maximum(np.linalg.norm(each, axis=0), 1e-100) for each in variables]
            values = known_values(held.take(genes[block], axis=1), not weights.table.all())
            yield genes[block], list(map(weights.spread, variables)), weighted_residuals(values, nuisance, weights)

    def widening(self, coefficients: Array, pval: Array) -> Array:
        """How far skewness widens the tail of each gene's test of some terms. The others have a coefficient of 0."""
        factors = np.ones(len(pval))
        if self.is_within:  # no variable is shuffled in a mean of slopes
            return factors
        scaled = np.nan_to_num(coefficients * np.where(np.isinf(self.matrix.lengths), 0, self.matrix.lengths)[:, None])
        rows_for_each = self.values.n_rows / max(len(self.values.held), 1)
        for genes, variables, values in self.whitened(np.flatnonzero(pval < _IN_TAIL)):
            fitted = variables[0] * scaled[0, genes]
            for variable, coefficient in zip(variables[1:], scaled[1:, genes], strict=True):
                fitted += variable * coefficient
            factors[genes] = tail_widening(fitted, values, pval[genes], rows_for_each)
        return factors

    def parts(self, genes: Array) -> Iterator[tuple[Array, Array, Array]]:
        """For one term: blocks of genes, with the term scaled to a length of 1, and the residuals."""
        for block, (variable,), values in self.whitened(genes, unit_length=True):
            variable = np.broadcast_to(variable, values.shape)
            values -= variable * np.einsum("ij,ij->j", variable, values)
            yield block, variable, values

    @cached_property
    def by_unit(self) -> tuple[Array, Array]:
        """The same for all genes at once, where the units are few."""
        blocks = list(self.parts(np.arange(self.values.held.shape[1])))
        return np.hstack([block[1] for block in blocks]), np.hstack([block[2] for block in blocks])

    def rows_shared_with(self, other: Regression) -> tuple[Array, Array]:
        """The held rows of the units that both have, here and there."""
        ours, theirs = (each.units[each.values.held_rows] for each in (self, other))
        common, here, there = np.intersect1d(ours, theirs, return_indices=True)
        return here[common >= 0], there[common >= 0]
