"""Files from GEO, the Broad Institute, search engines and 10x are read as they come, or refused by name."""

import gzip
import logging
import pickle
import shutil
import sys

import anndata
import downloads
import h5py
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from dialects import bulk_study, saved
from helpers import DESIGN, FLAGS, assert_same_genes, fitted, read, refused, run, table_of

import clrseq
from clrseq.core.options.reading import Reading
from clrseq.io.features import other_features
from clrseq.io.gene_names import GeneNames
from clrseq.io.sources import open_study

STUDY = bulk_study()
STUDY.obs_names = [f"GSM{100 + row}" for row in range(STUDY.n_obs)]
COUNTS = STUDY.to_df().T.astype(int)
DESCRIBED = [[f"{name}: {value}" for value in STUDY.obs[name]] for name in ("condition", "severity", "age")]


@pytest.fixture(autouse=True)
def notices(caplog):
    caplog.set_level(logging.INFO, "clrseq")


@pytest.fixture(scope="module")
def expected():
    return fitted(STUDY, covariate="age")


@pytest.fixture
def sheet(tmp_path):
    return saved(tmp_path / "sheet.csv", STUDY.obs.to_csv(index_label="id"))


@pytest.fixture
def opened(tmp_path):
    return lambda text, sheet=None, **options: open_study(saved(tmp_path / "in.txt", text), Reading(sheet, **options))


@pytest.fixture
def fit(out):
    def fit_file(path, **options):
        clrseq.fit(path, **DESIGN | {"dims": 2, "covariate": "age"} | options, output=out)
        return read(out)

    return fit_file


def assert_holds(dataset, values):
    assert list(dataset.obs_names) == list(values.columns)
    np.testing.assert_allclose(dataset.adata.X.T, values, rtol=1e-14)


@pytest.mark.parametrize("as_sheet_too", [False, True])
def test_a_series_matrix_is_a_whole_study(fit, expected, as_sheet_too, tmp_path):
    path = tmp_path / "GSE1_series_matrix.txt.gz"
    path.write_bytes(gzip.compress(downloads.series_matrix(COUNTS, *DESCRIBED).encode()))
    result = fit(path, metadata=path if as_sheet_too else None)
    assert_same_genes(result, expected)
    assert list(result.obs["age"]) == list(STUDY.obs["age"]) and result.obs["title"].iloc[0] == "biopsy 100"


@pytest.mark.parametrize("names", ["GSM{}", "biopsy {}", "GSM{}_counts.txt.gz"])
def test_an_empty_series_matrix_is_only_a_sheet(fit, expected, names, tmp_path):
    design = saved(tmp_path / "design.txt", downloads.series_matrix(COUNTS[:0], *DESCRIBED))
    counts = saved(tmp_path / "counts.csv", COUNTS.rename(columns=lambda name: names.format(name[3:])).to_csv())
    assert_same_genes(fit(counts, metadata=design), expected)
    with refused("table is empty, as it is for RNA-seq.*--metadata"):
        fit(design)


def test_characteristics_go_by_their_keys(opened):
    values = (COUNTS.iloc[:, :3] / 8).mask(COUNTS.iloc[:, :3] < 60)
    first = ["tissue: liver", "Tissue: liver", "age: 50; sex: F"]
    second = ["age: 61", "time: 10:30", "healthy"]
    third = ["note: obese, type: 2", "", ""]
    dataset = opened(downloads.series_matrix(values, first, second, third, second_channel=[["tissue: pool"] * 3]))
    assert_holds(dataset, values.dropna(how="all"))
    obs = dataset.adata.obs.astype(object).where(dataset.adata.obs.notna(), None)
    assert obs.drop(columns=["geo_accession", "title"]).to_dict("list") == {
        "tissue": ["liver", "liver", None],
        "age": [61, None, 50],
        "note": ["obese", None, None],
        "type": [2, None, None],
        "time": [None, "10:30", None],
        "sex": [None, None, "F"],
        "characteristics_ch1": [None, None, "healthy"],
        "tissue_ch2": ["pool"] * 3,
    }


def test_a_sheet_adds_to_a_files_own_annotations(fit, expected, tmp_path, caplog):
    path = saved(tmp_path / "in.txt", downloads.series_matrix(COUNTS, DESCRIBED[0], ["age: 1"] * STUDY.n_obs))
    by_title = STUDY.obs[["severity", "age"]].rename(index=lambda name: f"biopsy {name[3:]}").iloc[::-1]
    assert_same_genes(fit(path, metadata=saved(tmp_path / "more.csv", by_title.to_csv(index_label="title"))), expected)
    assert "conflicts with obs on 'age'" in caplog.text


