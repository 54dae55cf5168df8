"""A prediction from end to end."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.notices import log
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
from .shifts import measure_shifts, recentre, remoteness_warning, shift_warning, without_absurd
from .validation import level_warning, overlap_warning, validation, validation_text


def _identities(table: RowTable) -> pd.DataFrame:
    columns = {"name": table.names, "label": table.labels, "n_cells": table.n_cells}
    return pd.DataFrame({name: values for name, values in columns.items() if values is not None})


def _tables(
    fit: Record, forecast: Forecast, design: RowTable, rows: Array, options: PredictOptions, validations: list[dict]
) -> Iterator[pd.DataFrame]:
    for index, name in enumerate(fit.responses):
        columns = {column: getattr(forecast, column)[:, index] for column in ("predicted", "sd", "lower", "upper")}
        table = _identities(design).iloc[rows].assign(**columns, response=name)
        if options.model == "total" and fit.accuracy(index).link.family == "binomial":
            table["probability"] = forecast.probability[:, index]
        if not np.isnan(design.responses).all():
            table["observed"] = design.responses[rows, index]
            samples = design.samples.codes[rows] if design.samples and fit.design.unit == "samples" else None
            if found := validation(table, samples):
                column = options.response[index] if options.response else name
                log.info("%s%s", fit.prefix, validation_text(column, found, options.level))
                if doubt := level_warning(found, name, column, options.recenter is not None):
                    log.warning("%s%s", fit.prefix, doubt)
                validations.append({"group": fit.group, "response": name, **found})
        yield fit.labelled(table[is_predicted(design)[rows]], ["probability", "observed"])


def run_prediction(runner: Runner, fits: Sequence[Record], data: Data, options: PredictOptions) -> pd.DataFrame:
    for fit in fits:
        options.require_support(fit)
    known = {*fits[0].genes["gene"], *fits[0].genes["gene_id"]}
    dataset = open_study(data, options.reading(fits[0]), known)
    source, cells = new_source(fits[0], dataset, options), read_new_design(fits, dataset, options)
    with naming_bad_values(source.expression, dataset.obs_names):
        new = read_new_rows(runner, fits, dataset, source, cells, options)
    design, recentred = new.design, options.recenter is not None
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

    tables: list[pd.DataFrame] = []
    validations: list[dict] = []
    for each, rows, arrays, shift in zip(forecasters, members, results, controls, strict=True):
        if not len(rows):
            continue
        fit, is_case = each.fit, design.is_case[rows]
        forecast = without_absurd(fit, Forecast(*arrays), is_case, design.names[rows], recentred)
        moved = None if recentred else shift_warning(each, shift, forecast, design, rows)
        for text in (moved, remoteness_warning(forecast, is_case, recentred)):
            if text:
                log.warning("%s%s", fit.prefix, text)
        tables += _tables(fit, forecast, design, rows, options, validations)
    if validations and (text := overlap_warning(fits, dataset.obs_names)):
        log.warning("%s", text)
    table = combined(tables)
    table.attrs["validation"] = validations
    return table
