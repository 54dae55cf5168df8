from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scanpy as sc
from helpers import ROOT, fitted, read, refused, run
from matplotlib.text import Text

import clrseq

STORED = ROOT / "tests" / "data" / "format1.h5ad"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("kind", clrseq.pl.__all__)
def test_each_plot_is_written_and_has_labelled_axes(kind, tmp_path):
    key = "bulk" if kind == "groups" else "clr"
    run("plot", STORED, f"--kind {kind} --key {key} -o", tmp_path / "plot.png")
    assert plt.imread(tmp_path / "plot.png").std() > 0.05
    assert all(ax.get_xlabel() or ax.get_title() for ax in np.ravel(getattr(clrseq.pl, kind)(STORED, key=key)))


@pytest.mark.parametrize(("suffix", "mark"), [("svg", b"<svg"), ("pdf", b"%PDF")])
def test_vector_formats(suffix, mark, tmp_path):
    run("plot", STORED, "-o", tmp_path / f"plot.{suffix}")
    assert mark in (tmp_path / f"plot.{suffix}").read_bytes()[:400]


@pytest.mark.parametrize("plot", [clrseq.pl.ranking, clrseq.pl.scores])
@pytest.mark.parametrize("top", [15, 40])
def test_labels_do_not_overlap(cells, plot, top):
    cells.var_names = [f"$\\bad{{{i}$" for i in range(80)]  # not to be read as mathematics
    fit = fitted(cells)
    ax = plot(fit, by="loading", top=top)
    ax.figure.canvas.draw()
    assert {text.get_text() for text in ax.texts} == set(clrseq.rank_genes(fit, top=top)["gene"])
    assert not any(a.overlaps(b) for a, b in combinations(map(Text.get_window_extent, ax.texts), 2))


def test_the_genes_plot_shows_the_layers_values(cells):
    fit = fitted(cells)
    cases, controls = clrseq.pl.genes(fit, "gene05")[1, 0].collections
    values = fit[:, "gene05"].layers["clr_contrastive"].toarray().ravel()
    np.testing.assert_allclose(np.sort(cases.get_offsets()[:, 1]), np.sort(values[:432]), atol=1e-5)
    np.testing.assert_allclose(np.sort(controls.get_offsets()[:, 1]), np.sort(values[432:]), atol=1e-5)


@pytest.mark.parametrize(("dims", "shared", "visible"), [(1, 0, 1), (1, 3, 4), (4, 1, 4)])
def test_latent_pairs_for_any_dimensions(cells, dims, shared, visible):
    panels = clrseq.pl.latent(fitted(cells, dims=dims, shared_dims=shared))
    assert sum(ax.get_visible() for ax in panels.ravel()) == visible


def test_what_a_plot_lacks_is_named(cells, tmp_path):
    with refused("clrseq cv.*--inplace"):
        clrseq.pl.cv(fitted(cells))
    with refused("--group: 'A', 'L2/3'"):
        clrseq.pl.ranking(read(STORED), key="bulk")
    assert "does not apply" in run("plot", STORED, "--gene x -o", tmp_path / "plot.png", status=2).stderr


@pytest.mark.filterwarnings("ignore:::(scanpy|anndata|matplotlib)")
def test_results_work_in_scanpys_plots(cells):
    fit = fitted(cells, sample="donor", exclude_sample="D01")
    ax = sc.pl.embedding(fit, "X_clr", color="clr_predicted", show=False)
    assert len(ax.collections[0].get_offsets()) == fit.n_obs
    genes = list(clrseq.rank_genes(fit, top=5)["gene"])
    drawn = sc.pl.heatmap(fit, genes, groupby="condition", layer="clr_contrastive", show=False)
    assert drawn["heatmap_ax"].images[0].get_array().sum() == pytest.approx(
        fit[:, genes].layers["clr_contrastive"].sum(), rel=1e-4
    )
