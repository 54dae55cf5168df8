"""The rows' columns: those in obs, and those joined from a sheet."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ..core.arrays import Array
from ..core.errors import ClrseqError, listing, not_found
from ..core.notices import log
from ..core.options.reading import Reading
from ..tables import values
from ..tables.columns import Column, level_key
from ..tables.covariates import read_covariate
from ..tables.files import InputFile
from ..tables.joins import Join, Joiner
from ..tables.labels import Labels
from ..tables.links import Key, Link
from ..tables.metadata import Sheet, candidate_sheets, lacks_columns
from ..tables.overlay import overlay
from ..tables.responses import read_response
from ..tables.sheets import tidy
from ..tables.split_numbers import check_split_numbers
from .dataset import Dataset
from .formats import read_sheet

_TRANSPOSE = "It is transposed: samples must be its rows and genes its columns. In Python, save `adata.T` instead."


class Annotations:
    def __init__(
        self,
        dataset: Dataset,
        reading: Reading,
        wanted: Sequence[str | None],
        quiet: bool = False,
    ) -> None:
        self.dataset = dataset
        self.sample = reading.sample
        self.obs_columns = dataset.keys("obs")
        self.warnings: list[str] = []
        self._wanted = [name for name in (*wanted, self.sample) if name]
        self._obs = dataset if reading.metadata is None else dataset.without_sheet
        self._own = self._obs.keys("obs")
        self._join = None if reading.metadata is None else self._read_sheet(Path(reading.metadata), reading.id_column)
        if self._join and not quiet:
            log.info("%s", self._join.describe(self.sample, dataset.rows_are_samples))
            self.warnings += self._join.unmatched(self.sample, dataset.rows_are_samples, dataset.obs_names)
        if reading.id_column and reading.metadata is None:
            self.warnings.append("--id-column names a column of the sheet, so it does nothing without --metadata.")

    def _read_sheet(self, path: Path, id_column: str | None) -> Join:
        dataset = self.dataset
        if path not in dataset.sheets:
            dataset.sheets[path] = read_sheet(InputFile(path))
        sheets = candidate_sheets(path, dataset.sheets[path], self._wanted, id_column)
        for sheet in sheets:
            sheet.require_sound()
            joiner = Joiner(
                sheet, dataset.obs_names, self._own, self._obs.obs_column, self.sample, self._wanted, self.warnings
            )
            join = joiner.join()
            if join:
                self._check_lines(sheet)
                return join
        if sheets and (id_column or self._used_columns(sheets[0])):
            raise self._no_match(sheets[0])
        raise lacks_columns(path, dataset.sheets[path], self._wanted)

    def _used_columns(self, sheet: Sheet) -> list[int]:
        return [column for name in self._wanted for column in sheet.positions(name)]

    def _check_lines(self, sheet: Sheet) -> None:
        check_split_numbers(sheet, self._used_columns(sheet), self.warnings)
        short = sheet.short_lines()
        if short:
            self.warnings.append(
                f"Some lines of {sheet.path} have fewer values than the rest: {listing(map(str, short))}. Their last "
                "columns are read as blank. If it is another value that is missing, write NA in its place."
            )

    def _no_match(self, sheet: Sheet) -> ClrseqError:
        dataset, columns = self.dataset, range(len(sheet.header))
        genes = Key("", Labels.of(dataset.var().index))
        links = [Link.of(genes, sheet, column) for column in columns]
        if any(2 * link.count > max(len(link.of_ids), 2) and not link.by_row_number for link in links):
            return ClrseqError(f"The ids in {sheet.path} are the var names of {dataset.name}. {_TRANSPOSE}")
        if self.sample and self.sample in self._own:
            ours = f"a sample such as {listing(Labels.of(self._obs.obs_column(self.sample)).names[:3])}"
        else:
            ours = f"a row of the data, such as {listing(dataset.obs_names[:2])}"
        shown = [*sheet.positions(self.sample or "\0"), *(column for column in columns if sheet.header[column])][0]
        shown = shown if sheet.id_column is None else sheet.id_column
        other = " To join on an obs column, give it as --sample." if self._own and self.sample not in self._own else ""
        return ClrseqError(
            f"No row of {sheet.path} matches {ours}; its column {sheet.title(shown)} has "
            f"{listing(sheet.cells(shown)[:3])}. Make the ids agree, leading zeros included, and name their "
            f"column with --id-column.{other}"
        )

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self._own, *(self._join.sheet.names if self._join else ())]))

    def _in_sheet(self, name: str) -> list[int]:
        if self._join is None or (name in self._own and name in (self.sample, *self._join.key_names)):
            return []
        return self._join.sheet.positions(name)

    def __contains__(self, name: str | None) -> bool:
        return name is not None and (name in self._own or bool(self._in_sheet(name)))

    def _absent(self, name: str, flag: str) -> ClrseqError:
        if not self.dataset.is_table and name in self.dataset.keys("var"):
            return ClrseqError(
                f"There is no {flag} column {name!r} in obs, but var has one. If var describes the samples, "
                f"{self.dataset.name} has its axes swapped. {_TRANSPOSE}"
            )
        hint = "" if self._join else "If it is in a separate table, give --metadata SHEET."
        return not_found(f"{flag} column", name, self.names, hint)

    def _column(self, name: str, flag: str, strict: bool = True) -> Column:
        if name not in self:
            raise self._absent(name, flag)
        own = Column.of(self._obs.obs_column(name), self.warnings) if name in self._own else None
        places = self._in_sheet(name)
        if not places or self._join is None:
            assert own is not None
            return own
        sheet = self._join.sheet
        if strict and len(places) > 1:
            raise ClrseqError(f"{sheet.path} has {len(places)} columns named {name!r}. Rename all but one.")
        joined = self._join.column(name, places[0], self.warnings, strict)
        return overlay(own, joined, self._join) if own else joined

    def groups(self, name: str) -> Labels:
        """The --groupby column, in which a word such as NA may be a label."""
        return self._column(name, "--groupby").within(None).labels(lambda text: not tidy(text))

    def samples(self, name: str) -> Labels:
        column = self._column(name, "--sample").within(None)
        no_level = column.no_level()
        return column.labels(
            lambda text: no_level(text) or values.is_missing_phrase(text), self._distinct_twins(column)
        )

    def _distinct_twins(self, samples: Column) -> set[str]:
        """`a1` and `A1` are one sample, unless another column in use shows that they are two."""
        twins: dict[str, dict[str, int]] = defaultdict(dict)
        for code, text in enumerate(samples.texts):
            twins[level_key(text)][tidy(text)] = code
        twins = {key: codes for key, codes in twins.items() if len(codes) > 1}
        apart = set()
        for name in self._wanted if twins else ():
            if name != samples.name and name in self:
                other = replace(self._column(name, "", strict=False), warnings=[]).labels(values.is_marker)
                seen = pd.Series(other.codes)[other.codes >= 0].groupby(samples.codes[other.codes >= 0]).unique()
                for key, codes in twins.items():
                    found = [set(seen[code]) for code in codes.values() if code in seen.index]
                    if len(found) > 1 and all(len(each) == 1 for each in found) and not set.intersection(*found):
                        apart.add(key)
        if apart:
            kept = listing(text for key in sorted(apart) for text in twins[key])
            samples.warn(
                f"In {samples.name!r}, {kept} are spelled almost alike, but their values differ: they stay apart."
            )
        return apart

    def splits(self, name: str) -> Labels:
        """Categories that no row has are named too, so that a cell type lost earlier is still reported."""
        column = self._column(name, "--split-by")
        return column.labels(column.no_level())

    def response(self, name: str, rows: Array, order: Sequence[str]) -> tuple[Array, list[str]]:
        """The values of the rows in a mask, and the levels that 0, 1, 2… stand for if it has any."""
        found, levels = read_response(self._column(name, "--response"), rows, order)
        return found[rows], levels

    def covariate(self, name: str, kind: str | None, rows: Array | None = None) -> pd.Series:
        """Floats or categories for every row, and missing outside the mask."""
        return read_covariate(self._column(name, "--covariate"), kind, rows)

    def typed(self, name: str) -> pd.Series:
        """A column of unknown use. Nothing in it is refused, and ids such as 007 stay text."""
        if name in self._own and not self._in_sheet(name):
            return self._obs.obs_column(name)
        return self._column(name, "sheet", strict=False).typed()
