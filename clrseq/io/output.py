"""Where results go: into the AnnData itself, or into a copy of its file."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from ..errors import ClrseqError
from ..feedback import log
from .atomic import check_writable, claim_room, flush_to_disk, replacing
from .dataset import Dataset, MemoryDataset, PathLike, fingerprint
from .matrix import CHUNK_VALUES
from .store import is_array, is_zarr, open_store, quiet_anndata, read_element
from .update import Update, stored_size

if TYPE_CHECKING:
    from anndata import AnnData

_COPY_BYTES = 1 << 24


def _require_h5ad_name(path: Path) -> None:
    if path.suffix.lower() != ".h5ad":
        raise ClrseqError(f"The output is an HDF5 AnnData, so its name must end in .h5ad, not {path.name!r}.")


def _write_anndata(adata: AnnData, path: Path) -> None:
    import anndata

    parts = [adata.X, adata.obs, adata.var, adata.obsm, adata.varm, adata.obsp, adata.uns]
    parts += [adata.layers[name] for name in adata.layers if name] + ([adata.raw.X, adata.raw.var] if adata.raw else [])
    claim_room(path, sum(map(stored_size, parts)))
    with quiet_anndata(), anndata.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad(path, convert_strings_to_categoricals=False)


def check_new_anndata(path: Path, source: Path | None = None) -> None:
    _require_h5ad_name(path)
    if source is not None and path.exists() and path.samefile(source):
        raise ClrseqError(f"{path} is the input file, which this would replace. Choose another name.")
    check_writable(path)


def save_anndata(adata: AnnData, path: Path) -> None:
    with replacing(path) as draft:
        _write_anndata(adata, draft)


def _copy_bytes(source: Path, draft: Path, cancelled: threading.Event) -> None:
    with source.open("rb", buffering=0) as reader, draft.open("r+b") as writer:
        # Where the kernel can copy, it is faster, and instant on disks that share blocks between files.
        with suppress(OSError, AttributeError):
            while not cancelled.is_set() and os.copy_file_range(reader.fileno(), writer.fileno(), _COPY_BYTES):
                pass
        while not cancelled.is_set() and (block := reader.read(_COPY_BYTES)):
            writer.write(block)
    if not cancelled.is_set():
        flush_to_disk(draft)


def _copy_attributes(source: Any, target: Any) -> None:
    for name, value in source.attrs.items():
        is_text = isinstance(value, list) and all(isinstance(item, str) for item in value)
        if value is not None and not isinstance(value, dict):
            target.attrs[name] = np.array(value, dtype=h5py.string_dtype()) if is_text else value


def _zarr_size(element: Any) -> int:
    """Uncompressed, allowing 100 bytes for each string."""
    if is_array(element):
        count = int(element.size)  # zarr 3.1 gives a float for a scalar
        return stored_size(0) + count * (element.dtype.itemsize if element.dtype.kind in "biufc" else 100)
    return stored_size({}) + sum(_zarr_size(member) for _, member in element.members())


def _convert_zarr(source: Any, target: h5py.Group) -> None:
    """Copy a zarr tree into HDF5, a block of each array at a time."""
    import anndata

    _copy_attributes(source, target)
    for name, element in source.members():
        encoding = (element.attrs.get("encoding-type"), element.attrs.get("encoding-version"))
        if not is_array(element) and encoding != ("dataframe", "0.1.0"):
            _convert_zarr(element, target.create_group(name))
        elif is_array(element) and element.dtype.kind in "biufc" and element.ndim:
            copy = target.create_dataset(name, element.shape, element.dtype)
            step = max(1, CHUNK_VALUES * element.shape[0] // max(element.size, 1))
            for start in range(0, element.shape[0], step):
                copy[start : start + step] = element[start : start + step]
            _copy_attributes(element, copy)
        else:
            with quiet_anndata(), anndata.settings.override(allow_write_nullable_strings=True):
                anndata.io.write_elem(target, name, read_element(element))


def _convert(dataset: Dataset, draft: Path) -> None:
    if isinstance(dataset, MemoryDataset):
        log.info("%s has the layout of anndata before 0.7; the output has today's.", dataset.name)
        _write_anndata(dataset.adata, draft)
    elif dataset.path:
        with open_store(dataset.path) as source:
            size = _zarr_size(source)
        claim_room(draft, size)
        with h5py.File(draft, "w", locking=False) as target, open_store(dataset.path) as source:
            _convert_zarr(source, target)


def _target(source: Path, output: PathLike | None, inplace: bool) -> Path:
    if output is not None and inplace:
        raise ClrseqError("Give -o OUT.h5ad or --inplace, not both.")
    if output is None:
        if is_zarr(source):
            raise ClrseqError("A zarr store cannot be replaced safely in one step. Give -o OUT.h5ad.")
        return source
    _require_h5ad_name(target := Path(output))
    if target.exists() and target.samefile(source):
        raise ClrseqError(f"{target} is the input file. To add the results to it, give --inplace instead of -o.")
    return target


@contextmanager
def destination(dataset: Dataset, output: PathLike | None, inplace: bool) -> Iterator[Callable[[Update], None]]:
    """Give the function that stores an update. An unwritable output fails on entry, before any work.

    An AnnData in memory is changed directly. A file is copied, byte for byte and while the work goes on,
    and the update is added to the copy, so every element survives whether or not anndata knows it.
    """
    source = dataset.path
    if source is None:
        if output is not None or inplace:
            raise ClrseqError("output and inplace are for files. An AnnData is updated in memory.")
        assert isinstance(dataset, MemoryDataset)
        if dataset.adata.is_view and dataset.adata.isbacked:
            raise ClrseqError("A slice of a backed AnnData cannot hold results. Call .to_memory() on it first.")
        if dataset.adata.is_view:
            log.warning("This AnnData is a view, so the results go to it and not to its parent. Keep it in a variable.")
        yield lambda update: update.apply_in_memory(dataset.adata)
        return
    if output is None and not inplace:
        yield lambda update: None
        return

    as_bytes, cancelled = not is_zarr(source) and not isinstance(dataset, MemoryDataset), threading.Event()
    with replacing(_target(source, output, inplace)) as draft, ThreadPoolExecutor(1) as background:
        copying = background.submit(_copy_bytes, source, draft, cancelled) if as_bytes else None

        def store(update: Update) -> None:
            copying.result() if copying else _convert(dataset, draft)
            claim_room(draft, update.stored_size())
            with h5py.File(draft, "r+", locking=False) as root:
                update.apply_in_file(root)
            if fingerprint(source) != dataset.opened_as:
                raise ClrseqError(f"Another program changed {source} meanwhile; nothing was written. Run again.")

        try:
            yield store
        finally:
            cancelled.set()
