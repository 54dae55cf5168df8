"""A number for each row that changes when any of its values does, whatever the order of the genes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...io.gene_names import GeneNames


def name_hashes(names: Array | pd.Index) -> Array:
    """Distinct even for repeated names, which are told apart by their order."""
    hashes = pd.util.hash_array(np.asarray(names, dtype=object), categorize=False)
    if pd.Index(hashes).is_unique:
        return hashes
    return hashes + pd.Series(hashes).groupby(hashes).cumcount().to_numpy(np.uint64)


def probe_of(genes: GeneNames) -> Array:
    """A row's signature is its product with this. No entry is near zero, so no gene goes unseen."""
    uniform = name_hashes(genes.ids) / 2.0**63 - 1
    return uniform + np.sign(uniform)
