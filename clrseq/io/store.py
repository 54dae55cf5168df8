"""Opening an .h5ad file or a zarr store, with errors that say what to do."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401  (registers zstd, blosc and the other filters that anndata documents)

from ..core.errors import ClrseqError


def is_zarr(path: Path) -> bool:
    if path.is_dir():
        return True
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


def _explain(path: Path, error: OSError) -> ClrseqError:
    reason = str(error).lower()
    if "unable to lock" in reason or "file locking" in reason:
        return ClrseqError(
            f"HDF5 could not lock {path}. If another program has it open for writing, close it there. "
            "On a network disk that has no locks, set HDF5_USE_FILE_LOCKING=FALSE and run again."
        )
    if "truncated" in reason:
        return ClrseqError(f"{path} is truncated: a download or copy did not finish. Fetch it again.")
    if "signature" in reason:
        return ClrseqError(
            f"{path} is not an HDF5 file. Give an .h5ad file or a zarr store; "
            "unpack a .gz file, and convert an .rds or text file, first."
        )
    return ClrseqError(f"{path} cannot be read ({error}). If it is damaged, restore it from a copy.")


@contextmanager
def _open_zarr(path: Path) -> Iterator[Any]:
    import zarr

    markers = (".zgroup", "zarr.json")
    refusal = ClrseqError(f"{path} is not a zarr store. Give an .h5ad file, or a .zarr folder or zip.")
    if path.is_dir():
        if not any((path / marker).exists() for marker in markers):
            raise refusal
        yield zarr.open_group(path, mode="r")
        return
    try:
        with zipfile.ZipFile(path) as archive:
            roots = [name.rpartition("/")[0] for name in archive.namelist() if name.endswith(markers)]
    except zipfile.BadZipFile:
        raise ClrseqError(f"{path} is a truncated or damaged zip file. Fetch it again.") from None
    if not roots:
        raise refusal
    # Zipping a folder puts the store one level down.
    with closing(zarr.storage.ZipStore(path, mode="r")) as store:
        yield zarr.open_group(store, mode="r", path=min(roots, key=len))


@contextmanager
def open_store(path: Path) -> Iterator[Any]:
    """The root group, read-only."""
    if not path.exists():
        raise ClrseqError(f"There is no file {path}. Check the path.")
    try:
        with _open_zarr(path) if is_zarr(path) else h5py.File(path, "r") as root:
            yield root
    except OSError as error:
        raise _explain(path, error) from error


@contextmanager
def quiet_anndata() -> Iterator[None]:
    """Old layouts and repeated names draw warnings that our users can do nothing about."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def read_element(element: Any) -> Any:
    from anndata.io import read_elem

    try:
        with quiet_anndata():
            return read_elem(element)
    except (OSError, MemoryError):
        raise
    except Exception as error:
        raise ClrseqError(
            f"anndata cannot read the element {element.name!r} ({error}). "
            "If a newer anndata wrote the file, upgrade anndata; otherwise the file is damaged."
        ) from error


def is_array(element: Any) -> bool:
    return hasattr(element, "dtype")
