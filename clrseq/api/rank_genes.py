from __future__ import annotations

import pandas as pd

from ..feedback import log
from ..io.dataset import Data, open_dataset
from ..options import Direction, Score, require_choice, require_range
from ..present.verdict import disagreement, grade, verdict
from ..record.record import Fit, combined, load_fits
from ..record.slots import ranks


def ranked(
    fit: Fit,
    response: int,
    by: Score = "loading",
    direction: Direction = "both",
    component: int | None = None,
) -> pd.DataFrame:
    table = fit.scores(response)
    if component is not None:
        require_range("--component", component, 1, fit.setting.dims.specific)
        table["loading"] = fit.model.parameters.W[:, component - 1]
    score = table[by].to_numpy()
    score = {"both": abs(score), "up": score, "down": -score}[direction]
    table.insert(0, "rank", ranks(score, table["gene"].to_numpy()))
    return table.sort_values("rank", ignore_index=True).assign(response=fit.responses[response])


def rank_genes(
    data: Data,
    *,
    by: Score = "loading",
    top: int | None = None,
    direction: Direction = "both",
    component: int | None = None,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
) -> pd.DataFrame:
    """The gene table of a fit, best first. It does not read the expression matrix.

    Parameters
    ----------
    data
        A fitted AnnData, or its path.
    by, direction
        The score to order by: its absolute value, or highest (`up`) or lowest (`down`) first.
    top
        Keep this many genes for each group and response. By default, all.
    component
        Give this column of W, counted from 1, as `loading`, in place of the response's axis.
    response, group
        Keep one response, or one `split_by` group.

    Returns
    -------
    `rank`, `gene`, `loading`, `association`, `weight`, `marginal`, `pval` and `padj`; then `response`
    if the fit has several, and `group` if it was split.
    """
    require_choice("score", by, Score)
    require_choice("direction", direction, Direction)
    require_range("--top", top, 1)
    tables, doubts = [], []
    for fit in load_fits(open_dataset(data), key, group):
        for index in range(len(fit.responses)) if response is None else [fit.response_index(response)]:
            tables.append(fit.labelled(ranked(fit, index, by, direction, component).iloc[:top]))
            if grade(fit, index) == "none":
                log.warning("%s%s", fit.prefix, verdict(fit, index))
            if by == "loading" and component is None and (text := disagreement(fit, index)):
                doubts.append(fit.prefix + text)
    if doubts:
        others = f" The same goes for {len(doubts) - 1} more of these rankings." if doubts[1:] else ""
        log.warning("%s%s", doubts[0], others)
    return combined(tables)
