"""Which scale the values are on, judged from the shape of their distribution."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Rows, dense, row_sums, stored_values, with_values
from ...core.errors import ClrseqError
from ...core.notices import counted
from ...core.options.choices import Scale
from ...io.dataset import Expression
from .values import LARGEST_LOG, ValueSummary

# Logged RNA stays under the log2 of a billion.
_USUAL_LARGEST_LOG = 30
# Of the 99th percentile to the median. Linear expression has a long tail, which a logarithm removes.
_SHORT_TAIL = 3
_LONG_TAIL = 8
# Centred values are negative about half of the time.
_STRAY_SHARE = 0.01

SCALE_NAMES = {
    "counts": "counts",
    "linear": "linear values such as FPKM or TPM",
    "log": "logged values",
    "asis": "values to use as they are, such as centred logs or log ratios",
}


def needs_normalising(scale: str) -> bool:
    return scale in ("counts", "linear")


def _has_stray_negatives(values: ValueSummary) -> bool:
    """A few among values that cannot be logs, as codes for missing or a batch correction leave."""
    not_logs = values.whole or max(values.largest, -values.smallest) > 3 * _USUAL_LARGEST_LOG
    return not_logs and 0 < values.negative < _STRAY_SHARE * values.nonzero


def guess_scale(values: ValueSummary) -> Scale | None:
    """None where the values could as well be linear as logged."""
    if values.smallest < 0:
        return None if _has_stray_negatives(values) else "asis"
    if values.whole:
        return "linear" if values.are_intensities else "counts"
    tail = values.quantile(0.99) / values.quantile(0.5)
    if values.largest > LARGEST_LOG:
        # A few stray values far above a short-tailed body of plausible logs may be codes or mistakes.
        stray = tail < _SHORT_TAIL and values.quantile(0.5) > 4 and values.quantile(0.9999) < LARGEST_LOG * 0.6
        return None if stray else "linear"
    if tail < _SHORT_TAIL:
        return "linear" if values.equal_depths and values.largest <= 1 else "log"
    if values.largest > _USUAL_LARGEST_LOG:
        return "linear" if tail > _LONG_TAIL or values.equal_depths else None
    return "linear" if values.equal_depths and (values.largest <= 1 or not values.equal_peaks) else "log"


def settle_scale(values: ValueSummary, asked: Scale, expression: Expression) -> Scale:
    """Refuse a scale that the values contradict, and a guess that is unclear or where the file offers better."""
    name, others = expression.name, " or ".join(expression.alternatives)
    if _has_stray_negatives(values) and (asked == "auto" or needs_normalising(asked)):
        raise ClrseqError(
            f"{name} has {counted(values.negative, 'negative value')}, down to {values.smallest:g}, among values up "
            f"to {values.largest:g} that do not look centred. Correct them if they are codes or mistakes. Or give "
            f"{others + ', or ' if others else ''}--input-scale asis to use the values without normalising or logging."
        )
    if values.smallest < 0 and asked == "auto" and others and name == "X":
        raise ClrseqError(
            f"X has negative values, so it has been scaled or centred, and the file holds other matrices. "
            f"Give {others} to use one of those, or --input-scale asis to use X as it is."
        )
    if values.smallest < 0 and needs_normalising(asked):
        raise ClrseqError(
            f"{name} has negative values, so it is not on the {asked} scale. "
            f"Give {others + ' or ' if others else ''}--input-scale asis."
        )
    if asked == "log" and values.largest > 10 * _USUAL_LARGEST_LOG:
        raise ClrseqError(
            f"{name} goes up to {values.largest:,.0f}, which is too large for logged values. "
            "Give --input-scale counts, linear or asis."
        )
    scale = guess_scale(values) if asked == "auto" else asked
    if asked == "auto" and scale == "counts" and expression.are_intensities:
        return "linear"
    if scale:
        return scale
    raise ClrseqError(
        f"It is unclear whether {name} is logged: half of its positive values are under {values.quantile(0.5):.2g}, "
        f"and the largest is {values.largest:.3g}. Give --input-scale linear if it still needs normalising and "
        "logging, or --input-scale asis to use it as it is."
    )


def log_recipe(rows: Rows, stated_base: float | None) -> tuple[float | None, float | None]:
    """For logged rows: the base, and the total that each was scaled to before log1p. None where it is not known.

    Rows that were scaled to one total give the same sum once they are unlogged in the right base.
    """
    for base in [stated_base] if stated_base else [np.e, 2.0, 10.0]:
        with np.errstate(over="ignore"):
            totals = row_sums(with_values(rows, np.expm1(stored_values(rows).astype(float) * np.log(base))))
        totals = totals[totals > 0]
        peaks = np.ravel(dense(rows.max(axis=1)))
        # Quantile normalisation makes the sums equal in any base.
        if len(totals) > 2 and totals.max() < 1.002 * totals.min() and peaks.max() > 1.0001 * peaks[peaks > 0].min():
            return base, float(np.median(totals))
    return stated_base, None
