"""The leading genes in every sample, with the samples in order of the response."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..core.arrays import Array
from ..core.errors import ClrseqError
from ..core.notices import counted, log
from ..core.options.checks import require_choice, require_range
from ..core.options.choices import Score
from ..core.options.docstrings import documented
from ..io.dataset import Data
from ..results.rankings import ranked, signed
from ..results.record import Record
from .canvas import BLUE, grid, pick, short, styled, title
from .labels import tested_noun

# Colours stop at this many standard deviations.
REACH = 2.5


class Heat(NamedTuple):
    genes: list[str]  # those that rise with the response, and then those that fall
    rows: Array  # of the profiles: the controls, and then the cases by response
    values: Array  # genes × rows, in standard deviations from the cases' mean


def heat(fit: Record, response: int, by: Score, top: int) -> Heat:
    """Of the `top` genes, those whose profiles the fit kept."""
    fit.require("effect", "the leading genes' profiles")
    profiles = fit.gene_tests.profiles[response]
    table = ranked(fit, response, by).head(top)
    table = table.assign(value=signed(table, by))[table["gene"].isin(profiles.genes)]
    genes = list(table.dropna(subset="value").sort_values("value", ascending=False)["gene"])
    is_case, observed = profiles.rows["case"].to_numpy(bool), profiles.rows["response"].to_numpy(float)
    rows = np.lexsort((observed, is_case))
    rows = rows[~(is_case & np.isnan(observed))[rows]]
    values = profiles.before[np.ix_(rows, [profiles.genes.index(gene) for gene in genes])].astype(float)
    cases = values[is_case[rows]]
    return Heat(genes, rows, ((values - cases.mean(axis=0)) / np.maximum(cases.std(axis=0), 1e-9)).T)


@documented
@styled
def heatmap(
    data: Data,
    *,
    by: Score = "score",
    top: int = 30,
    response: str | None = None,
    group: str | None = None,
    key: str = "clr",
) -> Array:
    """The leading genes in the controls, and in the cases from the lowest response to the highest.

    Parameters
    ----------
    top
        How many genes to show. A fit keeps the values of its top 60 by score, and of fewer in the other orders.
    response
        Which response to show. By default, the first.
    """
    require_choice("order", by, Score)
    require_range("--top", top, 1, 100)
    fit, index = pick(data, key, group, response)
    genes, rows, values = heat(fit, index, by, top)
    if not genes:
        raise ClrseqError(f"{fit.prefix}The fit had too few samples to test genes, so there is nothing to plot.")
    if len(genes) < top:
        log.info("%sThe fit kept the values of %d of the top %d genes by %s.", fit.prefix, len(genes), top, by)
    units = fit.gene_tests.profiles[index].rows.iloc[rows]
    controls, height, noun = int((~units["case"]).sum()), 0.17 * len(genes) + 0.5, tested_noun(fit)

    above, ax = panels = grid(2, 1, 7.6, (height + 1.2) / 2, sharex=True, height_ratios=[0.8, height])[:, 0]
    above.plot(np.arange(len(rows)), units["response"], color=BLUE, drawstyle="steps-mid")
    above.yaxis.set_major_locator(MaxNLocator(3))
    above.set_ylabel(short(fit.responses[index], 16), rotation=0, ha="right", va="center", size=9)
    above.set_title(title(fit, f"Leading genes by {by}"))
    above.tick_params(bottom=False, labelsize=8)
    image = ax.imshow(values, aspect="auto", cmap="RdBu_r", vmin=-REACH, vmax=REACH, interpolation="nearest")
    ax.set_yticks(range(len(genes)), [short(gene, 18) for gene in genes], size=8)
    ticks = {(controls + len(rows) - 1) / 2: f"Cases ({counted(len(rows) - controls, noun)})"}
    if controls:
        ax.axvline(controls - 0.5, color="black", lw=1.5)
        ticks[(controls - 1) / 2] = "Controls"
    ax.set_xticks(list(ticks), list(ticks.values()))
    ax.tick_params(length=0)
    ax.set_xlabel(f"Cases are in order of {short(fit.responses[index])}")
    ax.figure.colorbar(image, ax=ax, label="SD from the cases' mean", shrink=min(1, 2.4 / height), extend="both")
    return panels
