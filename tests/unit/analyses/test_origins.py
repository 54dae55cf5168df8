"""Shared fractions, against the paper's model and planted programmes."""

import numpy as np
import pytest
from helpers import AS_GIVEN, fitted, study, table_of

import clrseq

KIND = np.arange(300) // 40  # 0 is shared, 1 is specific, and the rest are noise


def programmes(rng, cases, controls):
    shared, specific = rng.normal(size=(2, cases + controls))
    specific[cases:] = 0
    return np.outer(shared, KIND == 0) + np.outer(specific, KIND == 1), (shared + specific)[:cases]


def assert_right(fit):
    origin = table_of(fit, by="score")["origin"]
    assert (origin[KIND == 0] == "shared").mean() > 0.85 and (origin[KIND == 1] == "specific").mean() > 0.85
    assert (origin[KIND > 1] == "").mean() > 0.95


@pytest.mark.parametrize("mode", ["plain", "gaps", "covariate", "streamed"])
def test_planted_programmes(mode, monkeypatch):
    rng = np.random.default_rng(0)
    size = 600 if mode == "streamed" else 70
    signal, response = programmes(rng, size, size)
    values, age = signal + 0.7 * rng.normal(size=signal.shape), rng.normal(size=2 * size)
    if mode == "gaps":  # three times as many among the controls
        values[rng.uniform(size=values.shape) < np.repeat([0.1, 0.3], size)[:, None]] = np.nan
    if mode == "covariate":  # which would make the specific genes move together in everyone
        values += 2 * np.outer(age, KIND == 1)
    monkeypatch.setattr("clrseq.study.tested_values._MOST_ROWS_HELD", 400)
    assert_right(fitted(study(values, size, response, age=age), n_top_genes=100, covariate="age"))


def test_cells_are_compared_within_their_donors():
    rng = np.random.default_rng(0)
    signal, response = programmes(rng, 400, 400)
    donor = np.arange(20).repeat(40)
    values = signal + rng.normal(size=signal.shape) + 3 * np.outer(rng.normal(size=20)[donor], KIND == 1)
    assert_right(fitted(study(values, 400, response, donor=donor), sample="donor", n_top_genes=100))


def test_shallow_controls_do_not_make_genes_specific():
    rng = np.random.default_rng(0)
    axis = rng.normal(size=200)
    depth = np.repeat([5, 0.5], 100)[:, None]
    counts = rng.poisson(depth * np.exp(rng.normal(0, 0.5, 300) + 0.5 * np.outer(axis, KIND == 0)))
    genes = table_of(fitted(study(counts, 100, axis[:100]), n_top_genes=100), by="score")[KIND == 0]
    assert 0.75 < genes["shared_fraction"].median() < 1.3 and (genes["origin"] == "specific").sum() <= 1


def test_the_fraction_is_the_models_own():
    rng = np.random.default_rng(0)
    share = np.linspace(0, 1, 200)
    shared, specific = rng.normal(size=(2, 3000))
    specific[1500:] = 0
    values = np.outer(shared, share) + np.outer(specific, 1 - share) + rng.normal(size=(3000, 200))
    fit = fitted(study(values, 1500, (shared + specific)[:1500]), **AS_GIVEN, dims=1)
    genes = table_of(fit, by="score")
    assert np.abs(genes["shared_fraction"] - share).mean() < 0.05
    assert clrseq.summary(fit)["shared_fraction"][0] == pytest.approx(0.5, abs=0.12)


def test_the_origin_follows_from_the_interval_and_the_counts_add_up():
    rng = np.random.default_rng(1)
    signal, response = programmes(rng, 50, 25)
    fit = fitted(study(signal + rng.normal(size=signal.shape), 50, response), n_top_genes=100)
    genes, summary = table_of(fit, by="score"), clrseq.summary(fit).iloc[0]
    assert (genes["shared_lower"] <= genes["shared_fraction"]).all()
    assert (genes["shared_fraction"] <= genes["shared_upper"]).all()
    expected = np.select(
        [genes["effect_padj"] >= 0.05, genes["shared_upper"] < 0.35, genes["shared_lower"] > 0.35],
        ["", "specific", "shared"],
        "unclear",
    )
    assert list(genes["origin"]) == list(expected) and set(expected) == {"", "specific", "shared", "unclear"}
    assert summary[["specific_genes", "shared_genes", "unclear_genes"]].sum() == summary["effect_genes"]


def test_a_few_extreme_cases_do_not_make_a_shared_programme_specific():
    origins = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        axis = rng.lognormal(0, 1, 100)
        values = np.outer(axis, KIND == 0) + rng.normal(size=(100, 300))
        origins += list(
            table_of(fitted(study(values, 85, axis[:85]), n_top_genes=30, dims=1), by="score")["origin"][:40]
        )
    assert origins.count("") < 0.1 * len(origins) and origins.count("specific") < 0.05 * (
        len(origins) - origins.count("")
    )


def test_too_few_controls_are_said_with_how_many_would_do(caplog):
    rng = np.random.default_rng(0)
    signal, response = programmes(rng, 150, 5)
    with caplog.at_level("INFO", "clrseq"):
        fitted(study(signal + 1.5 * rng.normal(size=signal.shape), 150, response), n_top_genes=50, dims=1)
    assert "because 5 controls are too few" in caplog.text and "would be enough" in caplog.text
