"""Labels, responses, samples and covariates as they come."""

import numpy as np
import pandas as pd
import pytest
from helpers import DESIGN, FLAGS, WITHIN_GROUPS, assert_same_genes, fitted, read, refused, run, study, table_of, write

import clrseq

BULK = {"sample": "donor", "pseudobulk": True}


def left_out(fit):
    return dict(fit.uns["clr"]["design"]["left_out"].to_numpy())


def warnings_of(fit):
    return " ".join(fit.uns["clr"]["warnings"])


@pytest.mark.parametrize(
    ("case", "control", "typed"),
    [(1, 0, "1 0"), (1.0, 0.0, "1 0.0"), (True, False, "true False"), ("très malade", "a/b", "'très malade' a/b")],
)
def test_group_labels_of_any_type(cells, case, control, typed, tmp_path, out):
    expected = fitted(cells)
    cells.obs["g"] = np.where(cells.obs["condition"] == "case", case, control)
    foreground, background = typed.rsplit(" ", 1)
    flags = f"--groupby g --foreground {foreground} --background {background} --response severity --dims 2 -o"
    run("fit", write(cells, tmp_path / "in.h5ad"), flags, out)
    assert_same_genes(out, expected)
    assert_same_genes(fitted(cells, groupby="g", foreground=case, background=[control]), expected)


def test_labels_that_look_alike_stay_apart(cells, tmp_path, out):
    labels = ["L2/3", "L2_3", "l2 3", "神経", "shared"]
    cells.obs["type"] = np.resize(labels, cells.n_obs)
    run("fit", write(cells, tmp_path / "in.h5ad"), FLAGS, "--split-by type --dims 1 -o", out)
    result = read(out)
    groups = result.uns["clr"]["groups"]
    assert sorted(groups["group"]) == sorted(labels) and groups["key"].str.lower().is_unique
    for row in groups.itertuples():
        np.testing.assert_array_equal(np.isfinite(result.obsm[f"X_{row.key}"][:, 0]), result.obs["type"] == row.group)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"groupby": "conditon"}, "Did you mean 'condition'.*Choices: 'donor'"),
        ({"foreground": "Case"}, "Did you mean 'case'.*Choices: 'case', 'control'"),
        ({"response": "Severity"}, "Did you mean 'severity'"),
        ({"background": ["case", "control"]}, "both --foreground and --background"),
        ({"foreground": "control", "background": "case"}, "No case has a value.*swapped"),
        ({"sample": "donor", "exclude_sample": "D99"}, "no sample 'D99'"),
        ({"pseudobulk": True}, "needs --sample"),
        ({"layer": "counts"}, "no layer 'counts'"),
        ({"response": "severity,sex"}, "repeat the option"),
        ({"metadata": pd.DataFrame()}, "path of a sheet"),
        ({"n_top_genes": None}, "whole number"),
        ({"dims": "many"}, "whole number"),
        ({"alpha": float("nan")}, "--alpha must be"),
        ({"key_added": "a/b"}, "--key-added takes"),
        ({"exclude_genes": "("}, "not a regular expression"),
        ({**BULK, "min_cells": 1000}, "No case is left.*--min-cells"),
    ],
)
def test_mistakes_are_explained(cells, mistake, message):
    with refused(message):
        fitted(cells, **mistake)


@pytest.mark.parametrize("form", ["text", "category", "nullable", "ordered", "words"])
def test_responses_of_any_type(cells, form):
    stage = pd.qcut(cells.obs["severity"], 3, labels=False).mask(cells.obs["donor"] == "D01")
    cells.obs["severity"] = stage
    expected, words = fitted(cells), stage.map({0: "mild", 1: "moderate", 2: "severe"})
    text = stage.map("{:.0f}".format).replace("nan", "NA").mask(cells.obs_names == "cell001", "")
    text[cells.obs["condition"] == "control"] = "healthy"
    cells.obs["severity"] = {
        "text": text,
        "category": text.astype("category"),
        "nullable": stage.astype("Int64"),
        "ordered": pd.Categorical(words, ["mild", "moderate", "severe"], ordered=True),
        "words": words,
    }[form]
    if form == "words":
        with refused("no order.*--response-order"):
            fitted(cells)
        with refused("'severe', which --response-order does not list"):
            fitted(cells, response_order=["mild", "moderate"])
    fit = fitted(cells, response_order=["mild,moderate,severe"] if form == "words" else ())
    assert_same_genes(fit, expected)
    assert left_out(fit) == {"of cases with no response": 36}


