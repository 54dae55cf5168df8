"""Where results go: into the AnnData itself, or into a copy of its file."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import h5py

from ..core.errors import ClrseqError
from ..core.notices import log
from .atomic import check_writable, claim_room, replacing
from .copies import convert, copy_annotations, copy_bytes, take_in_linked, write_anndata
from .dataset import Dataset, MemoryDataset, PathLike, fingerprint
from .store import is_zarr
from .update import Update

if TYPE_CHECKING:
    from anndata import AnnData


def _require_h5ad_name(path: Path) -> None:
    if path.suffix.lower() != ".h5ad":
        raise ClrseqError(f"The output is an HDF5 AnnData, so its name must end in .h5ad, not {path.name!r}.")


def check_new_anndata(path: Path, source: Path | None = None) -> None:
    _require_h5ad_name(path)
    if source is not None and path.exists() and path.samefile(source):
        raise ClrseqError(f"{path} is the input file, which this would replace. Choose another name.")
    check_writable(path)


def save_anndata(adata: AnnData, path: Path) -> None:
    with replacing(path) as draft:
        write_anndata(adata, draft)


def _target(source: Path, is_table: bool, output: PathLike | None, inplace: bool) -> Path:
    if output is not None and inplace:
        raise ClrseqError("Give -o OUT.h5ad or --inplace, not both.")
    if output is None:
        if is_table:
            raise ClrseqError(f"{source} is a table or a 10x matrix, which cannot hold results. Give -o OUT.h5ad.")
        if is_zarr(source):
            raise ClrseqError("A zarr store cannot be replaced safely in one step. Give -o OUT.h5ad.")
        return source
    target = Path(output)
    _require_h5ad_name(target)
    if target.exists() and target.samefile(source):
        raise ClrseqError(f"{target} is the input file. To add the results to it, give --inplace instead of -o.")
    return target


@contextmanager
def destination(
    dataset: Dataset, output: PathLike | None, inplace: bool, results_only: bool = False
) -> Iterator[Callable[[Update], None]]:
    """Give the function that stores an update. An unwritable output fails on entry, before any work.

    An AnnData in memory is changed directly. A file is copied, byte for byte and while the work goes on,
    and the update is added to the copy, so every element survives whether or not anndata knows it.
    """
    source = dataset.path
    if results_only and (source is None or output is None):
        raise ClrseqError("--results-only makes a new file from an input file. Give the input's path, and -o OUT.h5ad.")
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

    as_bytes = not results_only and not isinstance(dataset, MemoryDataset) and not is_zarr(source)
    cancelled = threading.Event()
    with replacing(_target(source, dataset.is_table, output, inplace)) as draft, ThreadPoolExecutor(1) as background:
        copying = background.submit(copy_bytes, source, draft, cancelled) if as_bytes else None

        def store(update: Update) -> None:
            if results_only:
                copy_annotations(dataset, draft, update.keep)
            elif copying is None:
                convert(dataset, draft)
            else:
                copying.result()
                if not inplace:
                    take_in_linked(source, draft)
            claim_room(draft, update.stored_size())
            with h5py.File(draft, "r+", locking=False) as root:
                update.apply_in_file(root)
            if fingerprint(source) != dataset.opened_as:
                raise ClrseqError(f"Another program changed {source} meanwhile; nothing was written. Run again.")

        try:
            yield store
        finally:
            cancelled.set()
