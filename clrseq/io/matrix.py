"""An expression matrix that is read a range of rows at a time, wherever it lives."""

from __future__ import annotations

import platform
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..core.arrays import Array, Rows
from ..core.errors import ClrseqError
from .hdf5_reads import read_span
from .store import is_array, open_store, sample_of

CHUNK_VALUES = 2_000_000
CHUNK_ROWS = 4096
_VALUES_READ_ONCE = 12_000_000

Range = tuple[int, int]


def cut(offsets: Array, most_values: int, most_rows: int) -> list[Range]:
    """Consecutive ranges of rows, given where each row's values start."""
    bounds, count = [0], len(offsets) - 1
    while bounds[-1] < count:
        start = bounds[-1]
        stop = int(np.searchsorted(offsets, int(offsets[start]) + most_values, side="right")) - 1
        bounds.append(min(max(stop, start + 1), start + most_rows, count))
    return list(pairwise(bounds))


def dense_ranges(shape: tuple[int, int]) -> list[Range]:
    return cut(np.arange(shape[0] + 1) * shape[1], CHUNK_VALUES, CHUNK_ROWS)


def _float_type(dtype: np.dtype) -> type:
    # float32 holds every count up to 16 million, which single cells stay below but bulk sums may not.
    return np.float32 if dtype.itemsize <= 2 or (dtype.kind == "f" and dtype.itemsize == 4) else np.float64


def _compressed(data: Array, indices: Array, offsets: Array, width: int) -> sparse.csr_matrix:
    """A canonical CSR matrix of floats. The check comes first because SciPy would crash, not raise."""
    offsets = offsets.astype(np.int64) - int(offsets[0])
    intact = len(data) == len(indices) == offsets[-1] and (np.diff(offsets) >= 0).all()
    if not intact or (len(indices) and (indices.min() < 0 or indices.max() >= width)):
        raise ClrseqError("The sparse matrix is damaged: its indices do not fit its shape. Export it again.")
    index_type = np.int32 if max(width, len(data)) < 2**31 else np.int64
    data, indices = data.astype(_float_type(data.dtype), copy=False), indices.astype(index_type, copy=False)
    rows = sparse.csr_matrix((data, indices, offsets.astype(index_type)), shape=(len(offsets) - 1, width))
    if not rows.has_canonical_format:
        rows = rows.copy()  # the arrays may be views of the caller's
        rows.sum_duplicates()
    return rows


def read_compressed(group: Any, offsets: Array, width: int) -> sparse.csr_matrix:
    data, indices = (read_span(group[name], int(offsets[0]), int(offsets[-1])) for name in ("data", "indices"))
    return _compressed(data, indices, offsets, width)


def as_rows(block: Any) -> Rows:
    """Any block of a matrix as floats, dense or canonical CSR."""
    if sparse.issparse(block):
        block = block.tocsr()
        return _compressed(block.data, block.indices, block.indptr, block.shape[1])
    block = np.asarray(block)
    return block.astype(_float_type(block.dtype), copy=False)


class Matrix(ABC):
    shape: tuple[int, int]
    band_rows = 1  # so many rows are read together, whichever of them is asked for

    @property
    def shareable(self) -> bool:
        """Whether another process can read it for itself."""
        return False

    def ranges(self) -> list[Range]:
        return dense_ranges(self.shape)

    @abstractmethod
    def read(self, start: int, stop: int) -> Rows:
        """Callers must not change what they get: it may be a view."""

    @property
    def size(self) -> int:
        """How many values are stored."""
        return self.shape[0] * self.shape[1]

    @property
    def is_ready(self) -> bool:
        """Whether a few rows can be read without much work on the rest."""
        return True

    def ready(self) -> Matrix:
        """Itself, in the form that a pass reads."""
        return self

    def changed(self, change: Callable[[Rows], Rows]) -> Matrix:
        """With a function applied to the rows as they are read."""
        return _Changed(self, change)


class Wrapper(Matrix):
    """Reads another matrix, in the same chunks."""

    def __init__(self, inner: Matrix) -> None:
        self.inner = inner
        self.shape = inner.shape
        self.band_rows = inner.band_rows

    @property
    def shareable(self) -> bool:
        return self.inner.shareable

    @property
    def size(self) -> int:
        return self.inner.size

    @property
    def is_ready(self) -> bool:
        return self.inner.is_ready

    def ranges(self) -> list[Range]:
        return self.inner.ranges()

    def ready(self) -> Matrix:
        self.inner = self.inner.ready()
        return self


class _Changed(Wrapper):
    def __init__(self, inner: Matrix, change: Callable[[Rows], Rows]) -> None:
        super().__init__(inner)
        self.change = change

    def read(self, start: int, stop: int) -> Rows:
        return self.change(self.inner.read(start, stop))