@pytest.mark.parametrize(("value", "message"), [(7, "is 7 in every case"), (np.inf, "infinite")])
def test_useless_responses(cells, value, message):
    cells.obs["severity"] = value
    with refused(message):
        fitted(cells)


def test_the_controls_response_is_ignored_and_other_cells_are_left_out(cells):
    expected = fitted(cells[~cells.obs["donor"].isin(["D01", "D02", "D20"])], sample="donor")
    cells.obs["severity"] = cells.obs["severity"].fillna(1e6)
    cells.obs["condition"] = cells.obs["condition"].astype(str).mask(cells.obs["donor"] == "D20", "other")
    cells.obs["donor"] = cells.obs["donor"].mask(cells.obs["donor"] == "D02")
    fit = fitted(cells, sample="donor", exclude_sample="D01")
    assert_same_genes(fit, expected)
    assert left_out(fit) == {"in neither group ('other')": 36, "in excluded samples": 36, "with no donor": 36}
    assert np.isnan(fit.obsm["X_clr"][:72]).all()


def test_a_label_that_looks_mistyped_draws_a_warning(cells):
    cells.obs["condition"] = cells.obs["condition"].astype(str).mask(cells.obs["donor"] == "D01", "case_")
    assert "'case_' are left out" in warnings_of(fitted(cells, sample="donor"))


def test_a_response_that_varies_within_a_sample(cells):
    expected = fitted(cells, **BULK)
    cells.obs["severity"] += np.resize([-1, 1], cells.n_obs)
    with refused("varies within the samples 'D01'.*--mean-response"):
        fitted(cells, **BULK)
    assert_same_genes(fitted(cells, **BULK, mean_response=True), expected)
    bulk = clrseq.pseudobulk(cells, sample="donor", mean_response="severity")
    assert_same_genes(fitted(bulk), expected)


def test_a_donor_in_both_groups(cells):
    expected = fitted(cells, **BULK)
    cells.obs["donor"] = cells.obs["donor"].astype(str).replace({f"D{13 + i}": f"D0{1 + i}" for i in range(8)})
    fit = fitted(cells, **BULK)
    assert_same_genes(fit, expected, columns=WITHIN_GROUPS)
    samples = clrseq.test(fit, permutations=0, bootstraps=0).samples
    assert samples["role"].value_counts().to_dict() == {"both": 8, "case": 4}


def test_small_and_unlabelled_groups_do_not_stop_the_rest(cells, tmp_path, out):
    kind = cells.obs["cell_type"].astype(str)
    kind[(kind == "L2/3") & (cells.obs["donor"] == "D01")] = "Rare"
    kind.iloc[-2:] = None
    cells.obs["cell_type"] = kind
    path = write(cells, tmp_path / "in.h5ad")
    notices = run("fit", path, FLAGS, "--sample donor --pseudobulk --split-by cell_type -o", out).stderr
    assert "Skipped Rare. Too few to fit: 1 case sample" in notices and "2 cells with no cell_type" in notices
    table = clrseq.summary(out).set_index("group")
    assert list(table["status"]) == ["fitted", "fitted", "skipped"] and table.loc["L2/3", "cases"] == 11
    assert "was skipped" in run("rank-genes", out, "--group Rare", status=2).stderr
    with refused("No group of 'donor' could be fitted"):
        fitted(cells, split_by="donor")


def test_donor_scores_without_a_sample_draw_a_warning(cells):
    cells.obs["severity"] = cells.obs["severity"].round(-1)
    assert "--sample" in warnings_of(fitted(cells))
    assert not warnings_of(fitted(cells, sample="donor"))


