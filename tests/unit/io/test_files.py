"""The forms that users' files take. Each gives the clean file's result, or a clear error."""

import pickle
import shutil

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import zarr
from helpers import DATA, DESIGN, FLAGS, assert_same_genes, fitted, needs_data, read, refused, run, table_of, write
from scipy import sparse

import clrseq
from clrseq.io import matrix, tall_chunks
from clrseq.io.by_columns import stored_matrix
from clrseq.io.dataset import open_dataset
from clrseq.io.hdf5_reads import read_span
from clrseq.io.output import destination
from clrseq.io.store import quiet_anndata
from clrseq.io.update import Update


def fit_file(path, out, **options):
    clrseq.fit(path, **DESIGN, dims=2, output=out, **options)
    return out


@pytest.mark.parametrize("compression", ["gzip", "lzf"])
def test_compression(cells, compression, tmp_path, out):
    assert_same_genes(fit_file(write(cells, tmp_path / "in.h5ad", compression=compression), out), fitted(cells))


@pytest.mark.parametrize("form", ["folder", "zip", "zipped folder"])
def test_zarr(cells, form, tmp_path, out):
    cells.uns["notes"] = {"text": "é", "number": 3, "names": ["a", "b"]}
    cells.raw = cells
    path = write(cells, tmp_path / "in.zarr")
    if form != "folder":
        path = shutil.make_archive(tmp_path / "in", "zip", *((path,) if form == "zip" else (tmp_path, "in.zarr")))
    result = read(fit_file(path, out))
    assert_same_genes(result, fitted(cells))
    assert (result.X != cells.X).nnz == 0 and (result.raw.X != cells.X).nnz == 0
    assert result.obs[list(cells.obs)].astype(str).to_numpy().tolist() == cells.obs.astype(str).to_numpy().tolist()
    assert (result.uns["notes"]["text"], list(result.uns["notes"]["names"])) == ("é", ["a", "b"])
    with refused("zarr.*-o OUT.h5ad"):
        clrseq.fit(path, **DESIGN, inplace=True)


def test_nullable_strings(cells, cells_file, out):
    with h5py.File(cells_file, "r+") as file, anndata.settings.override(allow_write_nullable_strings=True):
        for name, values in {
            "obs/_index": cells.obs_names,
            "var/_index": cells.var_names,
            "obs/condition": cells.obs["condition"],
        }.items():
            frame, column = name.split("/")
            anndata.io.write_elem(file[frame], column, pd.array(list(values), dtype="string"))
    assert_same_genes(read(fit_file(cells_file, out)), fitted(cells))


def test_a_backed_anndata(cells, cells_file):
    backed = anndata.read_h5ad(cells_file, backed="r")
    clrseq.fit(backed, **DESIGN, dims=2)
    assert_same_genes(backed, fitted(cells))
    backed.file.close()


@pytest.mark.parametrize("dtype", [np.float32, np.uint16, np.int64])
@pytest.mark.parametrize("dense", [False, True])
def test_counts_of_any_type(cells, dtype, dense, tmp_path, out):
    expected = fitted(cells)
    cells.X = cells.X.toarray().astype(dtype) if dense else cells.X.astype(dtype)
    assert_same_genes(fit_file(write(cells, tmp_path / "in.h5ad"), out), expected)


def test_unsorted_repeated_and_zero_entries_with_wide_offsets(cells, cells_file, out):
    expected, entries = fitted(cells), cells.X.tocoo()
    half = entries.data // 2  # some are explicit zeros
    data, row, column = np.r_[half, entries.data - half], np.tile(entries.row, 2), np.tile(entries.col, 2)
    order = np.lexsort((np.random.default_rng(0).random(len(row)), row))
    parts = {
        "data": data[order],
        "indices": column[order].astype(np.int64),
        "indptr": 2 * cells.X.indptr.astype(np.int64),
    }
    with h5py.File(cells_file, "r+") as file:
        for name, values in parts.items():
            del file["X"][name]
            file["X"][name] = values
    assert_same_genes(fit_file(cells_file, out), expected)
    cells.X = sparse.csr_matrix(tuple(np.copy(v) for v in parts.values()), shape=cells.shape, dtype=np.float32)
    before = cells.X.data.copy(), cells.X.indices.copy()
    clrseq.fit(cells, **DESIGN, dims=2)
    assert_same_genes(cells, expected)
    np.testing.assert_array_equal((cells.X.data, cells.X.indices), before)


