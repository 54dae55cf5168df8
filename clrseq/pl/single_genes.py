"""Single genes against the response."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..analyses.views.curves import curves_of
from ..analyses.views.gene_values import GeneValues, model_values, unit_means
from ..analyses.views.trends import GeneTrends, Trend
from ..core.arrays import Array
from ..core.errors import ClrseqError
from ..core.options.choices import Score
from ..core.options.docstrings import documented
from ..io.dataset import Data, PathLike, open_dataset
from ..io.passes.runner import running
from ..results.rankings import TESTED_ORDERS
from ..results.record import Record
from ..results.reopening import FittedData
from .against_response import draw_means, draw_points, draw_trend, layout_of, role_keys
from .canvas import DARK_ORANGE, grid, legend_above, legend_key, pick, short, styled, wrapped_grid
from .gene_choice import chosen_genes, read_values
from .survival_curves import draw_survival_curves
from .words import expression_label, response_label

_MOST_IN_ROW = 8
_MOST_GENES = 24


def _draw_row(panels: Array, trends: GeneTrends, stage: str, trend: Trend, of_controls: Trend | None = None) -> bool:
    """`stage` is measured or adjusted. It returns whether the samples' means were drawn too."""
    fit, values = trends.fit, trends.values
    layout, means = layout_of(fit, trends.response, values.rows), unit_means(values)
    for column, ax in enumerate(panels):
        draw_points(ax, layout, getattr(values, stage)[:, column])
        draw_trend(ax, trend, column)
        if of_controls:
            draw_trend(ax, of_controls, column, DARK_ORANGE)
        if means:
            draw_means(ax, layout.of_means(means.rows), getattr(means, stage)[:, column])
    return means is not None


def _survival_panels(fit: Record, values: GeneValues) -> Array:
    panels = wrapped_grid(len(values.genes), 3, 4.2, 3.8)
    table = fit.gene_table(0).set_index("gene")
    outcome = values.column("time"), values.column("event")
    for ax, gene, score in zip(panels.ravel(), values.genes, values.measured.T, strict=False):
        draw_survival_curves(ax, score, *outcome, score_name="Expression", time_name=fit.responses[0])
        figures = f"hazard ratio {table['hazard_ratio'][gene]:.3g}, padj {table['effect_padj'][gene]:.2g}"
        ax.set_title(f"{short(gene, 24)}: {figures}", size=10)
    if fit.group is not None:
        panels[0, 0].figure.suptitle(short(fit.group), size=11)
    return panels


def _expression_panels(fit: Record, index: int, values: GeneValues) -> Array:
    if fit.survival:
        return _survival_panels(fit, values)
    count = len(values.genes)
    panels = wrapped_grid(count, 4, max(2.8, 4.6 / count), 3.0 if count == 1 else 2.6)
    used, trends = panels.ravel()[:count], GeneTrends(fit, index, values)
    of_controls = trends.of_controls()
    _draw_row(used, trends, "measured", trends.total(), of_controls)
    for ax, gene in zip(used, values.genes, strict=True):
        ax.set(title=short(gene, 24), xlabel=response_label(fit, index))
    for ax in panels[:, 0]:
        ax.set_ylabel(expression_label(fit))
    line_name = "Curve" if curves_of(fit, index) else "Slope"
    legend_above(panels, role_keys(bool(fit.design.controls), line_name, of_controls is not None), fit.group)
    return panels


@documented
@styled
def expression(
    data: Data,
    gene: str | Sequence[str] = (),
    *,
    by: Score = "score",
    top: int = 4,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
    source: PathLike | None = None,
    threads: int | None = None,
) -> Array:
    """Any tested genes against the response, with the gene table's slope or curve, and its 95% band.

    After a fit with `event`, each gene gets Kaplan-Meier curves of the cases in which it is low and high.

    Parameters
    ----------
    gene
        The names or ids of up to 24 genes. By default, the `top` ones.
    top
        How many genes to show, if none is named.
    response
        Which response to show. By default, the first.
    """
    dataset = open_dataset(data)
    fit, index = pick(dataset, key, group, response)
    fit.require("effect", "the tests of every gene")
    names = chosen_genes(fit, index, gene, by, top, _MOST_GENES)
    return _expression_panels(fit, index, read_values(FittedData(dataset, fit, source), index, names, threads))


def _tested_and_modelled(
    fitted: FittedData, index: int, names: list[str], by: Score, threads: int | None
) -> tuple[GeneValues | None, GeneValues | None]:
    """The genes as the tests saw them, and as the model does. At least one is there."""
    fit, modelled = fitted.fit, None
    is_for_model = by not in TESTED_ORDERS and set(names) <= set(fit.genes["gene"]) and not fit.preprocessing.has_gaps
    if is_for_model or not fit.has("effect"):
        with running(threads) as runner:
            modelled = model_values(runner, fitted, index, names)
    try:
        return read_values(fitted, index, names, threads), modelled
    except ClrseqError:
        if modelled is None:
            raise
        return None, modelled


@documented
@styled
def genes(
    data: Data,
    gene: str | Sequence[str] = (),
    *,
    by: Score = "loading",
    top: int = 4,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
    source: PathLike | None = None,
    threads: int | None = None,
) -> Array:
    """Any tested genes against the response, before (top row) and after shared variation is removed.

    The top row is that of `expression`. If the genes are all in the model, and `by` is one of its orders, the lower row
    has their contrastive expression and its least-squares line. Otherwise it has the adjusted test's values and slope.
    A fit with `curve` or `event` gets the top row alone.

    Parameters
    ----------
    gene
        The names or ids of up to eight genes. By default, the `top` ones.
    top
        How many genes to show, if none is named.
    response
        Which response to show. By default, the first.
    """
    dataset = open_dataset(data)
    fit, index = pick(dataset, key, group, response)
    fitted, names = FittedData(dataset, fit, source), chosen_genes(fit, index, gene, by, top, _MOST_IN_ROW)
    if fit.survival or curves_of(fit, index):
        return _expression_panels(fit, index, read_values(fitted, index, names, threads))
    tested, modelled = _tested_and_modelled(fitted, index, names, by, threads)
    is_one_scale = tested is None or modelled is None
    panels = grid(2, len(names), max(2.7, 4.6 / len(names)), 2.3, sharex="col", sharey="col" if is_one_scale else False)

    of_controls, has_means = None, False
    if modelled:
        trends = GeneTrends(fit, index, modelled)
        has_means = _draw_row(panels[1], trends, "adjusted", trends.by_least_squares(modelled.adjusted))
        if tested is None:
            _draw_row(panels[0], trends, "measured", trends.by_least_squares(modelled.measured))
    if tested:
        # The adjustment is fitted among cases, and can be wild for controls.
        tested.adjusted[~tested.is_case] = np.nan
        trends = GeneTrends(fit, index, tested)
        of_controls = trends.of_controls()
        if modelled is None:
            _draw_row(panels[1], trends, "adjusted", trends.adjusted())
        _draw_row(panels[0], trends, "measured", trends.total(), of_controls)

    for (upper, lower), name in zip(panels.T, names, strict=True):
        upper.set_title(short(name, 24))
        lower.set_xlabel(response_label(fit, index))
    panels[0, 0].set_ylabel(expression_label(fit) if tested else "Expression")
    panels[1, 0].set_ylabel("Contrastive expression" if modelled else "Without shared variation")
    keys = role_keys(bool(fit.design.controls), "Slope", of_controls is not None)
    if has_means:
        keys.append(legend_key("Sample means", "white", "o", "black"))
    legend_above(panels, keys, fit.group)
    return panels
