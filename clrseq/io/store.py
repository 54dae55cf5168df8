"""Opening an .h5ad file or a zarr store, with errors that say what to do."""

import hashlib
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401  (registers zstd, blosc and the other filters that anndata documents)

from ..core.errors import ClrseqError, listing
from ..tables.kinds import refusal
from ..tables.texts import START_BYTES, is_text, read_bytes
from .hdf5_elements import Reader, Writer

_ZARR_MARKERS = (".zgroup", "zarr.json")
_SAMPLES = 64
_BYTES_IN_SAMPLE = 4096
# Other formats that are kept in HDF5 or zarr: a group that shows each, what it is, and the remedy.
_OTHER_STORES = (
    ("mod", "a MuData file", "In Python, save one modality: mudata.read(path)['rna'].write_h5ad('rna.h5ad')."),
    ("row_attrs", "a loom file", "Read it with anndata.io.read_loom, and write it as .h5ad."),
    ("assays", "an h5Seurat file", "In R, turn it into .h5ad with SeuratDisk::Convert."),
    ("0/DATA", "a GCTX file", "Turn it into GCT with cmapPy's gctx2gct."),
    ("barcode_idx", "Cell Ranger's list of molecules", "Give filtered_feature_bc_matrix.h5 in its place."),
    ("aux/ids", "one sample's output of kallisto", "Merge the samples into one table, as with tximport."),
    ("matrix/barcodes", "a 10x matrix", "Only fit, predict and pseudobulk read those."),
)


def not_anndata(path: Path, root: Any) -> ClrseqError:
    for group, kind, remedy in _OTHER_STORES:
        if group in root:
            return ClrseqError(f"{path} is {kind}. {remedy}")
    return ClrseqError(f"{path} holds no AnnData: it has no obs and var. Write its matrix as .h5ad or as a table.")


def is_zarr_folder(path: Path) -> bool:
    return any((path / marker).exists() for marker in _ZARR_MARKERS)


def is_zarr(path: Path) -> bool:
    if path.is_dir():
        return True
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


def sample_of(path: Path) -> bytes:
    """A digest of a little of a file or a zarr store, by which to know it on another machine. Empty if out of reach."""
    digest = hashlib.sha256()
    try:
        if path.is_dir():
            return next((path / name).read_bytes() for name in _ZARR_MARKERS if (path / name).exists())
        size = path.stat().st_size
        with path.open("rb") as file:
            for start in range(0, size, size // _SAMPLES + 1):
                file.seek(start)
                digest.update(file.read(_BYTES_IN_SAMPLE))
    except (OSError, StopIteration):
        return b""
    return digest.digest() + str(size).encode()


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
        start = read_bytes(path, START_BYTES)
        content = "It is empty." if not start else "It holds text." if is_text(start) else "Its format is not known."
        return refusal(path, start) or ClrseqError(
            f"{path} is not an HDF5 file. {content} Give an .h5ad file. If a download failed, fetch it again."
        )
    return ClrseqError(f"{path} cannot be read ({error}). If it is damaged, restore it from a copy.")


@contextmanager
def _open_zarr(path: Path) -> Iterator[Any]:
    import zarr

    if path.is_dir():
        if not is_zarr_folder(path):
            names = sorted(each.name for each in path.iterdir())
            raise ClrseqError(
                f"{path} is a folder that holds {listing(names, 3) or 'nothing'}. Give a file, or a folder that is "
                "a zarr store or has 10x matrices. Merge the counts of separate samples into one table first."
            )
        yield zarr.open_group(path, mode="r")
        return
    try:
        with zipfile.ZipFile(path) as archive:
            roots = [name.rpartition("/")[0] for name in archive.namelist() if name.endswith(_ZARR_MARKERS)]
    except zipfile.BadZipFile:
        raise ClrseqError(f"{path} is a truncated or damaged zip file. Fetch it again.") from None
    if not roots:
        raise refusal(path, read_bytes(path, START_BYTES)) or ClrseqError(f"{path} is a zip archive. Unpack it.")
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


def _read_by_anndata(element: Any) -> Any:
    from anndata.io import read_elem

    with quiet_anndata():
        return read_elem(element)


def _write_by_anndata(parent: h5py.Group, name: str, value: Any) -> None:
    import anndata

    with quiet_anndata(), anndata.settings.override(allow_write_nullable_strings=True):
        anndata.io.write_elem(parent, name, value)


def element_writer() -> Writer:
    return Writer(_write_by_anndata)


def element_reader() -> Reader:
    return Reader(_read_by_anndata)


def read_element(element: Any, reader: Reader | None = None) -> Any:
    try:
        if isinstance(element, h5py.Group | h5py.Dataset):
            return (reader or element_reader()).read(element)
        return _read_by_anndata(element)
    except (OSError, MemoryError):
        raise
    except Exception as error:
        raise ClrseqError(
            f"anndata cannot read the element {element.name!r} ({error}). "
            "If a newer anndata wrote the file, upgrade anndata; otherwise the file is damaged."
        ) from error


def is_array(element: Any) -> bool:
    return hasattr(element, "dtype")
