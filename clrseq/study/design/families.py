"""What kind of value a response is: any number, one of two, or a count."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import ClrseqError, listing
from ...core.options.choices import Family


def require_family(name: str, values: Array, family: Family) -> None:
    distinct = np.unique(values[~np.isnan(values)])
    if family == "binomial" and len(distinct) > 2:
        raise ClrseqError(
            f"--family binomial needs a response with two values, and {name!r} has "
            f"{listing(f'{value:g}' for value in distinct)}. Correct it, or leave out --family."
        )
    if family == "poisson" and len(wrong := distinct[(distinct < 0) | (distinct != np.rint(distinct))]):
        raise ClrseqError(
            f"--family poisson needs counts, which are whole numbers from 0 up, and {name!r} has "
            f"{listing(f'{value:g}' for value in wrong)}. Correct it, or leave out --family."
        )


def family_of(values: Array, asked: Family) -> Family:
    if asked != "auto":
        return asked
    return "binomial" if len(np.unique(values[~np.isnan(values)])) == 2 else "gaussian"