@pytest.mark.parametrize("options", [{}, {"sample": "donor", "pseudobulk": True}])
def test_empty_cells_and_constant_genes(cells, options):
    values = cells.X.toarray()
    values[:3], values[:, -2:] = 0, 0
    cells.X = sparse.csr_matrix(values)
    fit = fitted(cells, n_top_genes=0, **options)
    assert_same_genes(fit, fitted(cells[3:, :-2], n_top_genes=0, **options))
    design = fit.uns["clr"]["design"]
    assert design["left_out"].to_numpy().tolist() == [["empty", 3]]
    assert design["genes_dropped"].to_numpy().tolist() == [["constant", 2]]


@pytest.mark.parametrize("place", ["raw", "layer"])
def test_scaled_x_with_counts_elsewhere(cells, place, tmp_path, out):
    expected, scaled = fitted(cells), cells.copy()
    if place == "raw":
        scaled.raw = cells
        scaled = scaled[:, np.arange(49, -1, -1)].copy()
    else:
        scaled.layers["counts"] = cells.X
    scaled.X = sc.pp.scale(scaled.X.toarray().astype(float))
    path, flag = write(scaled, tmp_path / "in.h5ad"), "--use-raw" if place == "raw" else "--layer counts"
    message = run("fit", path, FLAGS, "-o", out, status=2).stderr
    assert flag in message and "--input-scale asis" in message
    run("fit", path, FLAGS, flag, "--dims 2 -o", out)
    assert_same_genes(out, expected)
    result = read(out)
    np.testing.assert_allclose(result.var["clr_loading"], expected.var["clr_loading"][result.var_names], atol=1e-6)
    assert abs(result.layers["clr_contrastive"] - expected[:, result.var_names].layers["clr_contrastive"]).max() < 1e-5
    assert clrseq.test(out, permutations=19, bootstraps=0, influence=False).model["pval"][0] == 0.05


def test_names_in_an_index_column_of_raw(cells, tmp_path, out):
    expected, numbered = fitted(cells), cells.copy()
    numbered.var = pd.DataFrame({"names": cells.var_names}, index=[str(i) for i in range(80)])
    cells.raw = numbered
    path = write(cells, tmp_path / "in.h5ad")
    with h5py.File(path, "r+") as file:
        frame = file["raw/var"]
        frame.move("_index", "numbers")
        frame.move("names", "_index")
        frame.attrs.update({"_index": "numbers", "column-order": ["_index"]})
    assert_same_genes(fit_file(path, out, use_raw=True), expected)


def test_symbols_in_a_column_and_repeated_names(cells, tmp_path, out):
    expected = table_of(fitted(cells))["loading"]
    cells.var["symbol"] = ["TWIN", "TWIN", None, *cells.var_names[3:]]
    cells.var_names = [f"ENSG{i:011d}" for i in range(80)]
    with quiet_anndata():
        cells.obs_names = ["cell"] * cells.n_obs
    found = table_of(fit_file(write(cells, tmp_path / "in.h5ad"), out, gene_symbols="symbol"))["loading"]
    np.testing.assert_allclose(found[["TWIN", "TWIN-1", "ENSG00000000002", "gene04"]], expected[:4], atol=1e-5)
    with quiet_anndata():
        cells.var_names = ["TWIN"] * 80
    np.testing.assert_allclose(fitted(cells).var["clr_loading"], expected, atol=1e-5)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("options", [{}, {"sample": "donor", "pseudobulk": True}])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
def test_values_that_are_not_finite_are_located(cells, value, options, layout, small_chunks):
    values = cells.X.toarray().astype(np.float32)
    values[400, 7] = value
    cells.X = layout(values)
    with refused(f"holds {value} for cell 'cell401' and gene 'gene08'"):
        fitted(cells, **options)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda b: b[: len(b) // 2], "truncated"),
        (lambda b: b"gene,cell\n", "not an HDF5"),
        (lambda b: b"", "not an HDF5"),
        (lambda b: b"PK\x03\x04..", "damaged zip"),
    ],
)
def test_unreadable_files(cells_file, out, damage, cause):
    cells_file.write_bytes(damage(cells_file.read_bytes()))
    assert cause in run("fit", cells_file, FLAGS, "-o", out, status=2).stderr
    assert cause in run("rank-genes", cells_file, status=2).stderr


