"""The groups of a --split-by fit, side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core.options.choices import Score
from ..linear_model.fdr import FDR
from ..pl.by_group import LEADING, leading_signs, values_by_group
from ..results.record import Record
from .figures import Gallery
from .tables import table

_MOST_GENES = 200


def common_genes(fits: Sequence[Record], response: int, by: Score) -> pd.DataFrame:
    """The genes that lead in several groups, the most widespread first."""
    values = values_by_group(fits, response, by)
    signs, names = leading_signs(values, LEADING), np.array([str(fit.group) for fit in fits])
    signs = signs[signs.abs().sum(axis=1) > 1]
    passing = [fit.gene_table(response).set_index("gene")["effect_padj"].reindex(signs.index) < FDR for fit in fits]
    genes = pd.DataFrame(
        {
            "gene": signs.index,
            "groups": signs.abs().sum(axis=1).astype(int),
            "groups_at_5%_FDR": sum(passing),
            "rises_in": [", ".join(names[row > 0]) for row in signs.to_numpy()],
            "falls_in": [", ".join(names[row < 0]) for row in signs.to_numpy()],
        }
    )
    strength = (values.loc[signs.index] * signs).sum(axis=1)
    return genes.iloc[np.lexsort((-strength, -genes["groups"]))]


def overview(gallery: Gallery, fits: Sequence[Record], response: int, by: Score, key: str) -> dict[str, Any]:
    options, has_tests = {"key": key, "by": by, "response": fits[0].responses[response]}, fits[0].has("effect")
    return {
        "name": fits[0].responses[response],
        "figures": gallery.draw("groups", **options) + (gallery.draw("overlap", **options) if has_tests else []),
        "common": table(common_genes(fits, response, by), _MOST_GENES) if has_tests else None,
        "leading": LEADING,
        "with_genes": has_tests and sum((fit.gene_table(response)["effect_padj"] < FDR).any() for fit in fits),
    }
