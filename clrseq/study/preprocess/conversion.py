"""Bringing new values to the scale of a fit's, or saying why that cannot be done."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.arrays import Rows, gaps_as_zeros, row_sums, stored_values, with_values
from ...core.errors import ClrseqError
from ...core.options.choices import Scale
from ...io.dataset import Expression
from .normalise import reciprocal, scale_rows
from .preprocessing import Preprocessing
from .scale import SCALE_NAMES, guess_scale, needs_normalising, settle_scale
from .values import ValueSummary

_BASES = (2.0, math.e, 10.0)
# Logs to the base 10 spread 2.3 or 3.3 times less than others. Cohorts alone seldom differ by this much.
_ODD_SPREAD = 1.9


@dataclass(frozen=True)
class NewValues:
    scale: Scale
    base: float | None
    total: float | None
    spread_ratio: float  # the fitted genes' typical standard deviation, against theirs in the fit
    could_be_logged: bool
    alternatives: list[str]
    name: str
    base_was_given: bool


@dataclass(frozen=True)
class Conversion:
    change: Callable[[Rows], Rows] | None = None
    normalise: bool = True  # whether the fit's own normalisation follows
    note: str = ""
    is_guess: bool = False


def scale_of_new(
    values: ValueSummary, asked: Scale, given: Scale, steps: Preprocessing, expression: Expression
) -> Scale:
    """A scale that was `given` to the fit holds for new values that look as the fit's own did."""
    guess = guess_scale(values)
    if asked != "auto":
        return settle_scale(values, asked, expression)
    looks_alike = guess is None or steps.guessed_scale in ("", guess)
    if given == "asis" and (looks_alike or not needs_normalising(str(guess))):
        return given
    if given != "auto" and looks_alike and (guess != "asis" or not needs_normalising(given)):
        return settle_scale(values, given, expression)
    if guess is None and steps.scale in (("asis",) if values.smallest < 0 else ("linear", "log")):
        return steps.scale
    return guess if guess and not expression.are_intensities else settle_scale(values, "auto", expression)


def _times(factor: float, rows: Rows) -> Rows:
    return with_values(rows, stored_values(rows) * np.float64(factor))


def _unlogged(base: float, rows: Rows) -> Rows:
    return with_values(rows, np.expm1(stored_values(rows) * np.log(np.float64(base))))


def _logged(total: float, base: float, rows: Rows) -> Rows:
    scaled = scale_rows(rows, total * reciprocal(row_sums(gaps_as_zeros(rows))))
    return with_values(scaled, np.log1p(stored_values(scaled)) / np.log(base))


def _relogged(old_base: float, total: float, base: float, rows: Rows) -> Rows:
    return _logged(total, base, _unlogged(old_base, rows))


def _named(base: float) -> str:
    return "e" if math.isclose(base, math.e, rel_tol=1e-3) else f"{base:g}"


def _refusal(steps: Preprocessing, new: NewValues, advise_scale: bool) -> ClrseqError:
    remedies = [f"{flag} if that has the right values" for flag in new.alternatives[:1]]
    remedies += [f"--input-scale {steps.scale} if the scales really are the same"] * advise_scale
    remedies.append("--recenter controls or --recenter cases, which lines the two cohorts up gene by gene")
    return ClrseqError(
        f"The fit was made on the scale {steps.scale!r} ({SCALE_NAMES[steps.scale]}), but the new data's {new.name} is "
        f"on {new.scale!r} ({SCALE_NAMES[new.scale]}). "
        f"Give {', or '.join(remedies)}."
    )


def _to_unknown_base(new: NewValues, base: float) -> Conversion:
    if not new.spread_ratio > 0:
        note = "--log-base is not used: the fit's own base is not known, and cannot be judged from these rows."
        return Conversion(normalise=False, note=note, is_guess=True)
    ours = min(_BASES, key=lambda each: abs(math.log(new.spread_ratio * math.log(base, each))))
    note = f"The fit's values are taken as logs to the base {_named(ours)}, judging by their spread."
    return Conversion(partial(_times, math.log(base, ours)), False, note, True)


def _unconverted(new: NewValues) -> Conversion:
    if not new.spread_ratio > 0 or 1 / _ODD_SPREAD < new.spread_ratio < _ODD_SPREAD:
        return Conversion(normalise=False)
    note = (
        f"The fitted genes spread {new.spread_ratio:.2g} times as widely in the new data as in the fit. If the new "
        "values are logs to another base, name it with --log-base."
    )
    return Conversion(normalise=False, note=note, is_guess=True)


def _between_bases(steps: Preprocessing, new: NewValues, recentred: bool) -> Conversion:
    base, guessed = new.base, False
    if steps.log_base and base is None and recentred:
        if not new.spread_ratio > 0:
            raise ClrseqError("The base of the new data's logarithms is not known. Give --log-base, such as 2.")
        errors = {each: abs(math.log(new.spread_ratio * math.log(each, steps.log_base))) for each in _BASES}
        base, guessed = min(errors, key=errors.__getitem__), True
    if not base or not steps.log_base:
        return _to_unknown_base(new, base) if base and new.base_was_given else _unconverted(new)
    note = f"The new values are taken as logs to the base {_named(base)}"
    note += (
        ", judging by their spread. If that is wrong, give --log-base." if guessed else ", and converted to the fit's."
    )
    is_same = math.isclose(base, steps.log_base, rel_tol=1e-3)
    change = None if is_same else partial(_times, math.log(base, steps.log_base))
    return Conversion(change, False, note * (guessed or not is_same), guessed)


def conversion_for(
    steps: Preprocessing, new: NewValues, was_asked: bool, recentred: bool, typical_total: float
) -> Conversion:
    """`was_asked` if the user named the new scale. Any shift that is left is for recentring to remove."""
    if needs_normalising(steps.scale):
        if needs_normalising(new.scale):
            if new.scale != steps.scale and not was_asked and not recentred:
                raise _refusal(steps, new, advise_scale=True)
            return Conversion()
        if new.base and new.total and steps.pooling != "sum":
            return Conversion(
                partial(_unlogged, new.base), note="The new values are unlogged, and treated as the fit's were."
            )
        if not recentred:
            raise _refusal(steps, new, advise_scale=False)
        return _between_bases(steps, new, recentred)

    base, total = steps.log_base, steps.log_total
    if needs_normalising(new.scale):
        if base and total:
            return Conversion(
                partial(_logged, total, base), note="The new values are normalised and logged as the fit's had been."
            )
        if not recentred:
            raise _refusal(steps, new, advise_scale=not was_asked and new.could_be_logged)
        chosen = base or new.base or 2.0
        note = f"The new values are normalised, and logged to the base {_named(chosen)}."
        unsure = " The fit does not know its own base: if it is another, give --log-base." * (not base and not new.base)
        return Conversion(partial(_logged, typical_total, chosen), note=note + unsure, is_guess=bool(unsure))
    if base and total and new.base and new.total and not math.isclose(total, new.total, rel_tol=2e-3):
        note = (
            f"The new rows were scaled to a total of {new.total:,.0f} before logging, and are converted to the "
            f"fit's {total:,.0f}."
        )
        return Conversion(partial(_relogged, new.base, total, base), note=note)
    return _between_bases(steps, new, recentred)
