"""10x Genomics' matrices: an .h5 file, or three files in a folder. A folder may hold those of several libraries."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from ...core.errors import ClrseqError, listing
from ...core.notices import counted, log, track
from ...tables.files import InputFile
from ...tables.sheets import Grid
from ...tables.texts import read_bytes
from ..store import is_zarr_folder, quiet_anndata

if TYPE_CHECKING:
    from anndata import AnnData

_MATRIX_FILE = re.compile(r"[^.].*\.mtx(\.gz)?")
# What Cell Ranger calls its files. The rest of a name is the library's, as GEO adds it.
_STANDARD_WORDS = re.compile(
    r"\.(mtx|tsv|txt|h5)(\.gz)?$|(sample_)?(filtered|raw)[._](feature|gene)_bc_matri(x|ces)(_h5)?|"
    r"(?<![a-z])(matrix|barcodes|features|genes)(?![a-z])"
)
_PLACES = ("", "filtered_feature_bc_matrix", "filtered_gene_bc_matrices/*", "filtered")
_ACCESSION = re.compile(r"(GSM\d+)[._-]*(.*)")
# A droplet with fewer counts than this holds no cell.
_FEWEST_COUNTS = 20


def _is_h5_matrix(path: Path) -> bool:
    with suppress(OSError), h5py.File(path, "r") as root:
        groups = (group for group in root.values() if isinstance(group, h5py.Group))
        return "obs" not in root and any("barcodes" in group and "indptr" in group for group in groups)
    return False


def _library_of(path: Path) -> str:
    return _STANDARD_WORDS.sub("", path.name).strip("._- ")


def _is_raw(path: Path) -> bool:
    return bool(re.search(r"(?<![a-z])raw[._-](feature|gene|probe|matrix)", path.name))


def _matrices_in(folder: Path) -> dict[str, Path]:
    """By library. Cell Ranger writes each matrix twice, and once more with the empty droplets."""
    files = [path for path in folder.iterdir() if path.is_file()]
    files = [
        path for path in files if _MATRIX_FILE.fullmatch(path.name) or (path.suffix == ".h5" and _is_h5_matrix(path))
    ]
    files = [path for path in files if not _is_raw(path)] or files
    best_last = sorted(files, key=lambda path: path.suffix == ".h5")
    return dict(sorted({_library_of(path): path for path in best_last}.items()))


def _places(folder: Path) -> Iterator[Path]:
    for top in (folder, folder / "outs"):
        for place in _PLACES:
            found = [path for path in (top.glob(place) if place else [top]) if path.is_dir()]
            yield from found if len(found) == 1 else []


def _matrices_below(folder: Path) -> dict[str, Path]:
    found = filter(None, map(_matrices_in, _places(folder)))
    return min(found, key=lambda matrices: any(map(_is_raw, matrices.values())), default={})


def _libraries(path: Path) -> dict[str, Path]:
    if not path.is_dir():
        return {_library_of(path): path}
    return _matrices_below(path) or {
        f"{folder.name}_{name}" if name and len(found) > 1 else folder.name: matrix
        for folder, found in ((each, _matrices_below(each)) for each in sorted(path.iterdir()) if each.is_dir())
        for name, matrix in found.items()
    }


def recognises(file: InputFile) -> bool:
    path = file.path
    if path.is_dir():
        with suppress(OSError):
            return not is_zarr_folder(path) and bool(_libraries(path))
        return False
    return path.is_file() and (file.start.startswith(b"%%MatrixMarket") or _is_h5_matrix(path))


def _companion(matrix: Path, *words: str) -> list[list[str]]:
    """The lines of the file that names a matrix's cells or genes. A series may have one list of genes for all."""
    role = re.compile(rf"(?<![a-z])({'|'.join(words)})(?![a-z]).*\.(tsv|txt)(\.gz)?$")
    files = sorted(path for path in matrix.parent.iterdir() if role.search(path.name) and path.name[0] != ".")
    own = [path for path in files if _library_of(path) == _library_of(matrix)]
    if not own and (len(files) != 1 or "barcodes" in words):
        raise ClrseqError(
            f"{matrix} is a Matrix Market file, which has no names, and there is no {words[0]}.tsv beside it. "
            "Put the matrix, barcodes and features in one folder, with names that begin alike."
        )
    lines = InputFile((own or files)[0]).text.split("\n")
    return [[cell.strip('" ') for cell in line.split("\t")] for line in lines if line.strip()]


def _matrix_market(path: Path) -> sparse.csr_matrix:
    """With cells in rows."""
    from scipy.io import mminfo, mmread

    content = read_bytes(path)
    try:
        # SciPy crashes on a zero byte, and on some last lines that do not end.
        if b"\0" in content:
            raise ValueError("it has zero bytes")
        content = content if content.endswith(b"\n") else content + b"\n"
        if mminfo(io.BytesIO(content))[2] > len(content):
            raise ValueError("it promises more values than it has")
        return sparse.csr_matrix(mmread(io.BytesIO(content)).T)
    except (ValueError, OverflowError) as error:
        raise ClrseqError(f"{path} is a damaged or truncated Matrix Market file ({error}). Fetch it again.") from error


