"""A fitted model, and the linear predictor that follows from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from ..core.arrays import Array, Rows, with_intercept
from .parameters import Parameters
from .problem import Offsets


class Predictor(NamedTuple):
    """`x weights + [1, covariates] intercepts`, with a column for each response."""

    weights: Array
    intercepts: Array


@dataclass(frozen=True)
class Model:
    """Parameters with the offsets that were removed before they were fitted."""

    parameters: Parameters
    offsets: Offsets

    def for_genes(self, genes: Array) -> Model:
        offsets = replace(
            self.offsets,
            foreground=self.offsets.foreground[:, genes],
            background=self.offsets.background[:, genes],
        )
        return Model(self.parameters.for_genes(genes), offsets)

    def lifted(self, basis: Array | None) -> Model:
        if basis is None:
            return self
        offsets = self.offsets
        return Model(
            self.parameters.lifted(basis),
            Offsets(offsets.foreground @ basis.T, offsets.background @ basis.T, offsets.response),
        )

    def predictor(self) -> Predictor:
        weights = self.parameters.predictive()[0]
        return Predictor(weights, self.offsets.response - self.offsets.foreground @ weights)

    def predict(self, rows: Rows, covariates: Array) -> Array:
        weights, intercepts = self.predictor()
        return rows @ weights + with_intercept(covariates) @ intercepts
