"""The part of a record that `enrich` adds."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..core.options.choices import Direction, Method, Score

FIRST_SET_COLUMNS = ("term", "score", "pval", "padj", "overlap", "size", "genes")
# These follow `response` and `group`.
LATER_SET_COLUMNS = ("direction", "shared_fraction", "shared_lower", "shared_upper", "origin")


@dataclass(frozen=True, kw_only=True)
class Enrichment:
    table: pd.DataFrame
    files: list[str]
    method: Method
    by: Score
    top: int
    direction: Direction
    seed: int
    rotated: bool = False  # whether the p-values allow for genes moving together
