"""Changes to an AnnData's elements, and how they are made in memory and in an HDF5 file."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from ..core.arrays import Array
from ..core.errors import ClrseqError
from .dataset import column_order
from .layers import Layer
from .store import element_writer

if TYPE_CHECKING:
    from anndata import AnnData

_ELEMENT_BYTES = 8192
# HDF5 gives a group's header 64 kB, and each name takes 16 bytes of it.
_MOST_NAMES_IN_HEADER = 4000


class Deferred(NamedTuple):
    """A large value that is made only as it is written."""

    make: Callable[[], Array]
    size: int


@dataclass
class Update:
    """Slots are paths such as `obs/clr_predicted`."""

    remove: list[str] = field(default_factory=list)
    keep: list[str] = field(default_factory=list)  # even in a file of results only
    add: dict[str, Any] = field(default_factory=dict)
    layers: list[Layer] = field(default_factory=list)
    # Yields (index of the layer, its next rows), for all layers in one pass over the data.
    layer_blocks: Callable[[], Iterable[tuple[int, Array]]] = list

    def stored_size(self) -> int:
        return sum(layer.stored_size for layer in self.layers) + sum(stored_size(value) for value in self.add.values())

    def _fill_layers(self, targets: Sequence[Any]) -> None:
        filled = [0] * len(targets)
        for index, block in self.layer_blocks() if targets else []:
            targets[index][filled[index] : filled[index] + block.size] = block.ravel()
            filled[index] += block.size

    def apply_in_memory(self, adata: AnnData) -> None:
        # Everything that can fail comes before the first change.
        data = [np.empty(layer.size, np.float32) for layer in self.layers]
        self._fill_layers(data)
        values = {slot: _made(value) for slot, value in self.add.items()}
        values |= {f"layers/{layer.name}": layer.in_memory(each) for layer, each in zip(self.layers, data, strict=True)}

        for slot in self.remove:
            container, key = slot.split("/", 1)
            if key in getattr(adata, container):
                del getattr(adata, container)[key]
        for slot, value in values.items():
            container, *parents, key = slot.split("/")
            target = getattr(adata, container)
            for parent in parents:
                target = target[parent]
            target[key] = value

    def apply_in_file(self, root: h5py.File) -> None:
        places = {slot: slot.rsplit("/", 1) for slot in [*self.remove, *self.add]}
        # Removing first lets HDF5 reuse the room.
        for parent, key in places.values():
            group = _container(root, parent)
            if key in group:
                del group[key]
        for table in ("obs", "var"):
            changed = {key for parent, key in places.values() if parent == table}
            if changed:
                kept = [name for name in column_order(root[table]) if name not in changed]
                added = [key for parent, key in map(places.__getitem__, self.add) if parent == table]
                _set_column_order(root, table, kept + added)
        writer = element_writer()
        for slot, value in self.add.items():
            parent, key = places[slot]
            value = _made(value)
            # The tables of anndata 0.7 cannot hold today's categorical columns.
            if isinstance(value, pd.Categorical) and _is_old_table(root[parent]):
                value = np.where(value.isna(), "", value.astype(object))
            writer.write(root[parent], key, value)
        self._fill_layers([layer.in_file(_container(root, "layers")) for layer in self.layers])


def _container(root: h5py.File, name: str) -> h5py.Group:
    top = name.split("/")[0]
    if isinstance(root.get(top, getlink=True), h5py.ExternalLink):
        raise ClrseqError(f"{top} is a link to another file, which we will not change. Write the AnnData anew.")
    if name not in root:
        root.create_group(name).attrs.update({"encoding-type": "dict", "encoding-version": "0.1.0"})
    return root[name]


def _set_column_order(root: h5py.File, table: str, names: list[str]) -> None:
    if len(names) > _MOST_NAMES_IN_HEADER:
        # Only a group that tracks its order keeps a large attribute outside its header.
        old, new = root[table], root.create_group(None, track_order=True)
        new.attrs.update({name: value for name, value in old.attrs.items() if name != "column-order"})
        for name in old:
            new[name] = old[name]
        del root[table]
        root[table] = new
    root[table].attrs["column-order"] = np.array(names, dtype=h5py.string_dtype())


def _is_old_table(group: h5py.Group) -> bool:
    version = np.ravel(group.attrs.get("encoding-version", ""))[0]
    return "column-order" in group.attrs and version in ("0.1.0", b"0.1.0")


def _made(value: Any) -> Any:
    return portable(value.make() if isinstance(value, Deferred) else value)


def stored_size(value: Any) -> int:
    """A generous estimate of the bytes that a value takes in HDF5."""
    if isinstance(value, Deferred):
        return _ELEMENT_BYTES + value.size
    if isinstance(value, pd.DataFrame):
        numbers = np.array([isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in value.dtypes], bool)
        others = [value.index, *(value.iloc[:, place] for place in np.flatnonzero(~numbers))]
        return _ELEMENT_BYTES + int(numbers.sum()) * (_ELEMENT_BYTES + 8 * len(value)) + sum(map(stored_size, others))
    if isinstance(value, Mapping):
        return _ELEMENT_BYTES + sum(stored_size(item) for item in value.values())
    if sparse.issparse(value):
        return 4 * _ELEMENT_BYTES + 16 * value.nnz + 8 * max(value.shape)
    if isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        return _ELEMENT_BYTES + 8 * len(value) + stored_size(value.dtype.categories)
    array = np.asarray(value)
    if array.dtype.kind not in "OU":
        return _ELEMENT_BYTES + array.nbytes
    items = array.ravel().tolist()
    is_text = pd.api.types.infer_dtype(array, skipna=False) == "string"
    return _ELEMENT_BYTES + len("".join(items if is_text else map(str, items))) + 48 * array.size


def portable(value: Any) -> Any:
    """Text as plain object arrays and no None, which every anndata and pandas can write and read."""
    if isinstance(value, dict):
        return {key: portable(item) for key, item in value.items() if item is not None}
    if isinstance(value, pd.DataFrame):
        is_text = pd.api.types.is_string_dtype
        text = {name: object for name, kind in value.dtypes.items() if is_text(kind) and kind != np.dtype(object)}
        table = value.copy(deep=False)
        table.index = pd.RangeIndex(len(table))
        return table.astype(text) if text else table
    if isinstance(value, list | tuple):
        return np.array(value, dtype=object if all(isinstance(item, str) for item in value) else None)
    return value
