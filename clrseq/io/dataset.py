"""One view of an AnnData, whether it is in memory or in a file."""

from __future__ import annotations

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd
from scipy import sparse

from ..core.errors import ClrseqError, not_found
from ..tables.sheets import Grid
from .by_columns import stored_matrix
from .matrix import Matrix, memory_matrix
from .store import element_reader, is_array, is_zarr_folder, not_anndata, open_store, quiet_anndata, read_element

if TYPE_CHECKING:
    from anndata import AnnData

PathLike: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = "AnnData | PathLike"

# What the reader of a table knew of its values, in uns.
TABLE_NOTE = "clrseq_table"
_OUR_LAYERS = ("_contrastive", "clrseq_detected")
_OBS_COLUMNS_KEPT = 6


@dataclass(frozen=True)
class Expression:
    matrix: Matrix
    var: pd.DataFrame
    name: str  # X, raw or layer 'name', for messages
    alternatives: list[str]  # the flags that pick the file's other matrices
    log_base: float | None
    are_intensities: bool = False  # of proteins, as a search engine wrote them: linear, or logged for TMT-Integrator


def matrix_name(layer: str | None, use_raw: bool) -> str:
    return "raw/X" if use_raw else "X" if layer is None else f"layers/{layer}"


def fingerprint(path: Path) -> tuple[int, int, int]:
    """What changes when a file or a zarr store does. Other folders are read whole at once, and may hold the output."""
    if not path.is_dir():
        status = path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns
    count = size = times = 0
    for folder, _, names in os.walk(path) if is_zarr_folder(path) else []:
        for name in names:
            # An output's draft may lie inside the store, and another program may be removing files.
            with suppress(FileNotFoundError):
                if not name.endswith(".tmp"):
                    status = Path(folder, name).stat()
                    count += 1
                    size += status.st_size
                    times += status.st_mtime_ns
    return count, size, times


class Dataset(ABC):
    """Elements go by their path in the store, such as `obs/donor` or `uns/clr`."""

    name = "the AnnData"
    path: Path | None = None
    opened_as: tuple[int, int, int] | None = None
    is_table = False  # read whole, from a file that is no AnnData
    rows_are_samples = False  # surely

    @property
    @abstractmethod
    def obs_names(self) -> pd.Index: ...

    @abstractmethod
    def keys(self, container: str) -> list[str]: ...

    @abstractmethod
    def get(self, container: str, key: str) -> Any: ...

    def uns_entries(self, keys: Sequence[str]) -> Iterator[Any]:
        return (self.get("uns", key) for key in keys)

    @abstractmethod
    def uns_field(self, key: str, field: str) -> Any:
        """One entry of a dictionary in uns, or None, without reading the rest of it."""

    @abstractmethod
    def obs(self) -> pd.DataFrame: ...

    @abstractmethod
    def var(self, raw: bool = False) -> pd.DataFrame: ...

    @abstractmethod
    def has(self, name: str) -> bool:
        """Whether there is an `X`, or a `raw/X`."""

    @abstractmethod
    def _matrix(self, name: str) -> Matrix: ...

    def has_matrix(self, layer: str | None, use_raw: bool) -> bool:
        return self.has(matrix_name(layer, use_raw)) if layer is None else layer in self.keys("layers")

    @cached_property
    def noticed(self) -> set[str]:
        """The keys of the fits that have been compared with this data, which one report need not repeat."""
        return set()

    @cached_property
    def sheets(self) -> dict[Path, list[Grid]]:
        """The sample sheets that have been read for this data."""
        return {}

    @property
    def without_sheet(self) -> Dataset:
        """Where to find the obs columns that were not copied from a sheet."""
        return self

    def obs_column(self, name: str) -> pd.Series:
        return pd.Series(self.get("obs", name), name=name).reset_index(drop=True)

    def expression(self, layer: str | None, use_raw: bool) -> Expression:
        layers = self.keys("layers")
        flags = [f"--layer {name}" for name in layers if name != layer and not name.endswith(_OUR_LAYERS)]
        flags += ["--use-raw"] if self.has("raw/X") and not use_raw else []
        offer = f"Try {' or '.join(flags)}." if flags else ""
        if layer is not None and use_raw:
            raise ClrseqError("Give --layer or --use-raw, not both.")
        if layer is not None and layer not in layers:
            raise not_found("layer", layer, layers, "Leave out --layer to use X.")
        if use_raw and not self.has("raw/X"):
            raise ClrseqError(f"There is no raw in {self.name}. Leave out --use-raw to use X. {offer}".rstrip())
        if layer is None and not use_raw and not self.has("X"):
            remedy = offer or (
                "It has no layer and no raw either. If --results-only wrote it, give that fit's input in its place. "
                "Otherwise, export it again with its expression values."
            )
            raise ClrseqError(f"There is no X in {self.name}. {remedy}")

        matrix = self._matrix(matrix_name(layer, use_raw))
        var, name = self.var(use_raw), "raw" if use_raw else "X" if layer is None else f"layer {layer!r}"
        name = Path(self.name).name if self.is_table and layer is None else name
        if tuple(matrix.shape) != (len(self.obs_names), len(var)):
            raise ClrseqError(
                f"In {self.name}, {name} has shape {tuple(matrix.shape)}, but there are "
                f"{len(self.obs_names):,} rows and {len(var):,} genes. Export the file again."
            )
        if use_raw and var.index.is_unique and self.var().index.is_unique:
            # Symbols and masks are often added to var after raw was set aside.
            var = var.join(self.var().drop(columns=var.columns, errors="ignore"))
        # scanpy notes that it has logged X, of which raw is a copy. It gives no base for the natural logarithm.
        is_noted = layer is None and "log1p" in self.keys("uns")
        base = (self.uns_field("log1p", "base") or math.e) if is_noted else None
        are_intensities = self.uns_field(TABLE_NOTE, "quantity") == "intensity"
        return Expression(matrix, var, name, flags, float(base) if base else None, are_intensities)