def test_damaged_indices_and_files_that_are_not_anndata(cells_file, out):
    with h5py.File(cells_file, "r+") as file:
        file["X/indices"][5] = 10**6
    assert "damaged" in run("fit", cells_file, FLAGS, "-o", out, status=2).stderr
    with h5py.File(cells_file, "w") as file:
        file["matrix"] = [1]
    assert "holds no AnnData" in run("fit", cells_file, FLAGS, "-o", out, status=2).stderr


def test_a_file_with_no_x(cells, tmp_path, out):
    path = write(anndata.AnnData(obs=cells.obs, var=cells.var, layers={"counts": cells.X}), tmp_path / "in.h5ad")
    assert "--layer counts" in run("fit", path, FLAGS, "-o", out, status=2).stderr
    assert_same_genes(fit_file(path, out, layer="counts"), fitted(cells))


FORMATS = {
    "anndataR_repo_example.h5ad": {"layer": "csc_counts"},
    "anndata_v0.5.0.h5ad": {"use_raw": True},
    "anndata_v0.7.0.h5ad": {"use_raw": True},
    "anndata_v0.7.8.zarr.zip": {},
    "sceasy_SCGEMRNA.h5ad": {},
    "seuratdisk_pbmc-small.h5ad": {"use_raw": True},
    "tiledbsoma_pbmc-small-x-csc.h5ad": {},
}


def with_design(name, tmp_path):
    """The file as anndata reads it, with a design added, and that design as a sheet."""
    path = DATA / "formats" / name
    if name.endswith(".zip"):
        shutil.unpack_archive(path, tmp_path / "unpacked.zarr")
    with quiet_anndata():
        adata = anndata.read_zarr(tmp_path / "unpacked.zarr") if name.endswith(".zip") else anndata.read_h5ad(path)
    adata.obs["condition"] = np.resize(["case", "control"], adata.n_obs)
    adata.obs["severity"] = np.random.default_rng(0).normal(size=adata.n_obs)
    adata.obs[["condition", "severity"]].to_csv(tmp_path / "sheet.csv")
    return path, adata, tmp_path / "sheet.csv"


@needs_data
@pytest.mark.parametrize("name", FORMATS)
def test_files_from_other_tools(name, tmp_path, out):
    path, adata, sheet = with_design(name, tmp_path)
    result = read(fit_file(path, out, metadata=sheet, **FORMATS[name]))
    assert_same_genes(result, fitted(adata, **FORMATS[name]))
    assert set(adata.obs) - {"condition", "severity"} < set(result.obs) and set(adata.uns) < set(result.uns)
    np.testing.assert_array_equal(result.to_df(), adata.to_df())
    assert result.var["clr_fitted"].any()
    assert len(clrseq.cv(out, dims=[1], folds=3)) == 3


@needs_data
@pytest.mark.parametrize(
    ("name", "cause"), [("anndata_v0.11.4.h5ad", "no X"), ("cellxgene_example_valid.h5ad", "Too few to fit: 1 case")]
)
def test_files_that_cannot_be_fitted(name, cause, tmp_path, out):
    path, _, sheet = with_design(name, tmp_path)
    assert cause in run("fit", path, FLAGS, "--metadata", sheet, "-o", out, status=2).stderr


@needs_data
def test_a_cellxgene_file_is_read():
    path = DATA / "formats" / "cellxgene_example_valid.h5ad"
    bulk = clrseq.pseudobulk(path, sample="donor_id", use_raw=True, min_cells=1)
    np.testing.assert_array_equal(bulk.X.sum(axis=0), read(path).raw.X.toarray().sum(axis=0))


