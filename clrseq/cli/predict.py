"""`clrseq predict`."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

import clrseq

from ..core.notices import log
from ..core.options.choices import ModelName, Recenter
from ..core.options.described import DESIGN, VALUES
from . import options
from .console import check_tables, deliver, is_default, passed_on
from .options import flag, option


@options.also_takes("metadata", *options.READING, "gene_symbols", *options.RUNNING)
def predict(
    context: typer.Context,
    fitted: options.Fitted,
    new: Annotated[
        Path, typer.Argument(metavar="NEW", help="The data to predict, in any format that 'clrseq fit' reads.")
    ],
    output: options.TableOutput = None,
    model: Annotated[
        ModelName,
        option("clr uses case-specific variation alone; total uses all, and usually predicts better.", "clr|total"),
    ] = "clr",
    recenter: Annotated[
        Recenter | None,
        option("Remove a batch effect, by giving these the mean that they had in the fit.", "controls|cases"),
    ] = None,
    plot: Annotated[
        Path | None,
        option("Draw predicted against observed, or survival by risk, in a .png, .svg or .pdf file.", "FILE"),
    ] = None,
    level: options.Level = 0.95,
    posterior: Annotated[bool, flag("--posterior", "Use the draws that 'clrseq posterior' stored.")] = False,
    min_overlap: Annotated[float, option("The least share of the fitted genes that must be found.", "SHARE")] = 0.5,
    group: options.Group = None,
    key: options.Key = "clr",
    groupby: Annotated[str | None, option("The column of groups, if not named as in the fit.", "COL", DESIGN)] = None,
    foreground: Annotated[list[str] | None, option("The cases' label, likewise. Repeats.", "LABEL", DESIGN)] = None,
    background: Annotated[list[str] | None, option("The controls' label, likewise. Repeats.", "LABEL", DESIGN)] = None,
    response: Annotated[
        list[str] | None, option("The observed response, likewise. Repeats, in the fit's order.", "COL", DESIGN)
    ] = None,
    event: Annotated[str | None, option("For survival: the column of events, likewise.", "COL", DESIGN)] = None,
    event_value: Annotated[
        list[str] | None, option("The value that means the event, likewise. Repeats.", "LABEL", DESIGN)
    ] = None,
    covariate: Annotated[
        list[str] | None, option("The covariates, likewise. Repeats, in the fit's order.", "COL", DESIGN)
    ] = None,
    sample: Annotated[str | None, option("The column of samples, likewise.", "COL", DESIGN)] = None,
    log_base: Annotated[
        float | None, option("The base of logged values, where a file does not say.", "B", VALUES)
    ] = None,
    **more: Any,
) -> None:
    """Predict the response in new data, with intervals. If the data has the response, say how well that went.

    The fit's preprocessing is applied, genes are matched by id or name, and every row is treated as a case.
    A fit of survival predicts a risk.
    """
    arguments = passed_on(locals(), "context", "output")
    check_tables(output, inputs=[new, more["metadata"]])
    if plot:
        os.environ["MPLBACKEND"] = "Agg"
    table = clrseq.predict(**arguments)
    if is_default(context, "model") and not posterior:
        log.info(options.DEFAULT_MODEL)
    deliver(table, output)
    if plot and table.attrs["validation"]:
        log.info("Wrote %s.", plot)
