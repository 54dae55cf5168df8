"""A prediction from end to end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...io.dataset import Data
from ...io.passes.by_group import collect_by_group
from ...io.passes.runner import Runner
from ...io.passes.stream import Subset
from ...io.sources import open_study
from ...results.record import Record, combined
from ...study.design.encoding import encode
from ...study.design.row_table import RowTable
from ...study.preprocess.values import naming_bad_values
from .forecast import Forecast, Forecaster
from .new_design import is_predicted, read_new_design
from .new_values import new_source, read_new_rows
from .request import PredictOptions
from .shifts import Offset, blank_absurd_rows, cohort_offset, excess_distance, measure_shifts, recentre
from .validation import Comparison, Validation, count_fitted_cases, is_other_variable

_LATER_COLUMNS = ["probability", "observed", "event", "sample"]


@dataclass(frozen=True, kw_only=True)
class GroupPrediction:
    fit: Record
    tables: list[pd.DataFrame]  # one for each response
    validations: list[Validation]
    blank_rows: Array  # their names
    offset: Offset | None
    excess_distance: float | None


@dataclass(frozen=True, kw_only=True)
class Prediction:
    table: pd.DataFrame
    groups: list[GroupPrediction]
    fitted_cases: int  # how many of the new rows have the name of one
    event_labels: list[str] | None  # where events were read


def _table(
    fit: Record, response: int, forecast: Forecast, design: RowTable, rows: Array, options: PredictOptions
) -> pd.DataFrame:
    identities = {"name": design.names, "label": design.labels, "n_cells": design.n_cells}
    table = pd.DataFrame({name: values[rows] for name, values in identities.items() if values is not None})
    for column in ("predicted", "sd", "lower", "upper"):
        table[column] = getattr(forecast, column)[:, response]
    table["response"] = fit.responses[response]
    if options.model == "total" and fit.accuracy(response).link.family == "binomial":
        table["probability"] = forecast.probability[:, response]
    if not np.isnan(design.responses).all():
        table["observed"] = design.responses[rows, response]
    if design.events is not None:
        table["event"] = design.events[rows]
        # Survival belongs to samples, so their cells must be found again to draw it.
        if design.samples and design.n_cells is None:
            table["sample"] = design.samples.take(rows).texts()
    return table


def _validation(comparison: Comparison, response: int, design: RowTable, options: PredictOptions) -> Validation | None:
    fit = comparison.fit
    if options.event_column(fit):
        return None if design.events is None else comparison.of_survival(options.level)
    column = options.observed_columns(fit)[response]
    # Judged on all groups together, so that they agree.
    is_other = is_other_variable(fit, response, column, design.responses[:, response])
    return comparison.of_response(response, options.level, column if is_other else None)


def _results(
    fit: Record, forecast: Forecast, design: RowTable, subset: Subset, options: PredictOptions
) -> tuple[list[pd.DataFrame], list[Validation]]:
    tables, validations = [], []
    samples = design.samples.codes[subset.rows] if design.samples else None
    for index, name in enumerate(fit.responses):
        table = _table(fit, index, forecast, design, subset.rows, options)
        tables.append(fit.labelled(table[is_predicted(design)[subset.rows]], _LATER_COLUMNS))
        if "observed" not in table:
            continue
        comparison = Comparison(fit, table, forecast.departure[:, index], subset.columns[0], samples)
        found = _validation(comparison, index, design, options)
        if found:
            validations.append({"group": fit.group, "response": name, **found})
    return tables, validations


def run_prediction(runner: Runner, fits: Sequence[Record], data: Data, options: PredictOptions) -> Prediction:
    for fit in fits:
        options.require_support(fit)
    known = {*fits[0].genes["gene"], *fits[0].genes["gene_id"]}
    dataset = open_study(data, options.reading(fits[0]), known)
    source = new_source(fits[0], dataset, options)
    cells = read_new_design(fits, dataset, options)
    with naming_bad_values(source.expression, dataset.obs_names):
        new = read_new_rows(runner, fits, dataset, source, cells, options)
    design = new.design
    recentred = options.recenter is not None
    forecasters = [
        Forecaster(fit, normaliser, present, new.keeps_zeros, options)
        for fit, normaliser, present in zip(fits, new.normalisers, new.present, strict=True)
    ]
    if options.recenter:
        recentre(runner, new, forecasters, options.recenter)
    controls = [None] * len(fits) if recentred else measure_shifts(runner, new, forecasters, cases=False)
    members = [np.flatnonzero(design.groups.codes == index) for index in range(len(fits))]
    subsets = [
        Subset(rows, (encode(fit.covariates, design.covariates.iloc[rows]),))
        for fit, rows in zip(fits, members, strict=True)
    ]
    results = collect_by_group(runner, new.matrix, subsets, forecasters, "Predicting")

    groups = []
    for forecaster, subset, arrays, shift in zip(forecasters, subsets, results, controls, strict=True):
        if not len(subset.rows):
            continue
        forecast = Forecast(*arrays)
        is_case = design.is_case[subset.rows]
        is_blank = blank_absurd_rows(forecaster.fit, forecast, is_case, recentred)
        tables, validations = _results(forecaster.fit, forecast, design, subset, options)
        group = GroupPrediction(
            fit=forecaster.fit,
            tables=tables,
            validations=validations,
            blank_rows=design.names[subset.rows][is_blank],
            offset=None if recentred else cohort_offset(forecaster, shift, forecast, design, subset.rows),
            excess_distance=excess_distance(forecast, is_case),
        )
        groups.append(group)
    table = combined([each for group in groups for each in group.tables])
    table.attrs["validation"] = [each for group in groups for each in group.validations]
    table.attrs["observed_columns"] = dict(zip(fits[0].responses, options.observed_columns(fits[0]), strict=True))
    return Prediction(
        table=table,
        groups=groups,
        fitted_cases=count_fitted_cases(fits, dataset.obs_names) if table.attrs["validation"] else 0,
        event_labels=None if design.events is None else design.event_labels,
    )
