"""The rows of one fit on which its checks are made."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array, Rows
from ...study.study import GroupStudy, Study

_MOST_CELLS = 5000
MOST_SAMPLES = 2000


@dataclass(frozen=True, kw_only=True)
class Selection:
    """All of a group's rows in the file, or those that their names select from very many."""

    group: GroupStudy
    cells: Array  # rows of the file
    positions: Array  # of each in the design, where many may share a pseudobulk's
    is_pooled: bool

    @staticmethod
    def of(study: Study, group: GroupStudy) -> Selection:
        cells, positions = study.cells_of(group)
        chosen = np.sort(np.argsort(study.row_hashes[cells])[:_MOST_CELLS])
        return Selection(
            group=group, cells=cells[chosen], positions=positions[chosen], is_pooled=study.pooled is not None
        )

    @property
    def is_whole(self) -> bool:
        """Whether the design is small enough to read every row of it."""
        return len(self.group.design.rows) <= MOST_SAMPLES

    @cached_property
    def read(self) -> Array:
        """The positions in the design whose expression is read."""
        return np.arange(len(self.group.design.rows)) if self.is_whole else np.unique(self.positions)

    def of_cells(self, values: Rows) -> Rows:
        """From the rows that were read to a row for each selected cell."""
        return values[np.searchsorted(self.read, self.positions)]
