"""Later commands notice when a fitted row has changed, and find the input of a file of results only."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import FLAGS, assert_same_genes, fitted, printed_table, read, refused, run, write

import clrseq

READERS = {
    "cv": lambda fit: clrseq.cv(fit, dims=[1], folds=3),
    "test": lambda fit: clrseq.test(fit, permutations=19, bootstraps=0, influence=False),
    "posterior": lambda fit: clrseq.posterior(fit, draws=10, warmup=0),
    "genes": lambda fit: clrseq.pl.genes(fit, "gene05"),
}
OTHERS = {
    "rank_genes": clrseq.rank_genes,
    "summary": clrseq.summary,
    "enrich": lambda fit: clrseq.enrich(fit, gene_sets={"set": fit.var_names[:9]}, top=9),
    "ranking": clrseq.pl.ranking,
    "latent": clrseq.pl.latent,
    "heldout": clrseq.pl.heldout,
}
COMMANDS = READERS | OTHERS


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("pseudobulk", [False, True])
@pytest.mark.parametrize("name", COMMANDS)
def test_one_count_in_one_control(cells, name, pseudobulk, caplog):
    fit = fitted(cells, sample="donor", pseudobulk=pseudobulk)
    fit.X.data[-1] += 1
    if name in READERS and not pseudobulk:
        with refused("expression of 'cell720' .* changed"):
            COMMANDS[name](fit)
    else:
        COMMANDS[name](fit)
        assert "the expression changed after the fit" in caplog.text


@pytest.mark.parametrize(
    ("column", "value"), [("severity", 0.0), ("condition", "control"), ("donor", "D02"), ("sex", None)]
)
@pytest.mark.parametrize("name", ["cv", "genes", "rank_genes", "latent"])
def test_one_rows_design(cells, name, column, value, caplog):
    fit = fitted(cells, sample="donor", covariate="sex")
    fit.obs.loc["cell001", column] = value
    COMMANDS[name](fit)
    assert f"the column {column!r} changed after the fit" in caplog.text


def test_two_rows_that_swap_their_values(cells):
    cells.X = cells.X.toarray()
    fit = fitted(cells)
    fit.X[[0, 1]] = fit.X[[1, 0]]
    with refused("expression of 'cell001'"):
        READERS["cv"](fit)


def test_a_sheet_that_was_edited(cells, tmp_path, caplog):
    (scores := cells.obs.groupby("donor", observed=True)["severity"].first().rename("score")).to_csv(tmp_path / "s.csv")
    fit = fitted(cells, sample="donor", response="score", metadata=tmp_path / "s.csv")
    (scores + 1).to_csv(tmp_path / "s.csv")
    clrseq.summary(fit)
    assert "s.csv changed after the fit" in caplog.text


@pytest.mark.parametrize("pseudobulk", [False, True])
def test_harmless_changes_pass_in_silence(cells, pseudobulk, tmp_path, caplog):
    fit, rng = fitted(cells, sample="donor", exclude_sample="D20", pseudobulk=pseudobulk), np.random.default_rng(0)
    expected = READERS["cv"](fit)
    fit.X.data[-1] += 5  # of the donor that was left out
    fit.obs["severity"] = fit.obs["severity"].fillna(0)
    fit = fit[rng.permutation(720), rng.permutation(80)].copy()
    fit.X = fit.X.toarray().astype(np.float32)
    path = write(fit, tmp_path / "shuffled.h5ad")
    pd.testing.assert_frame_equal(READERS["cv"](path), expected, atol=1e-3)
    clrseq.rank_genes(path)
    assert "changed" not in caplog.text


@pytest.fixture
def small(cells_file, tmp_path):
    (tmp_path / "results").mkdir()
    run(
        "fit", cells_file, FLAGS, "--sample donor --dims 2 --results-only -o", path := tmp_path / "results" / "fit.h5ad"
    )
    return path


def test_results_only_holds_all_but_the_matrix(cells, cells_file, small, tmp_path):
    found, whole = read(small), fitted(cells, sample="donor")
    assert found.X is None and not list(filter(None, found.layers)) and set(found.obsm) == set(whole.obsm)
    pd.testing.assert_frame_equal(
        found.obs, whole.obs, check_categorical=False, check_index_type=False, check_dtype=False
    )
    assert_same_genes(small, whole, 1e-9)
    pd.testing.assert_frame_equal(READERS["cv"](small), READERS["cv"](whole))
    moved = cells_file.rename(tmp_path / "moved.h5ad")
    assert len(printed_table("predict", small, moved)) == 720
    run("report", small, "-o", tmp_path / "report.html")
    assert "Give --source" in run("cv", small, status=2).stderr
    run("cv", small, "--dims 1 --folds 3 --inplace --source", moved)
    run("plot", small, "--kind genes --source", moved, "-o", tmp_path / "genes.png")
    assert "Give the input's path, and -o" in run("fit", moved, FLAGS, "--results-only --inplace", status=2).stderr


def test_results_only_notices_a_changed_input(cells, cells_file, small):
    cells.X.data[0] += 1
    write(cells, cells_file)
    assert "expression of 'cell001'" in run("cv", small, status=2).stderr
    write(cells[1:].copy(), cells_file)
    assert "set or order of rows" in run("cv", small, status=2).stderr


def test_a_later_command_can_leave_the_matrix_behind(cells, out, tmp_path):
    write(whole := fitted(cells, split_by="cell_type"), out)
    run("test", out, "--group A --permutations 19 --bootstraps 0 --results-only -o", small := tmp_path / "small.h5ad")
    assert read(small).X is None and clrseq.summary(small)["permutation_pval"][0] == 0.05
    pd.testing.assert_frame_equal(READERS["cv"](small), READERS["cv"](whole))
