"""Reading rows of an HDF5 dataset on several threads at once.

h5py reads and inflates under one lock. Plain and gzipped datasets are read here without it; any other goes to h5py.
"""

from __future__ import annotations

import math
from itertools import product
from pathlib import Path
from typing import Any

import deflate
import h5py
import numpy as np

from ..core.arrays import Array

_GZIP, _SHUFFLE = h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE


def _filters(dataset: h5py.Dataset) -> list[int]:
    properties = dataset.id.get_create_plist()
    return [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]


def _inflated(dataset: h5py.Dataset, start: int, stop: int, is_shuffled: bool) -> Array | None:
    """None where a chunk was never written, or was stored without its filters."""
    chunk = dataset.chunks
    dtype = dataset.dtype
    size = math.prod(chunk) * dtype.itemsize
    top = start - start % chunk[0]
    wanted = (stop - top, *dataset.shape[1:])
    # Whole chunks fit in this, edges included.
    whole = np.empty([math.ceil(length / step) * step for length, step in zip(wanted, chunk, strict=True)], dtype)
    for corner in product(*(range(0, length, step) for length, step in zip(wanted, chunk, strict=True))):
        try:
            skipped, packed = dataset.id.read_direct_chunk((top + corner[0], *corner[1:]))
            content = None if skipped else np.frombuffer(deflate.zlib_decompress(packed, size), np.uint8)
        except (OSError, RuntimeError, ValueError, deflate.DeflateError):
            content = None
        if content is None or len(content) != size:
            return None
        if is_shuffled:
            content = content.reshape(dtype.itemsize, -1).T.copy()
        place = tuple(slice(first, first + step) for first, step in zip(corner, chunk, strict=True))
        whole[place] = content.view(dtype).reshape(chunk)
    return np.ascontiguousarray(whole[tuple(map(slice, wanted))][start - top :])


def _from_file(dataset: h5py.Dataset, start: int, stop: int) -> Array | None:
    offset = dataset.id.get_offset()
    if offset is None or dataset.file.driver != "sec2" or dataset.file.userblock_size:
        return None
    rows = np.empty((stop - start, *dataset.shape[1:]), dataset.dtype)
    with Path(dataset.file.filename).open("rb", buffering=0) as file:
        file.seek(offset + start * rows[:1].nbytes)
        return rows if file.readinto(rows.data.cast("B")) == rows.nbytes else None


def read_span(element: Any, start: int, stop: int) -> Array:
    """`element[start:stop]`, for HDF5 or zarr."""
    rows, stop = None, min(stop, element.shape[0])
    is_plain = isinstance(element, h5py.Dataset) and element.dtype.kind in "iuf" and element.dtype.isnative
    if is_plain and start < stop and element.size and element.id.get_type() == h5py.h5t.py_create(element.dtype):
        if element.chunks is None:
            rows = _from_file(element, start, stop)
        elif _filters(element) in ([_GZIP], [_SHUFFLE, _GZIP]):
            rows = _inflated(element, start, stop, _SHUFFLE in _filters(element))
    return element[start:stop] if rows is None else rows