class DeferredMatrix(Matrix):
    """One that is stored by columns, and is turned into rows only if it is read."""

    _size: int

    @abstractmethod
    def _make(self) -> Matrix: ...

    @cached_property
    def _rows(self) -> Matrix:
        return self._make()

    @property
    def size(self) -> int:
        return self._size

    @property
    def is_ready(self) -> bool:
        return False

    def ready(self) -> Matrix:
        return self._rows

    def ranges(self) -> list[Range]:
        return self._rows.ranges()

    def read(self, start: int, stop: int) -> Rows:
        return self._rows.read(start, stop)


class MemoryMatrix(Matrix):
    """A NumPy or SciPy matrix, or anything else that slices by rows."""

    def __init__(self, values: Any) -> None:
        self.values = values.tocsr() if sparse.issparse(values) else values
        self.shape = values.shape

    @property
    def size(self) -> int:
        return self.values.nnz if sparse.issparse(self.values) else super().size

    def ranges(self) -> list[Range]:
        if sparse.issparse(self.values):
            return cut(self.values.indptr.astype(np.int64), CHUNK_VALUES, CHUNK_ROWS)
        return super().ranges()

    def read(self, start: int, stop: int) -> Rows:
        if sparse.issparse(self.values):
            return read_compressed(vars(self.values), self.values.indptr[start : stop + 1], self.shape[1])
        return as_rows(self.values[start:stop])


class DaskMatrix(Matrix):
    """Passes run as tasks on the array's own blocks."""

    def __init__(self, values: Any) -> None:
        self.values, self.shape = values.rechunk({1: -1}), values.shape

    def ranges(self) -> list[Range]:
        return list(pairwise(np.cumsum([0, *self.values.chunks[0]]).tolist()))

    def read(self, start: int, stop: int) -> Rows:
        return as_rows(self.values[start:stop].compute())

    @property
    def is_ready(self) -> bool:
        return False

    def changed(self, change: Callable[[Rows], Rows]) -> Matrix:
        return DaskMatrix(self.values.map_blocks(lambda block: change(as_rows(block)), meta=self.values._meta))


class StoredMatrix(Matrix):
    """Dense or CSR, in a file. It holds no handle, so it can be sent to a worker."""

    @property
    def shareable(self) -> bool:
        return True

    def __init__(self, path: Path, name: str, shape: tuple[int, int]) -> None:
        self.path, self.name, self.shape = path.absolute(), name, shape
        self._held: dict[Range, Rows] = {}
        self._sent_sample: bytes | None = None  # on a worker, of the file as the sender saw it

    @cached_property
    def size(self) -> int:
        with open_store(self.path) as root:
            element = root[self.name]
            return super().size if is_array(element) else int(element["data"].shape[0])

    @cached_property
    def _ranges(self) -> list[Range]:
        with open_store(self.path) as root:
            element = root[self.name]
            if is_array(element):
                return super().ranges()
            return cut(element["indptr"][:].astype(np.int64), CHUNK_VALUES, CHUNK_ROWS)

    def ranges(self) -> list[Range]:
        return self._ranges

    def read(self, start: int, stop: int) -> Rows:
        self._require_in_reach()
        if self.size > _VALUES_READ_ONCE:
            return self._read(start, stop)
        if (start, stop) not in self._held:
            self._held[start, stop] = self._read(start, stop)
        return self._held[start, stop]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_held": {}, "_sent_sample": sample_of(self.path)}

    def _require_in_reach(self) -> None:
        if self._sent_sample is None:
            return
        found = sample_of(self.path)
        if found != self._sent_sample:
            fault = "has another file at" if found else "cannot read"
            raise ClrseqError(
                f"A Dask worker on {platform.node()} {fault} {self.path}. The input, and TMPDIR for a matrix that is "
                "stored by columns, must be on storage that all workers can read under the same path."
            )
        self._sent_sample = None

    def _read(self, start: int, stop: int) -> Rows:
        with open_store(self.path) as root:
            element = root[self.name]
            if is_array(element):
                return as_rows(read_span(element, start, stop))
            return read_compressed(element, element["indptr"][start : stop + 1], self.shape[1])


class _MemoryByColumns(DeferredMatrix):
    def __init__(self, values: Any) -> None:
        self.values, self.shape = values, values.shape
        self._size = getattr(values, "nnz", values.shape[0] * values.shape[1])

    def _make(self) -> Matrix:
        return MemoryMatrix(self.values.to_memory() if hasattr(self.values, "to_memory") else self.values)


def memory_matrix(values: Any) -> Matrix:
    if getattr(values, "format", None) == "csc":
        return _MemoryByColumns(values)
    return DaskMatrix(values) if hasattr(values, "dask") else MemoryMatrix(values)