@dataclass(kw_only=True)
class Tabulated:
    """What an AnnData would hold of a count table. Importing anndata takes longer than reading most tables."""

    obs: pd.DataFrame
    X: Any = None
    var: pd.DataFrame = field(default_factory=pd.DataFrame)
    layers: dict[str, Any] = field(default_factory=dict)
    uns: dict[str, Any] = field(default_factory=dict)
    obsm: dict[str, Any] = field(default_factory=dict)
    varm: dict[str, Any] = field(default_factory=dict)
    obsp: dict[str, Any] = field(default_factory=dict)
    varp: dict[str, Any] = field(default_factory=dict)
    raw: None = None


class MemoryDataset(Dataset):
    def __init__(self, adata: AnnData | Tabulated) -> None:
        self.adata: Any = adata

    @property
    def obs_names(self) -> pd.Index:
        return self.adata.obs.index

    def keys(self, container: str) -> list[str]:
        # From anndata 0.13, X is the layer named None.
        return [key for key in getattr(self.adata, container) if isinstance(key, str)]

    def get(self, container: str, key: str) -> Any:
        return getattr(self.adata, container)[key]

    def uns_field(self, key: str, field: str) -> Any:
        entry = self.adata.uns.get(key)
        return entry.get(field) if isinstance(entry, dict) else None

    def obs(self) -> pd.DataFrame:
        return self.adata.obs

    def var(self, raw: bool = False) -> pd.DataFrame:
        return self.adata.raw.var if raw else self.adata.var

    def has(self, name: str) -> bool:
        return (self.adata.X if name == "X" else self.adata.raw) is not None

    def _matrix(self, name: str) -> Matrix:
        if name.startswith("layers/"):
            return memory_matrix(self.adata.layers[name.removeprefix("layers/")])
        return memory_matrix(self.adata.X if name == "X" else self.adata.raw.X)


class TableDataset(MemoryDataset):
    """Read whole, from a file that is no AnnData."""

    is_table = True

    def __init__(self, adata: AnnData | Tabulated, path: Path, opened_as: tuple[int, int, int]) -> None:
        super().__init__(adata)
        self.name = str(path)
        self.path = path
        self.opened_as = opened_as
        self.rows_are_samples = not sparse.issparse(adata.X)
        self._as_read = MemoryDataset(Tabulated(obs=adata.obs.copy()))

    @property
    def without_sheet(self) -> Dataset:
        return self._as_read


