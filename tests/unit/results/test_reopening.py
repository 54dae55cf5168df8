"""A stored fit leads back to its files and its tested values, from any folder."""

import shutil

import numpy as np
import pytest
from helpers import DESIGN, FLAGS, ROOT, bulk_counts, fitted, run, write

import clrseq
from clrseq.io.dataset import open_dataset
from clrseq.io.passes.runner import Runner
from clrseq.results.reopening import FittedData
from clrseq.results.storage import load_fits


@pytest.mark.parametrize(
    "options", [None, {}, {"sample": "donor"}, {"sample": "donor", "pseudobulk": True, "split_by": "cell_type"}]
)
def test_the_tested_values_are_those_that_the_fit_kept(options, cells):
    dataset = open_dataset(fitted(bulk_counts()) if options is None else fitted(cells, **options))
    fit = load_fits(dataset, "clr")[-1]
    tested, kept = FittedData(dataset, fit).tested_values(Runner()), fit.gene_tests.profiles[0]
    genes = [list(fit.gene_table()["gene"]).index(gene) for gene in kept.genes]
    rows = [list(tested.design.names).index(name) for name in kept.rows["name"]]
    np.testing.assert_allclose((tested.held + tested.mean)[np.ix_(rows, genes)], kept.before, atol=1e-5)


def test_a_changed_sheet_is_noticed_from_another_folder_and_after_a_move(gaussian, tmp_path, monkeypatch):
    (tmp_path / "project/data").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "project")
    gaussian.obs[["severity"]].to_csv("data/sheet.csv")
    del gaussian.obs["severity"]
    write(gaussian, tmp_path / "project/data/in.h5ad")
    run("fit data/in.h5ad --metadata data/sheet.csv -o fit.h5ad", FLAGS)
    monkeypatch.chdir(tmp_path)
    shutil.move("project", "moved")
    assert "changed" not in run("summary moved/fit.h5ad").stderr
    with (tmp_path / "moved/data/sheet.csv").open("a") as sheet:
        sheet.write("another,1\n")
    assert "sheet.csv changed" in run("summary moved/fit.h5ad").stderr


def test_a_source_that_was_given_once_is_remembered(gaussian, tmp_path, out):
    clrseq.fit(write(gaussian, tmp_path / "in.h5ad"), **DESIGN, dims=1, output=out, results_only=True)
    moved = (tmp_path / "in.h5ad").rename(tmp_path / "moved.h5ad")
    assert "--source" in run("cv", out, "--dims 1 --folds 3", status=2).stderr
    run("cv", out, "--dims 1 --folds 3 --inplace --source", moved)
    run("test", out, "--permutations 0 --bootstraps 2 --no-influence")
    assert load_fits(open_dataset(out), "clr")[0].input_path == str(moved)


@pytest.mark.parametrize("command", ["rank-genes", "summary", "report -o report.html"])
def test_an_older_fit_is_said_once_to_need_a_refit(command, tmp_path, monkeypatch, cells):
    monkeypatch.chdir(tmp_path)
    assert run(command, ROOT / "tests/data/format2_designs.h5ad", "--key pooled").stderr.count("A refit") == 1
    assert "A refit" not in run(command, write(fitted(cells), tmp_path / "new.h5ad")).stderr
