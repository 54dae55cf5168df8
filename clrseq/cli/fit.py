"""`clrseq fit`."""

import shlex
from typing import Any

import clrseq

from ..core.notices import log
from ..core.options.described import description_of
from ..core.options.fitting import FIT_OPTIONS
from . import options
from .console import passed_on


@options.also_takes(*sorted(FIT_OPTIONS, key=lambda name: description_of(FIT_OPTIONS[name]).panel is not None))
def fit(data: options.Input, **more: Any) -> None:
    """Test every gene against the response, fit the models, and measure how well they predict held-out cases.

    Example: clrseq fit study.h5ad -o fit.h5ad --groupby diagnosis --foreground ASD --background Control --response score --sample donor --pseudobulk --split-by cell_type
    """  # noqa: E501
    clrseq.fit(data, **passed_on(more, "no_center"), center=not more["no_center"])
    written, key = more["output"] or data, "" if more["key_added"] == "clr" else f" --key {more['key_added']}"
    log.info("Wrote %s. Next: clrseq rank-genes %s --by score%s", written, shlex.quote(str(written)), key)
