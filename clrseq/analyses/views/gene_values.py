"""Some genes' values in the units that were tested: from the fit if it kept them, or else from the matrix."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import ClrseqError, not_found
from ...io.gene_names import GeneNames
from ...io.passes.runner import Runner
from ...results.gene_sections import Profiles
from ...results.record import Record
from ...results.reopening import FittedData
from ...study.tested_values import TestedValues
from ..genes.driver import axes_for
from ..genes.profiles import profiles_of
from ..genes.table import ResponseResult, Tester
from ..genes.values import Values

_LATER_COLUMNS = ["signature", "control_response"]


@dataclass(frozen=True, kw_only=True)
class GeneValues:
    genes: list[str]
    # `name`, `case`, `unit`, `response`, `signature` and `control_response`; for survival, `time` and `event`.
    # The controls come first, and then the cases in order of the response.
    rows: pd.DataFrame
    measured: Array  # rows × genes; NaN where missing
    adjusted: Array  # without shared variation
    is_selection: bool  # whether the rows are only some of very many

    def of_genes(self, names: Sequence[str]) -> GeneValues:
        """Those that it has, in this order."""
        places = pd.Index(self.genes).get_indexer(names)
        places = places[places >= 0]
        genes = [self.genes[place] for place in places]
        return replace(self, genes=genes, measured=self.measured[:, places], adjusted=self.adjusted[:, places])

    def of_rows(self, rows: Array) -> GeneValues:
        table = self.rows.iloc[rows].reset_index(drop=True)
        return replace(self, rows=table, measured=self.measured[rows], adjusted=self.adjusted[rows])

    @property
    def is_case(self) -> Array:
        return self.rows["case"].to_numpy(bool)

    def column(self, name: str) -> Array:
        return self.rows[name].to_numpy(float)

    def has(self, name: str) -> bool:
        return self.rows[name].nunique() > 1


def named_genes(fits: Record | Sequence[Record], wanted: Sequence[str]) -> list[str]:
    """The gene table's names for names or ids that a user gave. Of several fits, one has to have the gene."""
    if not wanted:
        return []
    fits = [fits] if isinstance(fits, Record) else fits
    tables = [fit.gene_table(0) if fit.has("gene_id") else fit.genes for fit in fits]
    known = GeneNames.from_table(pd.concat(table[["gene", "gene_id"]] for table in tables).drop_duplicates("gene"))
    names = []
    for name, columns in zip(wanted, known.find(wanted), strict=True):
        if not columns:
            kind = "tested gene" if fits[0].has("effect") else "fitted gene"
            raise not_found(kind, name, known.names, "To test a rare gene, give `fit` --include-genes.")
        names += list(known.names[columns])
    return list(dict.fromkeys(names))


def _samples_of(fitted: FittedData, names: pd.Series) -> Array:
    """A row that is not one of the design's is a sample already."""
    if fitted.fit.params.sample and not fitted.fit.samples:
        with suppress(ClrseqError):  # the design is gone from the file, so each row has to count for itself
            samples = pd.Series(fitted.design.units.texts(), fitted.design.names)
            return names.map(samples[~samples.index.duplicated()]).fillna(names).to_numpy(object)
    return names.to_numpy(object) if fitted.fit.params.sample else np.arange(len(names))


def _keys(rows: pd.DataFrame) -> pd.MultiIndex:
    """Names may repeat."""
    repeat = rows.groupby(["name", "case"], observed=True).cumcount()
    return pd.MultiIndex.from_arrays([rows["name"].astype(str), rows["case"].astype(bool), repeat])


def _in_order(fitted: FittedData, profiles: Profiles) -> GeneValues:
    rows = profiles.rows.reindex(columns=["name", "case", "response", *_LATER_COLUMNS]).reset_index(drop=True)
    rows = rows.astype({"name": str, "case": bool})
    rows["unit"] = _samples_of(fitted, rows["name"])
    survival = fitted.fit.survival
    if survival:
        outcomes = survival.cases.assign(case=True)
        names = rows if rows["name"].isin(outcomes["name"]).any() else rows.assign(name=rows["unit"])
        outcomes = outcomes.set_index(_keys(outcomes))[["time", "event"]].astype(float)
        rows[["time", "event"]] = outcomes.reindex(_keys(names)).to_numpy()
    # In a common unit, the cases' standard deviation.
    rows["signature"] /= rows.loc[rows["case"], "signature"].std() or 1
    design = fitted.fit.design
    is_selection = len(rows) not in (design.cases + design.controls, design.case_samples + design.control_samples)
    values = GeneValues(
        genes=list(profiles.genes),
        rows=rows,
        measured=profiles.before,
        adjusted=profiles.after,
        is_selection=is_selection,
    )
    order = np.lexsort((values.column("control_response"), values.column("response"), values.is_case))
    return values.of_rows(order[~(values.is_case & np.isnan(values.column("response")))[order]])


