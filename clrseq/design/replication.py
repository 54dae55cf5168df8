"""The unit of replication: what counts as one independent observation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import UnfittableError

# rows: there are no samples, so each row counts.
# samples: every sample has one response.
# between_samples, within_samples: the response varies within samples, and most of its variation lies where the
# name says. Samples still count, by their means or by their own slopes.
Unit = Literal["rows", "samples", "between_samples", "within_samples"]

# A score that under this share of a sample's cells contradict is the sample's, and those cells are mistakes.
_ODD_SHARE = 0.05


def varies_within(codes: Array, values: Array) -> Array:
    """For each code in ascending order, whether its rows differ in any column. NaN is ignored."""
    groups = pd.DataFrame(values).groupby(codes)
    return ((groups.max() - groups.min()) > 1e-9 * np.nanmax(np.abs(values), initial=0)).any(axis=1).to_numpy()


def _share_within(codes: Array, values: Array) -> float:
    known = pd.Series(values).dropna()
    apart = known - known.groupby(codes[known.index]).transform("mean")
    return float((apart**2).sum() / max(((known - known.mean()) ** 2).sum(), 1e-300))


def decide_unit(samples: Array | None, responses: Array, names: Sequence[str]) -> Unit:
    """From the cases' sample codes and responses."""
    if samples is None:
        return "rows"
    varies = [bool(varies_within(samples, column[:, None]).any()) for column in responses.T]
    if not any(varies):
        return "samples"
    if not all(varies):
        raise UnfittableError(
            f"The response {names[varies.index(False)]!r} belongs to samples, while {names[varies.index(True)]!r} "
            "varies within them, so they have different units of replication. Fit them apart, each under its own "
            "--key-added."
        )
    within = np.mean([_share_within(samples, column) for column in responses.T])
    return "within_samples" if within >= 0.5 else "between_samples"


def odd_rows(samples: Array, values: Array) -> tuple[Array, Array]:
    """The rows that contradict what is otherwise one score for each sample, and their samples' scores."""
    known = np.flatnonzero(~np.isnan(values) & (samples >= 0))
    codes, values, none = samples[known], values[known], (np.empty(0, int), np.empty(0))
    if not len(known) or not varies_within(codes, values[:, None]).any():
        return none
    usual = pd.Series(values).groupby(codes).transform("median").to_numpy()
    odd = values != usual
    # A rare state among cells has the same usual value in every sample.
    if (pd.Series(odd).groupby(codes).mean() > _ODD_SHARE).any() or usual.min() == usual.max():
        return none
    return known[odd], usual[odd]
