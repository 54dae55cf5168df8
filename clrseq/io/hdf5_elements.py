"""The plain elements of an .h5ad file, read and written through HDF5's own interface.

A fit is some hundreds of small elements for each group. anndata takes a millisecond for each, and half a second to
import. So arrays, scalars, dictionaries, categories and tables are handled here, in anndata's on-disk format. Any other
element goes to the function that the caller gives.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import h5py
import numpy as np
import pandas as pd
from h5py import h5a, h5d, h5g, h5o, h5p, h5s, h5t

from ..core.arrays import Array

_TEXT = h5py.string_dtype()
_NUMBERS = "biuf"
_LONG = 1000
_DICTIONARY = ("dict", "0.1.0")
_CATEGORIES = ("categorical", "0.2.0")
_TABLE = ("dataframe", "0.2.0")


@cache
def _stored_type(dtype: np.dtype) -> h5t.TypeID:
    return h5t.py_create(_TEXT if dtype.kind == "O" else dtype, logical=True)


@cache
def _memory_type(dtype: np.dtype) -> h5t.TypeID:
    return h5t.py_create(_TEXT if dtype.kind == "O" else dtype)


def _is_text(stored: h5t.TypeID) -> bool:
    return isinstance(stored, h5t.TypeStringID) and stored.is_variable_str()


def _is_long_text(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind == "O" and values.ndim == 1 and len(values) > _LONG


def _text_attribute(element: Any, name: bytes) -> str | None:
    if not h5a.exists(element, name):
        return None
    attribute = h5a.open(element, name)
    if attribute.shape != () or not _is_text(attribute.get_type()):
        return None
    value = np.empty((), _TEXT)
    attribute.read(value, _memory_type(_TEXT))
    return value.item().decode()


def _encoding(element: Any) -> tuple[str | None, str | None]:
    return _text_attribute(element, b"encoding-type"), _text_attribute(element, b"encoding-version")


def _read_array(dataset: h5d.DatasetID) -> Any:
    """None unless it holds plain numbers or text."""
    shape = dataset.shape
    is_text = _is_text(dataset.get_type())
    dtype = _TEXT if is_text else dataset.dtype
    if shape is None or not (is_text or (dtype.kind in _NUMBERS and dtype.metadata is None)):
        return None
    values = np.zeros(shape, dtype)
    if values.size:
        dataset.read(h5s.ALL, h5s.ALL, values, _memory_type(dtype))
    if is_text:
        values = np.fromiter(map(bytes.decode, values.ravel().tolist()), object, values.size).reshape(shape)
    return values if shape else values.item()


class Reader:
    """For one open file. An array of text that several elements link to is read once."""

    def __init__(self, otherwise: Callable[[Any], Any]) -> None:
        self._otherwise = otherwise
        self._texts: dict[h5d.DatasetID, Array] = {}

    def read(self, element: h5py.Group | h5py.Dataset) -> Any:
        return self._any(element.id)

    def _any(self, element: Any) -> Any:
        return self._array(element) if isinstance(element, h5d.DatasetID) else self._group(element)

    def _array(self, dataset: h5d.DatasetID) -> Any:
        if dataset in self._texts:
            return self._texts[dataset].copy()
        values = _read_array(dataset)
        if _is_long_text(values):
            self._texts[dataset] = values
        return self._otherwise(h5py.Dataset(dataset)) if values is None else values

    def _group(self, element: h5g.GroupID) -> Any:
        def member(name: str) -> Any:
            return self._any(h5o.open(element, name.encode()))

        encoding, group = _encoding(element), h5py.Group(element)
        if encoding == _DICTIONARY:
            return {name: member(name) for name in group}
        if encoding == _CATEGORIES:
            return pd.Categorical.from_codes(member("codes"), member("categories"), bool(group.attrs["ordered"]))
        index = _text_attribute(element, b"_index") if encoding == _TABLE else None
        names = group.attrs.get("column-order") if index else None
        if index is None or not isinstance(names, np.ndarray) or (names.size and names.dtype.kind != "O"):
            return self._otherwise(group)
        table = pd.DataFrame({name: member(name) for name in names}, index=member(index), copy=False)
        table.index.name = None if index == "_index" else index
        return table


@cache
def _properties() -> tuple[h5p.PropID, h5p.PropID]:
    """For a link and for a dataset, as h5py sets them."""
    link, dataset = h5p.create(h5p.LINK_CREATE), h5p.create(h5p.DATASET_CREATE)
    link.set_char_encoding(h5t.CSET_UTF8)
    dataset.set_obj_track_times(False)
    return link, dataset


def _mark(element: Any, encoding: tuple[str, str]) -> None:
    space = h5s.create(h5s.SCALAR)
    for name, text in zip((b"encoding-type", b"encoding-version"), encoding, strict=True):
        h5a.create(element, name, _stored_type(_TEXT), space).write(np.array(text, _TEXT), _memory_type(_TEXT))


def _write_array(parent: h5g.GroupID, name: str, values: Array, encoding: str) -> h5d.DatasetID:
    link, settings = _properties()
    space = h5s.create_simple(values.shape)
    dataset = h5d.create(parent, name.encode(), _stored_type(values.dtype), space, dcpl=settings, lcpl=link)
    if values.size:
        dataset.write(h5s.ALL, h5s.ALL, np.asarray(values, order="C"), _memory_type(values.dtype))
    _mark(dataset, (encoding, "0.2.0"))
    return dataset


def _new_group(parent: h5g.GroupID, name: str, encoding: tuple[str, str]) -> h5g.GroupID:
    group = h5g.create(parent, name.encode(), lcpl=_properties()[0])
    _mark(group, encoding)
    return group


def _are_plain_names(names: Any) -> bool:
    return all(type(name) is str and "/" not in name and name not in ("", ".", "_index") for name in names)


def _is_plain_table(table: pd.DataFrame) -> bool:
    names = [*table.columns, *([] if table.index.name is None else [table.index.name])]
    return _are_plain_names(names) and len(set(names)) == len(names) and table.index.nlevels == 1


def _values_of(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


class Writer:
    """For one open file. A long array of text that recurs, as the genes' names do, is stored once and linked to."""

    def __init__(self, otherwise: Callable[[h5py.Group, str, Any], None]) -> None:
        self._otherwise = otherwise
        self._texts: dict[tuple, h5d.DatasetID] = {}

    def write(self, parent: h5py.Group, name: str, value: Any) -> None:
        """The name must be free."""
        self._any(parent.id, name, value)

    def _text_array(self, parent: h5g.GroupID, name: str, values: Array) -> None:
        content = tuple(values.tolist()) if _is_long_text(values) else None
        if content in self._texts:
            h5o.link(self._texts[content], parent, name.encode(), lcpl=_properties()[0])
            return
        dataset = _write_array(parent, name, values, "string-array")
        if content:
            self._texts[content] = dataset

    def _members(self, group: h5g.GroupID, members: dict[str, Any]) -> None:
        for name, member in members.items():
            self._any(group, name, member)

    def _any(self, parent: h5g.GroupID, name: str, value: Any) -> None:
        kind = type(value)
        if kind is np.ndarray and value.dtype.kind in _NUMBERS and value.ndim:
            _write_array(parent, name, value, "array")
        elif kind is np.ndarray and value.dtype.kind in "OU" and value.ndim:
            self._text_array(parent, name, value.astype(_TEXT))
        elif isinstance(value, str):
            _write_array(parent, name, np.array(str(value), _TEXT), "string")
        elif isinstance(value, int | float | np.generic) and np.asarray(value).dtype.kind in _NUMBERS:
            _write_array(parent, name, np.asarray(value), "numeric-scalar")
        elif kind is dict and _are_plain_names(value):
            self._members(_new_group(parent, name, _DICTIONARY), value)
        elif kind is pd.Categorical:
            group = _new_group(parent, name, _CATEGORIES)
            h5py.Group(group).attrs["ordered"] = bool(value.ordered)
            self._members(group, {"codes": value.codes, "categories": value.categories.to_numpy()})
        elif kind is pd.DataFrame and _is_plain_table(value):
            group, index = _new_group(parent, name, _TABLE), value.index.name or "_index"
            h5py.Group(group).attrs.update({"column-order": list(value.columns), "_index": index})
            self._members(group, {key: _values_of(column) for key, column in [(index, value.index), *value.items()]})
        else:
            self._otherwise(h5py.Group(parent), name, value)
