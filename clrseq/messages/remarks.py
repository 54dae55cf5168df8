"""A sentence about a fit, and how it is said."""

from typing import NamedTuple

from ..core.notices import log
from ..results.record import Record


class Remark(NamedTuple):
    text: str
    is_warning: bool = False


def say(fit: Record, remark: Remark | None) -> None:
    if remark:
        (log.warning if remark.is_warning else log.info)("%s%s", fit.prefix, remark.text)
