"""The fits under one key: one, or one for each --split-by group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..core.arrays import Array
from ..core.errors import ClrseqError, listing
from .record import Record


@dataclass(frozen=True, kw_only=True)
class Composition:
    """How many cells each sample has in each group, skipped groups included."""

    samples: pd.DataFrame  # `sample` and `case`
    responses: Array  # samples × responses
    cells: Array  # samples × groups
    # Among cases: each `group`'s mean `share`, its `effect` for a unit of the `response`, `pval` and `padj`.
    tests: pd.DataFrame


@dataclass(frozen=True, kw_only=True)
class Joint:
    """Results that belong to the groups together."""

    groups: pd.DataFrame  # each `group`, its `key`, and any `reason` for skipping it
    composition: Composition | None = None


@dataclass(frozen=True)
class FitSet(Sequence[Record]):
    fits: list[Record]
    joint: Joint | None = None  # after --split-by

    @property
    def skipped(self) -> dict[str, str]:
        """The reason for each group that has no fit."""
        rows = self.joint.groups.itertuples() if self.joint else ()
        return {row.group: row.reason for row in rows if row.reason}

    def __len__(self) -> int:
        return len(self.fits)

    def __getitem__(self, index: Any) -> Any:
        return self.fits[index]

    def only(self, purpose: str) -> Record:
        if len(self.fits) > 1:
            groups = listing((fit.group for fit in self.fits), 30)
            raise ClrseqError(f"{purpose} is for one group at a time. Give --group: {groups}.")
        return self.fits[0]
