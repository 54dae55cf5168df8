"""Predicting data that was named, pooled, scaled or measured otherwise than the fit's."""

import anndata
import numpy as np
import pandas as pd
import pytest
from helpers import FLAGS, bulk_counts, fitted, printed_table, refused, run

import clrseq


@pytest.fixture(scope="module")
def fit():
    return fitted(bulk_counts())


def predicted(fit, new, **options):
    return clrseq.predict(fit, new, **options)["predicted"]


def logged(adata, total=None, base=np.e, noted=False):
    X = adata.to_df().to_numpy(float)
    values = np.log1p(X * (total / X.sum(axis=1, keepdims=True) if total else 1)) / np.log(base)
    return anndata.AnnData(values, adata.obs, adata.var, uns={"log1p": {"base": base}} if noted else {})


def test_a_fit_predicts_its_own_file_as_it_did(fit):
    np.testing.assert_allclose(predicted(fit, fit[:, ::-1])[:30], fit.obs["clr_predicted"][:30])
    np.testing.assert_allclose(predicted(fit, fit[:1]), fit.obs["clr_predicted"][:1])


def test_row_numbers_never_beat_symbols(gaussian):
    def numbered(order):
        var = pd.DataFrame({"symbol": gaussian.var_names[order]}, index=list(map(str, range(30))))
        return anndata.AnnData(gaussian.X[:, order], gaussian.obs, var)

    fit = fitted(numbered(np.arange(30)), gene_symbols="symbol")
    np.testing.assert_allclose(predicted(fit, numbered(np.arange(30)[::-1]))[:80], fit.obs["clr_predicted"][:80])


def test_labels_are_pooled_as_in_the_fit(cells):
    cells.obs["condition"] = (
        cells.obs["condition"].astype(str).mask((cells.obs["condition"] == "case") & (np.arange(720) % 2 == 0), "edge")
    )
    fit = fitted(cells, foreground=["case", "edge"], sample="donor", pseudobulk=True)
    table = clrseq.predict(fit, cells)
    assert list(table["label"][:12]) == ["case+edge"] * 12
    np.testing.assert_allclose(table["predicted"][:12], fit.uns["clr"]["samples"]["predicted"][:12])


@pytest.mark.parametrize("scale", ["counts", "linear", "log", "asis"])
def test_the_scale_that_was_given_holds(scale):
    adata = bulk_counts()
    adata.X = adata.X * 0.37 if scale == "counts" else np.rint(np.log2(adata.X + 1) * 4) if scale == "log" else adata.X
    fit = fitted(adata, input_scale=scale)
    np.testing.assert_allclose(predicted(fit, adata)[:30], fit.obs["clr_predicted"][:30])


def test_covariate_levels(gaussian, caplog):
    gaussian.obs["batch"] = ["b", "c"] * 40 + ["a", "b"] * 29 + ["z", "z"]
    gaussian.obs["condition"] = [*gaussian.obs["condition"][:138], "other", "other"]
    gaussian.obs["years_ill"] = np.where(np.arange(140) < 80, np.arange(140) % 7, np.nan)
    fit = fitted(gaussian, covariate=["batch", "years_ill"])
    np.testing.assert_allclose(predicted(fit, gaussian, recenter="controls"), fit.obs["clr_predicted"][:80], atol=1e-9)
    assert "has 'z'" in caplog.text and "No fitted case" not in caplog.text
    new = gaussian[:10].copy()
    new.obs["batch"] = new.obs["batch"].str.upper()
    np.testing.assert_allclose(predicted(fit, new), fit.obs["clr_predicted"][:10])
    new.obs["batch"] = "a"
    predicted(fit, new)
    assert "No fitted case had 'a' for 'batch'" in caplog.text


@pytest.mark.parametrize("model", ["clr", "total"])
def test_genes_that_are_zero_throughout_count_as_absent(fit, model, caplog):
    new = bulk_counts(1)
    whole, expected = clrseq.predict(fit, new, model=model), clrseq.predict(fit, new[:, 5:], model=model)
    new.X[:, :5] = 0
    pd.testing.assert_frame_equal(clrseq.predict(fit, new, model=model), expected)
    assert "only zeros for 5" in caplog.text and (expected["sd"] > whole["sd"]).all()
    assert abs((expected["predicted"] - whole["predicted"])[:30].mean()) < 0.1


