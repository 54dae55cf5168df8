"""All that was done to a fit's values, in a form that does the same to any other matrix."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.options.choices import Scale
from ...io.dataset import Expression
from ...io.gene_names import GeneNames
from .gaps import with_zeros_missing
from .normalise import MeasuredDepth, Normaliser
from .source import Source, open_source


@dataclass(frozen=True, kw_only=True)
class Preprocessing:
    scale: Scale
    guessed_scale: str = ""  # what the values looked like, whatever scale was given
    rows_are_samples: bool | None = False  # None where that was not recorded
    pooling: str = ""  # sum or mean, if the rows are pseudobulks
    size_factors: str = "total"  # or tmm; it applies only with a target sum
    target_sum: float  # 0 where the values are used as they are
    log_base: float | None = None  # of the values that the model sees
    log_total: float | None = None  # for logged input: the total that rows were scaled to beforehand
    # Every gene's `gene`, `gene_id` and mean `share` of a row's total; the share of rows in which it was
    # `detected`; and for TMM its count in the `reference` sample.
    depth: pd.DataFrame | None = None
    reference_factor: float = 1.0
    sets_features_aside: bool = False  # those that are not genes, but for the ids that were asked for
    kept_features: list[str] = field(default_factory=list)
    zeros_are_missing: bool = False
    missing_share: float = 0.0  # of the values
    hvg_flavor: str
    density: float = 1.0
    # Of the fitted genes.
    detected: Array = field(default_factory=lambda: np.empty(0))
    case_mean: Array = field(default_factory=lambda: np.empty(0))
    control_mean: Array | None = None
    spread: Array | None = None

    @property
    def has_gaps(self) -> bool:
        return self.missing_share > 0

    def source(self, expression: Expression, gene_symbols: str | None) -> Source:
        def wanted(genes: GeneNames) -> Array:
            mask = np.full(len(genes.ids), not self.sets_features_aside)
            mask[[column for columns in genes.find(self.kept_features) for column in columns]] = True
            return mask

        source = open_source(expression, gene_symbols, wanted)
        return replace(source, expression=with_zeros_missing(source.expression)) if self.zeros_are_missing else source

    def normaliser(self, genes: GeneNames, places: Array, absent: Array | None = None) -> Normaliser:
        """For a matrix with these genes, of which `places` holds the fitted ones' columns, or -1.

        `absent` marks columns that hold no measurement.
        """
        fill = self.case_mean[places >= 0] if self.has_gaps else None
        if self.depth is None:
            return Normaliser(places[places >= 0], self.target_sum, fill=fill)
        columns = genes.match(self.depth)
        shared = (columns >= 0) & (True if absent is None else ~absent[columns])
        is_same = shared.all() and np.array_equal(columns, np.arange(len(genes.ids)))
        # Depth counts the genes that both have, scaled up by the share they had in the fit.
        share = 1.0 if shared.all() else max(float(self.depth["share"][shared].sum()), 1e-300)
        reference, factor = None, self.reference_factor
        if "reference" in self.depth:
            counts = self.depth["reference"].to_numpy()
            reference = counts[shared]
            factor *= share * counts.sum() / max(reference.sum(), 1e-300)
        depth = MeasuredDepth(None if is_same else columns[shared], share, reference, factor)
        return Normaliser(places[places >= 0], self.target_sum, depth, fill)
