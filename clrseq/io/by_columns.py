"""Opening a stored matrix, which means turning it into rows if it is stored by columns."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from itertools import product
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from ..core.errors import ClrseqError
from ..core.notices import track
from .matrix import DeferredMatrix, Matrix, MemoryMatrix, StoredMatrix, cut, dense_ranges, read_compressed
from .store import is_array, open_store
from .tall_chunks import BandedMatrix, band_rows

# A CSC matrix is turned into rows this many values at a time.
SLAB_VALUES = 16_000_000
# Inflating each chunk this often in a pass is quicker than writing the whole matrix out.
_MOST_INFLATIONS = 2


def _scratch_matrix(shape: tuple[int, int]) -> StoredMatrix:
    """One whose file is yet to be written, in a folder that lasts as long as it does."""
    scratch = tempfile.TemporaryDirectory(prefix="clrseq-")
    matrix = StoredMatrix(Path(scratch.name, "rows.h5"), "X", shape)
    weakref.finalize(matrix, scratch.cleanup)
    return matrix


def _rechunked(element: Any, block_rows: int) -> Matrix:
    """A dense matrix in a scratch file, with chunks as tall as a block. Each of its own is inflated once."""
    n_rows, n_columns = element.shape
    height, width = element.chunks
    width = min(n_columns, width * max(1, SLAB_VALUES // (height * width)))
    matrix = _scratch_matrix(element.shape)
    with h5py.File(matrix.path, "w", locking=False) as out:
        copy = out.create_dataset("X", element.shape, element.dtype, chunks=(min(block_rows, n_rows), width))
        for top, left in track(list(product(range(0, n_rows, height), range(0, n_columns, width))), "Reading columns"):
            tile = np.s_[top : top + height, left : left + width]
            copy[tile] = element[tile]
    return matrix


def _transposed(group: Any, shape: tuple[int, int]) -> Matrix:
    """A stored CSC matrix by rows. A large one goes through a scratch file, in bounded memory."""
    offsets = group["indptr"][:].astype(np.int64)
    slabs = cut(offsets, SLAB_VALUES, shape[1])
    if len(slabs) <= 1:
        return MemoryMatrix(read_compressed(group, offsets, shape[0]).T)

    matrix = _scratch_matrix(shape)
    by_slab = matrix.path.with_name("slabs.h5")
    lengths = np.zeros(shape[0] + 1, np.int64)
    try:
        with (
            h5py.File(by_slab, "w", locking=False) as parts,
            h5py.File(matrix.path, "w", locking=False) as out,
        ):
            for start, stop in track(slabs, "Reading columns"):
                slab = read_compressed(group, offsets[start : stop + 1], shape[0]).T.tocsr()
                lengths[1:] += np.diff(slab.indptr)
                for name in ("data", "indices", "indptr"):
                    parts[f"{start}/{name}"] = getattr(slab, name)
            out["X/indptr"] = starts = np.cumsum(lengths)
            data = out.create_dataset("X/data", (starts[-1],), slab.dtype)
            indices = out.create_dataset("X/indices", (starts[-1],), np.int32)
            for top, bottom in track(cut(starts, SLAB_VALUES // 2, shape[0]), "Turning columns into rows"):
                blocks = [
                    read_compressed(parts[str(start)], parts[f"{start}/indptr"][top : bottom + 1], stop - start)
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


class _ByColumns(DeferredMatrix):
    def __init__(self, path: Path, name: str, shape: tuple[int, int], size: int) -> None:
        self.path, self.name, self.shape, self._size = path, name, shape, size

    def _make(self) -> Matrix:
        with open_store(self.path) as root:
            element = root[self.name]
            if is_array(element):
                return _rechunked(element, _block_rows(self.shape))
            return _transposed(element, self.shape)


def _block_rows(shape: tuple[int, int]) -> int:
    return dense_ranges(shape)[0][1]


def _dense(path: Path, name: str, element: Any) -> Matrix:
    """A chunk is inflated whole for any row of it, so one that is taller than a block must not be read by blocks."""
    shape = element.shape
    if len(shape) != 2 or not element.size or not element.chunks or element.chunks[0] <= _block_rows(shape):
        return StoredMatrix(path, name, shape)
    height = band_rows(element)
    has_room = shutil.disk_usage(tempfile.gettempdir()).free > 3 * element.size * element.dtype.itemsize
    if has_room and min(element.chunks[0], shape[0]) > _MOST_INFLATIONS * height:
        return _ByColumns(path, name, shape, int(element.size))
    return BandedMatrix(path, name, shape, height)


def stored_matrix(path: Path, name: str) -> Matrix:
    with open_store(path) as root:
        element = root[name]
        if is_array(element):
            return _dense(path, name, element)
        attributes = element.attrs
        layout = str(attributes.get("encoding-type", attributes.get("h5sparse_format")))
        if "csr" not in layout and "csc" not in layout:
            raise ClrseqError(f"{name} in {path} is not a dense, CSR or CSC matrix. Write it again with anndata.")
        rows, columns = map(int, attributes.get("shape", attributes.get("h5sparse_shape")))
        if "csc" in layout:
            return _ByColumns(path, name, (rows, columns), int(element["data"].shape[0]))
        return StoredMatrix(path, name, (rows, columns))
