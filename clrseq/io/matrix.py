"""An expression matrix that is read a range of rows at a time, wherever it lives."""

from __future__ import annotations

import tempfile
import weakref
from abc import ABC, abstractmethod
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from ..arrays import Array, Rows
from ..errors import ClrseqError
from ..feedback import track
from .store import is_array, open_store

CHUNK_VALUES = 4_000_000
CHUNK_ROWS = 4096
# A CSC matrix is turned into rows this many values at a time.
SLAB_VALUES = 16_000_000

Range = tuple[int, int]


def cut(offsets: Array, most_values: int, most_rows: int) -> list[Range]:
    """Consecutive ranges of rows, given where each row's values start."""
    bounds, count = [0], len(offsets) - 1
    while (start := bounds[-1]) < count:
        stop = int(np.searchsorted(offsets, int(offsets[start]) + most_values, side="right")) - 1
        bounds.append(min(max(stop, start + 1), start + most_rows, count))
    return list(pairwise(bounds))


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


def _read_compressed(group: Any, offsets: Array, width: int) -> sparse.csr_matrix:
    span = slice(int(offsets[0]), int(offsets[-1]))
    return _compressed(group["data"][span], group["indices"][span], offsets, width)


def as_rows(block: Any) -> Rows:
    """Any block of a matrix as floats, dense or canonical CSR."""
    if sparse.issparse(block):
        block = block.tocsr()
        return _compressed(block.data, block.indices, block.indptr, block.shape[1])
    block = np.asarray(block)
    return block.astype(_float_type(block.dtype), copy=False)


class Matrix(ABC):
    shape: tuple[int, int]
    # Whether another process can read it for itself.
    shareable = False

    def ranges(self) -> list[Range]:
        return cut(np.arange(self.shape[0] + 1) * self.shape[1], CHUNK_VALUES, CHUNK_ROWS)

    @abstractmethod
    def read(self, start: int, stop: int) -> Rows:
        """Callers must not change what they get: it may be a view."""


class MemoryMatrix(Matrix):
    """A NumPy or SciPy matrix, or anything else that slices by rows."""

    def __init__(self, values: Any) -> None:
        if getattr(values, "format", None) == "csc" and hasattr(values, "to_memory"):
            values = values.to_memory()
        self.values = values.tocsr() if sparse.issparse(values) else values
        self.shape = values.shape

    def ranges(self) -> list[Range]:
        if sparse.issparse(self.values):
            return cut(self.values.indptr.astype(np.int64), CHUNK_VALUES, CHUNK_ROWS)
        return super().ranges()

    def read(self, start: int, stop: int) -> Rows:
        if sparse.issparse(self.values):
            return _read_compressed(vars(self.values), self.values.indptr[start : stop + 1], self.shape[1])
        return as_rows(self.values[start:stop])


class DaskMatrix(Matrix):
    """Passes run as tasks on the array's own blocks."""

    def __init__(self, values: Any) -> None:
        self.values, self.shape = values.rechunk({1: -1}), values.shape

    def ranges(self) -> list[Range]:
        return list(pairwise(np.cumsum([0, *self.values.chunks[0]]).tolist()))

    def read(self, start: int, stop: int) -> Rows:
        return as_rows(self.values[start:stop].compute())


class StoredMatrix(Matrix):
    """Dense or CSR, in a file. It holds no handle, so it can be sent to a worker."""

    shareable = True

    def __init__(self, path: Path, name: str, shape: tuple[int, int]) -> None:
        self.path, self.name, self.shape = path.absolute(), name, shape

    def ranges(self) -> list[Range]:
        with open_store(self.path) as root:
            if is_array(element := root[self.name]):
                return super().ranges()
            return cut(element["indptr"][:].astype(np.int64), CHUNK_VALUES, CHUNK_ROWS)

    def read(self, start: int, stop: int) -> Rows:
        with open_store(self.path) as root:
            if is_array(element := root[self.name]):
                return as_rows(element[start:stop])
            return _read_compressed(element, element["indptr"][start : stop + 1], self.shape[1])


def _transposed(group: Any, shape: tuple[int, int]) -> Matrix:
    """A stored CSC matrix by rows. A large one goes through a scratch file, in bounded memory."""
    offsets = group["indptr"][:].astype(np.int64)
    slabs = cut(offsets, SLAB_VALUES, shape[1])
    if len(slabs) <= 1:
        return MemoryMatrix(_read_compressed(group, offsets, shape[0]).T)

    scratch = tempfile.TemporaryDirectory(prefix="clrseq-")
    matrix = StoredMatrix(Path(scratch.name, "rows.h5"), "X", shape)
    weakref.finalize(matrix, scratch.cleanup)
    by_slab, lengths = Path(scratch.name, "slabs.h5"), np.zeros(shape[0] + 1, np.int64)
    try:
        with (
            h5py.File(by_slab, "w", locking=False) as parts,
            h5py.File(matrix.path, "w", locking=False) as out,
        ):
            for start, stop in track(slabs, "Reading columns"):
                slab = _read_compressed(group, offsets[start : stop + 1], shape[0]).T.tocsr()
                lengths[1:] += np.diff(slab.indptr)
                for name in ("data", "indices", "indptr"):
                    parts[f"{start}/{name}"] = getattr(slab, name)
            out["X/indptr"] = starts = np.cumsum(lengths)
            data = out.create_dataset("X/data", (starts[-1],), slab.dtype)
            indices = out.create_dataset("X/indices", (starts[-1],), np.int32)
            for top, bottom in track(cut(starts, SLAB_VALUES // 2, shape[0]), "Turning columns into rows"):
                blocks = [
                    _read_compressed(parts[str(start)], parts[f"{start}/indptr"][top : bottom + 1], stop - start)
                    for start, stop in slabs
                ]
                rows, span = sparse.hstack(blocks, format="csr"), slice(starts[top], starts[bottom])
                data[span], indices[span] = rows.data, rows.indices
    except OSError as error:
        raise ClrseqError(
            f"Could not turn the CSC matrix into rows in {tempfile.gettempdir()} ({error}). "
            "Set TMPDIR to a disk with room for the uncompressed matrix twice over."
        ) from error
    by_slab.unlink()
    return matrix


def stored_matrix(path: Path, name: str) -> Matrix:
    with open_store(path) as root:
        element = root[name]
        if is_array(element):
            return StoredMatrix(path, name, element.shape)
        attributes = element.attrs
        layout = str(attributes.get("encoding-type", attributes.get("h5sparse_format")))
        if "csr" not in layout and "csc" not in layout:
            raise ClrseqError(f"{name} in {path} is not a dense, CSR or CSC matrix. Write it again with anndata.")
        rows, columns = map(int, attributes.get("shape", attributes.get("h5sparse_shape")))
        if "csc" in layout:
            return _transposed(element, (rows, columns))
        return StoredMatrix(path, name, (rows, columns))


def memory_matrix(values: Any) -> Matrix:
    return DaskMatrix(values) if hasattr(values, "dask") else MemoryMatrix(values)
