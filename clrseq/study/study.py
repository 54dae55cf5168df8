"""What is known of each group before its model is fitted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.errors import UnfittableError
from ..core.options.fitting import FitOptions
from ..io.gene_names import GeneNames
from ..io.kept_columns import KeptColumns
from ..io.matrix import Matrix
from .design.design import Design
from .design.encoding import Encoding
from .design.roster import Roster
from .preprocess.normalise import KnownDepth, Normaliser
from .preprocess.pool_sums import PoolSums
from .preprocess.pooling import Pseudobulk
from .preprocess.preprocessing import Preprocessing
from .preprocess.survey import RowFacts


@dataclass(frozen=True)
class Plan:
    group: int
    design: Design
    encodings: list[Encoding]
    genes: Array  # the fitted columns of the matrix
    preprocessing: Preprocessing
    depth: KnownDepth
    testable: Array  # a mask of the columns that vary and were not excluded
    detected: Array  # in how many rows each column is seen
    facts: RowFacts
    sums: PoolSums | None  # by `pool_codes`
    genes_dropped: dict[str, int]
    warnings: list[str]

    def normaliser(self, columns: Array | None) -> Normaliser:
        return Normaliser(columns, self.preprocessing.target_sum, self.depth)


@dataclass(frozen=True)
class Pooled:
    """The cells behind a fit of pseudobulks."""

    row: Array  # each cell's pseudobulk, or -1
    bulk: Pseudobulk


@dataclass(frozen=True)
class Prepared:
    matrix: Matrix  # of cells, or of pseudobulks
    roster: Roster  # of its rows
    pooled: Pooled | None
    genes: GeneNames
    plans: list[Plan]
    skipped: dict[int, str]

    @cached_property
    def fitted(self) -> KeptColumns:
        """The columns that some group fits."""
        return KeptColumns(self.matrix.ready(), np.unique(np.concatenate([plan.genes for plan in self.plans])))

    def fitted_rows(self, plan: Plan) -> tuple[Matrix, Normaliser]:
        """Where a plan's fitted genes are read fastest. Every plan gets the same matrix."""
        if not self.matrix.ready().shareable:
            return self.matrix, plan.normaliser(plan.genes)
        whole = len(plan.genes) == len(self.fitted.columns)
        return self.fitted, plan.normaliser(None if whole else np.searchsorted(self.fitted.columns, plan.genes))

    def cells_of(self, plan: Plan) -> tuple[Array, Array]:
        """The file's rows that a plan rests on, and for each the position of its row in the design."""
        rows = plan.design.rows
        if self.pooled is None:
            return rows, np.arange(len(rows))
        cells = np.flatnonzero(np.isin(self.pooled.row, rows) & ~self.pooled.bulk.empty)
        return cells, np.searchsorted(rows, self.pooled.row[cells])


def skip(skipped: dict[int, str], group: int, error: UnfittableError, options: FitOptions) -> None:
    """One group's trouble stops the run only when it is the only group."""
    if options.split_by is None:
        raise error
    skipped[group] = str(error)


def pool_codes(roster: Roster, rows: Array) -> Array:
    assert roster.samples is not None
    return 2 * roster.samples.codes[rows] + ~roster.is_case[rows]
