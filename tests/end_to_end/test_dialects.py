"""One study gives one result however it is written, and no file at all gives a traceback."""

from contextlib import suppress

import anndata
import downloads
import numpy as np
import pytest
from dialects import bulk_study, pick, saved, some_count_table, some_sheet
from helpers import anndata_of, assert_same_genes, fitted

from clrseq import ClrseqError
from clrseq.core.options.reading import Reading
from clrseq.io.annotations import Annotations
from clrseq.io.dataset import MemoryDataset
from clrseq.io.gene_lists import read_gene_list
from clrseq.io.gene_names import GeneNames
from clrseq.io.sources import open_study
from clrseq.tables.gene_sets import read_gene_sets

COVARIATES = {"covariate": ["age", "site"]}
DEBRIS = [b'"', b",", b"\t", b";", b" ", b"\n", b"\r", b"\0", b"#", b"\xff", b"-", b"1e999", b"\\", b"NA", "²".encode()]


@pytest.fixture(scope="module")
def study():
    return bulk_study()


@pytest.fixture(scope="module")
def expected(study):
    return fitted(study, **COVARIATES)


def without_obs(study):
    return anndata.AnnData(study.X, obs=study.obs[[]], var=study.var)


@pytest.mark.parametrize("seed", range(20))
def test_a_study_in_any_dialect_gives_the_same_genes(study, expected, seed, tmp_path):
    rng = np.random.default_rng(seed)
    sheet, table = some_sheet(study, tmp_path / "sheet", rng), some_count_table(study, tmp_path / "counts", rng)
    from_table = anndata_of(open_study(table, Reading(sheet)))
    assert list(from_table.obs_names) == list(study.obs_names)
    assert_same_genes(fitted(without_obs(from_table), metadata=sheet, **COVARIATES), expected)
    # What was copied to obs is enough on its own.
    assert_same_genes(fitted(from_table, **COVARIATES), expected)


def damaged(path, rng):
    content = bytearray(path.read_bytes())
    for _ in range(pick(rng, 1, 3, 20)):
        at = rng.integers(min(len(content), pick(rng, 100, 10**6)) + 1)
        content[at : at + pick(rng, 0, 1, 30, 30, 10**6 * (rng.random() < 0.2))] = pick(rng, b"", *DEBRIS)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("seed", range(4))
def test_damaged_sheets_are_read_or_refused(study, seed, tmp_path):
    rng, rows = np.random.default_rng(seed), np.ones(study.n_obs, bool)
    dataset, genes = MemoryDataset(without_obs(study)), GeneNames.of(study.obs, None)
    for _ in range(30):
        sheet = damaged(some_sheet(study, tmp_path / "sheet", rng), rng)
        with suppress(ClrseqError):
            columns = Annotations(dataset, Reading(sheet, pick(rng, None, "sample")), ["condition", "severity", "age"])
            assert all(len(columns.typed(name)) == study.n_obs for name in columns.names)
            for name in columns.names:
                for read in (columns.groups, columns.samples, columns.splits):
                    with suppress(ClrseqError):
                        read(name)
                with suppress(ClrseqError):
                    columns.covariate(name, pick(rng, None, "numeric", "categorical"))
                with suppress(ClrseqError):
                    columns.response(name, rows, pick(rng, (), ["0,0.5,1,1.5,2"]))
        with suppress(ClrseqError):
            read_gene_list(sheet, genes, [])
        with suppress(ClrseqError):
            read_gene_sets([sheet])


@pytest.mark.parametrize("seed", range(4))
def test_damaged_count_tables_are_read_or_refused(seed, tmp_path):
    rng, study = np.random.default_rng(seed), bulk_study(5, 3, 20)
    for _ in range(30):
        sheet, table = some_sheet(study, tmp_path / "sheet", rng), some_count_table(study, tmp_path / "counts", rng)
        damaged(pick(rng, table, table, sheet), rng)
        with suppress(ClrseqError):
            assert open_study(table, Reading(pick(rng, sheet, sheet, None))).adata.X.dtype == float


@pytest.mark.parametrize("seed", range(2))
def test_damaged_downloads_are_read_or_refused(seed, tmp_path):
    rng, study = np.random.default_rng(seed), bulk_study(5, 3, 20)
    values, sheet = study.to_df().T, saved(tmp_path / "sheet.csv", study.obs.to_csv())
    texts = [write(values) for write in (downloads.maxquant, downloads.fragpipe, downloads.diann)]
    texts += [downloads.tmt_integrator(values), downloads.gct(values, age=study.obs["age"])]
    texts += [downloads.series_matrix(values, [f"age: {age}" for age in study.obs["age"]])]
    for _ in range(60):
        path = damaged(saved(tmp_path / "download", pick(rng, *texts)), rng)
        with suppress(ClrseqError):
            assert open_study(path, Reading(pick(rng, sheet, path, None))).adata.X.dtype == float
    for _ in range(10):
        folder = downloads.tenx_files(study, tmp_path / "cells", packed=False)
        damaged(pick(rng, *sorted(folder.iterdir())), rng)
        with suppress(ClrseqError):
            assert anndata_of(open_study(folder, Reading(sheet))).shape == study.shape