def test_the_annotations_of_a_gct_file_are_never_genes(fit, expected, tmp_path):
    about = STUDY.obs[["age", "condition", "severity"]].fillna(-666).to_dict("list")
    path = saved(tmp_path / "in.gct", downloads.gct(COUNTS, **about))
    result = fit(path)
    assert_same_genes(result, expected)
    assert list(result.var_names) == list(COUNTS.index) and {"symbol", "score"} < set(result.var)
    assert_same_genes(
        fitted(anndata.AnnData(STUDY.X, STUDY.obs[[]], STUDY.var), metadata=path, covariate="age"), expected
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (downloads.series_matrix(COUNTS, *DESCRIBED)[:-60], "cut short"),
        (downloads.series_matrix(COUNTS, DESCRIBED[0][1:]), "23 values for 24 samples"),
        (downloads.gct(COUNTS).rsplit("\n", 3)[0], "58 of the 60 rows"),
        (downloads.gct(COUNTS).replace("60\t24", "60\t23"), "promises 23 samples"),
        (downloads.gct(COUNTS).replace("60\t24\t2\t0", "60"), "does not give the numbers"),
        (downloads.maxquant(COUNTS * 0), "MaxQuant with no intensities"),
        (downloads.maxquant(COUNTS)[:-60], "fewer values"),
        (downloads.diann(COUNTS.map(str).replace(str(COUNTS.iloc[40, 3]), "low")), "'low' in the row"),
        (downloads.diann(COUNTS.iloc[:, [0, 1, 1]]), "more than once"),
        ("Run\tProtein.Group\tGenes\tPG.MaxLFQ\tPrecursor.Id\na\tP1\tA\t5\tAAK2\n", "DIA-NN's main report.*pg_matrix"),
    ],
    ids=range(10),
)
def test_faulty_downloads_are_refused(opened, text, message):
    with refused(message):
        opened(text)


PROTEIN_TABLES = {
    "MaxQuant": (downloads.maxquant, "LFQ intensity", 3),
    "FragPipe": (downloads.fragpipe, "MaxLFQ intensity", 1),
    "TMT-Integrator": (downloads.tmt_integrator, "TMT abundance", 0),
    "DIA-NN": (downloads.diann, "of each protein group", 0),
    "DIA-NN's genes": (lambda values: downloads.diann(values, by_gene=True), "of each gene", 0),
}


@pytest.mark.parametrize("tool", PROTEIN_TABLES)
@pytest.mark.parametrize("with_sheet", [False, True])
def test_protein_tables(opened, sheet, tool, with_sheet, caplog):
    write, quantity, unwanted = PROTEIN_TABLES[tool]
    values = (COUNTS * 1000.5).mask(COUNTS < 90).mask(COUNTS > 600, 0)
    values.iloc[:, 5] = 7.5  # so that no protein is without a value
    dataset = opened(write(values), sheet if with_sheet else None)
    assert_holds(dataset, values)
    expression = dataset.expression(None, False)
    assert expression.are_intensities and quantity in caplog.text
    genes = GeneNames.of(expression.var, None)
    assert list(genes.names[unwanted:]) == downloads.symbols(60)[unwanted:]
    assert list(np.flatnonzero(other_features(expression.var, genes)[0])) == list(range(unwanted))


def test_a_fit_of_proteins_names_genes_and_counts_what_it_leaves_out(fit, sheet, tmp_path, out, caplog):
    result = fit(saved(tmp_path / "proteinGroups.txt", downloads.maxquant(COUNTS * 1000)), metadata=sheet)
    table = table_of(result)
    assert set(table.index) == set(downloads.symbols(60)[3:]) and table.loc["GENE7", "gene_id"] == "P00007;P00007-2"
    assert all(f"1 {kind}" in caplog.text for kind in ("decoy", "contaminant", "site-only"))
    assert clrseq.enrich(out, gene_sets={"rises": downloads.symbols(10)}, min_size=3, top=10)["size"].tolist() == [7]


def test_other_quantities_are_layers_or_are_chosen_by_the_sheet(opened, tmp_path):
    layers = opened(downloads.maxquant(COUNTS)).adata.layers
    np.testing.assert_array_equal([layers["Intensity"].T, layers["iBAQ"].T], [3 * COUNTS, 2 * COUNTS])
    sheet = saved(tmp_path / "ibaq.csv", STUDY.obs.rename(index="iBAQ {}".format).to_csv())
    assert_holds(opened(downloads.maxquant(COUNTS), sheet), 2 * COUNTS.add_prefix("iBAQ "))


