from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from ..analyses.predict.predicting import run_prediction
from ..analyses.predict.request import PredictOptions
from ..core.notices import log
from ..core.options.checks import as_tuple
from ..core.options.choices import LabelValues, Layout, ModelName, Recenter, Scale
from ..core.options.docstrings import documented
from ..io.dataset import Data, PathLike
from ..io.passes.runner import running
from ..messages.predictions import NOTHING_TO_PLOT, announce_prediction
from ..results.changes import open_fits


@documented
def predict(
    fitted: Data,
    new: Data,
    *,
    model: ModelName = "clr",
    recenter: Recenter | None = None,
    plot: PathLike | None = None,
    level: float = 0.95,
    posterior: bool = False,
    groupby: str | None = None,
    foreground: LabelValues = (),
    background: LabelValues = (),
    response: str | Sequence[str] = (),
    event: str | None = None,
    event_value: LabelValues = (),
    covariate: str | Sequence[str] = (),
    sample: str | None = None,
    metadata: PathLike | None = None,
    id_column: str | None = None,
    orientation: Layout = "auto",
    layer: str | None = None,
    use_raw: bool = False,
    input_scale: Scale = "auto",
    log_base: float | None = None,
    gene_symbols: str | None = None,
    min_overlap: float = 0.5,
    group: str | None = None,
    key: str = "clr",
    threads: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Apply a stored fit to new data, with the fit's preprocessing. Every row is treated as a case.

    Parameters
    ----------
    fitted, new
        AnnData objects or paths; `new` may be a count table. Neither is changed.
    model
        `clr` is the paper's model, which uses case-specific variation alone. `total` uses all variation.
    recenter
        Shift the new cohort so that its `controls`, or its `cases`, meet the fit's.
    plot
        Draw predicted against observed responses, or survival by predicted risk, in this .png, .svg or .pdf file.
    posterior
        Use the posterior predictive that `posterior` stored, in place of held-out errors.
    groupby, foreground, background, response, covariate, sample, gene_symbols
        The new data's columns and labels, if they differ from the fit's. Several go in the fit's order.
    event, event_value
        For survival: the new data's column of events, and the value that means the event, if they differ from the
        fit's. `response` is then the time.
    layer, use_raw
        The new data's matrix. By default, the one that the fit used if it is there, or else X.
    log_base
        The base of logged values, where their file does not say.
    min_overlap
        The least share of the fitted genes that must be found. The prediction then rests on those alone.

    Returns
    -------
    `name` (a row, or a sample for a pseudobulk fit), `predicted`, `sd`, `lower` and `upper`; with `label` if the new
    data has the fit's group column, and `n_cells` for pseudobulks. Empty rows get NaN. The total model adds
    `probability` for a response with two values. If the new data has the response, there is also `observed`, and
    `attrs["validation"]` lists `r`, `r2` and `coverage` for each group and response, and the further
    figures of docs/prediction.md. For survival, `predicted` is a risk, `observed` the time beside its `event`, and the
    validation has the `concordance`.
    """
    given: dict[str, Any] = locals() | {
        "foreground": as_tuple(foreground),
        "background": as_tuple(background),
        "response": as_tuple(response),
        "event_value": as_tuple(event_value),
        "covariate": as_tuple(covariate),
    }
    options = PredictOptions(**{each.name: given[each.name] for each in fields(PredictOptions)})
    if plot is not None:
        from ..pl.canvas import check_figure_path, save
        from ..pl.validation_plot import validation

        check_figure_path(Path(plot))
    fits = open_fits(fitted, key, group)
    with running(threads, scheduler, workers) as runner:
        prediction = run_prediction(runner, fits, new, options)
    announce_prediction(prediction, options)
    table = prediction.table
    if plot is not None and table.attrs["validation"]:
        save(validation(table), Path(plot))
    elif plot is not None:
        log.warning("No plot was drawn: %s", NOTHING_TO_PLOT)
    return table
