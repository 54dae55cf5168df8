"""`clrseq fit`."""

import shlex
from typing import Any

import clrseq

from ..core.notices import log
from ..core.options.described import DESIGN, description_of
from ..core.options.fitting import FIT_OPTIONS
from . import options
from .console import passed_on

# The help begins with these panels. The unnamed one is always shown first.
_FIRST_PANELS = {
    None: ("output", "groupby", "foreground", "background", "response", "metadata", "covariate", "sample"),
    "Single cells": ("pseudobulk", "split_by", "min_cells", "aggregate", "mean_response"),
    "Kinds of response": ("response_order", "curve", "event", "event_value", "control_response", "family"),
}
_LATER_TITLES = {None: "Output", DESIGN: "Samples"}


def _panels() -> dict[str, str | None]:
    """Each option's panel, in the order of the help."""
    panels = {name: title for title, names in _FIRST_PANELS.items() for name in names}
    for name, option in FIT_OPTIONS.items():
        own = description_of(option).panel
        panels.setdefault(name, _LATER_TITLES.get(own, own))
    return panels


@options.also_takes(*_panels(), panels=_panels())
def fit(data: options.Input, **more: Any) -> None:
    """Find the genes that track the response, say which the controls share, and check the result on held-out cases.

    Name the column of groups, the cases' and the controls' labels in it, and the response. Most studies need only the first two panels of options.

    Bulk samples, from a count table and a sheet:
      clrseq fit counts.tsv --metadata samples.csv -o fit.h5ad \\
        --groupby diagnosis --foreground patient --background healthy \\
        --response stage --covariate sex

    Single cells, with a score for each donor:
      clrseq fit cells.h5ad -o fit.h5ad \\
        --groupby diagnosis --foreground patient --background healthy \\
        --response score --sample donor --pseudobulk --split-by cell_type
    """  # noqa: E501
    clrseq.fit(data, **passed_on(more, "no_center"), center=not more["no_center"])
    written = more["output"] or data
    order = "curve" if more["curve"] else "score"
    key = "" if more["key_added"] == "clr" else f" --key {more['key_added']}"
    log.info("Wrote %s. Next: clrseq rank-genes %s --by %s%s", written, shlex.quote(str(written)), order, key)