class FileDataset(Dataset):
    """Reads only the elements that are asked for."""

    path: Path

    def __init__(self, path: Path) -> None:
        self.path = path
        self._latest_uns: dict[str, Any] = {}
        self._var: dict[bool, pd.DataFrame] = {}
        self._latest_obs: dict[str, Any] = {}

    def _read(self, name: str) -> Any:
        with open_store(self.path) as root:
            return read_element(root[name])

    @cached_property
    def _old_obs(self) -> pd.DataFrame | None:
        """Before anndata 0.8 a column's categories lived apart from it, so obs is read whole."""
        with open_store(self.path) as root:
            return None if root["obs"].attrs.get("encoding-version") == "0.2.0" else read_element(root["obs"])

    @cached_property
    def obs_names(self) -> pd.Index:
        if self._old_obs is not None:
            return self._old_obs.index
        with open_store(self.path) as root:
            return pd.Index(read_element(root["obs"][root["obs"].attrs["_index"]]))

    def keys(self, container: str) -> list[str]:
        with open_store(self.path) as root:
            if container in ("obs", "var"):
                return column_order(root[container])
            return list(root[container]) if container in root else []

    def get(self, container: str, key: str) -> Any:
        if container == "obs" and self._old_obs is not None:
            return self._old_obs[key]
        if container == "obs":  # each group asks for the design's columns
            return self._obs_column(key)
        if container != "uns":
            return self._read(f"{container}/{key}")
        # A report asks for the same fit once for each plot.
        if key not in self._latest_uns:
            self._latest_uns = {key: self._read(f"uns/{key}")}
        return self._latest_uns[key]

    def uns_entries(self, keys: Sequence[str]) -> Iterator[Any]:
        """What they have in common is read once."""
        if len(keys) == 1:  # `get` keeps it for the next plot
            yield self.get("uns", keys[0])
            return
        with open_store(self.path) as root:
            reader = element_reader()
            for key in keys:
                yield read_element(root["uns"][key], reader)

    def _obs_column(self, key: str) -> Any:
        column = self._latest_obs.pop(key) if key in self._latest_obs else self._read(f"obs/{key}")
        self._latest_obs = dict([*self._latest_obs.items(), (key, column)][-_OBS_COLUMNS_KEPT:])
        return column.copy()

    def uns_field(self, key: str, field: str) -> Any:
        with open_store(self.path) as root:
            entry = root["uns"].get(key) if "uns" in root else None
            if entry is None or is_array(entry) or field not in entry:
                return None
            return read_element(entry[field])

    def obs(self) -> pd.DataFrame:
        return self._read("obs")

    def var(self, raw: bool = False) -> pd.DataFrame:
        if raw not in self._var:
            self._var[raw] = self._read("raw/var" if raw else "var")
        return self._var[raw]

    def has(self, name: str) -> bool:
        with open_store(self.path) as root:
            element = root
            for part in name.split("/"):
                if is_array(element) or part not in element:
                    return False
                element = element[part]
            return bool(element.attrs.get("encoding-type") != "null")

    def _matrix(self, name: str) -> Matrix:
        return stored_matrix(self.path, name)


def column_order(frame: Any) -> list[str]:
    order = frame.attrs.get("column-order", [])
    names = [order] if isinstance(order, str | bytes) else order if hasattr(order, "__iter__") else []
    return [name.decode() if isinstance(name, bytes) else str(name) for name in names]


def open_dataset(data: Data | Dataset) -> Dataset:
    if isinstance(data, Dataset):
        return data
    if not isinstance(data, str | os.PathLike):
        import anndata

        if isinstance(data, anndata.AnnData):
            return MemoryDataset(data)
        raise ClrseqError(f"Give an AnnData or the path of one, not a {type(data).__name__}.")
    path = Path(data)
    with open_store(path) as root:
        if "obs" not in root or "var" not in root or "mod" in root:
            raise not_anndata(path, root)
        ancient = is_array(root["obs"])
    dataset: Dataset = FileDataset(path)
    if ancient:  # the layout before anndata 0.7, which anndata reads only whole
        import anndata

        with quiet_anndata():
            dataset = MemoryDataset(anndata.read_zarr(path) if path.is_dir() else anndata.read_h5ad(path))
    dataset.name, dataset.path, dataset.opened_as = str(path), path, fingerprint(path)
    return dataset
