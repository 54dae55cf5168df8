"""Covariates as a design matrix, encoded the same way for a fit and for its predictions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import ClrseqError
from ...tables.sheets import folded

_MOST_LEVELS = 200


@dataclass(frozen=True)
class Encoding:
    """A number is standardised. Levels become an indicator each, but for the first."""

    name: str
    levels: list[str] = field(default_factory=list)
    mean: float = 0.0
    scale: float = 1.0
    control_levels: list[str] = field(default_factory=list)  # those that no case had

    @staticmethod
    def learn(column: pd.Series, is_case: Array) -> Encoding:
        name = str(column.name)
        if not isinstance(column.dtype, pd.CategoricalDtype):
            return Encoding(name, mean=float(column.mean()), scale=float(column.std(ddof=0)) or 1.0)
        levels = sorted(column.dropna().unique())
        if len(levels) > _MOST_LEVELS:
            raise ClrseqError(
                f"The covariate {name!r} has {len(levels):,} levels, and at most {_MOST_LEVELS} are allowed. "
                f"If it holds numbers, give --covariate {name}:numeric; if it names samples, give it as --sample."
            )
        return Encoding(name, levels, control_levels=sorted(set(levels) - set(column[is_case].dropna().unique())))

    @property
    def kind(self) -> str:
        return "categorical" if len(self.levels) else "numeric"

    def describe(self) -> str:
        return f"{self.name} ({len(self.levels)} levels)" if len(self.levels) else f"{self.name} (numeric)"

    def respelled(self, column: pd.Series) -> pd.Series:
        """A new file's levels as the fit spelled them, where they differ only in letter case."""
        if not self.levels:
            return column
        ours = {folded(level): level for level in self.levels}
        names = {name: name if name in self.levels else ours.get(folded(name), name) for name in column.cat.categories}
        return column.map(names, na_action="ignore").astype("category")

    def apply(self, column: pd.Series) -> Array:
        """Missing values, which only a whole group may have, become zeros."""
        if not len(self.levels):
            return np.nan_to_num((column.to_numpy(dtype=float)[:, None] - self.mean) / self.scale)
        codes = column.cat.set_categories(pd.Index(self.levels, dtype=object)).cat.codes.to_numpy()
        return (codes[:, None] == np.arange(1, len(self.levels))).astype(float)


def encode(encodings: Sequence[Encoding], table: pd.DataFrame) -> Array:
    return np.hstack([np.empty((len(table), 0)), *(each.apply(table[each.name]) for each in encodings)])
