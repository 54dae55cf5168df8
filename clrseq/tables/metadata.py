"""A clinical sheet: where its header and rows are, and what its columns are called."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from pathlib import Path

from ..core.errors import ClrseqError, listing, not_found
from .sheets import SPACES, Grid, Row, folded, tidy
from .values import has_decimal_comma

_MOST_TITLE_ROWS = 100


@dataclass(frozen=True)
class Sheet:
    path: Path
    header: list[str]
    rows: list[Row]
    grid: Grid
    id_column: int | None = None  # if the user named it

    @property
    def row_word(self) -> str:
        return self.grid.row_word

    def cells(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def title(self, column: int) -> str:
        return repr(self.header[column]) if self.header[column] else f"its unnamed column {column + 1}"

    @cached_property
    def names(self) -> dict[str, int]:
        """The named columns. A repeated name gets a number."""
        uses: Counter[str] = Counter()
        names = {}
        for column, name in enumerate(self.header):
            uses[name] += 1
            if name:
                names[name if uses[name] == 1 else f"{name} ({uses[name]})"] = column
        return names

    def positions(self, name: str) -> list[int]:
        exact = [i for i, cell in enumerate(self.header) if cell == tidy(name)]
        loose = [i for i, cell in enumerate(self.header) if folded(cell) == folded(name)]
        return exact or loose or ([self.names[name]] if name in self.names else [])

    @cached_property
    def decimal(self) -> str:
        """Files are separated by semicolons where the comma is the decimal mark."""
        with_commas = (has_decimal_comma(cell) for _, cells in self.rows for cell in cells if "," in cell)
        return "," if self.grid.separator == ";" and any(with_commas) else ""

    @cached_property
    def misfit(self) -> Row | None:
        """The first row whose values cannot be put under the header's names."""
        width, spaced = len(self.header), self.grid.separator in (" ", SPACES)
        rows = (row for row in self.rows if self.grid.separator and not _is_comment(row[1]))
        return next((row for row in rows if any(row[1][width:]) or (spaced and len(row[1]) < width)), None)

    def short_lines(self) -> list[int]:
        """Lines with fewer values than nearly all others. Any of their values may be the one that was left out."""
        width = len(self.header)
        short = [line for line, cells in self.rows if 2 < len(cells) < width]
        return short if self.grid.separator and 10 * len(short) <= len(self.rows) else []

    def _require_one_header(self) -> None:
        names = [folded(name) for name in self.header]
        known = set(names) - {""}
        for line, cells in self.rows:
            if cells[0] in self.header or cells[-1] in self.header:
                named = [(place, key) for place, key in enumerate(map(folded, cells)) if key in known]
                moved = any(names[place : place + 1] != [key] for place, key in named)
                if moved and len({key for _, key in named}) > max(len(known) / 2, 2):
                    raise ClrseqError(
                        f"{self.row_word} {line} of {self.path} is a second header, with the columns in other places. "
                        "Put all rows under one header."
                    )

    def require_sound(self) -> None:
        self.grid.require_whole(self.path)
        self._require_one_header()
        if not self.rows:
            raise ClrseqError(f"{self.path} has a header and no rows. Check that the right sheet was saved.")
        if self.misfit and len(self.misfit[1]) > len(self.header):
            raise ClrseqError(
                f"Line {self.misfit[0]} of {self.path} has more values than its header has names. "
                "Put quotes around values that contain the separator, such as decimal commas."
            )
        if self.misfit:
            raise ClrseqError(
                f"Line {self.misfit[0]} of {self.path} has fewer values than its header has names, and spaces do not "
                "show which is missing. Write NA there, or save the sheet as CSV."
            )


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("# ", "##")) or cells[0] == "#"


def _below(path: Path, grid: Grid, index: int) -> Sheet:
    header = grid.rows[index][1]
    body = [row for row in grid.rows[index + 1 :] if row[1] != header and not _is_comment(row[1])]
    # R writes no heading above its row names. A separator at the end of each line adds a cell too, but a blank one.
    if all(len(cells) > len(header) for _, cells in body) and any(
        len(cells) == len(header) + 1 and cells[-1] for _, cells in body
    ):
        header = ["", *header]
    return Sheet(path, header, body, grid)


