"""Every expressed gene's values in the units that the gene tests compare: rows, or each sample's pooled rows."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, Rows, detections
from ..core.resources import available_memory
from ..io.matrix import MemoryMatrix
from ..io.passes.runner import Runner
from ..linear_model import Weights
from ..linear_model.sums import gene_blocks
from .design.design import Design
from .design.pools import means_by_unit
from .preprocess.equal_depth import EqualDepth, correction_of_tmm
from .preprocess.normalise import log_normalised, robust_depths
from .preprocess.preprocessing import Preprocessing
from .preprocess.row_kind import MOST_VISITS

# Beyond this, a selection of the rows is held, and the slopes come from a pass over them all.
_MOST_ROWS_HELD = 4000
_MOST_VALUES_HELD = 40_000_000
_FEWEST_ROWS_HELD = 200
_BYTES_FOR_HELD_VALUE = 24  # with the working copies
_MOST_VALUES_IN_DOUBLE = 8_000_000
# A gene is tested if it is seen in this share of the samples or of the cells, and in three at least.
_SHARE_OF_SAMPLES = 0.1
_SHARE_OF_CELLS = 0.01
FEWEST_DETECTIONS = 3


def is_pooled_for_tests(design: Design) -> bool:
    """Visits keep their own rows, so that slopes within and between samples can both be used."""
    if design.unit == "between_samples":
        return len(design.rows) > MOST_VISITS * len(design.pooled.rows)
    return design.judged_by_means


def is_detected(detected: Array, n_units: int, are_samples: bool) -> Array:
    return detected >= max(FEWEST_DETECTIONS, n_units * (_SHARE_OF_SAMPLES if are_samples else _SHARE_OF_CELLS))


def rows_to_hold(design: Design, n_genes: int) -> Array:
    """Positions in the design: all, or a selection that follows from the names."""
    room = min(_MOST_VALUES_HELD, available_memory() / 2 / _BYTES_FOR_HELD_VALUE)
    return design.some_rows(min(_MOST_ROWS_HELD, max(int(room // n_genes), _FEWEST_ROWS_HELD)))


def precision_for(n_values: int) -> type:
    return np.float64 if n_values <= _MOST_VALUES_IN_DOUBLE else np.float32


@dataclass(frozen=True)
class Transform:
    """From stored values to tested ones, which are `intercept + slope × transform(rows, sizes)`."""

    function: Callable[[Rows, Array], Rows]  # it keeps zeros, and so keeps rows sparse
    intercept: Array
    slope: Array


def _as_given(rows: Rows, sizes: Array) -> Rows:
    return rows.astype(float)


@dataclass(frozen=True, kw_only=True)
class TestedValues:
    design: Design
    columns: Array  # of the matrix
    held_rows: Array  # positions in the design
    held: Array  # those rows × genes, less `mean`; in log2 where the base is known; NaN where missing
    mean: Array
    weights: Weights  # for every row of the design
    abundance: Array | None  # what the genes' variances follow, if anything
    sizes: Array
    transform: Transform
    depth: EqualDepth | None  # for counts

    __test__ = False  # keeps pytest from collecting it

    @property
    def is_whole(self) -> bool:
        return len(self.held_rows) == len(self.design.rows)

    def least_variance(self, rows: Array, apart: Array) -> Array | float:
        """Counts cannot vary less than counting makes them, at a weight of 1.

        `apart` is how far the mean of the rows in the mask lies from `mean`.
        """
        if self.depth is None:
            return 0.0
        thinned_mean = (self.mean + apart - self.transform.intercept) / self.transform.slope
        by_pattern = (1 / self.sizes[rows]) @ self.weights.table[rows] / rows.sum()
        return self.transform.slope**2 * self.depth.counting_variance(thinned_mean) * by_pattern[self.weights.pattern]


def tested_values(
    design: Design, steps: Preprocessing, columns: Array, held_rows: Array, stored: Array, depths: Array, totals: Array
) -> TestedValues:
    """`stored` holds the `columns` of the held rows, and is overwritten. The rest are for every row of the design."""
    n_genes = len(columns)
    to_log2 = np.full(n_genes, math.log2(steps.log_base or 2))
    sizes = depths / steps.target_sum if steps.target_sum else np.ones(len(depths))
    weights = Weights.by_row(np.ones(len(sizes)), n_genes)
    transform = Transform(log_normalised if steps.target_sum else _as_given, np.zeros(n_genes), to_log2)
    depth = None
    if steps.scale == "counts":
        if steps.size_factors == "tmm":
            sizes = sizes * correction_of_tmm(stored, sizes[held_rows], totals[held_rows])(totals)
        depth = EqualDepth.of(stored, sizes[held_rows])
        intercept, slope = depth.line
        transform = Transform(depth.thinned, intercept * to_log2, slope * to_log2)
        weights = depth.weights(sizes)
        if design.has_replicates:  # a sample's rows are summed for all genes at once
            weights = Weights.by_row(weights.typical, n_genes)

    mean = np.zeros(n_genes)
    for block in gene_blocks(n_genes, len(stored)):
        values = transform.function(stored[:, block], sizes[held_rows])
        values *= transform.slope[block]
        mean[block] = values.mean(axis=0)
        if np.isnan(mean[block]).any():
            mean[block] = np.nansum(values, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)
        np.subtract(values, mean[block], out=stored[:, block])
    mean += transform.intercept
    # Logged cells were counts too.
    has_trend = bool(steps.target_sum) or (steps.scale == "log" and not steps.rows_are_samples)
    return TestedValues(
        design=design,
        columns=columns,
        held_rows=held_rows,
        held=stored,
        mean=mean,
        weights=weights,
        abundance=mean if has_trend else None,
        sizes=sizes,
        transform=transform,
        depth=depth,
    )


def pool_rows(design: Design, rows: Array) -> Array:
    """As the pools' sums, but for rows with gaps: a gap takes the mean of its sample's other rows."""
    return means_by_unit(rows, design.pool) * np.bincount(design.pool)[:, None]


def pooled_values(design: Design, steps: Preprocessing, columns: Array, sums: Array, by_totals: bool) -> TestedValues:
    """From each pool's sums over all the matrix's genes. Values that are used as they are get averaged."""
    pools = np.arange(len(sums))
    depths = totals = np.nansum(sums, axis=1)
    if steps.target_sum:
        steps = replace(steps, target_sum=float(np.median(totals)), size_factors="total" if by_totals else "tmm")
        if not by_totals:
            depths = robust_depths(Runner(), MemoryMatrix(sums), [pools], [detections(sums) > 0])[0].depths
    else:
        sums = sums / np.bincount(design.pool)[:, None]
    return tested_values(design.pooled, steps, columns, pools, sums[:, columns], depths, totals)
