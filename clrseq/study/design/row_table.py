"""What is known of every row of a matrix, for a fit and for a prediction alike."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import ClrseqError
from ...core.notices import counted
from ...tables.labels import Labels
from .pools import covariates_by_unit, first_rows, means_by_unit


@dataclass(frozen=True, kw_only=True)
class RowTable:
    names: Array
    used: Array
    is_case: Array
    is_control: Array
    responses: Array  # NaN where missing, and for all but the cases
    covariates: pd.DataFrame
    samples: Labels | None
    groups: Labels  # of --split-by; one unnamed group without it
    labels: Array | None = None  # of --groupby, where they are to be shown
    control_responses: Array | None = None
    events: Array | None = None  # for survival, where the response is the time: 1, or 0 if it is censored
    event_labels: list[str] = field(default_factory=list)
    n_cells: Array | None = None  # behind each row, where the rows are pseudobulks
    response_levels: list[list[str]] = field(default_factory=list)
    left_out: Mapping[str, Array] = field(default_factory=dict)  # reason: rows in each group, then rows in none

    def without(self, rows: Array, reason: str) -> RowTable:
        rows = rows & self.used
        if not rows.any():
            return self
        size = len(self.groups.names) + 1
        counts = np.bincount(self.groups.codes[rows] % size, minlength=size)
        left_out = {**self.left_out, reason: self.left_out.get(reason, 0) + counts}
        return replace(self, used=self.used & ~rows, left_out=left_out)

    def members(self, group: int) -> Array:
        return np.flatnonzero(self.used & (self.groups.codes == group))

    def left_out_of(self, group: int) -> dict[str, int]:
        return {reason: int(counts[group]) for reason, counts in self.left_out.items() if counts[group]}

    def require_cases(self) -> None:
        if not (self.used & self.is_case).any():
            reasons = "; ".join(f"{counted(n.sum(), 'row')} {reason}" for reason, n in self.left_out.items())
            raise ClrseqError(f"No case is left to fit. Left out: {reasons}.")

    def pooled(self, unit: Array) -> RowTable:
        """A row for each pseudobulk. `unit` holds each row's, or -1."""
        assert self.samples is not None
        first = first_rows(unit)
        samples = self.samples.take(first)
        labels = None
        if self.labels is not None:
            pairs = pd.DataFrame({"unit": unit, "label": self.labels})[unit >= 0].drop_duplicates()
            labels = pairs.sort_values("label").groupby("unit")["label"].agg("+".join).to_numpy()
        controls = self.control_responses
        return replace(
            self,
            names=samples.texts(),
            used=np.ones(len(first), bool),
            is_case=self.is_case[first],
            is_control=self.is_control[first],
            responses=means_by_unit(self.responses, unit, self.n_cells),
            control_responses=None if controls is None else means_by_unit(controls, unit, self.n_cells),
            events=None if self.events is None else means_by_unit(self.events[:, None], unit)[:, 0],
            covariates=covariates_by_unit(self.covariates, unit, samples.texts(), self.n_cells),
            samples=samples,
            groups=self.groups.take(first),
            labels=labels,
            n_cells=None,
        )