@pytest.mark.parametrize(
    "form", [{"total": 200}, {"total": 400, "base": 10, "noted": True}, {"total": 1e4, "base": 2}, None]
)
def test_another_base_or_total_is_converted(cells, form):
    fit = fitted(logged(cells, 400))
    np.testing.assert_allclose(
        predicted(fit, logged(cells, **form) if form else cells)[:432], fit.obs["clr_predicted"][:432], rtol=1e-6
    )


@pytest.mark.parametrize("on", ["controls", "cases"])
@pytest.mark.parametrize("model", ["clr", "total"])
def test_recentring_removes_a_shift(gaussian, on, model, caplog):
    fit = fitted(gaussian)
    expected = clrseq.predict(fit, gaussian, model=model)
    assert "--recenter" not in caplog.text
    gaussian.X = gaussian.X + 2 * gaussian.var["true_loading"].to_numpy()
    clrseq.predict(fit, gaussian, model=model)
    assert "intervals meaningless" in caplog.text and "--recenter controls" in caplog.text
    found = clrseq.predict(fit, gaussian, model=model, recenter=on)
    np.testing.assert_allclose(found["predicted"], expected["predicted"], atol=1e-6)
    assert (found["sd"] > expected["sd"]).all()


def test_recentring_takes_another_cohorts_names_and_needs_its_controls(gaussian):
    fit, new = fitted(gaussian), gaussian.copy()
    new.obs = pd.DataFrame({"dx": ["ill"] * 80 + ["well"] * 60, "grade": gaussian.obs["severity"]})
    with refused("at least 3 controls.*--background"):
        clrseq.predict(fit, new, recenter="controls")
    table = clrseq.predict(fit, new, recenter="controls", groupby="dx", background="well", response="grade")
    assert table.attrs["validation"] == clrseq.predict(fit, gaussian, recenter="controls").attrs["validation"]


@pytest.mark.parametrize("noted", [False, True])
def test_a_counts_fit_applies_to_centred_logs(fit, noted):
    new = logged(counts := bulk_counts(1), 2e4, 2, noted)
    new.X = new.X - new.X.mean(axis=0)
    for options in ({}, {"input_scale": "asis"}):
        with refused("--recenter controls") as error:
            predicted(fit, new, **options)
        assert "--input-scale" not in str(error.value)
    expected = predicted(fit, counts, recenter="cases")
    assert np.polyfit(expected, predicted(fit, new, recenter="cases"), 1)[0] == pytest.approx(1, abs=0.2)


def test_absurd_predictions_are_never_printed(gaussian, caplog):
    fit, counts = fitted(gaussian, input_scale="asis"), gaussian.copy()
    counts.X = 1000 * gaussian.X + 5000
    with refused("cannot be on the fit's scale"):
        predicted(fit, counts)
    gaussian.X[3] *= 1000
    assert list(predicted(fit, gaussian).isna()) == [row == 3 for row in range(140)] and "'cell004'" in caplog.text


def test_validation_in_a_second_cohort_is_one_command(tmp_path, out):
    for seed, name in enumerate(["first", "second"]):
        (adata := bulk_counts(seed)).to_df().T.astype(int).to_csv(tmp_path / f"{name}.csv")
        adata.obs.to_csv(tmp_path / f"{name}_sheet.csv")
    run("fit", tmp_path / "first.csv", "--metadata", tmp_path / "first_sheet.csv", FLAGS, "-o", out)
    words = ["predict", out, tmp_path / "second.csv", "--metadata", tmp_path / "second_sheet.csv", "--model total"]
    table = printed_table(*words).dropna()
    r2 = 1 - ((table["observed"] - table["predicted"]) ** 2).mean() / table["observed"].var(ddof=0)
    inside = table["observed"].between(table["lower"], table["upper"]).mean()
    expected = f"30 cases: r = {table['observed'].corr(table['predicted']):.2f}, R² = {r2:.2f}, and {inside:.0%} lie"
    assert expected in run(*words, "--plot", tmp_path / "plot.png").stderr and r2 > 0.7
    assert (tmp_path / "plot.png").stat().st_size > 10_000
    assert (
        "is a table"
        in run(
            "fit", tmp_path / "first.csv", "--metadata", tmp_path / "first_sheet.csv", FLAGS, "--inplace", status=2
        ).stderr
    )