def stored_values(fitted: FittedData, response: int) -> GeneValues:
    """Of the leading genes."""
    fitted.fit.require("effect", "the tests of every gene")
    return _in_order(fitted, fitted.fit.gene_tests.profiles[response])


def values_with(fitted: FittedData, response: int, tested: TestedValues, names: Sequence[str]) -> GeneValues:
    """Of the leading genes and the named ones."""
    fit = fitted.fit
    table = fit.gene_table(response)
    stored = fit.gene_tests.profiles[response]
    shared = np.nan_to_num(tested.held) @ axes_for(tested, fit.params)
    tester = Tester(tested, Values(tested.held, tested.weights), shared, fit.params)
    columns = {name: column.to_numpy() for name, column in table.items()}
    no_signature = np.full(len(tested.design.rows), np.nan)
    result = ResponseResult(columns, fit.evidence(response), no_signature)  # type: ignore[arg-type]
    places = pd.Index(table["gene"]).get_indexer([*stored.genes, *names])
    fresh = profiles_of(tester, response, result, columns["gene"], places)
    later = stored.rows.set_index(_keys(stored.rows)).reindex(index=_keys(fresh.rows), columns=_LATER_COLUMNS)
    rows = fresh.rows.assign(**{name: later[name].to_numpy(float) for name in _LATER_COLUMNS})
    return _in_order(fitted, replace(fresh, rows=rows))


def values_of(runner: Runner, fitted: FittedData, response: int, names: Sequence[str]) -> GeneValues:
    """Of the named genes. The matrix is read only if the fit did not keep them all."""
    values = stored_values(fitted, response)
    absent = [name for name in names if name not in values.genes]
    if absent:
        try:
            tested = fitted.tested_values(runner)
        except ClrseqError as error:
            reason = f"The fit did not keep the values of {absent[0]!r}, so they have to come from the matrix."
            raise ClrseqError(f"{fitted.fit.prefix}{reason} {error}") from error
        values = values_with(fitted, response, tested, names)
    return values.of_genes(names)


def model_values(runner: Runner, fitted: FittedData, response: int, names: Sequence[str]) -> GeneValues:
    """Of fitted genes, in every row as the model sees them. `adjusted` is their contrastive expression."""
    design = fitted.design
    before, after = fitted.expression_of(runner, pd.Index(fitted.fit.genes["gene"]).get_indexer(names))
    rows = pd.DataFrame({"name": design.names, "case": design.is_case, "response": design.responses[:, response]})
    return _in_order(fitted, Profiles(genes=list(names), rows=rows, before=before, after=after))


def unit_means(values: GeneValues) -> GeneValues | None:
    """If the rows are many for each sample, and share its response."""
    groups = values.rows.groupby(["case", "unit"], sort=False)
    if len(values.rows) <= 2 * groups.ngroups or (groups["response"].nunique() > 1).any():
        return None
    codes = groups.ngroup().to_numpy()
    measured, adjusted = (pd.DataFrame(each).groupby(codes).mean() for each in (values.measured, values.adjusted))
    return replace(
        values, rows=groups.first().reset_index(), measured=measured.to_numpy(), adjusted=adjusted.to_numpy()
    )


def even_rows(values: GeneValues, most: int) -> Array:
    """Even steps through the controls and the cases, in proportion, so that the response keeps its range."""
    chosen = []
    for role in (False, True):
        side = np.flatnonzero(values.is_case == role)
        count = min(len(side), max(10, most * len(side) // len(values.rows)))
        chosen.append(side[np.linspace(0, len(side) - 1, count).astype(int)])
    return np.concatenate(chosen)
