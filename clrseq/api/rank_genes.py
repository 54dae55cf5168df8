from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from ..core.notices import log
from ..core.options.checks import as_tuple, require_choice, require_range
from ..core.options.choices import Direction, Origin, Score
from ..core.options.docstrings import documented
from ..io.dataset import Data
from ..messages.announcements import warn_of_gene_list
from ..messages.caveats import loading_doubt
from ..results.changes import open_fits
from ..results.columns import LATER_NAMES
from ..results.rankings import filtered, ranked
from ..results.record import combined


@documented
def rank_genes(
    data: Data,
    *,
    by: Score = "loading",
    top: int | None = None,
    direction: Direction = "both",
    fdr: float | None = None,
    origin: Origin | Sequence[Origin] = (),
    component: int | None = None,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
) -> pd.DataFrame:
    """The gene table of a fit, best first. It needs no expression matrix.

    Parameters
    ----------
    top
        Keep this many genes for each group and response. By default, all.
    fdr
        Keep the genes whose `effect_padj` is under this, when ordered by score or effect. By curve it is
        `curve_padj` that counts, and otherwise `padj`.
    origin
        Keep the genes that are `specific`, `shared` or `unclear`.
    component
        Give this column of W, counted from 1, as `loading`, in place of the response's axis.
    response
        Keep one response of a fit with several.

    Returns
    -------
    `rank`, `gene`, `loading`, `association`, `weight`, `marginal`, `pval` and `padj`; `response` if the fit has
    several, and `group` if it was split; then `effect`, `score`, `origin`, `shared_fraction` and the other columns
    that the manual lists.
    """
    require_choice("order", by, Score)
    require_choice("direction", direction, Direction)
    require_range("--top", top, 1)
    require_range("--fdr", fdr, 0, 1)
    for name in (origins := as_tuple(origin)):
        require_choice("origin", name, Origin)
    tables, doubts = [], []
    for fit in open_fits(data, key, group):
        for index in range(len(fit.responses)) if response is None else [fit.response_index(response)]:
            table = filtered(fit, ranked(fit, index, by, direction, component), by, fdr, origins)
            tables.append(fit.labelled(table.iloc[:top], LATER_NAMES))
            warn_of_gene_list(fit, index)
            if (
                by == "loading"
                and component is None
                and not origins
                and not fdr
                and (text := loading_doubt(fit, index))
            ):
                doubts.append(fit.prefix + text)
    if doubts:
        others = f" The same goes for {len(doubts) - 1} more of these rankings." if doubts[1:] else ""
        log.warning("%s%s", doubts[0], others)
    return combined(tables)