def _read_mtx(path: Path) -> AnnData:
    """As scanpy.read_10x_mtx does, which however takes only Cell Ranger's own names and compression."""
    import anndata

    barcodes = [cells[0] for cells in _companion(path, "barcodes")]
    features = _companion(path, "features", "genes")
    matrix = _matrix_market(path)
    if matrix.shape != (len(barcodes), len(features)):
        raise ClrseqError(
            f"{path} has {matrix.shape[1]:,} genes and {matrix.shape[0]:,} cells, but the files beside it name "
            f"{len(features):,} and {len(barcodes):,}. Check that the three belong together, and have no header line."
        )
    if matrix.dtype.kind in "iu" and matrix.data.max(initial=0) < 2**24:
        matrix = matrix.astype(np.float32)
    symbols = [cells[1] if len(cells) > 1 and cells[1] else cells[0] for cells in features]
    var = pd.DataFrame({"gene_ids": [cells[0] for cells in features]}, index=symbols)
    if all(len(cells) > 2 for cells in features):
        var["feature_types"] = [cells[2] for cells in features]
    return anndata.AnnData(matrix, obs=pd.DataFrame(index=barcodes), var=var)


def _read_h5(path: Path) -> AnnData:
    import scanpy

    try:
        # Newer versions keep their readers in scanpy.io.
        return getattr(scanpy, "io", scanpy).read_10x_h5(path, gex_only=False)
    except MemoryError:
        raise
    except Exception as error:  # scanpy raises a bare Exception for a missing dataset
        raise ClrseqError(
            f"scanpy cannot read the 10x file {path} ({error}). If it is damaged, fetch it again. If it has several "
            "genomes, read one with scanpy.read_10x_h5 and save it as .h5ad."
        ) from error


def _joined(libraries: dict[str, AnnData]) -> AnnData:
    import anndata

    for each in libraries.values():
        each.var["symbol"] = each.var_names
        each.var_names = anndata.utils.make_index_unique(pd.Index(each.var["gene_ids"].to_numpy()))
    adata = anndata.concat(libraries, label="library", merge="first")
    most = max(each.n_vars for each in libraries.values())
    if 2 * adata.n_vars < most:
        raise ClrseqError(
            f"The libraries {listing(libraries, 3)} share only {adata.n_vars:,} of up to {most:,} features, so they "
            "were counted against different references. Put those of one reference in a folder of their own."
        )
    if adata.n_vars < most:
        log.warning("The libraries differ in their genes. Only the %s in all are kept.", counted(adata.n_vars, "gene"))
    adata.var_names = adata.var.pop("symbol").to_numpy()
    adata.obs_names = [f"{name}_{barcode}" for barcode, name in adata.obs["library"].items()]
    library = adata.obs["library"]
    parts = {name: found.groups() for name in libraries for found in [_ACCESSION.fullmatch(name)] if found}
    if len(parts) == len(libraries):
        adata.obs["geo_accession"] = library.map({name: each[0] for name, each in parts.items()}).astype("category")
        titles = {name: each[1] for name, each in parts.items()}
        if all(titles.values()) and len(set(titles.values())) == len(titles):
            adata.obs["library"] = library.cat.rename_categories(titles)
    return adata


def read(file: InputFile, sheet: list[Grid]) -> AnnData:
    paths = _libraries(file.path)
    with quiet_anndata():
        libraries = {
            name: _read_h5(path) if h5py.is_hdf5(path) else _read_mtx(path)
            for name, path in track(list(paths.items()), "Reading libraries")
        }
        adata = _joined(libraries) if len(libraries) > 1 else next(iter(libraries.values()))
        adata.var_names_make_unique()
    # `cellranger aggr` numbers each library's barcodes, in the order of its CSV file.
    numbers = adata.obs_names.str.extract(r"^[ACGT]+-(\d+)$", expand=False)
    if len(libraries) == 1 and not numbers.hasnans and numbers.nunique() > 1:
        adata.obs["library"] = pd.Categorical(numbers)
    found = f"{counted(adata.n_obs, 'barcode')} and {counted(adata.n_vars, 'feature')}"
    if "library" in adata.obs:
        found += f", and the column 'library' tells apart {listing(adata.obs['library'].cat.categories, 3)}"
    log.info("%s is a 10x matrix of %s.", file.path.absolute().name, found)
    if adata.n_obs and np.median(np.asarray(adata.X.sum(axis=1))) < _FEWEST_COUNTS:
        log.warning(
            "Most barcodes of %s have under %d counts, as empty droplets do. Give the filtered matrix, not the raw "
            "one, or a sheet that lists only the cells.",
            *(file.path.absolute().name, _FEWEST_COUNTS),
        )
    return adata