def test_validating_on_the_fitted_cases_draws_a_warning(fit, caplog):
    new = bulk_counts(seed=1)
    new.obs_names = "new" + new.obs_names
    clrseq.predict(fit, new)
    assert "flatters" not in caplog.text
    clrseq.predict(fit, fit)
    assert "names of 30 of the fitted cases' rows" in caplog.text


def test_a_covariate_may_have_another_name():
    adata = bulk_counts()
    adata.obs["age"] = np.random.default_rng(0).normal(size=45)
    fit, new = fitted(adata, covariate="age"), adata.copy()
    new.obs["years"] = new.obs.pop("age")
    np.testing.assert_array_equal(predicted(fit, new, covariate="years"), predicted(fit, adata))
    with refused("covariate 'age', which the new data lacks.*--covariate.*years"):
        predicted(fit, new)
    with refused("once for each"):
        predicted(fit, new, covariate=["years", "condition"])


def test_a_response_on_another_scale_is_named(fit, caplog):
    new = bulk_counts(seed=1)
    new.obs["percent"] = 25 * new.obs.pop("severity")
    clrseq.predict(fit, new, response="percent")
    assert "unless percent is on the scale of severity" in caplog.text


def test_predictions_are_kept_when_there_is_nothing_to_plot(fit, tmp_path, caplog):
    new = bulk_counts(seed=1)
    del new.obs["severity"]
    assert predicted(fit, new, plot=tmp_path / "plot.png").notna().all()
    assert "No plot was drawn" in caplog.text and not (tmp_path / "plot.png").exists()


def test_groups_match_in_another_letter_case_and_unknown_ones_are_named(fit, caplog):
    new = bulk_counts(1)
    new.obs["severity"] = new.obs["severity"].fillna(0)
    expected = clrseq.predict(fit, new).attrs["validation"]
    new.obs["condition"] = new.obs["condition"].str.title()
    assert clrseq.predict(fit, new).attrs["validation"] == expected and "count as cases" not in caplog.text
    new.obs["condition"] = new.obs["condition"].map({"Case": "ill", "Control": "well"})
    clrseq.predict(fit, new)
    assert "'ill', 'well' all count as cases" in caplog.text


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
def test_a_gene_that_the_new_data_has_twice_counts_as_absent(caplog):
    old, new = bulk_counts(), bulk_counts(1)
    old.X, new.X = np.log1p(old.X), np.log1p(new.X)
    fit = fitted(old, input_scale="asis")
    twice = new[:, [150, *range(200)]].copy()
    twice.var_names = ["g003", *new.var_names]
    found = clrseq.predict(fit, twice)["predicted"]
    assert "several genes named 'g003'" in caplog.text and "only zeros" not in caplog.text
    without = clrseq.predict(fit, new[:, new.var_names != "g003"].copy())["predicted"]
    np.testing.assert_allclose(found, without, atol=1e-6)


def test_a_covariate_in_another_unit_is_named(caplog):
    adata = bulk_counts()
    adata.obs["age"] = np.random.default_rng(0).uniform(30, 70, adata.n_obs)
    clrseq.predict(fit := fitted(adata, covariate="age"), adata)
    assert "same unit" not in caplog.text
    adata.obs["age"] *= 3
    clrseq.predict(fit, adata)
    assert "'age' averages" in caplog.text


def test_another_base_when_the_fit_does_not_know_its_own(gaussian, caplog):
    fit = fitted(gaussian)
    expected = predicted(fit, gaussian, recenter="controls")
    gaussian.X = gaussian.X * np.log10(2)
    predicted(fit, gaussian, recenter="controls")
    assert "spread 0.3 times" in caplog.text and "--log-base" in caplog.text
    np.testing.assert_allclose(predicted(fit, gaussian, recenter="controls", log_base=10), expected, atol=1e-4)
