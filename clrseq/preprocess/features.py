"""Features that are not genes."""

import numpy as np
import pandas as pd

from ..arrays import Array
from .gene_names import GeneNames


def other_features(var: pd.DataFrame, genes: GeneNames) -> tuple[Array, list[str]]:
    """A mask of the columns that are not genes, and notices that name them."""
    return np.zeros(len(var), bool), []