@pytest.mark.parametrize("plugin", ["Zstd", "Blosc", "LZ4"])
def test_filters_from_hdf5plugin(cells, cells_file, plugin, out):
    import hdf5plugin

    with h5py.File(cells_file, "r+") as file:
        for name in ("data", "indices"):
            file["X"].create_dataset(name, data=file["X"].pop(name)[:], **getattr(hdf5plugin, plugin)())
    run("fit", cells_file, FLAGS, "--dims 2 -o", out)
    assert_same_genes(out, fitted(cells))


@pytest.mark.parametrize("seed", range(12))
def test_reads_beside_h5py_equal_its_own(seed, tmp_path):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(20, 90, size=1 + seed % 2))
    options = [{}, {"compression": "gzip"}, {"compression": "gzip", "shuffle": True}][seed % 3]
    chunks = {"chunks": tuple(rng.integers(1, 20, size=len(shape)).tolist())} if options else {}
    with h5py.File(tmp_path / "a.h5", "w") as file:
        dataset = file.create_dataset("a", shape, rng.choice(["<f4", "<i8", "<u2", ">f8"]), **options, **chunks)
        filled = shape[0] - 19 * (seed > 8)  # chunks that were never written read as zeros
        dataset[:filled] = rng.integers(1000, size=shape)[:filled]
    with h5py.File(tmp_path / "a.h5") as file:
        for start, stop in np.sort(rng.integers(shape[0] + 1, size=(20, 2))).tolist():
            np.testing.assert_array_equal(read_span(file["a"], start, stop), file["a"][start:stop])


def test_a_damaged_gzip_chunk_is_refused(cells, tmp_path, out):
    path = write(cells, tmp_path / "in.h5ad", compression="gzip")
    with h5py.File(path, "r+") as file:
        file["X/data"].id.write_direct_chunk((0,), b"not gzip")
    assert "cannot be read" in run("fit", path, FLAGS, "-o", out, status=2).stderr


def test_the_noted_log_base_is_not_a_layers(cells):
    cells.layers["log2"] = cells.X
    cells.uns["log1p"] = {"base": None}
    dataset = open_dataset(cells)
    assert dataset.expression(None, False).log_base == np.e and dataset.expression("log2", False).log_base is None


@pytest.mark.parametrize(("height", "band_bytes", "inflations"), [(720, 10**6, 1), (100, 10**6, 1), (720, 130_000, 2)])
def test_tall_chunks_are_not_inflated_for_each_block(
    cells, height, band_bytes, inflations, tmp_path, small_chunks, monkeypatch
):
    values, rows_read = cells.X.toarray().astype(np.float32), []

    def counting(element, start, stop):
        rows_read.append(len(range(start - start % height, stop, height)) * height)
        return read_span(element, start, stop)

    monkeypatch.setattr(tall_chunks, "BAND_BYTES", band_bytes)
    for module in (matrix, tall_chunks):
        monkeypatch.setattr(module, "read_span", counting)
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file.create_dataset("X", data=values, chunks=(height, 7), compression="gzip")
    stored = stored_matrix(tmp_path / "in.h5", "X")
    np.testing.assert_array_equal(np.vstack([stored.read(*span) for span in stored.ranges()]), values)
    assert len(stored.ranges()) > 15 and sum(rows_read) < (inflations + 0.2) * len(values)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(stored)).read(90, 110), values[90:110])


def test_chunks_too_tall_to_hold_go_through_a_scratch_file(cells, tmp_path, out, small_chunks, monkeypatch):
    monkeypatch.setattr(tall_chunks, "BAND_BYTES", 20_000)
    cells.X = cells.X.toarray()
    path = write(cells, tmp_path / "in.h5ad")
    with h5py.File(path, "r+") as file:
        attributes = dict(file.pop("X").attrs)
        file.create_dataset("X", data=cells.X, chunks=(cells.n_obs, 7), compression="gzip").attrs.update(attributes)
    assert stored_matrix(path, "X").ready().path != path
    assert_same_genes(fit_file(path, out), fitted(cells))


def test_a_zarr_store_that_changes_meanwhile_is_noticed(gaussian, tmp_path, out):
    dataset = open_dataset(write(gaussian, tmp_path / "in.zarr"))
    with refused("changed .* meanwhile"), destination(dataset, out, inplace=False) as store:
        zarr.open_array(tmp_path / "in.zarr/X", mode="r+")[:] = gaussian.X[::-1]
        store(Update())
    assert not out.exists()
