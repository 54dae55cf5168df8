"""Plots of single genes and of the samples show the fit's own numbers."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import AS_GIVEN, FLAGS, bulk_counts, fitted, null_donors, refused, run, study, table_of, write
from matplotlib.patches import Polygon
from plotted import HALF_WAY, bending, surviving, trend_lines
from scipy import stats
from sklearn.decomposition import PCA

import clrseq
from clrseq.analyses.views.reading import readings
from clrseq.analyses.views.survival import heldout_risks
from clrseq.analyses.views.trends import curve, line
from clrseq.io.dataset import open_dataset
from clrseq.io.passes.runner import Runner
from clrseq.linear_model.cox import concordance
from clrseq.linear_model.splines import natural_spline
from clrseq.results.reopening import FittedData
from clrseq.results.storage import load_fits


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def stages():
    return fitted(bulk_counts(), n_top_genes=30)


def slopes_in(ax):
    return [np.polyfit(*each.get_data(), 1)[0] for each in trend_lines(ax)]


def texts_of(labels):
    return [label.get_text() for label in labels]


@pytest.mark.parametrize("options", [{}, {"sample": "donor"}, {"sample": "donor", "pseudobulk": True}])
def test_the_weakest_gene_has_the_tables_slopes_and_its_points_follow_them(cells, options):
    fit = fitted(cells, n_top_genes=10, **options)
    table = clrseq.rank_genes(fit, by="score")
    gene = table[~table["gene"].isin(load_fits(open_dataset(fit), "clr")[0].gene_tests.profiles[0].genes)].iloc[-1]
    upper, lower = clrseq.pl.genes(fit, gene["gene"])[:, 0]
    assert [*slopes_in(upper), *slopes_in(lower)] == pytest.approx([gene["effect"], gene["specific_effect"]], rel=1e-4)
    assert abs(np.polyfit(*upper.collections[0].get_offsets().T, 1)[0] - gene["effect"]) < 0.5 * gene["effect_se"]


def test_a_gene_alone_draws_its_expression_and_a_lost_matrix_is_explained(tmp_path, out):
    run("fit", write(bulk_counts(), tmp_path / "in.h5ad"), FLAGS, "--results-only -o", out)
    picture, weakest = tmp_path / "plot.svg", clrseq.rank_genes(out, by="score")["gene"].iloc[-1]
    run("plot", out, f"--gene {weakest} -o", picture)
    assert weakest in picture.read_text()
    (tmp_path / "in.h5ad").unlink()
    with refused(f"did not keep the values of '{weakest}'.*Give --source"):
        clrseq.pl.expression(out, weakest)
    assert 60 <= len(clrseq.pl.heatmap(out, top=100)[1].get_yticks()) < 100


@pytest.mark.parametrize("options", [{}, {"sample": "donor"}, {"sample": "donor", "pseudobulk": True}])
def test_groups_read_in_one_pass_what_each_reads_alone(cells, options):
    dataset = open_dataset(fitted(cells, split_by="cell_type", **options))
    fits = load_fits(dataset, "clr")
    for fit, reading in zip(fits, readings(Runner(), dataset, fits, None), strict=True):
        alone = FittedData(dataset, fit).tested_values(Runner())
        np.testing.assert_allclose(reading.tested.held + reading.tested.mean, alone.held + alone.mean)


def test_bands_are_the_textbooks_with_gaps_too():
    rng = np.random.default_rng(0)
    x, y, knots = rng.uniform(0, 9, 40), rng.normal(size=(40, 2)), np.array([0, 3, 6, 9.0])
    y[:9, 1] = np.nan
    for basis in (lambda at: at[:, None], lambda at: natural_spline(at, knots)):
        design = np.column_stack([np.ones(31), basis(x[9:])])
        beta, (squares,), *_ = np.linalg.lstsq(design, y[9:, 1], rcond=None)
        units = np.arange(40)
        found = line(x, y, units) if len(beta) == 2 else curve(x, y, units, knots, np.c_[beta[1:], beta[1:]])
        at, df = np.column_stack([np.ones(len(found.grid)), basis(found.grid)]), 31 - len(beta)
        variance = np.diag(at @ np.linalg.inv(design.T @ design) @ at.T) * squares / df
        np.testing.assert_allclose(found.height[:, 1], at @ beta)
        np.testing.assert_allclose(found.reach[:, 1], stats.t.ppf(0.975, df) * np.sqrt(variance), rtol=1e-4)


def test_a_band_counts_each_donor_once():
    adata = null_donors(0, genes=600, donors=20)[:800]
    found = line(adata.obs["severity"].to_numpy(), np.asarray(adata.X), adata.obs["donor"].to_numpy())
    assert 0.9 < np.mean(np.abs(found.height[20]) < found.reach[20]) < 0.99


def test_stages_get_boxes_and_lines_get_bands(stages, gaussian):
    ax = clrseq.pl.expression(stages, "g000")[0, 0]
    x, y = np.asarray(ax.collections[0].get_offsets()).T
    medians = {each.get_ydata()[0] for each in ax.lines if len(each.get_ydata()) == 2}
    assert all(np.isclose(np.median(y[x.round() == stage]), list(medians)).any() for stage in range(5))
    assert sum(len(each.get_xdata()) == 5 for each in ax.lines) == 6  # with the controls' box
    assert sum(isinstance(each, Polygon) for each in ax.patches) == 1
    assert not any(len(each.get_xdata()) == 5 for each in clrseq.pl.expression(fitted(gaussian))[0, 0].lines)


def test_controls_are_drawn_against_their_own_response():
    rng = np.random.default_rng(0)
    X, response = rng.normal(size=(70, 200)), rng.normal(size=70)
    fit = fitted(study(X, 40, response), control_response=True, **AS_GIVEN)
    gene = clrseq.rank_genes(fit, by="score").iloc[-1]
    ax = clrseq.pl.expression(fit, gene["gene"])[0, 0]
    expected = np.column_stack([response, fit[:, gene["gene"]].X])[40:]
    found = ax.collections[1].get_offsets()
    np.testing.assert_allclose(found[found[:, 0].argsort()], expected[expected[:, 0].argsort()], atol=1e-5)
    assert slopes_in(ax) == pytest.approx([gene["effect"], gene["control_effect"]])


def test_the_volcano_names_chosen_genes(stages):
    weakest = clrseq.rank_genes(stages, by="score")["gene"].iloc[-1]
    assert texts_of(clrseq.pl.volcano(stages, top=0, gene=weakest).texts) == [weakest]


def test_the_signature_spreads_controls_for_a_shared_programme_only():
    spreads = []
    for rows in (slice(60), slice(120)):
        rng = np.random.default_rng(0)
        X, programme = rng.normal(size=(120, 100)), rng.normal(size=120)
        X[rows, :30] += 2 * programme[rows, None]
        fit = fitted(study(X, 60, programme[:60]), **AS_GIVEN)
        cases, controls = (ax.collections[0].get_offsets() for ax in clrseq.pl.signature(fit, "g000")[0])
        np.testing.assert_allclose(np.sort(controls[:, 1]), np.sort(X[60:, 0]), atol=1e-5)
        assert np.corrcoef(cases.T)[0, 1] > 0.8
        spreads.append(controls[:, 0].std() / cases[:, 0].std())
    assert spreads[0] < 0.3 and spreads[1] > 0.8


def test_fractions_are_the_tables(stages):
    ax = clrseq.pl.fractions(stages, top=5)
    table = table_of(stages, by="score").loc[texts_of(ax.get_yticklabels())[1:]]
    intervals = [each.get_xdata() for each in ax.lines if len(each.get_xdata()) == 2][1:6]
    np.testing.assert_allclose(intervals, table[["shared_lower", "shared_upper"]].clip(-0.5, 2))
    assert (table["effect_padj"] < 0.05).all()
    with refused("no shared fractions"):
        clrseq.pl.fractions(fitted(bulk_counts(), background=(), alpha=0))


def test_curves_follow_the_truth_and_the_heatmap_orders_them_by_when_they_change():
    fit = fitted(bending(), curve=True, **AS_GIVEN)
    x, y = trend_lines(clrseq.pl.genes(fit, "g003")[0, 0])[0].get_data()
    np.testing.assert_allclose(y, -0.15 * (x - 5) ** 2, atol=0.4)
    rows = texts_of(clrseq.pl.heatmap(fit, by="curve", top=4)[1].get_yticklabels())
    assert rows == [*(f"g{index:03}" for index in np.argsort(HALF_WAY)), "g003"]
    assert "peak (1)" in texts_of(clrseq.pl.volcano(fit, by="curve").get_legend().texts)


@pytest.mark.parametrize("repeats_names", [False, True])
@pytest.mark.filterwarnings("ignore:Observation names")
def test_survival_curves_are_scipys(repeats_names):
    adata = surviving()
    if repeats_names:
        adata.obs_names = [f"r{index // 2}" for index in range(120)]
    fit = fitted(adata, event="dead", **AS_GIVEN)
    lowest = adata.obs.iloc[np.argsort(adata.X[:90, 0])[:30]]
    expected = stats.ecdf(stats.CensoredData.right_censored(lowest["severity"], lowest["dead"] == 0)).sf
    x, y = clrseq.pl.expression(fit, "g000")[0, 0].lines[0].get_data()
    np.testing.assert_allclose(y[1:], expected.evaluate(x[1:]), atol=1e-12)
    (record,) = load_fits(open_dataset(fit), "clr")
    risks = heldout_risks(record)
    found = concordance(risks["risk"].to_numpy(), risks["time"].to_numpy(), risks["event"].to_numpy())[0]
    assert len(risks) == 90 and found == pytest.approx(record.accuracy(0).concordance_total)
    low, _, high = (np.interp(0.5, *each.get_data()) for each in clrseq.pl.heldout(fit).lines)
    assert low > high


def test_the_map_is_a_pca_with_flagged_samples_named():
    rng = np.random.default_rng(0)
    X, age = rng.normal(size=(50, 60)), rng.uniform(20, 80, 50)
    X[7] *= 6
    fit = fitted(study(X, 30, rng.normal(size=30), age=age, id=list(map("p{}".format, range(50)))), **AS_GIVEN)
    ax = clrseq.pl.pca(fit, color="age")
    controls, cases = ax.collections[1::2]
    places = np.vstack([cases.get_offsets(), controls.get_offsets()])
    np.testing.assert_allclose(np.abs(places), np.abs(PCA(2).fit_transform(X)), atol=1e-6)
    np.testing.assert_allclose(np.r_[cases.get_array(), controls.get_array()], age)
    assert texts_of(ax.texts) == ["r7"]
    with refused("50 different labels"):
        clrseq.pl.pca(fit, color="id")
    with refused("no --color column 'agee'. Did you mean 'age'"):
        clrseq.pl.pca(fit, color="agee")


def test_pseudobulks_are_coloured_by_a_column_of_the_sheet(cells, tmp_path):
    sheet = pd.DataFrame({"donor": cells.obs["donor"].cat.categories, "weight": np.arange(20.5, 40)})
    sheet.to_csv(tmp_path / "sheet.csv", index=False)
    fit = fitted(cells, sample="donor", pseudobulk=True, metadata=tmp_path / "sheet.csv")
    controls, cases = clrseq.pl.pca(fit, color="weight").collections[1::2]
    np.testing.assert_allclose(np.r_[cases.get_array(), controls.get_array()], sheet["weight"])


def test_composition_shows_each_donors_share(cells):
    ax = clrseq.pl.composition(fitted(cells, sample="donor", pseudobulk=True, min_cells=1, split_by="cell_type"))[0, 0]
    cases = cells.obs[cells.obs["condition"] == "case"]
    is_of_group = cases["cell_type"] == ax.get_title().split("\n")[0]
    expected = 100 * is_of_group.groupby(cases["donor"], observed=True).mean()
    np.testing.assert_allclose(np.sort(ax.collections[0].get_offsets()[:, 1]), np.sort(expected))
