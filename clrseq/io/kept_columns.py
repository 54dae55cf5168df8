"""A few columns of a stored matrix, kept in a scratch folder once read, so that later passes skip the rest."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy import sparse

from ..core.arrays import Array, Rows
from .matrix import Matrix, Wrapper

# The scratch folder is left at least this much room.
_SPARE_BYTES = 2e9


class KeptColumns(Wrapper):
    """A chunk that cannot be kept, as on a full disk or another machine, is read from the source again."""

    def __init__(self, inner: Matrix, columns: Array) -> None:
        super().__init__(inner)
        self.columns, self.shape = columns, (inner.shape[0], len(columns))
        self.folder: Path | None = None
        if inner.shareable and len(inner.ranges()) > 1:
            with suppress(OSError):
                self.folder = Path(tempfile.mkdtemp(prefix="clrseq-"))
                weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)

    def _keep(self, rows: Rows, path: Path) -> None:
        # Renaming shows another reader the whole chunk or none of it.
        with suppress(OSError):
            if shutil.disk_usage(path.parent).free > _SPARE_BYTES:
                with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
                    narrow = np.min_scalar_type(self.shape[1])
                    for part in (
                        (rows.data, rows.indices.astype(narrow), rows.indptr) if sparse.issparse(rows) else [rows]
                    ):
                        np.save(draft, part)
                Path(draft.name).replace(path)

    def _kept(self, path: Path) -> Rows:
        with path.open("rb") as file:
            values = np.load(file)
            if values.ndim == 2:
                return values
            indices, offsets = np.load(file).astype(np.int32), np.load(file)
        return sparse.csr_matrix((values, indices, offsets), shape=(len(offsets) - 1, self.shape[1]))

    def read(self, start: int, stop: int) -> Rows:
        path = self.folder and self.folder / f"{start}-{stop}"
        if path and path.exists():
            return self._kept(path)
        rows = self.inner.read(start, stop)[:, self.columns]
        if path:
            self._keep(rows, path)
        return rows