def test_too_few_samples_to_hold_out_is_said(cells):
    fit = fitted(cells[cells.obs["donor"].isin(["D01", "D02", "D20"])], sample="donor")
    assert clrseq.summary(fit)["verdict"][0] == "unknown" and clrseq.rank_genes(fit)["pval"].isna().all()


def test_confounded_covariates_are_named(cells):
    severity = cells.obs["severity"].fillna(20)
    cells.obs["site"], cells.obs["double"] = cells.obs["condition"], 2 * severity
    cells.obs["close"] = severity + np.random.default_rng(0).normal(size=20).repeat(36)
    fit = fitted(cells, **BULK, covariate="site")
    assert "'site' is confounded with the group" in warnings_of(fit)
    assert_same_genes(fit, fitted(cells, **BULK), columns=WITHIN_GROUPS)
    assert fit.var["clr_case_control"].isna().all()
    assert "'close' is confounded with the response" in warnings_of(fitted(cells, **BULK, covariate="close"))
    with refused("'double' is confounded with the response"):
        fitted(cells, **BULK, covariate="double")
    with refused("'cell_type' varies within"):
        fitted(cells, **BULK, covariate="cell_type")


def test_how_covariates_are_read(cells):
    cells.obs["batch"] = np.resize([1, 2, 3], cells.n_obs)
    cells.obs["letters"] = cells.obs["batch"].map({1: "a", 2: "b", 3: "c"})
    assert_same_genes(fitted(cells, covariate="batch:categorical"), fitted(cells, covariate="letters"))
    cells.obs["years_ill"] = (
        cells.obs["batch"].where(cells.obs["condition"] == "case").mask(cells.obs["donor"] == "D01")
    )
    assert left_out(fitted(cells, covariate="years_ill")) == {"with no years_ill": 36}


def test_no_background_is_needed_at_alpha_zero(cells):
    design = DESIGN | {"background": ()}
    fit = clrseq.fit(cells, **design, alpha=0, copy=True)
    assert fit.uns["clr"]["design"]["controls"] == 0 and fit.uns["clr"]["heldout_r2"] > 0
    with refused("--background"):
        clrseq.fit(cells, **design)


def test_a_label_in_another_letter_case_is_the_same_label(cells):
    expected = fitted(cells, sample="donor")
    cells.obs["condition"] = cells.obs["condition"].astype(str).mask(cells.obs["donor"] == "D01", "Case ")
    fit = fitted(cells, sample="donor")
    assert "Case as case" in warnings_of(fit)
    assert_same_genes(fit, expected)


def cells_with_a_state(apart=0.0):
    """The first ten genes follow each cell's state. The response adds a level for each donor to it."""
    rng, donor = np.random.default_rng(0), np.arange(16).repeat(20)
    state, X = rng.normal(size=320), rng.normal(size=(320, 60))
    X[:, :10] += state[:, None]
    return study(X, 200, state + apart * rng.normal(size=16)[donor], donor=[f"D{code}" for code in donor])


def test_with_the_donor_as_a_covariate_slopes_are_taken_within_donors():
    table = table_of(fitted(cells_with_a_state(apart=3), sample="donor", covariate="donor"))
    np.testing.assert_allclose(table["effect"][:10], 1, atol=0.25)


def test_a_response_that_the_unit_suits_ill_is_named(caplog):
    adata = cells_with_a_state()
    adata.obs["stage"] = cells_with_a_state(apart=30).obs["severity"]
    fitted(adata, sample="donor", response=["severity", "stage"])
    assert "'severity' varies mostly within samples, but is tested between" in caplog.text


def test_controls_with_one_value_each_get_the_slope_of_their_means():
    adata = cells_with_a_state()
    adata.obs.loc[adata.obs["condition"] == "control", "severity"] = np.linspace(0.1, 1.7, 6).repeat(20)
    found = table_of(fitted(adata, sample="donor", control_response=True))["control_effect"]
    means = fitted(adata, sample="donor", control_response=True, pseudobulk=True, mean_response=True, aggregate="mean")
    assert found.notna().all()
    np.testing.assert_allclose(found, table_of(means)["control_effect"])
