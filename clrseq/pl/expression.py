"""Single genes against the response."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..core.arrays import Array, mean_by
from ..core.errors import ClrseqError, not_found
from ..core.options.checks import as_tuple, require_choice, require_range
from ..core.options.choices import Score
from ..core.options.docstrings import documented
from ..io.dataset import Data, PathLike, open_dataset
from ..io.passes.runner import running
from ..results.rankings import TESTED_ORDERS, top_genes
from ..results.record import Record
from ..results.reopening import FittedData
from .canvas import BLUE, GREY, ORANGE, dots, grid, legend_key, pick, short, styled, thinned
from .labels import expression_label, response_ticks

_MOST_GENES = 8


class _Gene(NamedTuple):
    """One gene in some rows."""

    stages: tuple[Array, Array]  # before and after shared variation is removed
    labels: tuple[str, str]
    response: Array
    is_case: Array
    units: Array
    has_means: bool = False  # whether each unit's mean is drawn too


def _named(fit: Record, response: int, wanted: Sequence[str]) -> list[str]:
    known = fit.gene_names
    names = []
    for name, columns in zip(wanted, known.find(wanted), strict=True):
        if not columns:
            kind = "tested gene" if fit.has("effect") else "fitted gene"
            raise not_found(kind, name, known.names, "To fit it, give `fit` --include-genes.")
        names += list(known.names[columns])
    return list(dict.fromkeys(names))


def _from_profiles(fit: Record, response: int, name: str) -> _Gene:
    profiles = fit.gene_tests.profiles[response]
    if name not in profiles.genes:
        raise ClrseqError(
            f"{fit.prefix}{name!r} was tested, but it is neither in the model nor a leading gene, so the fit did not "
            "keep its values. To draw it, give `fit` --include-genes."
        )
    column, rows = profiles.genes.index(name), profiles.rows
    return _Gene(
        # The adjustment is fitted among cases, and can be wild for controls.
        (profiles.before[:, column], np.where(rows["case"], profiles.after[:, column], np.nan)),
        (expression_label(fit), "Without shared variation"),
        rows["response"].to_numpy(float),
        rows["case"].to_numpy(bool),
        np.arange(len(rows)),
    )


def _from_matrix(fitted: FittedData, response: int, names: list[str], threads: int | None) -> dict[str, _Gene]:
    if not names:
        return {}
    order, design = list(fitted.fit.genes["gene"]), fitted.design
    with running(threads) as runner:
        before, after = fitted.expression_of(runner, np.array([order.index(name) for name in names]))
    has_means = design.judged_by_means and len(design.rows) > 2 * len(design.units.names)
    rows = design.responses[:, response], design.is_case, design.units.codes, has_means
    return {
        name: _Gene((before[:, column], after[:, column]), ("Expression", "Contrastive expression"), *rows)
        for column, name in enumerate(names)
    }


def _against_response(ax: Axes, gene: _Gene, values: Array) -> None:
    """Controls stand in a strip to the left of the cases."""
    known = ~np.isnan(gene.response)
    low, high = gene.response[known].min(), gene.response[known].max()
    span, rng = high - low, np.random.default_rng(0)
    strip = low - 0.27 * span + 0.09 * span * rng.uniform(-1, 1, gene.units.max() + 1)[gene.units]
    x = np.where(gene.is_case, gene.response, strip)
    shown, is_stacked = thinned(len(x)), len(np.unique(x[known])) < known.sum() / 3
    for rows, colour, marker in ((known, BLUE, "o"), (~gene.is_case, ORANGE, "^")):
        some, style = shown[rows[shown]], dots(2 * len(shown))
        jitter = 0.02 * span * rng.uniform(-1, 1, len(some)) * is_stacked
        ax.scatter(x[some] + jitter, values[some], color=colour, marker=marker, **style)
        if gene.has_means and rows.any():
            codes = np.unique(gene.units[rows], return_inverse=True)[1]
            means = mean_by(codes, codes.max() + 1, np.column_stack([x, values])[rows])
            ax.scatter(means[:, 0], means[:, 1], color=colour, marker=marker, s=28, edgecolors="black", linewidths=0.7)
    line = np.polynomial.Polynomial.fit(x[known], values[known], 1)
    ax.plot([low, high], line(np.array([low, high])), color="black", lw=1)
    if not gene.is_case.all():
        ax.axvline(low - 0.1 * span, color=GREY, lw=0.6, ls=":")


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
    """Genes against the response, before (top row) and after shared variation is removed.

    Fitted genes are read from the matrix, and shown as the model sees them. Genes picked by score, effect or pval,
    and any list with a gene outside the model, are shown as the gene tests see them, from values that the fit kept.

    Parameters
    ----------
    gene
        The names or ids of up to eight fitted or leading genes. By default, the `top` ones.
    top
        How many genes to show, if none is named.
    response
        Which response to show. By default, the first.
    """
    require_choice("order", by, Score)
    require_range("--top", top, 1, _MOST_GENES)
    dataset, wanted = open_dataset(data), as_tuple(gene)
    fit, index = pick(dataset, key, group, response)
    names = _named(fit, index, wanted) if wanted else top_genes(fit, index, by, top)
    if not names:
        raise ClrseqError(f"{fit.prefix}The fit had too few samples to test genes, so there is nothing to plot.")
    if len(names) > _MOST_GENES:
        raise ClrseqError(f"One plot shows at most {_MOST_GENES} genes legibly. Split them over several.")
    modelled = set(fit.genes["gene"])
    as_tested = not modelled.issuperset(names) or (not wanted and by in TESTED_ORDERS)
    kept = fit.gene_tests.profiles[index].genes if fit.has("effect") and as_tested else []
    shown = {name: _from_profiles(fit, index, name) for name in names if name in kept or name not in modelled}
    shown |= _from_matrix(FittedData(dataset, fit, source), index, [n for n in names if n not in shown], threads)

    panels = grid(2, len(names), max(2.6, 4.6 / len(names)), 2.3, sharex=True, sharey="col")
    is_mixed = len({each.labels for each in shown.values()}) > 1
    for column, name in enumerate(names):
        for ax, values, label in zip(panels[:, column], shown[name].stages, shown[name].labels, strict=True):
            _against_response(ax, shown[name], values)
            ax.set_ylabel(label if is_mixed or not column else "")
        panels[0, column].set_title(short(name, 24))
        panels[1, column].set_xlabel(short(fit.responses[index], 28))
    panels[1, 0].set_xticks(*response_ticks(fit, index, shown[names[0]].response))
    keys = [legend_key("Controls", ORANGE, "^")] * bool(fit.design.controls) + [legend_key("Cases", BLUE)]
    keys += [legend_key("Sample means", "white", "o", "black")] * any(each.has_means for each in shown.values())
    heading = None if fit.group is None else short(fit.group)
    panels[0, 0].figure.legend(handles=keys, loc="outside upper center", ncols=3, title=heading)
    return panels