def test_reporter_channels_come_before_their_totals(opened):
    channels = COUNTS.iloc[:, :4].set_axis(["1 A", "2 A", "1 B", "2 B"], axis=1)
    parts = [COUNTS.iloc[:, 4:6].set_axis(["1", "2"], axis=1), channels]
    parts = [part.add_prefix("Reporter intensity corrected ") for part in parts]
    parts += [(channels % 5).add_prefix("Reporter intensity count "), COUNTS.iloc[:, :2].add_prefix("Intensity ")]
    table = pd.concat(parts, axis=1).assign(**{"MS/MS IDs": ["1;" * 100_000, *["1;2"] * 59]})
    assert_holds(opened(table.to_csv(sep="\t", index_label="Protein IDs")), channels)


def test_log_ratios_and_plain_tables_are_not_intensities(opened):
    for text in (downloads.tmt_integrator(np.log2(COUNTS / 100)), COUNTS.to_csv()):
        assert not opened(text).expression(None, False).are_intensities


def test_decoys_and_contaminants_by_name():
    names = ["REV__P1", "rev_sp|P1|X", "CON__P1", "P2;CON__P1", "contam_sp|P1|X", "sp|Cont_P1|X", "REV1", "CONT1"]
    var = pd.DataFrame(index=names)
    mask, notices = other_features(var, GeneNames.of(var, None))
    assert list(mask) == [True] * 6 + [False] * 2 and "2 decoys" in notices[0] and "4 contaminants" in notices[1]


@pytest.mark.parametrize(("in_table", "in_sheet"), [(".raw", ""), ("", ".raw"), (".mzML", ".RAW"), (".d", "")])
def test_run_names_match_with_or_without_their_ending(opened, in_table, in_sheet, tmp_path):
    sheet = saved(tmp_path / "runs.csv", STUDY.obs.rename(index=lambda name: name + in_sheet).iloc[::-1].to_csv())
    assert list(opened(COUNTS.add_suffix(in_table).to_csv(), sheet).adata.obs["age"]) == list(STUDY.obs["age"])


def as_parquet(frame, path):
    frame.to_parquet(path)
    return path


CONTAINERS = {"xls": (downloads.xls, "xlwt"), "ods": (downloads.ods, "zipfile"), "parquet": (as_parquet, "pyarrow")}


@pytest.mark.parametrize("ending", CONTAINERS)
@pytest.mark.parametrize("turned", [False, True])
def test_other_workbooks_and_parquet(fit, expected, ending, turned, tmp_path):
    write, package = CONTAINERS[ending]
    pytest.importorskip(package)
    counts = write(COUNTS.T if turned else COUNTS, tmp_path / f"counts.{ending}")
    sheet = write(STUDY.obs, tmp_path / f"sheet.{ending}")
    assert_same_genes(fit(counts, metadata=sheet), expected)
    counts.write_bytes(counts.read_bytes()[:1500])
    with refused("workbook|Parquet"):
        fit(counts, metadata=sheet)


