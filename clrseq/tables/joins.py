"""Joining a sheet to the data's rows, at the level that its ids give."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.errors import ClrseqError, listing
from ..core.notices import counted
from . import values
from .columns import Column, same_value
from .headings import names_ids
from .labels import Labels
from .links import Key, Link, all_whole, best_link
from .metadata import Sheet
from .row_numbers import counts_off
from .sheets import folded, heading_key

_OCCASION = re.compile(r"(visit|time(point)?|day|week|month|occasion|lane)s?(id|no|num|number|name|code)?")
# A sheet that names fewer of a sample's rows than this has kept one cell's name by accident.
_LEAST_SHARE_NAMED = 0.2


@dataclass(frozen=True)
class Join:
    """Rows of the data and of the sheet share a code where every link agrees. The others have -1."""

    links: tuple[Link, ...]
    of_data: Array
    of_sheet: Array

    @staticmethod
    def on(*links: Link) -> Join:
        size = len(links[0].of_sheet)
        codes = np.zeros(size + len(links[0].of_data), np.int64)
        for link in links:
            more = np.concatenate([link.of_sheet, link.of_data])
            known = (codes >= 0) & (more >= 0)
            codes[known] = pd.factorize(codes[known] * (len(link.of_ids) + 1) + more[known])[0]
            codes[~known] = -1
        of_sheet, of_data = codes[:size], codes[size:]
        in_both = np.intersect1d(of_sheet, pd.unique(of_data))
        return Join(links, *(np.where(np.isin(side, in_both), side, -1) for side in (of_data, of_sheet)))

    @property
    def sheet(self) -> Sheet:
        return self.links[0].sheet

    @property
    def key_names(self) -> list[str]:
        return [link.key.name for link in self.links]

    @cached_property
    def count(self) -> int:
        return len(set(self.of_sheet.tolist()) - {-1})

    @property
    def rows_covered(self) -> int:
        return int((self.of_data >= 0).sum())

    @property
    def row_noun(self) -> str:
        """No bulk study has ten rows for each id."""
        return "cell" if self.rows_covered >= 10 * self.count else "row"

    @property
    def has_repeats(self) -> bool:
        return bool((self.of_sheet >= 0).sum() > self.count)

    def _sheet_id(self, row: int) -> str:
        cells = self.sheet.rows[row][1]
        return " / ".join(cells[link.column] for link in self.links if link.column < len(cells))

    def column(self, name: str, position: int, warnings: list[str], strict: bool = True) -> Column:
        """The sheet's column for each row of the data. Unless `strict`, rows that conflict give a missing value."""
        sheet, cells = self.sheet, self.sheet.cells(position)
        codes, texts = pd.factorize(np.array(cells, dtype=object))
        whole = Column(name, codes, texts, warnings)
        no_level = whole.no_level() if whole.words() else values.stands_for_no_number
        says = [0 if not text else 1 if no_level(text) else 2 for text in texts]
        chosen, conflicts = np.full(len(cells) + 1, -1), []
        for row in np.flatnonzero(self.of_sheet >= 0).tolist():
            unit = self.of_sheet[row]
            earlier = chosen[unit]
            if earlier < 0 or says[codes[row]] > says[codes[earlier]]:
                chosen[unit] = row
            elif says[codes[row]] == 2 and not same_value(cells[earlier], cells[row]):
                if strict:
                    raise self._conflict(name, earlier, row, cells)
                conflicts.append(unit)
        if strict:
            self._note_shared(name, np.array(says)[codes] == 2, warnings)
        if conflicts:
            chosen[conflicts] = -1
            warnings.append(f"{name!r} is left blank where the rows of {sheet.path.name} for one id disagree on it.")
        of_units = np.append(np.where(texts[codes] == "", -1, codes), -1)[chosen]
        places = {
            cell: f"{sheet.row_word} {line} of {sheet.path}"
            for (line, _), cell in zip(sheet.rows[::-1], cells[::-1], strict=True)
            if len(texts) < 10_000
        }
        return Column(name, of_units[self.of_data], texts, warnings, decimal=sheet.decimal, places=places).within(None)

    def _note_shared(self, name: str, has_value: Array, warnings: list[str]) -> None:
        """A blank beside a value is harmless for lanes, but not for visits that could not be told apart."""
        units = np.intersect1d(self.of_sheet[has_value], self.of_sheet[~has_value])
        units = units[(units >= 0) & (np.bincount(self.of_data + 1)[units + 1] > 1)]
        if len(units):
            ids = dict.fromkeys(map(self._sheet_id, np.flatnonzero(np.isin(self.of_sheet, units)).tolist()))
            text = (
                f"In {self.sheet.path.name}, some rows for {listing(ids, 3)} have {name!r} and others do not. The "
                "value serves all data of that id. If the rows are visits, add a column that names them as obs does."
            )
            if text not in warnings:
                warnings.append(text)

    def _conflict(self, name: str, first: int, second: int, cells: list[str]) -> ClrseqError:
        sheet = self.sheet
        return ClrseqError(
            f"{sheet.row_word}s {sheet.rows[first][0]} and {sheet.rows[second][0]} of {sheet.path} conflict: "
            f"{self._sheet_id(first)!r} has {name!r} as both {cells[first]!r} and {cells[second]!r}. Keep one of them. "
            "If they are different visits or libraries, add a column that tells them apart as the data does."
        )

    def _noun(self, sample: str | None, rows_are_samples: bool) -> str:
        names = self.key_names
        if "" in names:
            return "sample" if rows_are_samples else "row"
        return "sample" if names == [sample] else f"{' and '.join(names)} value"

    def describe(self, sample: str | None, rows_are_samples: bool) -> str:
        sheet = self.sheet
        pairs = " and ".join(f"{sheet.title(link.column)} (to {link.key.title})" for link in self.links)
        tab = f", tab {sheet.grid.tab!r}," if sheet.grid.tab else ""
        matched = counted(self.count, self._noun(sample, rows_are_samples))
        first = self.links[0]
        is_guess = sheet.id_column is None and first.column not in sheet.positions(first.key.name or "\0")
        remedy = " For another column, give --id-column." if is_guess else ""
        return f"Joined {sheet.path.name}{tab} on {pairs}: {matched} matched.{remedy}"

    def unmatched(self, sample: str | None, rows_are_samples: bool, row_names: pd.Index) -> list[str]:
        file, noun = self.sheet.path.name, self._noun(sample, rows_are_samples)
        extra = list(filter(None, map(self._sheet_id, np.flatnonzero(self.of_sheet < 0).tolist())))
        rows = np.flatnonzero(self.of_data < 0)
        if "" in self.key_names:
            lacking = [str(name) for name in row_names[rows]]
        else:
            keys = pd.DataFrame({i: link.key.labels.codes[rows] for i, link in enumerate(self.links)})
            lacking = [
                " / ".join(link.key.labels.names[code] for link, code in zip(self.links, codes, strict=True))
                for codes in sorted(keys[(keys >= 0).all(axis=1)].drop_duplicates().to_numpy().tolist())
            ]
        notes = []
        if extra:
            zeros = {text.lstrip("0") for text in extra} & {name.lstrip("0") for name in lacking}
            hint = " Some differ only in leading zeros, which spreadsheets drop: store ids as text." if zeros else ""
            what = "name in the data" if noun == "row" else noun
            notes.append(f"{file} has {counted(len(extra), 'row')} matching no {what}: {listing(extra)}.{hint}")
        if lacking:
            whose = " of the data" if noun == "row" else ""
            notes.append(f"{file} has no row for {counted(len(lacking), noun)}{whose}: {listing(lacking)}.")
        return notes


