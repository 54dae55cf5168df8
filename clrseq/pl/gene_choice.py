"""Which genes a plot of single genes shows, and their values."""

from __future__ import annotations

from collections.abc import Sequence

from ..analyses.views.gene_values import GeneValues, named_genes, values_of
from ..core.errors import ClrseqError
from ..core.notices import counted, log
from ..core.options.checks import as_tuple, require_choice, require_range
from ..core.options.choices import Score
from ..io.passes.runner import running
from ..results.rankings import top_genes
from ..results.record import Record
from ..results.reopening import FittedData
from .words import tested_noun


def chosen_genes(fit: Record, response: int, gene: str | Sequence[str], by: Score, top: int, most: int) -> list[str]:
    """The named ones, or else the top ones."""
    require_choice("order", by, Score)
    require_range("--top", top, 1, most)
    names = named_genes(fit, as_tuple(gene)) or top_genes(fit, response, by, top)
    if not names:
        raise ClrseqError(f"{fit.prefix}The fit had too few samples to test genes, so there is nothing to plot.")
    if len(names) > most:
        raise ClrseqError(f"One plot shows at most {most} genes legibly. Split them over several.")
    return names


def read_values(fitted: FittedData, response: int, names: Sequence[str], threads: int | None) -> GeneValues:
    with running(threads) as runner:
        values = values_of(runner, fitted, response, names)
    if values.is_selection:
        fit = fitted.fit
        log.info("%sThe plot shows a random %s.", fit.prefix, counted(len(values.rows), tested_noun(fit)))
    return values
