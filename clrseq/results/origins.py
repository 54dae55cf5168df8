"""The origin that a shared fraction's interval gives."""

import numpy as np

from ..core.arrays import Array
from .gene_sections import Sharing

# A finding is specific if its fraction lies below this with confidence, and shared if above.
THRESHOLD = 0.35


def origin_of(lower: Array, upper: Array) -> Array:
    return np.where(upper < THRESHOLD, "specific", np.where(lower > THRESHOLD, "shared", "unclear")).astype(object)


def origin_of_signature(sharing: Sharing) -> str:
    return str(origin_of(np.array([sharing.lower]), np.array([sharing.upper]))[0])
