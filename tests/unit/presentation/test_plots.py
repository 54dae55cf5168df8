import inspect
from itertools import combinations
from typing import get_args

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scanpy as sc
from helpers import FLAGS, ROOT, fitted, read, refused, run, table_of
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgb
from matplotlib.patches import ConnectionPatch, Rectangle, StepPatch
from matplotlib.text import Text
from plotted import trend_lines
from scipy import sparse

import clrseq
from clrseq.cli.plot import Plot
from clrseq.core.options.choices import Score
from clrseq.core.options.docstrings import documented_arguments
from clrseq.pl.canvas import ORIGIN_COLOURS, short
from clrseq.results.changes import open_fits

STORED = ROOT / "tests" / "data" / "format1.h5ad"
RELEASED = ["ranking", "scores", "genes", "heldout", "cv", "latent", "terms", "network", "groups"]
LATER = ["volcano", "pvalues", "heatmap", "dimensions", "samples", "overlap"]
LATER += ["expression", "signature", "fractions", "pca", "composition"]
OF_COHORTS = ["forest", "effects"]
OF_GROUPS = ["overlap", "composition"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def study():
    """Bulk counts, with more genes than the model takes, and one shallow sample."""
    data = clrseq.simulate("counts", cases=30, controls=20, n_genes=300, cells=40)
    data = clrseq.pseudobulk(data, sample="donor", groupby="condition")
    counts = data.X.toarray() if sparse.issparse(data.X) else data.X
    counts[3] //= 30
    data.X = counts
    data.var_names = [f"ENSG{i:011d}.7" for i in range(data.n_vars)]
    return fitted(data, n_top_genes=40)


@pytest.fixture(scope="module")
def split():
    data = clrseq.simulate("counts", cases=12, controls=8, n_genes=80, cells=60, cell_type=["A", "B", "C"])
    return fitted(data, sample="donor", pseudobulk=True, split_by="cell_type")


def heights(ax):
    """The values that marks show. Lines are left out, since guides would pass for data."""
    marks = [each.get_offsets()[:, 1] for each in ax.collections if isinstance(each, PathCollection)]
    marks += [image.get_array().ravel() for image in ax.images]
    marks += [bar.get_data().values for bar in ax.patches if isinstance(bar, StepPatch)]
    marks += [[bar.get_width()] for bar in ax.patches if isinstance(bar, Rectangle)]
    return np.ma.masked_invalid(np.ma.concatenate([[], *marks])).compressed()


def assert_draws_data(drawn):
    panels = [ax for ax in np.ravel(drawn) if ax.get_visible()]
    assert panels and all(ax.get_xlabel() or ax.get_title() for ax in panels)
    assert all(len(heights(ax)) or any(len(line.get_ydata()) > 2 for line in ax.lines) for ax in panels)
    assert any(len(heights(ax)) for ax in panels)


def slope_in(ax):
    return np.polyfit(*trend_lines(ax)[0].get_data(), 1)[0]


def tick_texts(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


def cross(first, second):
    def parts(line, other):
        sides = [np.linalg.det([line[1] - line[0], end - line[0]]) for end in other]
        return sides[0] * sides[1] < -1e-12

    return parts(first, second) and parts(second, first)


def test_the_check_refuses_blank_axes():
    ax = plt.subplots()[1]
    ax.set_title("Nothing")
    ax.axhline(0)
    ax.scatter([1], [np.nan])
    with pytest.raises(AssertionError):
        assert_draws_data(ax)


def test_every_plot_is_a_kind_and_documents_its_arguments():
    assert {*RELEASED, *LATER, *OF_COHORTS} == set(get_args(Plot)) == set(clrseq.pl.__all__) - {"validation"}
    for function in (clrseq.report, *(getattr(clrseq.pl, name) for name in clrseq.pl.__all__)):
        assert documented_arguments(function) == set(inspect.signature(function).parameters)
    assert all(f"| `{kind}` |" in (ROOT / "docs" / "report.md").read_text() for kind in get_args(Plot))


@pytest.mark.parametrize("kind", RELEASED)
def test_each_released_plot_draws_data_from_format_1(kind, tmp_path):
    key = "bulk" if kind == "groups" else "clr"
    run("plot", STORED, f"--kind {kind} --key {key} -o", tmp_path / "plot.png")
    assert plt.imread(tmp_path / "plot.png").std() > 0.05
    assert_draws_data(getattr(clrseq.pl, kind)(STORED, key=key))


@pytest.mark.parametrize("kind", LATER)
def test_each_later_plot_draws_data_and_asks_format_1_to_refit(kind, study, split):
    assert_draws_data(getattr(clrseq.pl, kind)(split if kind in OF_GROUPS else study))
    with refused("Refit"):
        getattr(clrseq.pl, kind)(STORED, key="bulk" if kind in OF_GROUPS else "clr")


@pytest.mark.parametrize("by", [by for by in get_args(Score) if by != "curve"])
def test_every_order_picks_the_genes_that_rank_genes_does(by, study, split):
    best = list(clrseq.rank_genes(study, by=by, top=3)["gene"])
    significant = clrseq.rank_genes(study, by="score").nsmallest(1, "effect_pval")["gene"]
    for plot, named in ((clrseq.pl.volcano, [*best, *significant]), (clrseq.pl.ranking, best)):
        assert {text.get_text() for text in plot(study, by=by, top=3).texts} == {short(gene, 16) for gene in named}
    assert set(tick_texts(clrseq.pl.heatmap(study, by=by, top=3)[1])) == set(best)
    assert [ax.get_title() for ax in clrseq.pl.genes(study, by=by, top=3)[0]] == best
    for drawn in (clrseq.pl.scores(study, by=by), clrseq.pl.groups(split, by=by), clrseq.pl.overlap(split, by=by)):
        assert_draws_data(drawn)


def test_the_volcano_and_the_histogram_show_the_gene_table(study):
    table, points = clrseq.rank_genes(study, by="score").sort_values("effect"), clrseq.pl.volcano(study).collections
    places = np.vstack([each.get_offsets() for each in points])
    order = np.argsort(places[:, 0])
    np.testing.assert_allclose(places[order], np.column_stack([table["effect"], -np.log10(table["effect_pval"])]))
    colours = np.vstack([each.get_facecolors() for each in points])[order, :3]
    np.testing.assert_allclose(colours, [to_rgb(ORIGIN_COLOURS[origin]) for origin in table["origin"]])
    assert table["origin"].nunique() > 1
    for bars, column in zip(clrseq.pl.pvalues(study).patches, ("effect_pval", "pval"), strict=True):
        assert list(bars.get_data().values) == list(np.histogram(table[column], 20, (0, 1))[0])


def test_the_heatmap_orders_cases_by_response(study):
    above, ax = clrseq.pl.heatmap(study, top=10)
    response, table = above.lines[0].get_ydata(), table_of(study, by="score").loc[tick_texts(ax)]
    assert np.isnan(response[:20]).all() and list(response[20:]) == sorted(study.obs["severity"].dropna())
    values = ax.images[0].get_array()[:, 20:]
    assert list(np.sign(np.polyfit(response[20:], values.T, 1)[0])) == list(np.sign(table["effect"]))


def test_a_leading_gene_outside_the_model_has_the_tables_slopes(study):
    table = clrseq.rank_genes(study, by="score")
    outside = table[table["loading"].isna()]
    gene = outside.iloc[0]
    panels = clrseq.pl.genes(study, gene["gene"].removesuffix(".7"))[:, 0]
    np.testing.assert_allclose(list(map(slope_in, panels)), [gene["effect"], gene["specific_effect"]], rtol=1e-3)


def test_heldout_samples_and_dimensions_show_what_the_fit_stored(study):
    (fit,) = open_fits(study, "clr")
    for points, column in zip(clrseq.pl.heldout(study).collections, ("predicted", "total"), strict=True):
        np.testing.assert_allclose(points.get_offsets()[:, 1], fit.heldout[column])
    assert [text.get_text() for text in clrseq.pl.samples(study)[0].texts] == ["D04"]
    stored = fit.diagnostics.dimensions.set_index(["dimension", "column"])["r2"]
    assert clrseq.pl.dimensions(study).images[0].get_array()[0, 0] == stored["Case-specific 1", "severity"]


def test_overlap_counts_genes_that_move_the_same_way(split):
    tops = [clrseq.rank_genes(split, by="score", group=group, top=30) for group in "AB"]
    first, second = ({(row.gene, row.score > 0) for row in top.itertuples()} for top in tops)
    assert clrseq.pl.overlap(split, top=30)[0].images[0].get_array()[0, 1] == len(first & second) > 0


def test_validation_shows_each_prediction(study):
    table = clrseq.predict(study, study)
    (ax,) = clrseq.pl.validation(table).ravel()
    np.testing.assert_allclose(np.sort(heights(ax)), np.sort(table.dropna(subset="observed")["predicted"]))


def test_a_results_only_fit_is_drawn_from_its_moved_input(cells_file, out, tmp_path):
    run("fit", cells_file, FLAGS, "--dims 2 --results-only -o", out)
    moved, picture = cells_file.rename(tmp_path / "moved.h5ad"), tmp_path / "plot.png"
    assert "--source" in run("plot", out, "--kind genes -o", picture, status=2).stderr
    run("plot", out, "--kind genes --source", moved, "-o", picture)
    assert_draws_data(clrseq.pl.genes(out, by="score"))


@pytest.mark.parametrize(("suffix", "mark"), [("svg", b"<svg"), ("pdf", b"%PDF")])
def test_vector_formats(suffix, mark, tmp_path):
    run("plot", STORED, "-o", tmp_path / f"plot.{suffix}")
    assert mark in (tmp_path / f"plot.{suffix}").read_bytes()[:400]


@pytest.mark.parametrize("plot", [clrseq.pl.ranking, clrseq.pl.scores, clrseq.pl.volcano])
@pytest.mark.parametrize("top", [15, 40])
def test_labels_do_not_overlap_and_their_lines_do_not_cross(cells, plot, top):
    cells.var_names = [f"$\\bad{{{i}$" for i in range(80)]  # not to be read as mathematics
    fit = fitted(cells)
    ax = plot(fit, by="loading", top=top)
    ax.figure.canvas.draw()
    assert {text.get_text() for text in ax.texts} >= set(clrseq.rank_genes(fit, top=top)["gene"])
    leaders = [each for each in ax.patches if isinstance(each, ConnectionPatch)]
    ends = [np.array([ax.transLimits.transform(each.xy1), each.xy2]) for each in leaders]
    assert len(ends) == len(ax.texts) and not any(cross(*pair) for pair in combinations(ends, 2))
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
    assert "does not apply" in run("plot", STORED, "--kind ranking --gene x -o", tmp_path / "plot.png", status=2).stderr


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
