"""Opening a stored matrix, which for CSC means turning it into rows."""

from __future__ import annotations

import tempfile
import weakref
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from ..core.errors import ClrseqError
from ..core.notices import track
from .matrix import DeferredMatrix, Matrix, MemoryMatrix, StoredMatrix, cut, read_compressed
from .store import is_array, open_store

# A CSC matrix is turned into rows this many values at a time.
SLAB_VALUES = 16_000_000


def _transposed(group: Any, shape: tuple[int, int]) -> Matrix:
    """A stored CSC matrix by rows. A large one goes through a scratch file, in bounded memory."""
    offsets = group["indptr"][:].astype(np.int64)
    slabs = cut(offsets, SLAB_VALUES, shape[1])
    if len(slabs) <= 1:
        return MemoryMatrix(read_compressed(group, offsets, shape[0]).T)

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
            return _transposed(root[self.name], self.shape)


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
            return _ByColumns(path, name, (rows, columns), int(element["data"].shape[0]))
        return StoredMatrix(path, name, (rows, columns))