@dataclass(frozen=True)
class Joiner:
    """Looks for the join. Obs columns are read only when the plainer keys do not settle it."""

    sheet: Sheet
    row_names: pd.Index
    obs_columns: Sequence[str]
    read_obs: Callable[[str], pd.Series]
    sample: str | None
    wanted: Sequence[str]
    warnings: list[str]

    @cached_property
    def _free_columns(self) -> list[int]:
        """Those that may hold ids: the sample column, and any that the fit has no other use for."""
        used = {folded(name) for name in self.wanted if name != self.sample}
        return [column for column, name in enumerate(self.sheet.header) if folded(name) not in used]

    def _key(self, name: str) -> Key | None:
        column = self.read_obs(name)
        if pd.api.types.is_float_dtype(column) and name != self.sample and (column.dropna() % 1 != 0).any():
            return None
        return Key(name, Labels.of(column))

    def _link(self, key: Key | None) -> Link | None:
        return best_link(key, self.sheet, self._free_columns, self.warnings) if key else None

    def _obs_links(self, by_values: bool) -> Iterator[Link]:
        """The other obs columns that the sheet has too, under the same name or, if asked, under any."""
        headings = [heading_key(name) for name in self.sheet.header]
        for name in self.obs_columns:
            named = [column for column, heading in enumerate(headings) if heading and heading == heading_key(name)]
            key = self._key(name) if name != self.sample and (named or by_values) else None
            if key is None or len(key.labels.names) > 10 * len(self.sheet.rows):
                continue
            for column in named or self._free_columns:
                link = Link.of(key, self.sheet, column)
                # Numbers under another name agree by chance, unless both names say what they are.
                alike = named or all(map(_tells_occasions_apart, (name, link.heading)))
                if link.count and not link.by_row_number and (alike or not all_whole(self.sheet.cells(column))):
                    yield link

    def _obs_link_to(self, column: int) -> Link | None:
        """To the obs column of the same name, or else to the one that has most of its ids."""
        named = [name for name in self.obs_columns if column in self.sheet.positions(name)]
        links = [Link.of(key, self.sheet, column) for key in map(self._key, named or self.obs_columns) if key]
        links = [link for link in links if link.count and (named or 2 * link.count > len(link.of_ids))]
        return max(links, key=lambda link: link.count, default=None)

    def _other_id(self) -> Link | None:
        if self.sheet.id_column is not None:
            return self._obs_link_to(self.sheet.id_column)

        def identifies(link: Link) -> bool:
            cells = self.sheet.cells(link.column)
            is_id = names_ids(link.heading) or names_ids(link.key.name)
            is_id = is_id or (len(set(cells)) == len(cells) and not all_whole(cells))
            return is_id and link.count > 2 and 2 * link.count >= min(len(set(cells)), len(link.of_ids))

        return max(filter(identifies, self._obs_links(by_values=True)), key=lambda link: link.count, default=None)

    def _disagrees(self, join: Join) -> bool:
        """Whether rows that share an id differ in a column that is used, if only by a blank."""
        matched = np.flatnonzero(join.of_sheet >= 0)
        columns = [column for name in self.wanted for column in self.sheet.positions(name)]
        cells = [np.array(self.sheet.cells(column), dtype=object)[matched] for column in columns]
        return len(set(zip(join.of_sheet[matched], *cells, strict=True))) > join.count

    def _refined(self, join: Join, others: list[Link]) -> Join:
        """Add the columns that tell a sample's visits or libraries apart."""
        if join.count == join.rows_covered and not join.has_repeats:
            return join
        candidates = [link for link in others if not link.by_row_number]
        candidates += self._obs_links(by_values=self._disagrees(join))
        while True:
            taken = {link.column for link in join.links}
            tried = (Join.on(*join.links, link) for link in candidates if link.column not in taken)
            finer = [each for each in tried if self._is_finer(each, join)]
            if not finer:
                return join
            join = max(finer, key=_fineness)

    def _is_finer(self, tried: Join, join: Join) -> bool:
        link = tried.links[-1]
        if _tells_occasions_apart(link.heading) or not link.key.name:
            # One row for a sample may still be about only one of its visits.
            about_one = tried.count >= 0.9 * join.count
            share = tried.rows_covered / join.rows_covered
            if tried.count > join.count or (about_one and _LEAST_SHARE_NAMED <= share < 1 and _splits(link, join)):
                return True
        if not self._disagrees(join):
            return False
        # The data may have one of several visits in the sheet. Then no more ids match, but fewer rows do.
        picks = tried.count == join.count and (tried.of_sheet >= 0).sum() < (join.of_sheet >= 0).sum()
        is_used = any(link.column in self.sheet.positions(name) for name in self.wanted)
        return tried.count > join.count or (picks and not is_used)

    def _accept_row_numbers(self, link: Link) -> None:
        """They may be the real ids, since R's row names can be anything. But nothing may suggest otherwise."""
        sheet, cells = self.sheet, self.sheet.cells(link.column)
        ids = [
            sheet.header[column]
            for column in self._free_columns
            if names_ids(sheet.header[column])
            and column not in sheet.positions(self.sample or "\0")
            and len(set(sheet.cells(column))) > 0.9 * len(cells)
        ]
        if not counts_off(sorted(cells, key=lambda cell: (len(cell), cell))):
            return
        shifted = ("0" in cells) != ("0" in link.key.labels.names) and link.count < len(cells)
        if ids or shifted:
            remedy = f"Make the ids in {ids[0]!r} agree with the data's" if ids else "Add a column of the data's ids"
            raise ClrseqError(
                f"In {sheet.path}, only {sheet.title(link.column)} matches {link.key.title} of the data, and it holds "
                f"row numbers. {remedy}. If those numbers are the ids, give --id-column {link.column + 1}."
            )
        self.warnings.append(
            f"{sheet.path.name} is joined on {sheet.title(link.column)}, which looks like row numbers. "
            f"Check that they are the ids in {link.key.title}, and name the column of ids with --id-column."
        )

    def _plain_links(self) -> tuple[Link | None, Link | None]:
        """To the samples, and to the rows' names."""
        by_sample = self._link(self._key(self.sample)) if self.sample and self.sample in self.obs_columns else None
        try:
            return by_sample, self._link(Key.of_rows(self.row_names, self.sheet))
        except ClrseqError:
            if by_sample is None:
                raise
            return by_sample, None

    def _real_id(self, by_sample: Link | None, by_row: Link | None) -> Link | None:
        by_sample, by_row = (link if link and not link.by_row_number else None for link in (by_sample, by_row))
        if by_row is None:
            return by_sample or self._other_id()
        if all_whole(by_row.key.labels.names):  # rows that are only numbered match any column of small numbers
            return by_sample or (counts_off(list(map(str, self.row_names))) and self._other_id()) or by_row
        if by_sample is None:
            return by_row
        if by_sample.column == by_row.column:  # a donor's first library may be named after the donor
            return by_row if by_row.count > by_sample.count else by_sample
        return max((by_sample, by_row), key=lambda link: int((link.of_data >= 0).sum()))

    def join(self) -> Join | None:
        by_sample, by_row = self._plain_links()
        links = [link for link in (by_sample, by_row) if link]
        base = self._real_id(by_sample, by_row) or next((link for link in links if link.by_row_number), None)
        if base is None:
            return None
        if base.by_row_number:
            self._accept_row_numbers(base)
        join = self._refined(Join.on(base), [link for link in links if link is not base])
        if self.sample is None and base.key.name and join.rows_covered > join.count:
            raise ClrseqError(
                f"{self.sheet.path} has a row for each {base.key.name!r}, not for each row of the data. "
                f"To join on samples, give --sample {base.key.name}."
            )
        return join


def _tells_occasions_apart(heading: str) -> bool:
    return names_ids(heading) or bool(_OCCASION.fullmatch(heading_key(heading)))


def _fineness(join: Join) -> tuple[int, bool, int]:
    return join.count, _tells_occasions_apart(join.links[-1].heading), join.rows_covered


def _splits(link: Link, join: Join) -> bool:
    """Whether the link's key varies among the data's rows that share an id."""
    rows = join.of_data >= 0
    pairs = join.of_data[rows] * (len(link.of_ids) + 1) + link.key.labels.codes[rows] + 1
    return len(pd.unique(pairs)) > join.count
