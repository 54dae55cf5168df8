"""Covariates as a design matrix, encoded the same way for a fit and for its predictions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import ClrseqError, listing

_MOST_LEVELS = 200


@dataclass(frozen=True)
class Encoding:
    """A number is standardised. Levels become an indicator each, but for the first."""

    name: str
    levels: Sequence[str] = ()
    mean: float = 0.0
    scale: float = 1.0

    @staticmethod
    def learn(column: pd.Series) -> Encoding:
        name = str(column.name)
        if not isinstance(column.dtype, pd.CategoricalDtype):
            return Encoding(name, mean=float(column.mean()), scale=float(column.std(ddof=0)) or 1.0)
        levels = sorted(column.dropna().unique())
        if len(levels) > _MOST_LEVELS:
            raise ClrseqError(
                f"The covariate {name!r} has {len(levels):,} levels, and at most {_MOST_LEVELS} are allowed. "
                f"If it holds numbers, give --covariate {name}:numeric; if it names samples, give it as --sample."
            )
        return Encoding(name, levels)

    @property
    def kind(self) -> str:
        return "categorical" if len(self.levels) else "numeric"

    def describe(self) -> str:
        return f"{self.name} ({len(self.levels)} levels)" if len(self.levels) else f"{self.name} (numeric)"

    def apply(self, column: pd.Series) -> Array:
        """Missing values, which only a whole group may have, become zeros."""
        if not len(self.levels):
            return np.nan_to_num((column.to_numpy(dtype=float)[:, None] - self.mean) / self.scale)
        if unknown := sorted(set(column.dropna().unique()) - set(self.levels)):
            raise ClrseqError(
                f"The covariate {self.name!r} has {listing(unknown)}, whose effect the fit has not seen "
                f"(it knows {listing(self.levels)}). Relabel those cells, or fit without this covariate."
            )
        codes = column.cat.set_categories(pd.Index(self.levels, dtype=object)).cat.codes.to_numpy()
        return (codes[:, None] == np.arange(1, len(self.levels))).astype(float)


def encode(encodings: Sequence[Encoding], table: pd.DataFrame) -> Array:
    return np.hstack([np.empty((len(table), 0)), *(each.apply(table[each.name]) for each in encodings)])
