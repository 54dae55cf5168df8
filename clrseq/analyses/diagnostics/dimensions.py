"""Relating a fit's dimensions and leading loadings to the study's columns."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Array, Rows, dense
from ...study.design.pools import means_by_unit
from ...study.study import Study
from ..model.estimate import Estimate
from .columns import Column
from .relations import DEPTH, DETECTED, DRIVING_PVAL, DRIVING_R2, explained, for_sheet
from .selection import Selection

_MOST_LEVELS = 30
_MOST_STORED_COLUMNS = 150
_TOP_LOADINGS = 20
# A column drives the loadings if it drives this many of their genes.
_DRIVEN_GENES = 3
# One that follows the response may be the disease itself, which no one should adjust for.
_RESPONSE_R2 = 0.2


class _Targets(NamedTuple):
    """What the columns are set against, for the selected cells or for their samples' means."""

    shared: Array
    specific: Array  # NaN for controls
    genes: Array  # those with the top loadings
    responses: Array
    nuisance: Array


class _Relation(NamedTuple):
    """Of one column."""

    r2: Array  # for each dimension
    pval: Array
    gene_r2: Array
    gene_pval: Array
    follows_response: bool


def _relations(targets: _Targets, columns: Sequence[Array]) -> list[_Relation]:
    n_shared = targets.shared.shape[1]
    r2, pval = explained(np.hstack([targets.shared, targets.genes]), columns, targets.nuisance)
    specific_r2, specific_pval = explained(targets.specific, columns, targets.nuisance)
    response_r2 = np.hstack([explained(each[:, None], columns, targets.nuisance)[0] for each in targets.responses.T])
    return [
        _Relation(
            r2=np.concatenate([r2[index, :n_shared], specific_r2[index]]),
            pval=np.concatenate([pval[index, :n_shared], specific_pval[index]]),
            gene_r2=r2[index, n_shared:],
            gene_pval=pval[index, n_shared:],
            follows_response=bool((response_r2[index] > _RESPONSE_R2).any()),
        )
        for index in range(len(columns))
    ]


class DimensionCheck:
    """A column that belongs to samples is judged on their means."""

    def __init__(self, study: Study, selection: Selection, estimate: Estimate, latent: Array, values: Rows) -> None:
        group, positions = selection.group, selection.positions
        design, parameters = group.design, estimate.model.parameters
        top = np.argsort(-np.abs(parameters.loadings()).max(axis=1), kind="stable")[:_TOP_LOADINGS]
        n_shared = parameters.S.shape[1]
        self.selection = selection
        self.gene_names = study.genes.names[group.genes[top]]
        self.dimensions = [f"Shared {index + 1}" for index in range(n_shared)]
        self.dimensions += [f"Case-specific {index + 1}" for index in range(parameters.W.shape[1])]
        latent = latent[positions].astype(float)
        self.by_cell = _Targets(
            shared=latent[:, :n_shared],
            specific=np.where(design.is_case[positions, None], latent[:, n_shared:], np.nan),
            genes=selection.of_cells(dense(values[:, top])),
            responses=design.responses[positions],
            nuisance=np.column_stack([design.is_case, design.covariates])[positions],
        )
        _, self.first_cells, self.pools = np.unique(design.pool[positions], return_index=True, return_inverse=True)

        own = [Column(name, each) for name, each in zip(study.options.response, design.responses.T, strict=True)]
        if group.preprocessing.scale != "asis":
            own = [Column(DEPTH, np.log(group.facts.depth)), Column(DETECTED, 1.0 * group.facts.detected), *own]
        self.own = self._relate([each.take(positions) for each in own])
        self.unused: dict[str, _Relation] = {}

    @cached_property
    def by_pool(self) -> _Targets:
        return _Targets(*(means_by_unit(each, self.pools) for each in self.by_cell))

    def _belongs_to_samples(self, column: Column) -> bool:
        if not (self.selection.is_pooled or self.selection.group.design.has_replicates):
            return False
        return np.array_equal(column.values, column.values[self.first_cells][self.pools], equal_nan=True)

    def _relate(self, columns: Sequence[Column]) -> dict[str, _Relation]:
        of_cells: dict[str, Array] = {}
        of_pools: dict[str, Array] = {}
        for column in columns:
            is_of_pools = self._belongs_to_samples(column)
            encoded = (column.take(self.first_cells) if is_of_pools else column).encoded(_MOST_LEVELS)
            if encoded is not None:
                (of_pools if is_of_pools else of_cells)[column.name] = encoded
        if self.selection.is_pooled and of_cells:
            means = means_by_unit(np.hstack(list(of_cells.values())), self.pools)
            ends = np.cumsum([each.shape[1] for each in of_cells.values()])
            of_pools.update(zip(of_cells, np.split(means, ends[:-1], axis=1), strict=True))
            of_cells = {}
        found: dict[str, _Relation] = {}
        if of_cells:
            found.update(zip(of_cells, _relations(self.by_cell, list(of_cells.values())), strict=True))
        if of_pools:
            found.update(zip(of_pools, _relations(self.by_pool, list(of_pools.values())), strict=True))
        return {column.name: found[column.name] for column in columns if column.name in found}

    def look_at(self, columns: Sequence[Column]) -> None:
        """They hold the selected cells."""
        self.unused |= self._relate(columns)

    def table(self) -> pd.DataFrame:
        """Of a wide sheet, only the columns that relate most."""
        strongest = sorted(self.unused, key=lambda name: -np.nanmax(self.unused[name].r2, initial=-1))
        kept = set(strongest[:_MOST_STORED_COLUMNS])
        relations = self.own | {name: each for name, each in self.unused.items() if name in kept}
        rows = [
            (dimension, name, r2, pval)
            for name, relation in relations.items()
            for dimension, r2, pval in zip(self.dimensions, relation.r2, relation.pval, strict=True)
            if not np.isnan(r2)
        ]
        return pd.DataFrame(rows, columns=["dimension", "column", "r2", "pval"]).astype({"r2": float, "pval": float})

    def _what_it_drives(self, relation: _Relation) -> tuple[str, float] | None:
        threshold = for_sheet(DRIVING_PVAL, len(self.unused))
        genes = np.flatnonzero((relation.gene_r2 >= DRIVING_R2) & (relation.gene_pval < threshold))
        if len(genes) >= _DRIVEN_GENES or 0 in genes:
            return f"the top loadings ({', '.join(self.gene_names[genes[:4]])})", relation.gene_r2[genes].mean()
        strong = np.flatnonzero((relation.r2 >= DRIVING_R2) & (relation.pval < threshold))
        if not len(strong):
            return None
        best = strong[relation.r2[strong].argmax()]
        kind, number = self.dimensions[best].rsplit(" ", 1)
        return f"{kind.lower()} dimension {number}", relation.r2[best]

    def drivers(self, named_already: Collection[str]) -> pd.DataFrame:
        rows = []
        for name, relation in self.unused.items():
            driven = None if relation.follows_response or name in named_already else self._what_it_drives(relation)
            if driven:
                rows.append((name, *driven))
        rows.sort(key=lambda row: -row[2])
        return pd.DataFrame(rows, columns=["column", "drives", "r2"]).astype({"r2": float})
