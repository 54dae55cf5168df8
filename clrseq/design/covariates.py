"""Nuisance columns as a design matrix, encoded the same way for a fit and for its predictions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import ClrseqError, UnfittableError, listing
from ..model.problem import with_intercept
from ..model.scatter import Array
from ..model.study import mean_by
from .labels import Labels
from .responses import as_number, is_missing

_KINDS = ("numeric", "categorical")
# Categories that all read as numbers are ages rather than batches once there are more than this.
_MOST_NUMBERED_LEVELS = 10
_MOST_LEVELS = 200


def split_kind(spec: str) -> tuple[str, str | None]:
    """`age:numeric` names a column and says how to read it."""
    name, _, kind = spec.rpartition(":")
    return (name, kind) if name and kind in _KINDS else (spec, None)


def read_covariate(column: pd.Series, kind: str | None) -> pd.Series:
    """Floats, or categories of text."""
    if kind != "categorical" and pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        labels = Labels.of(column)
        numbers = [as_number(name) for name in labels.names]
        words = [name for name, number in zip(labels.names, numbers, strict=True) if number is None]
        if kind == "numeric" and words:
            raise ClrseqError(f"The covariate {column.name!r} is not numeric: it has {listing(words)}.")
        if kind != "numeric" and (kind or words or len(numbers) <= _MOST_NUMBERED_LEVELS):
            levels = pd.Categorical.from_codes(labels.codes, pd.Index(labels.names, dtype=object))
            return pd.Series(levels.remove_categories(list(filter(is_missing, labels.names))), name=column.name)
        values = np.array([*numbers, np.nan], dtype=float)[labels.codes]
    if np.isinf(values).any():
        raise ClrseqError(f"The covariate {column.name!r} holds an infinite value. Correct it, or leave it blank.")
    return pd.Series(values, name=column.name)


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


def _explained(response: Array, columns: Array) -> tuple[float, float]:
    """The plain and the adjusted R² of a response on some columns."""
    design = with_intercept(columns)
    slopes, _, rank, _ = np.linalg.lstsq(design, response, rcond=1e-9)
    left = float(np.var(response - design @ slopes) / np.var(response))
    return 1 - left, 1 - left * (len(response) - 1) / max(len(response) - int(rank), 1)


def confounding(
    encoding: Encoding, column: pd.Series, is_case: Array, responses: dict[str, Array], unit: Array | None
) -> list[str]:
    """Warnings about a covariate that follows the group or a response. `unit` codes the cases' samples."""
    name, warnings = encoding.name, []
    cases, controls = column[is_case].dropna(), column[~is_case].dropna()
    if len(controls) and (
        not set(cases.unique()) & set(controls.unique())
        if len(encoding.levels)
        else cases.min() > controls.max() or cases.max() < controls.min()
    ):
        warnings.append(
            f"The covariate {name!r} is confounded with the group: cases and controls share no value of it. "
            "It is removed within each group, but what looks case-specific may be due to it."
        )
    elif cases.nunique() == 1:
        warnings.append(f"The covariate {name!r} is the same in every case, so it adjusts nothing among them.")
    encoded = encoding.apply(column[is_case])
    for response_name, response in responses.items():
        known = ~np.isnan(response)
        table = np.column_stack([response, encoded])[known]
        if unit is not None:
            codes = np.unique(unit[known], return_inverse=True)[1]
            table = mean_by(codes, codes.max() + 1, table)
        plain, adjusted = _explained(table[:, 0], table[:, 1:])
        if plain > 0.999:
            raise UnfittableError(
                f"The covariate {name!r} is confounded with the response {response_name!r}: it determines it, "
                "so nothing is left for genes to explain. Leave this covariate out."
            )
        if adjusted > 0.5:
            warnings.append(
                f"The covariate {name!r} is confounded with the response {response_name!r}: it explains "
                f"{plain:.0%} of it. Genes are scored on the rest only."
            )
    return warnings
