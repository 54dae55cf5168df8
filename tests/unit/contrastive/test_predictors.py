"""The total and the shared model, their links, and what is said of them."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from helpers import AS_GIVEN, FLAGS, arrays, fitted, folds_of, refused, run, study, write
from scipy import stats
from scipy.special import softmax
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.model_selection import PredefinedSplit, cross_val_predict

import clrseq
from clrseq.contrastive.predictors import ridge
from clrseq.io.dataset import open_dataset
from clrseq.messages.verdict import total_grade
from clrseq.results.storage import load_fits


def programmes(seed, shared, specific, cases=80, genes=100):
    """The response follows a shared and a case-specific programme by these amounts."""
    fixed, rng = np.random.default_rng(99), np.random.default_rng(seed)
    z, t = rng.normal(size=(2, cases + 60))
    t[cases:] = 0
    X = np.outer(z, fixed.normal(size=genes)) + np.outer(t, fixed.normal(size=genes)) + rng.normal(size=(len(z), genes))
    return study(X, cases, (shared * z + specific * t + 0.5 * rng.normal(size=len(z)))[:cases])


@pytest.mark.parametrize("genes", [8, 40])  # from a Gram matrix, and from rows
def test_the_total_model_equals_a_dense_formula(genes):
    adata = programmes(0, 1, 1, cases=21, genes=genes)
    fit, (X, Y, response) = fitted(adata, **AS_GIVEN, dims=1), arrays(adata)
    basis, contrasts = np.linalg.qr(fit.varm["clr_S"])[0], np.linalg.svd(np.eye(21) - 1 / 21)[0][:, :20].T
    x, y = contrasts @ X, contrasts @ response
    parts = [x @ basis @ basis.T, x - x @ basis @ basis.T]
    sizes = [max((parts[0] ** 2).sum() / 20, (Y @ basis).var()), (parts[1] ** 2).sum() / 20]
    posterior, weights = [], []
    for a in ridge._RATIOS:
        for b in ridge._RATIOS:
            prior = a / sizes[0] * parts[0].T + b / sizes[1] * parts[1].T
            solved = np.linalg.solve(covariance := np.eye(20) + x @ prior, y)
            posterior.append(
                np.log(a * b / (1 + a + b) ** 3) - np.linalg.slogdet(covariance)[1] / 2 - 10 * np.log(y @ solved)
            )
            weights.append(prior @ solved)
    expected = (X - X.mean(axis=0)) @ (softmax(posterior) @ weights) + response.mean()
    np.testing.assert_allclose(clrseq.predict(fit, adata[:21], model="total")["predicted"], expected, atol=1e-6)


def test_it_matches_ridge_on_the_same_folds():
    adata = programmes(0, 1, 1)
    fit, (X, _, response) = fitted(adata, dims=1), arrays(adata)
    theirs = cross_val_predict(RidgeCV(np.logspace(0, 5, 30)), X, response, cv=PredefinedSplit(folds_of(fit)[:80]))
    ours = clrseq.summary(fit)["heldout_r2_total"][0]
    assert ours == pytest.approx(r2_score(response, fit.uns["clr"]["heldout"]["total"]))
    assert ours > r2_score(response, theirs) - 0.01


def test_the_approximation_for_very_large_studies_is_close(monkeypatch):
    adata = programmes(0, 1, 1, cases=400, genes=600)
    exact = clrseq.predict(fitted(adata, dims=1), adata, model="total")["predicted"]
    monkeypatch.setattr(ridge, "_MOST_COMPONENTS", 0)
    assert (
        0
        < np.std(clrseq.predict(fitted(adata, dims=1), adata, model="total")["predicted"] - exact)
        < 0.03 * exact.std()
    )


@pytest.mark.parametrize(
    ("shared", "specific", "said", "unsaid"),
    [
        (0, 1, ["The model predicts", "share little"], ["poor background"]),
        (1, 0, ["There is a signal", "share much", "poor background"], ["does not predict", "may be noise"]),
        (1, 1, ["The model predicts", "share much"], ["poor background"]),  # half is shared, and the threshold is 0.35
        (0, 0, ["does not predict", "Nor does", "may be noise"], ["There is a signal"]),
    ],
)
def test_the_closing_sentences_say_where_the_signal_lies(shared, specific, said, unsaid, tmp_path, out):
    path = write(programmes(0, shared, specific, cases=200), tmp_path / "in.h5ad")
    for text in (run("fit", path, FLAGS, "--dims 1 -o", out).stderr, run("cv", out, "--dims 1 --folds 3").stderr):
        assert all(words in text for words in said) and not any(words in text for words in unsaid), text


def test_better_dimensions_are_pointed_out(tmp_path, out):
    adata = clrseq.simulate(cases=100, controls=60, n_genes=60, dims=3)
    adata.X += (
        np.outer(np.random.default_rng(0).normal(size=160) * (np.arange(160) < 100), np.resize([4, -4], 60))
    ).astype("f4")
    assert (
        "may do much better"
        in run("fit", write(adata, tmp_path / "in.h5ad"), FLAGS, "--dims 1 --shared-dims 3 -o", out).stderr
    )
    assert "Other dimensions do much better" in run("cv", out, "--dims 1 --dims 5 --folds 3").stderr


@pytest.mark.parametrize("specific", [0, 1])
def test_a_small_study_is_cautioned_whatever_it_finds(specific, caplog):
    fitted(programmes(0, 0, specific, cases=12), dims=1)
    assert "With 12 cases, R² is rough" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("model", ["clr", "total"])
def test_intervals_cover_at_ten_cases(model):
    new = programmes(1000, 1, 1, cases=200)[:200]
    found = [clrseq.predict(fitted(programmes(seed, 1, 1, cases=10), dims=1), new, model=model) for seed in range(60)]
    assert 0.92 <= np.mean([table.attrs["validation"][0]["coverage"] for table in found]) <= 0.98


def test_a_response_with_two_values_gets_a_calibrated_probability():
    old, new = programmes(0, 1, 1, cases=300), programmes(1, 1, 1, cases=3000)[:3000].copy()
    for adata in (old, new):
        adata.obs["severity"] = np.where(adata.obs["severity"] > 0.5, "yes", "no")
    fit = fitted(old, dims=1, response_order=["no", "yes"])
    held = fit.uns["clr"]["heldout"]
    assert clrseq.summary(fit)["heldout_auc"][0] == pytest.approx(roc_auc_score(held["observed"], held["total"]))
    table = clrseq.predict(fit, new, model="total")
    bins = table.groupby(np.floor(table["probability"] * 4))[["probability", "observed"]].mean()
    np.testing.assert_allclose(bins["probability"], bins["observed"], atol=0.08)
    assert clrseq.summary(fit)["heldout_brier"][0] == pytest.approx(
        np.mean((table["probability"] - table["observed"]) ** 2), abs=0.025
    )
    assert "probability" not in clrseq.predict(fit, new)


def test_a_count_gets_predictions_from_zero_up():
    old, new = programmes(0, 0.5, 0.5, cases=300), programmes(1, 0.5, 0.5, cases=2000)[:2000].copy()
    for seed, adata in enumerate((old, new)):
        adata.obs["severity"] = np.random.default_rng(seed).poisson(np.exp(adata.obs["severity"].fillna(0)))
    assert (clrseq.predict(fitted(old, dims=1), new, model="total")["predicted"] < 0).any()
    fit = fitted(old, dims=1, family="poisson")
    for model in ("clr", "total"):
        table = clrseq.predict(fit, new, model=model)
        assert (table["lower"] >= 0).all() and table["predicted"].between(table["lower"], table["upper"]).all()
    counts = table["observed"]
    deviances = [
        (stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, mean)).sum()
        for mean in (table["predicted"], counts.mean())
    ]
    assert clrseq.summary(fit)["heldout_deviance_explained"][0] == pytest.approx(
        1 - deviances[0] / deviances[1], abs=0.1
    )
    assert table["predicted"].mean() == pytest.approx(old.obs["severity"][:300].mean(), rel=0.1)


@pytest.mark.parametrize(("family", "value"), [("poisson", -1), ("poisson", 2.5), ("binomial", 2)])
def test_a_value_that_the_family_cannot_have_is_named(gaussian, family, value):
    gaussian.obs["severity"] = np.r_[value, np.arange(139) % 2]
    with refused(f"--family {family} needs.*'{value}'"):
        fitted(gaussian, family=family)


def test_a_small_study_needs_a_higher_r2_to_claim_a_signal():
    fit = load_fits(open_dataset(fitted(programmes(0, 0, 0, cases=25), dims=1)), "clr")[0]
    for r2, expected in ((0.12, "weak"), (0.2, "predicts")):
        with patch.object(type(fit), "accuracy", return_value=replace(fit.accuracy(0), heldout_r2_total=r2)):
            assert total_grade(fit, 0) == expected


def test_the_auc_never_sees_a_held_out_donors_own_mean(caplog):
    rng, donor = np.random.default_rng(0), np.arange(24).repeat(20)
    is_high = rng.random(480) < np.where(donor % 2, 0.9, 0.1)
    adata = study(rng.normal(size=(480, 40)), 400, 1.0 * is_high, donor=[f"D{code}" for code in donor])
    with caplog.at_level("INFO", "clrseq"):
        assert clrseq.summary(fitted(adata, sample="donor", covariate="donor"))["heldout_auc"].item() < 0.7
    assert "together with the covariates" in caplog.text


def test_a_group_that_lacks_a_grade_gets_no_probability():
    stage = np.r_[np.arange(30) % 3, np.arange(30) % 2]
    adata = study(
        np.random.default_rng(0).normal(size=(80, 40)), 60, stage, tissue=list("a" * 30 + "b" * 30 + "ab" * 10)
    )
    assert "probability" not in clrseq.predict(fitted(adata, split_by="tissue"), adata, model="total")
