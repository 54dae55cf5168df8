"""The rows of one fit, and their units of replication."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..arrays import Array, mean_by
from ..model.study import RowStudy
from .labels import Labels

# With fewer control units than this, none can be spared for a test fold.
_FEWEST_CONTROLS_TO_FOLD = 3


def varies_within(codes: Array, values: Array) -> Array:
    """For each code in ascending order, whether its rows differ in any column. NaN is ignored."""
    groups = pd.DataFrame(values).groupby(codes)
    return ((groups.max() - groups.min()) > 1e-9 * np.nanmax(np.abs(values), initial=0)).any(axis=1).to_numpy()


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

    @cached_property
    def units(self) -> Labels:
        """Samples if there are any; otherwise each row is its own unit."""
        return self.samples or Labels(np.arange(len(self.rows)), self.names)  # type: ignore[arg-type]

    def rows_by_unit(self, cases: bool) -> Array:
        return np.bincount(self.units.codes[self.is_case == cases], minlength=len(self.units.names))

    def n_units(self, cases: bool) -> int:
        return int(np.count_nonzero(self.rows_by_unit(cases)))

    def belongs_to_samples(self, response: int | None = None) -> bool:
        """Whether every sample has one value of this response, or of all of them."""
        values = self.responses[self.is_case][:, slice(None) if response is None else [response]]
        return self.samples is not None and not varies_within(self.samples.codes[self.is_case], values).any()

    @cached_property
    def case_sample(self) -> Array | None:
        """When cases are judged by their sample means, each row's code among the case samples, or -1."""
        if not self.belongs_to_samples():
            return None
        code = np.cumsum(self.rows_by_unit(cases=True) > 0) - 1
        return np.where(self.is_case, code[self.units.codes], -1)

    def sample_study(self, means: Array, block: Array) -> RowStudy:
        """The case samples as rows, given their mean expression."""
        assert self.case_sample is not None
        codes = self.case_sample[self.is_case]
        return RowStudy(
            means,
            pd.DataFrame(self.responses[self.is_case]).groupby(codes).first().to_numpy(dtype=float),
            mean_by(codes, len(means), self.covariates[self.is_case]),
            block[self.is_case][np.unique(codes, return_index=True)[1]],
        )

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
    def unpack(table: Array, names: Array, sample_names: list[str], n_responses: int) -> Design:
        """The reverse of `packed`, where rows outside the fit hold NaN."""
        rows = np.flatnonzero(~np.isnan(table[:, 0]))
        table, end = table[rows], 2 + n_responses
        samples = Labels(table[:, 1].astype(np.int32), sample_names) if sample_names else None
        return Design(rows, names[rows], table[:, 0] == 1, table[:, 2:end], table[:, end:], samples)
