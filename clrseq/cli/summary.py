"""`clrseq summary`."""

from typing import Any

import clrseq

from . import options
from .console import check_tables, deliver, passed_on


@options.also_takes()
def summary(
    data: options.Fitted,
    output: options.TableOutput = None,
    group: options.Group = None,
    key: options.Key = "clr",
    **more: Any,
) -> None:
    """List a fit's counts of findings and its held-out accuracy, for each group and response."""
    arguments = passed_on(locals(), "output")
    check_tables(output)
    deliver(clrseq.summary(**arguments), output, rows=None)
