"""The cells' columns: those in obs, and those joined from a sheet."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import listing, not_found
from ..feedback import counted
from ..io.dataset import Dataset, PathLike
from ..io.sheets import folded
from .covariates import read_covariate
from .labels import Labels
from .metadata import Sheet, read_sheet, same_value
from .responses import as_number, read_response


def _as_numbers(column: pd.Series) -> pd.Series:
    labels = Labels.of(column)
    if None in (numbers := [as_number(text) for text in labels.names]):
        return column
    return pd.Series(np.array([*numbers, np.nan], dtype=float)[labels.codes], name=column.name)


class Annotations:
    def __init__(
        self, dataset: Dataset, metadata: PathLike | None, sample: str | None, wanted: Sequence[str | None]
    ) -> None:
        self.dataset, self.sample = dataset, sample
        self.obs_columns = dataset.keys("obs")
        self.warnings: list[str] = []
        self.sheet: Sheet | None = None
        if metadata is not None:
            key = (sample, Labels.of(dataset.obs_column(sample))) if sample and sample in self.obs_columns else None
            names = [name for name in (*wanted, sample) if name]
            self.sheet, self.warnings = read_sheet(Path(metadata), names, key, dataset.obs_names)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.obs_columns, *filter(None, self.sheet.table.header if self.sheet else [])]))

    def _in_sheet(self, name: str) -> int | None:
        is_key = name == self.sample and name in self.obs_columns
        return None if self.sheet is None or is_key else self.sheet.position(name)

    def __contains__(self, name: str | None) -> bool:
        return name is not None and (name in self.obs_columns or self._in_sheet(name) is not None)

    def column(self, name: str, flag: str) -> pd.Series:
        if name not in self:
            hint = "" if self.sheet else "If it is in a separate table, give --metadata SHEET."
            raise not_found(f"{flag} column", name, self.names, hint)
        position = self._in_sheet(name)
        if self.sheet is None or position is None:
            return self.dataset.obs_column(name)
        joined = self.sheet.column(name, position)
        if name != self.sample:
            joined = self._one_spelling(joined, self.sheet.path)
        return self._overlay(joined, self.sheet.path) if name in self.obs_columns else joined

    def groups(self, name: str) -> Labels:
        """The --groupby column, in which a word such as NA may be a label."""
        return Labels.of(self.column(name, "--groupby"), keep_missing_words=True)

    def samples(self, name: str) -> Labels:
        return Labels.of(self.column(name, "--sample"))

    def splits(self, name: str) -> Labels:
        return Labels.with_unused(self.column(name, "--split-by"))

    def response(self, name: str, rows: Array, order: Sequence[str]) -> tuple[Array, list[str]]:
        """The values of the rows in a mask, and the levels that 0, 1, 2… stand for if it has any."""
        return read_response(self.column(name, "--response")[rows], order)

    def covariate(self, name: str, kind: str | None, rows: Array | None = None) -> pd.Series:
        """Floats or categories for every row, and missing outside the mask."""
        column = self.measured(name, "--covariate")
        return read_covariate(column if rows is None else column.where(rows), kind)

    def measured(self, name: str, flag: str) -> pd.Series:
        """As `column`, but a sheet's text becomes numbers where all of it reads as such."""
        column = self.column(name, flag)
        return column if self._in_sheet(name) is None else _as_numbers(column)

    def typed(self, name: str) -> pd.Series:
        """As `measured`, for a column of unknown use: ids such as 007 stay text."""
        if self._in_sheet(name) is None:
            return self.dataset.obs_column(name)
        column = self.column(name, "sheet")
        return column if column.str.fullmatch(r"0\d+", na=False).any() else _as_numbers(column)

    def _one_spelling(self, column: pd.Series, path: Path) -> pd.Series:
        """Typed by hand, `Male` and `male` are one value. The commonest spelling stands for it."""
        usual: dict[str, str] = {}
        changes = {text: usual.setdefault(folded(text), text) for text in column.value_counts().index}
        if not (changed := [f"{old} as {new}" for old, new in changes.items() if old != new]):
            return column
        self.warnings.append(f"In {path.name}, {column.name!r} varies in letter case. Read: {listing(changed)}.")
        return column.map(changes)

    def _overlay(self, joined: pd.Series, path: Path) -> pd.Series:
        """The sheet's value where it has one, and obs's elsewhere."""
        own = pd.Series(Labels.of(self.dataset.obs_column(str(joined.name))).texts(), dtype=object)
        both = pd.DataFrame({"own": own, "sheet": joined})[joined.notna() & (own != "")]
        pairs = [(pair, count) for pair, count in both.value_counts().items() if not same_value(*pair)]
        if pairs:
            self.warnings.append(
                f"{path.name} conflicts with obs on {joined.name!r} for {counted(sum(n for _, n in pairs), 'cell')} "
                f"({listing((' against '.join(pair[::-1]) for pair, _ in pairs), 3)}). The sheet's values are used."
            )
        return joined.where(joined.notna(), own)
