"""The part of a record that the checks on a study give."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    dimensions: pd.DataFrame  # `dimension`, `column`, `r2` and `pval`
    drivers: pd.DataFrame  # unmodelled columns that matter: `column`, `drives` and `r2`
    samples: pd.DataFrame  # `sample`, `role`, `n_cells`, `depth`, `detected`, `distance` and `outlier`
    # Where depth follows a response or the group: `measure`, `column`, `r` and `pval`.
    depth: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["measure", "column", "r", "pval"]))
