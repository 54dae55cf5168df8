"""Decimal commas without quotes in a CSV sheet, where an empty last column takes up the extra value."""

import re
from collections.abc import Collection
from itertools import pairwise

from ..core.errors import ClrseqError
from .metadata import Sheet
from .sheets import heading_key

_WHOLE = re.compile(r"[+-]?\d+")
_REMARKS = re.compile(r"\w*(note|comment|remark)s?|other|info")


def _split_at(cells: list[str]) -> list[int]:
    """The cells that could be a number's whole part, with its decimals in the next."""
    return [place for place, (one, other) in enumerate(pairwise(cells)) if _WHOLE.fullmatch(one) and other.isdigit()]


def _doubt(sheet: Sheet, line: int, cells: list[str], place: int) -> str:
    return (
        f"Line {line} of {sheet.path} seems to have '{cells[place]},{cells[place + 1]}' for {sheet.title(place)}, "
        "with a decimal comma and no quotes, which splits the number in two. If so, write it with a decimal point."
    )


def check_split_numbers(sheet: Sheet, used: Collection[int], warnings: list[str]) -> None:
    """An error where the line's length shows it, and a warning where only the last column's content does."""
    if sheet.grid.separator != "," or sheet.row_word != "Line" or not used:
        return
    last = len(sheet.header) - 1
    filled = [(line, cells) for line, cells in sheet.rows if any(cells[last : last + 1])]
    fitting = [cells for _, cells in sheet.rows if len(cells) <= last + 1]
    is_rarely_filled = 5 * sum(any(cells[last:]) for cells in fitting) <= len(fitting)
    for line, cells in filled:
        places = [place for place in _split_at(cells) if place <= max(used)]
        is_too_long = len(cells) > last + 1 and bool(fitting) and is_rarely_filled
        has_no_heading = not sheet.header[last] and len(filled) < len(sheet.rows)
        if places and (is_too_long or has_no_heading):
            raise ClrseqError(f"{_doubt(sheet, line, cells, places[-1])} Otherwise, give each column a heading.")

    split = [(line, cells) for line, cells in filled if last - 1 in _split_at(cells)]
    if not split or last - 1 not in used or last in used:
        return
    is_stray = len(split) == len(filled) and (10 * len(split) <= len(sheet.rows) or not fitting)
    others_have_points = len(split) == len(filled) and any("." in cell for cell in sheet.cells(last - 1))
    if is_stray or others_have_points or _REMARKS.fullmatch(heading_key(sheet.header[last])):
        warnings.append(_doubt(sheet, *split[0], last - 1))
