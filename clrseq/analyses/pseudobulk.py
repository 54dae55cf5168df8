"""Pseudobulks as an AnnData of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.errors import ClrseqError, listing
from ..core.notices import counted, log
from ..core.options.choices import Aggregate, Scale
from ..io.annotations import Annotations
from ..io.dataset import Expression
from ..io.gene_names import GeneNames
from ..io.passes.runner import Runner
from ..io.store import quiet_anndata
from ..io.table_study import storable
from ..io.update import portable
from ..results.storage import slots_of_all_fits
from ..study.design.pools import first_rows, means_by_unit, unit_codes
from ..study.preprocess.pooled_file import DETECTED_LAYER, NOTE, TOTAL_COLUMN
from ..study.preprocess.pooling import aggregate
from ..study.preprocess.scale import log_recipe
from ..study.preprocess.signatures import probe_of
from ..study.preprocess.survey import first_rows_of
from ..study.preprocess.values import naming_bad_values
from ..tables.labels import Labels

if TYPE_CHECKING:
    from anndata import AnnData


class PooledColumns(NamedTuple):
    table: pd.DataFrame
    averaged: list[str]  # those that vary within pools, apart from the responses that were asked for


def _as_category(column: pd.Series) -> pd.Series:
    return column.astype("category") if pd.api.types.is_string_dtype(column.dtype) else column


@dataclass(frozen=True)
class Pools:
    columns: Annotations
    keys: dict[str, Labels]  # the sample's column first
    unit: Array
    min_cells: int

    @staticmethod
    def of(columns: Annotations, sample: str, groupby: str | None, split_by: str | None, min_cells: int) -> Pools:
        roles = [(columns.samples, sample), (columns.groups, groupby), (columns.splits, split_by)]
        keys = {name: read(name) for read, name in roles if name}
        used = np.all([key.codes >= 0 for key in keys.values()], axis=0)
        if not used.all():
            log.warning("Left out: %s with a missing label.", counted((~used).sum(), "cell"))
        unit = unit_codes(used, *(key.codes for key in keys.values()))
        if not (np.bincount(unit[used]) >= min_cells).any():
            raise ClrseqError(f"No sample has {min_cells} cells. Check --sample, or lower --min-cells.")
        return Pools(columns, keys, unit, min_cells)

    def obs(self, responses: Sequence[str], order: Sequence[str]) -> PooledColumns:
        unit, used, ours = self.unit, self.unit >= 0, slots_of_all_fits(self.columns.dataset)
        kept: dict[str, Any] = {}
        averaged, mixed = [], []
        for name in dict.fromkeys([*self.columns.names, *responses]):
            if name in responses:
                values = np.full(len(unit), np.nan)
                values[used] = self.columns.response(name, used, order)[0]
                kept[name] = means_by_unit(values[:, None], unit)[:, 0]
            elif f"obs/{name}" not in ours:
                groups = (column := self.columns.typed(name))[used].groupby(unit[used])
                if not (groups.nunique() > 1).any():
                    kept[name] = _as_category(groups.first())
                elif name in self.keys:  # its spellings were merged
                    kept[name] = pd.Categorical(self.keys[name].take(first_rows(unit)).texts())
                elif pd.api.types.is_numeric_dtype(column):
                    kept[name] = means_by_unit(column.to_numpy(float, na_value=np.nan)[:, None], unit)[:, 0]
                    averaged.append(name)
                else:
                    mixed.append(name)
        names = dict(zip(kept, storable(list(kept)), strict=True))
        if averaged:
            log.info("Averaged within samples, for use as covariates: %s.", listing(averaged))
        if mixed:
            log.info("Dropped, since they vary within samples and are not numbers: %s.", listing(mixed))
        if renamed := [f"{old} as {new}" for old, new in names.items() if old != new]:
            log.warning("An .h5ad file cannot hold some columns' names. Written: %s.", listing(renamed))
        return PooledColumns(pd.DataFrame(kept).rename(columns=names), [names[name] for name in averaged])

    def as_anndata(
        self, runner: Runner, expression: Expression, obs: PooledColumns, scale: Scale, how: Aggregate
    ) -> AnnData:
        import anndata

        dataset, genes = self.columns.dataset, GeneNames.of(expression.var, None)
        with naming_bad_values(expression, dataset.obs_names):
            bulk = aggregate(runner, expression, self.unit, None, scale, how, probe_of(genes))
        parts = zip(*(key.take(first_rows(self.unit)).texts() for key in self.keys.values()), strict=True)
        table = obs.table.assign(n_cells=bulk.n_cells, **{TOTAL_COLUMN: bulk.values.sum(axis=1)})
        table = table.set_axis(pd.Index([" | ".join(part) for part in parts], dtype=object))
        enough, ours = bulk.n_cells >= self.min_cells, slots_of_all_fits(dataset)
        var = expression.var[[name for name in expression.var if f"var/{name}" not in ours and name != "_index"]]
        if "_index" in expression.var:
            var = var.set_axis(pd.Index(genes.ids, dtype=object))
        note: dict[str, Any] = {
            "sample": storable(list(self.keys))[0],
            "scale": bulk.scale,
            "aggregate": how,
            "averaged": obs.averaged,
        }
        if bulk.scale == "log":
            recipe = log_recipe(first_rows_of(expression.matrix, np.flatnonzero(self.unit >= 0)), expression.log_base)
            note |= dict(zip(("log_base", "log_total"), recipe, strict=True))
        with quiet_anndata():
            result = anndata.AnnData(bulk.values[enough], obs=table[enough], var=var.copy(), uns={NOTE: portable(note)})
        result.layers[DETECTED_LAYER] = bulk.detected[enough]

        for text in self.columns.warnings:
            log.warning("%s", text)
        if not enough.all():
            log.info("Left out, with under %d cells: %s.", self.min_cells, listing(table.index[~enough]))
        log.info("%s from %s.", counted(result.n_obs, "pseudobulk"), counted(bulk.n_cells[enough].sum(), "cell"))
        return result
