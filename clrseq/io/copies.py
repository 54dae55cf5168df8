"""Copies of an input, in the HDF5 file that will gain the results."""

from __future__ import annotations

import os
import threading
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from ..core.notices import log
from .atomic import claim_room, flush_to_disk, require_room
from .dataset import Dataset, MemoryDataset, Tabulated
from .matrix import CHUNK_VALUES
from .store import element_writer, is_array, open_store, quiet_anndata, read_element
from .update import stored_size

if TYPE_CHECKING:
    from anndata import AnnData


_COPY_BYTES = 1 << 24


def _write_tabulated(table: Tabulated, path: Path) -> None:
    parts = {name: part for name, part in vars(table).items() if part is not None}
    claim_room(path, stored_size(parts))
    with h5py.File(path, "w", locking=False) as root:
        root.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
        for name, part in parts.items():
            element_writer().write(root, name, part)


def write_anndata(adata: AnnData, path: Path) -> None:
    import anndata

    parts = [adata.X, adata.obs, adata.var, adata.obsm, adata.varm, adata.obsp, adata.uns]
    parts += [adata.layers[name] for name in adata.layers if name] + ([adata.raw.X, adata.raw.var] if adata.raw else [])
    claim_room(path, sum(map(stored_size, parts)))
    with quiet_anndata(), anndata.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad(path, convert_strings_to_categoricals=False)


def copy_bytes(source: Path, draft: Path, cancelled: threading.Event) -> None:
    with source.open("rb", buffering=0) as reader, draft.open("r+b") as writer:
        # Where the kernel can copy, it is faster, and instant on disks that share blocks between files.
        with suppress(OSError, AttributeError):
            while not cancelled.is_set() and os.copy_file_range(reader.fileno(), writer.fileno(), _COPY_BYTES):
                pass
        while not cancelled.is_set() and writer.write(reader.read(_COPY_BYTES)):
            pass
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


def _copy_array(element: Any, target: h5py.Group, name: str) -> None:
    copy = target.create_dataset(name, element.shape, element.dtype)
    step = max(1, CHUNK_VALUES * element.shape[0] // max(element.size, 1))
    for start in range(0, element.shape[0], step):
        copy[start : start + step] = element[start : start + step]
    _copy_attributes(element, copy)


def _convert_zarr(source: Any, target: h5py.Group) -> None:
    """Copy a zarr tree into HDF5, a block of each array at a time."""
    import anndata

    _copy_attributes(source, target)
    for name, element in source.members():
        encoding = (element.attrs.get("encoding-type"), element.attrs.get("encoding-version"))
        if not is_array(element) and encoding != ("dataframe", "0.1.0"):
            _convert_zarr(element, target.create_group(name))
        elif is_array(element) and element.dtype.kind in "biufc" and element.ndim:
            _copy_array(element, target, name)
        else:
            with quiet_anndata(), anndata.settings.override(allow_write_nullable_strings=True):
                anndata.io.write_elem(target, name, read_element(element))


def convert(dataset: Dataset, draft: Path) -> None:
    if isinstance(dataset, MemoryDataset) and isinstance(dataset.adata, Tabulated):
        _write_tabulated(dataset.adata, draft)
    elif isinstance(dataset, MemoryDataset):
        if not dataset.is_table:
            log.info("%s has the layout of anndata before 0.7; the output has today's.", dataset.name)
        write_anndata(dataset.adata, draft)
    elif dataset.path:
        with open_store(dataset.path) as source:
            size = _zarr_size(source)
        claim_room(draft, size)
        with h5py.File(draft, "w", locking=False) as target, open_store(dataset.path) as source:
            _convert_zarr(source, target)


def copy_annotations(dataset: Dataset, draft: Path, slots: Collection[str]) -> None:
    """obs and var, and these elements of obsm, varm and uns."""
    import anndata

    kept: dict[str, dict] = {"obsm": {}, "varm": {}, "uns": {}}
    for container, key in (slot.split("/", 1) for slot in slots):
        if container in kept and key in dataset.keys(container):
            kept[container][key] = dataset.get(container, key)
    with quiet_anndata():
        write_anndata(anndata.AnnData(obs=dataset.obs().copy(), var=dataset.var().copy(), **kept), draft)


def _stored_elsewhere(group: h5py.Group, seen: set) -> Iterator[str]:
    for name in group:
        link, element = group.get(name, getlink=True), None
        with suppress(KeyError, OSError, RuntimeError):  # a link that leads nowhere stays as it is
            element = group[name]
        if element is None or isinstance(link, h5py.SoftLink):
            continue
        if isinstance(link, h5py.ExternalLink) or (is_array(element) and (element.is_virtual or element.external)):
            yield name
        elif isinstance(element, h5py.Group) and element.id not in seen:
            seen.add(element.id)
            yield from (f"{name}/{inner}" for inner in _stored_elsewhere(element, seen))


def _copy_element(element: Any, target: h5py.Group, name: str, draft: Path) -> None:
    if not is_array(element):
        group = target.create_group(name)
        group.attrs.update(element.attrs)
        for key, member in element.items():
            if member is not None:
                _copy_element(member, group, key, draft)
        return
    require_room(draft, element.nbytes)
    if element.is_virtual or element.external:
        _copy_array(element, target, name)
    else:
        element.file.copy(element, target, name)


def take_in_linked(source: Path, draft: Path) -> None:
    """Replace what other files hold with a copy, since a link from the input's folder may lead nowhere from here."""
    with open_store(source) as root:
        names = list(_stored_elsewhere(root, set()))
    for name in names:
        with h5py.File(source, "r") as root, h5py.File(draft, "r+", locking=False) as target:
            del target[name]
            _copy_element(root[name], target, name, draft)
