"""Every expressed gene's values in the units that the gene tests compare."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array, Rows, detections, stack
from ...core.options.fitting import FitOptions
from ...core.resources import require_memory
from ...io.matrix import Matrix, MemoryMatrix
from ...io.passes.by_group import apply_by_group, total_by_group
from ...io.passes.runner import Runner
from ...io.passes.stream import Piece, Subset
from ...study.design.design import Design
from ...study.preprocess.normalise import KnownDepth, Normaliser, robust_depths
from ...study.preprocess.pool_sums import PoolSums
from ...study.study import GroupStudy, Study, pool_codes

# Up to this size the rows are held, and the test's shared scores draw on every gene, not only the fitted ones.
_MOST_ROWS_HELD = 2000
_MOST_VALUES_HELD = 40_000_000
# A gene is tested if it is seen in this share of the samples or of the cells, and in three at least.
_SHARE_OF_SAMPLES = 0.1
_SHARE_OF_CELLS = 0.01
_FEWEST_DETECTIONS = 3


def is_streamed(group: GroupStudy) -> bool:
    count = len(group.design.rows)
    is_small = count <= _MOST_ROWS_HELD and count * group.testable.sum() <= _MOST_VALUES_HELD
    return not group.design.tested_by_means and not is_small


def tested_genes(group: GroupStudy, detected: Array, n_units: int, are_samples: bool) -> Array:
    least = max(_FEWEST_DETECTIONS, n_units * (_SHARE_OF_SAMPLES if are_samples else _SHARE_OF_CELLS))
    return np.union1d(np.flatnonzero(group.testable & (detected >= least)), group.genes)


def tested_in_rows(group: GroupStudy) -> Array:
    return tested_genes(group, group.detected, len(group.design.rows), bool(group.preprocessing.rows_are_samples))


def _sums_of(piece: Piece) -> PoolSums:
    return PoolSums.of(piece.values, piece.columns[0])


def sample_values(runner: Runner, study: Study, group: GroupStudy, options: FitOptions) -> tuple[Array, Array]:
    """The tested columns, and their values in each pool: normalised sums, or the means of values used as they are."""
    design, codes = group.design, pool_codes(study.table, group.design.rows)
    require_memory(
        24 * len(design.pooled.rows) * len(group.testable),
        f"Testing {len(group.testable):,} genes in {len(design.pooled.rows):,} samples",
        "Check that --sample names the right column.",
    )
    sums = group.sums or total_by_group(runner, study.matrix, [Subset(design.rows, (codes,))], _sums_of, "Summing")[0]
    values = np.array([sums.pop(code) for code in codes[design.pooled.rows].tolist()])
    detected, everyone = detections(values), np.arange(len(values))
    tested = tested_genes(group, detected, len(values), are_samples=True)
    if not group.preprocessing.target_sum:
        return tested, values[:, tested] / np.bincount(design.pool)[:, None]
    depths = totals = values.sum(axis=1)
    if options.size_factors != "total":
        depths = robust_depths(Runner(), MemoryMatrix(values), everyone, detected > 0)[0]
    return tested, Normaliser(tested, float(np.median(totals)), KnownDepth(depths))(Piece(0, everyone, (), values))


def read_rows(
    runner: Runner, matrix: Matrix, rows: Sequence[Array], normalisers: Sequence[Normaliser], label: str
) -> list[Rows]:
    """Some normalised rows for each of several groups, in one pass."""
    pieces: list[list[Rows]] = [[] for _ in rows]
    for group, values in apply_by_group(runner, matrix, list(map(Subset, rows)), normalisers, label) if rows else ():
        pieces[group].append(values)
    return [stack(each) for each in pieces]


def some_rows(design: Design, most: int) -> Array:
    """Positions in the design: all, or a selection that follows from the names."""
    return np.arange(len(design.rows)) if len(design.rows) <= most else np.sort(design.shuffled[:most])