def test_parquet_names_its_extra(fit, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    (tmp_path / "in.parquet").write_bytes(b"PAR1\x15\x00")
    with refused(r"pip install '.\[parquet\]'"):
        fit(tmp_path / "in.parquet")


TENX = {
    "v3": lambda folder: downloads.tenx_files(STUDY, folder),
    "v2": lambda folder: downloads.tenx_files(STUDY, folder, genes="genes", packed=False),
    "GEO": lambda folder: downloads.tenx_files(STUDY, folder, "GSE1_", "genes"),
    "unpacked": lambda folder: downloads.tenx_files(STUDY, folder, packed=False) / "matrix.mtx",
    "outs": lambda folder: downloads.tenx_files(STUDY, folder / "outs/filtered_feature_bc_matrix").parent.parent,
    "h5": lambda folder: downloads.tenx_h5(STUDY, folder.with_suffix(".h5")),
}


@pytest.mark.parametrize("form", TENX)
def test_10x_matrices_are_what_scanpy_reads(fit, expected, sheet, form, tmp_path):
    result = fit(TENX[form](tmp_path / "cells"), metadata=sheet)
    assert_same_genes(result, expected)
    scanpys = getattr(sc, "io", sc).read_10x_mtx(TENX["v3"](tmp_path / "reference"))
    assert (result.X != scanpys.X).nnz == 0 and list(result.var["gene_ids"]) == list(scanpys.var["gene_ids"])
    assert list(result.obs["age"]) == list(STUDY.obs["age"])


@pytest.mark.parametrize("form", ["GEO", "GEO's h5", "folders", "aggr"])
def test_10x_libraries_with_a_sheet_of_donors(cells, form, tmp_path, out):
    expected = fitted(cells, sample="donor")
    donors = cells.obs.groupby("donor", observed=True)[["condition", "severity"]].first()
    folder = tmp_path / "cells"
    folder.mkdir()
    cells.obs_names = ["".join("ACGT"[row // 4**place % 4] for place in range(6)) for row in range(cells.n_obs)]
    for number, donor in enumerate(donors.index, 1):
        own = cells[cells.obs["donor"] == donor]
        if form == "GEO":
            downloads.tenx_files(own, folder, f"GSM{number}_{donor}_")
        elif form == "GEO's h5":
            downloads.tenx_h5(own, folder / f"GSM{number}_{donor}_filtered_feature_bc_matrix.h5")
            downloads.tenx_h5(cells, folder / f"GSM{number}_{donor}_raw_feature_bc_matrix.h5")
        elif form == "folders":
            downloads.tenx_files(own, folder / donor / "outs/filtered_feature_bc_matrix")
    if form == "aggr":
        cells.obs_names += "-" + (cells.obs["donor"].cat.codes + 1).astype(str).to_numpy()
        downloads.tenx_files(cells, folder)
        donors.index = range(1, len(donors) + 1)
    sheet = saved(tmp_path / "donors.csv", donors.iloc[::-1].to_csv(index_label="library"))
    clrseq.fit(folder, metadata=sheet, sample="library", output=folder / "fit.h5ad", dims=2, **DESIGN)
    assert_same_genes(folder / "fit.h5ad", expected, columns=["loading", "effect", "effect_pval"])


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("matrix.mtx", lambda text: text[: len(text) // 2], "truncated Matrix Market"),
        ("barcodes.tsv", lambda text: "barcode\n" + text, "24 cells, but .* 60 and 25"),
        ("features.tsv", None, "no features.tsv beside it"),
    ],
)
def test_faulty_10x_folders(fit, name, damage, message, tmp_path):
    path = downloads.tenx_files(STUDY, tmp_path / "cells", packed=False) / name
    if damage:
        path.write_text(damage(path.read_text()))
    else:
        path.unlink()
    with refused(message):
        fit(path.parent)


def test_empty_droplets_draw_a_warning(tmp_path, caplog):
    raw = anndata.AnnData(np.vstack([STUDY.X, np.zeros((50, 60))]))
    open_study(downloads.tenx_h5(raw, tmp_path / "raw_feature_bc_matrix.h5"), Reading())
    assert "Give the filtered matrix" in caplog.text


def with_group(path, *groups):
    with h5py.File(path, "w") as file:
        for group in groups:
            file.create_group(group)


def archived(path, kind):
    (path.parent / "inner").mkdir()
    saved(path.parent / "inner/counts.csv", COUNTS.to_csv())
    shutil.move(shutil.make_archive(path, kind, path.parent / "inner"), path)


OTHER_FILES = {
    "an R object": lambda path: path.write_bytes(gzip.compress(b"X\n\0\0\0\x03\0\x04\x02\x01")),
    "a tar archive": lambda path: archived(path, "gztar"),
    "a zip archive": lambda path: archived(path, "zip"),
    "a Python pickle": lambda path: path.write_bytes(pickle.dumps(COUNTS)),
    "a web page": lambda path: saved(path, "<!DOCTYPE html>\n<html>Not found</html>"),
    "a SOFT file": lambda path: saved(path, "^DATABASE = GeoMiame\n!Series_title = A\n!Sample_title = B\n"),
    "a file of sequencing reads": lambda path: saved(path, "@read1\n" + "ACGT" * 9 + "\n+\n" + "I" * 36),
    "a loom file": lambda path: with_group(path, "row_attrs"),
    "a MuData file": lambda path: with_group(path, "mod", "obs", "var"),
    "a folder that holds nothing": lambda path: path.mkdir(),
}


@pytest.mark.parametrize("kind", OTHER_FILES)
@pytest.mark.parametrize("name", ["download", "download.h5ad"])
def test_what_is_refused_is_named_and_leaves_nothing(kind, name, tmp_path, out):
    OTHER_FILES[kind](tmp_path / name)
    before = set(tmp_path.iterdir())
    for words in (["fit", tmp_path / name, FLAGS, "-o", out], ["rank-genes", tmp_path / name]):
        assert f"is {kind}" in " ".join(run(*words, status=2).stderr.split())
    assert set(tmp_path.iterdir()) == before
