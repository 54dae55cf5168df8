"""The part of a record that `enrich` adds."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..core.options.choices import Direction, Method, Score


@dataclass(frozen=True, kw_only=True)
class Enrichment:
    table: pd.DataFrame
    files: list[str]
    method: Method
    by: Score
    top: int
    direction: Direction
    seed: int
