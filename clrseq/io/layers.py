"""A sparse layer that is filled on a grid of rows and columns, a block of rows at a time."""

from __future__ import annotations

from dataclasses import dataclass

import deflate
import h5py
import numpy as np
from scipy import sparse

from ..core.arrays import Array

_VALUES_IN_CHUNK = 250_000


@dataclass(frozen=True)
class Layer:
    name: str
    shape: tuple[int, int]
    rows: Array  # both ascending
    columns: Array

    @property
    def size(self) -> int:
        return len(self.rows) * len(self.columns)

    @property
    def stored_size(self) -> int:
        """In a file, where the indices shrink to next to nothing."""
        return int(4.2 * self.size) + 8 * self.shape[0] + 8 * _VALUES_IN_CHUNK

    def _offsets(self) -> Array:
        lengths = np.zeros(self.shape[0] + 1, np.int32 if self.size < 2**31 else np.int64)
        lengths[self.rows + 1] = len(self.columns)
        return np.cumsum(lengths, dtype=lengths.dtype)

    def in_memory(self, data: Array) -> sparse.csr_matrix:
        indices = np.tile(self.columns.astype(np.int32), len(self.rows))
        return sparse.csr_matrix((data, indices, self._offsets()), shape=self.shape)

    def in_file(self, layers: h5py.Group) -> h5py.Dataset:
        """Write all but the values, and give the dataset for those."""
        group = layers.create_group(self.name)
        group.attrs.update({"encoding-type": "csr_matrix", "encoding-version": "0.1.0", "shape": self.shape})
        group["indptr"] = self._offsets()
        # Every row has the same columns, so one gzipped chunk of whole rows serves throughout.
        chunk = np.tile(
            self.columns.astype(np.int32), min(len(self.rows), max(1, _VALUES_IN_CHUNK // len(self.columns)))
        )
        indices = group.create_dataset("indices", (self.size,), np.int32, chunks=chunk.shape, compression="gzip")
        packed = bytes(deflate.zlib_compress(chunk.tobytes()))
        for start in range(0, self.size, len(chunk)):
            indices.id.write_direct_chunk((start,), packed)
        return group.create_dataset("data", (self.size,), np.float32)
