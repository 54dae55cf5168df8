"""A study: its rows, its matrix, and each group's design and preprocessing. Nothing changes it once it is built."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.errors import UnfittableError
from ..core.options.choices import Family
from ..core.options.fitting import FitOptions
from ..io.annotations import Annotations
from ..io.gene_names import GeneNames
from ..io.kept_columns import KeptColumns
from ..io.matrix import Matrix
from .design.design import Design
from .design.encoding import Encoding
from .design.families import family_of
from .design.row_table import RowTable
from .preprocess.normalise import KnownDepth, Normaliser
from .preprocess.pool_sums import PoolSums
from .preprocess.pooling import Pseudobulk
from .preprocess.preprocessing import Preprocessing
from .preprocess.signatures import name_hashes
from .preprocess.survey import RowFacts


@dataclass(frozen=True)
class GroupStudy:
    """One --split-by group, or the whole study without that option."""

    index: int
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
    fill: Array | None = None  # where the fitted genes have gaps: their means among the cases

    def normaliser(self, columns: Array | None) -> Normaliser:
        """For a matrix in which these columns, or all, hold the fitted genes."""
        return Normaliser(columns, self.preprocessing.target_sum, self.depth, self.fill)


@dataclass(frozen=True)
class Pooled:
    """The cells behind a fit of pseudobulks."""

    row: Array  # each cell's pseudobulk, or -1
    bulk: Pseudobulk


@dataclass(frozen=True, kw_only=True)
class Study:
    options: FitOptions
    columns: Annotations
    matrix: Matrix  # of cells, or of pseudobulks
    table: RowTable  # of its rows
    pooled: Pooled | None
    genes: GeneNames
    groups: list[GroupStudy]
    skipped: dict[int, str]  # the groups that cannot be fitted, and why

    @cached_property
    def fitted(self) -> KeptColumns:
        """The columns that some group fits."""
        return KeptColumns(self.matrix.ready(), np.unique(np.concatenate([group.genes for group in self.groups])))

    @cached_property
    def row_hashes(self) -> Array:
        """Of the names of all the input's rows."""
        return name_hashes(self.columns.dataset.obs_names)

    @cached_property
    def families(self) -> list[Family]:
        """Of the whole study, since a grade that one group lacks does not change a response's kind."""
        if self.options.event is not None:
            return ["gaussian"]
        return [family_of(values[self.table.used], self.options.family) for values in self.table.responses.T]

    def fitted_rows(self, group: GroupStudy) -> tuple[Matrix, Normaliser]:
        """Where a group's fitted genes are read fastest. Every group gets the same matrix."""
        if not self.matrix.ready().shareable:
            return self.matrix, group.normaliser(group.genes)
        whole = len(group.genes) == len(self.fitted.columns)
        return self.fitted, group.normaliser(None if whole else np.searchsorted(self.fitted.columns, group.genes))

    def cells_of(self, group: GroupStudy) -> tuple[Array, Array]:
        """The file's rows that a group rests on, and for each the position of its row in the design."""
        rows = group.design.rows
        if self.pooled is None:
            return rows, np.arange(len(rows))
        cells = np.flatnonzero(np.isin(self.pooled.row, rows) & ~self.pooled.bulk.empty)
        return cells, np.searchsorted(rows, self.pooled.row[cells])


def reason_to_skip(error: UnfittableError, options: FitOptions) -> str:
    """One group's trouble stops the run only when it is the only group."""
    if options.split_by is None:
        raise error
    return str(error)


def pool_codes(table: RowTable, rows: Array) -> Array:
    assert table.samples is not None
    return 2 * table.samples.codes[rows] + ~table.is_case[rows]
