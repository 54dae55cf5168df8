"""A dense matrix whose stored chunks are taller than the blocks that a pass reads."""

from __future__ import annotations

import math
import threading
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array, Rows
from .hdf5_reads import read_span
from .matrix import Range, StoredMatrix, as_rows, dense_ranges
from .store import open_store

BAND_BYTES = 256_000_000
# Threads read neighbouring blocks, which lie in at most two bands.
_BANDS_HELD = 2


class _Band:
    def __init__(self, path: Path, name: str, start: int, stop: int) -> None:
        self._place = (path, name, start, stop)
        self._lock = threading.Lock()
        self._values: Array | None = None

    def values(self) -> Array:
        path, name, start, stop = self._place
        with self._lock:
            if self._values is None:
                with open_store(path) as root:
                    self._values = read_span(root[name], start, stop)
            return self._values


def band_rows(element: Any) -> int:
    """How many rows are inflated together: a chunk's, or an equal part of them if those would not fit in a band."""
    height = min(element.chunks[0], element.shape[0])
    parts = math.ceil(height * element.shape[1] * element.dtype.itemsize / BAND_BYTES)
    return math.ceil(height / parts)


class BandedMatrix(StoredMatrix):
    """It inflates a band of rows once, and cuts the blocks from that."""

    def __init__(self, path: Path, name: str, shape: tuple[int, int], height: int) -> None:
        super().__init__(path, name, shape)
        self.band_rows = height
        self._bands: dict[int, _Band] = {}
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_bands": {}, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def ranges(self) -> list[Range]:
        """None crosses into another band, so that a worker can be given whole ones."""
        n_rows, n_columns = self.shape
        return [
            (top + start, top + stop)
            for top in range(0, n_rows, self.band_rows)
            for start, stop in dense_ranges((min(self.band_rows, n_rows - top), n_columns))
        ]

    def _band(self, top: int) -> Array:
        with self._lock:
            band = self._bands.pop(top, None) or _Band(self.path, self.name, top, top + self.band_rows)
            self._bands[top] = band
            if len(self._bands) > _BANDS_HELD:
                del self._bands[next(iter(self._bands))]
        return band.values()

    def _read(self, start: int, stop: int) -> Rows:
        tops = range(start - start % self.band_rows, min(stop, self.shape[0]), self.band_rows)
        if start >= stop or not tops:
            return super()._read(start, stop)
        return as_rows(np.concatenate([self._band(top)[max(start - top, 0) : stop - top] for top in tops]))
