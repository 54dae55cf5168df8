"""What `pseudobulk` leaves in its output, so that later commands treat the rows as they would the cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, dense, row_sums
from ...core.options.choices import Aggregate, Scale
from ...io.dataset import Dataset, Expression

NOTE = "clrseq_pseudobulk"
DETECTED_LAYER = "clrseq_detected"
TOTAL_COLUMN = "clrseq_total"


@dataclass(frozen=True)
class PooledFile:
    sample: str
    scale: Scale | None  # of the cells; None if X has been changed since
    log_recipe: tuple[float | None, float | None]  # of logged cells
    aggregate: Aggregate
    averaged: list[str]  # columns that varied within rows, and were not asked for as responses
    n_cells: Array
    detected: Array | None  # rows × genes: the cells in which each gene is seen


def pooled_file(dataset: Dataset, expression: Expression) -> PooledFile | None:
    if NOTE not in dataset.keys("uns") or "n_cells" not in dataset.keys("obs"):
        return None
    note, count = dataset.get("uns", NOTE), len(dataset.obs_names)
    is_as_written = TOTAL_COLUMN in dataset.keys("obs") and np.allclose(
        row_sums(expression.matrix.read(0, count)), dataset.obs_column(TOTAL_COLUMN), rtol=1e-6
    )
    has_detections = DETECTED_LAYER in dataset.keys("layers") and expression.name != "raw"
    return PooledFile(
        str(note["sample"]),
        note["scale"] if is_as_written else None,
        (note.get("log_base"), note.get("log_total")),
        note["aggregate"],
        [str(name) for name in note["averaged"]],
        dataset.obs_column("n_cells").to_numpy(float),
        dense(dataset.get("layers", DETECTED_LAYER)) if has_detections else None,
    )
