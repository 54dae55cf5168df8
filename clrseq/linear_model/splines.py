"""Natural cubic splines, which span what R's `ns` does."""

import numpy as np

from ..core.arrays import Array


def natural_spline(values: Array, knots: Array) -> Array:
    """A column for the line, and one for each knot between the first and the last. There is no intercept."""
    span = knots[-1] - knots[0]
    x, knots = (values - knots[0]) / span, (knots - knots[0]) / span
    cubes = np.maximum(x[:, None] - knots, 0) ** 3
    slopes = (cubes[:, :-1] - cubes[:, -1:]) / (1 - knots[:-1])
    return np.column_stack([x, slopes[:, :-1] - slopes[:, -1:]])
