"""The unit of replication: what counts as one independent observation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from ...core.arrays import Array, with_intercept
from ...core.errors import UnfittableError

# rows: there are no samples, so each row counts.
# samples: every sample has one response.
# between_samples, within_samples: the response varies within samples, and most of its variation lies where the
# name says. Samples still count, by their means or by their own slopes.
Unit = Literal["rows", "samples", "between_samples", "within_samples"]

# A score that under this share of a sample's cells contradict is the sample's, and those cells are mistakes.
_ODD_SHARE = 0.05
_MOSTLY = 0.5


def varies_within(codes: Array, values: Array) -> Array:
    """For each code in ascending order, whether its rows differ in any column. NaN is ignored."""
    groups = pd.DataFrame(values).groupby(codes)
    return ((groups.max() - groups.min()) > 1e-9 * np.nanmax(np.abs(values), initial=0)).any(axis=1).to_numpy()


def _share_within(codes: Array, values: Array) -> float:
    known = pd.Series(values).dropna()
    apart = known - known.groupby(codes[known.index]).transform("mean")
    return float((apart**2).sum() / max(((known - known.mean()) ** 2).sum(), 1e-300))


def _tested_share_within(codes: Array, values: Array, covariates: Array) -> float:
    """What covariates explain is not tested. With the donor as one, all that is left lies within samples."""
    if (share := _share_within(codes, values)) >= _MOSTLY or not covariates.size:
        return share
    known = ~np.isnan(values)
    design, own = with_intercept(covariates[known]), values[known]
    return _share_within(codes[known], own - design @ np.linalg.lstsq(design, own, rcond=1e-9)[0])


def decide_unit(
    samples: Array | None, responses: Array, covariates: Array, names: Sequence[str]
) -> tuple[Unit, list[str]]:
    """From the cases' sample codes, responses and covariates: the unit, and warnings where it suits one ill."""
    if samples is None:
        return "rows", []
    varies = [bool(varies_within(samples, column[:, None]).any()) for column in responses.T]
    if not any(varies):
        return "samples", []
    if not all(varies):
        raise UnfittableError(
            f"The response {names[varies.index(False)]!r} belongs to samples, while {names[varies.index(True)]!r} "
            "varies within them, so they have different units of replication. Fit them apart, each under its own "
            "--key-added."
        )
    shares = [_tested_share_within(samples, column, covariates) for column in responses.T]
    is_within = bool(np.mean(shares) >= _MOSTLY)
    tested, own = ("within", "between") if is_within else ("between", "within")
    warnings = [
        f"{name!r} varies mostly {own} samples, but is tested {tested} them, as suits the other responses. Its genes "
        "may be missed: fit it apart, under its own --key-added."
        for name, share in zip(names, shares, strict=True)
        if (share >= _MOSTLY) != is_within
    ]
    return "within_samples" if is_within else "between_samples", warnings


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
