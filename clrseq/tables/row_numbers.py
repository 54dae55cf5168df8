"""Telling the row numbers that R and pandas write from ids."""

import re
from collections.abc import Collection

from .headings import names_ids
from .sheets import heading_key

_COUNTER_HEADING = re.compile(r"(x|v|unnamed|column|level)?\d*|index|rank|rows?(names?|number|num|no|id)?|no|nr|n|sno")
_ROW_NUMBER = re.compile(r"0|[1-9]\d{0,8}", re.ASCII)
# No annotation has more genes. Entrez ids are whole numbers too, but they run far higher.
_MOST_ROWS_BEFORE_FILTERING = 70_000


def counts_off(cells: Collection[str]) -> bool:
    """Whether these run 1, 2, 3 or 0, 1, 2."""
    return len(cells) > 2 and any(all(cell == str(n) for n, cell in enumerate(cells, start)) for start in (0, 1))


def heads_row_numbers(heading: str) -> bool:
    return bool(_COUNTER_HEADING.fullmatch(heading_key(heading)))


def holds_row_numbers(heading: str, cells: Collection[str]) -> bool:
    """A row keeps its number when a table is sorted or filtered, so under a counter's heading any order will do."""
    if not heads_row_numbers(heading):
        return counts_off(cells) and not names_ids(heading)
    highest = max(_MOST_ROWS_BEFORE_FILTERING, 2 * len(cells))
    return len(cells) > 0 and all(_ROW_NUMBER.fullmatch(cell) and int(cell) <= highest for cell in cells)
