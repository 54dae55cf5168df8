"""The design of one fit: its rows, what is known of each, and the unit of replication."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...core.arrays import Array, mean_by
from ...tables.labels import Labels
from .replication import Unit

# With fewer control units than this, none can be spared for a test fold.
_FEWEST_CONTROLS_TO_FOLD = 3


def shuffled_order(names: Array, seed: int) -> Array:
    """A random order that follows from the names and the seed, not from the order given."""
    hashes = pd.util.hash_array(np.asarray(names, dtype=object), hash_key=f"{seed:016d}", categorize=False)
    return np.argsort(hashes, kind="stable")


@dataclass(frozen=True)
class Design:
    rows: Array  # in the matrix
    names: Array
    is_case: Array
    responses: Array  # NaN where missing, and for controls
    covariates: Array  # encoded
    samples: Labels | None
    unit: Unit
    control_responses: Array | None = None  # NaN for cases; only the gene tests use it
    # For survival, where the response is a martingale residual. Both are NaN for controls.
    time: Array | None = None
    event: Array | None = None

    @cached_property
    def units(self) -> Labels:
        """Samples if there are any; otherwise each row is its own unit."""
        return self.samples or Labels(np.arange(len(self.rows)), self.names)  # type: ignore[arg-type]

    @cached_property
    def shuffled(self) -> Array:
        return shuffled_order(self.names, 0)

    def take(self, rows: Array) -> Design:
        """Of a design as it is stored."""
        return replace(
            self,
            rows=self.rows[rows],
            names=self.names[rows],
            is_case=self.is_case[rows],
            responses=self.responses[rows],
            covariates=self.covariates[rows],
            samples=self.samples and self.samples.take(rows),
        )

    def some_rows(self, most: int) -> Array:
        """Positions of all rows, or of a selection that follows from their names. The smaller group gets its half."""
        if len(self.rows) <= most:
            return np.arange(len(self.rows))
        cases, controls = (self.shuffled[self.is_case[self.shuffled] == role] for role in (True, False))
        n_controls = min(len(controls), max(most // 2, most - len(cases)))
        return np.sort(np.r_[cases[: most - n_controls], controls[:n_controls]])

    def rows_by_unit(self, cases: bool) -> Array:
        return np.bincount(self.units.codes[self.is_case == cases], minlength=len(self.units.names))

    def n_units(self, cases: bool) -> int:
        return int(np.count_nonzero(self.rows_by_unit(cases)))

    @cached_property
    def pool(self) -> Array:
        """A code for each row: one for each sample's cases, and one for its controls."""
        return np.unique(2 * self.units.codes.astype(np.int64) + ~self.is_case, return_inverse=True)[1]

    @cached_property
    def pooled(self) -> Design:
        """A row for each pool, with its mean responses and covariates. `rows` holds each pool's first row here."""
        first = np.unique(self.pool, return_index=True)[1]

        def means(values: Array) -> Array:
            return pd.DataFrame(values).groupby(self.pool).mean().to_numpy(dtype=float)

        samples = self.units.take(first)
        return Design(
            rows=first,
            names=samples.texts(),
            is_case=self.is_case[first],
            responses=means(self.responses),
            covariates=mean_by(self.pool, len(first), self.covariates),
            samples=samples,
            unit="samples",
            control_responses=None if self.control_responses is None else means(self.control_responses),
            time=None if self.time is None else self.time[first],
            event=None if self.event is None else self.event[first],
        )

    @cached_property
    def has_replicates(self) -> bool:
        """Whether some pool has several rows."""
        return self.samples is not None and int(self.pool.max()) + 1 < len(self.rows)

    @property
    def judged_by_means(self) -> bool:
        """Whether predictions are scored on each sample's mean, since its rows share one response."""
        return self.unit == "samples" and self.has_replicates

    @property
    def tested_by_means(self) -> bool:
        """Whether inference compares the samples' means."""
        return self.unit in ("samples", "between_samples") and self.has_replicates

    def folds(self, most: int, seed: int) -> Array:
        """Each row's fold. A unit stays whole, and the response plays no part.

        Rows that are never held out get the fold one past the last.
        """
        has_cases = self.rows_by_unit(cases=True) > 0
        count = min(most, int(has_cases.sum()))
        order = shuffled_order(np.asarray(self.units.names, dtype=object), seed)
        fold = np.full(len(order), count, np.int32)
        cases, controls = order[has_cases[order]], order[~has_cases[order]]
        fold[cases] = np.arange(len(cases)) % count
        if self.n_units(cases=False) >= _FEWEST_CONTROLS_TO_FOLD:
            fold[controls] = np.arange(len(controls)) % count
        return fold[self.units.codes]

    def packed(self) -> Array:
        """For storing: 1 for a case or 0, the sample's code or -1, the responses, the covariates."""
        sample = self.samples.codes if self.samples else np.full(len(self.rows), -1)
        return np.column_stack([self.is_case, sample, self.responses, self.covariates])

    @staticmethod
    def unpack(table: Array, names: Array, sample_names: list[str], n_responses: int, unit: Unit) -> Design:
        """The reverse of `packed`, where rows outside the fit hold NaN."""
        rows = np.flatnonzero(~np.isnan(table[:, 0]))
        table, end = table[rows], 2 + n_responses
        samples = Labels(table[:, 1].astype(np.int32), sample_names) if sample_names else None
        return Design(rows, names[rows], table[:, 0] == 1, table[:, 2:end], table[:, end:], samples, unit)