def turned(grid: Grid) -> Grid:
    """For a sheet with a sample in each column."""
    columns = zip_longest(*(cells for _, cells in grid.rows), fillvalue="")
    rows = [(number, list(cells)) for number, cells in enumerate(columns, 1) if any(cells)]
    return Grid(rows, grid.separator, row_word="Column")


def _named_headers(path: Path, grids: list[Grid], wanted: set[str]) -> Iterator[tuple[int, Sheet]]:
    for grid in grids:
        counts = [len(wanted & set(map(folded, cells))) for _, cells in grid.rows[:_MOST_TITLE_ROWS]]
        sheets = [(count, _below(path, grid, index)) for index, count in enumerate(counts) if 0 < count == max(counts)]
        yield from ((count, sheet) for count, sheet in sheets if len(sheet.header) > 1)
        if 1 < len(grid.rows) <= _MOST_TITLE_ROWS:
            down = len(wanted & {folded(cells[0]) for _, cells in grid.rows})
            if down > max(*counts, 1):
                yield down, _below(path, turned(grid), 0)


def _preference(found: tuple[int, Sheet]) -> tuple[object, ...]:
    count, sheet = found
    # A title may mention the columns, and cBioPortal describes each in a comment above the real header.
    spaced = sheet.grid.separator in (" ", SPACES)
    sound = sheet.misfit is None and bool(sheet.rows)
    return sound or not spaced, count, sound, sheet.row_word == "Line", not sheet.header[0].startswith("#")


def _sheet_with(path: Path, grids: list[Grid], wanted: Sequence[str]) -> Sheet | None:
    """The header is the row that names most of the wanted columns; any rows above it are titles."""
    found = max(_named_headers(path, grids, {folded(name) for name in wanted}), key=_preference, default=None)
    return found[1] if found else None


def likely_sheets(path: Path, grids: list[Grid]) -> list[Sheet]:
    """With no name to go by, the header of each reading is its first row that is about as full as any."""
    sheets = []
    for grid in grids:
        # The heading above row names may be blank.
        filled = [
            0 if _is_comment(cells) else 1 + sum(map(bool, cells[1:])) for _, cells in grid.rows[:_MOST_TITLE_ROWS]
        ]
        full = [index for index, count in enumerate(filled) if count > 1 and count >= 0.6 * max(filled)]
        # cBioPortal describes the columns in several rows that start with a # sign.
        if full[1:] and all(grid.rows[index][1][0].startswith("#") for index in full[:2]):
            full = [index for index in full if not grid.rows[index][1][0].startswith("#")]
        if full:
            sheets.append(_below(path, grid, full[0]))
    return [sheet for sheet in sheets if sheet.rows and sheet.misfit is None and not sheet.grid.broken_at]


def _with_id_column(sheets: list[Sheet], name: str) -> list[Sheet]:
    """Those that have the column. One that has no heading goes by its number."""
    found = []
    for sheet in sheets:
        places = sheet.positions(name)
        if not places and name.isdecimal() and 1 <= int(name) <= len(sheet.header):
            places = [int(name) - 1]
        if len(places) > 1:
            raise ClrseqError(f"{sheet.path} has {len(places)} columns named {name!r}. Give --id-column its number.")
        found += [replace(sheet, id_column=place) for place in places]
    if sheets and not found:
        hint = "For a column with no heading, give its number."
        raise not_found(f"--id-column in {sheets[0].path.name} named", name, sheets[0].names, hint)
    return found


def candidate_sheets(path: Path, grids: list[Grid], wanted: Sequence[str], id_column: str | None) -> list[Sheet]:
    """The readings that may be the sheet, the best first."""
    named = _sheet_with(path, grids, [*wanted, id_column] if id_column and not id_column.isdecimal() else wanted)
    sheets = [named] if named else likely_sheets(path, grids)
    return _with_id_column(sheets, id_column) if id_column else sheets


def lacks_columns(path: Path, grids: list[Grid], wanted: Sequence[str]) -> ClrseqError:
    grids[0].require_whole(path)
    first = next((grid.rows[0][1] for grid in grids if grid.rows and len(grid.rows[0][1]) > 1), None)
    first = first or next((grid.rows[0][1] for grid in grids if grid.rows), [])
    return ClrseqError(
        f"{path} has none of the columns {listing(wanted)} beside an id column. "
        + (f"Its first row has {listing(first, 20)}." if first else "It is empty.")
    )
