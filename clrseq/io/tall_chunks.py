"""A dense matrix whose stored chunks are taller than the blocks that a pass reads."""

from __future__ import annotations

import math
import threading
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array, Rows
from .hdf5_reads import read_span
from .matrix import StoredMatrix, as_rows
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
        self.height = height
        self._bands: dict[int, _Band] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple:
        # A worker gets one block at a time, so a band would be wasted on it.
        return StoredMatrix, (self.path, self.name, self.shape)

    def _band(self, top: int) -> Array:
        with self._lock:
            band = self._bands.pop(top, None) or _Band(self.path, self.name, top, top + self.height)
            self._bands[top] = band
            if len(self._bands) > _BANDS_HELD:
                del self._bands[next(iter(self._bands))]
        return band.values()

    def _read(self, start: int, stop: int) -> Rows:
        tops = range(start - start % self.height, min(stop, self.shape[0]), self.height)
        if start >= stop or not tops:
            return super()._read(start, stop)
        return as_rows(np.concatenate([self._band(top)[max(start - top, 0) : stop - top] for top in tops]))
