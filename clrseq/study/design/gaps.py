"""A value that some cells of a pseudobulk lack. They still belong in its sum, so they take the value of the rest."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from ...core.arrays import Array


def filled(column: pd.Series, pools: Sequence[Array], how: Literal["mean", "median"] = "mean") -> pd.Series:
    """`pools` holds the codes whose combinations are the pools. Without any, the column stays as it is."""
    if not len(pools) or not column.hasnans:
        return column
    groups = column.groupby([np.asarray(codes) for codes in pools])
    return column.fillna(groups.transform("first" if isinstance(column.dtype, pd.CategoricalDtype) else how))
