"""How genes move together, in a few bytes for each gene."""

import numpy as np

from ..core.arrays import Array


def mixing(keys: Array, most: int) -> Array | None:
    """A random projection of rows, which follows from their distinct keys and not from their order."""
    if len(keys) <= most:
        return None
    directions = np.linalg.qr(np.random.default_rng(0).standard_normal((len(keys), most)))[0]
    return directions[np.argsort(np.argsort(keys, kind="stable"))].T


def sketched(values: Array, projection: Array | None) -> Array:
    """Each gene's direction in the space of the rows, as bytes."""
    values = values if projection is None else projection @ values
    largest = np.abs(values).max(axis=0, initial=0)
    return np.rint(127 * values / np.where(largest > 0, largest, 1)).astype(np.int8)


def directions(sketch: Array) -> Array:
    """Columns of length 1, or of zeros. Their products are about the genes' correlations."""
    values = sketch.astype(float)
    return values / np.maximum(np.linalg.norm(values, axis=0), 1e-300)
