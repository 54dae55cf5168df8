"""`fit --curve`."""

import json

import numpy as np
import pytest
from helpers import AS_GIVEN, ROOT, fitted, refused, study, table_of

import clrseq

SHAPES = {
    "rising": lambda time: 1 / (1 + np.exp(-12 * (time - 0.3))),
    "falling": lambda time: -time,
    "peak": lambda time: np.sin(np.pi * time),
    "dip": lambda time: -np.sin(np.pi * time),
}


def time_course(rng, time):
    values = rng.normal(0, 0.15, (len(time), 200))
    for index, shape in enumerate(SHAPES.values()):
        values[:, 10 * index : 10 * index + 10] += shape(time)[:, None]
    return values


def test_p_values_are_limmas_with_ns():
    limma = json.loads((ROOT / "tests/data/limma_engine.json").read_text())
    design = np.array(limma["design"])
    adata = study(np.array(limma["values"]), 14, design[:, 1], age=design[:, 2])
    fit = fitted(adata, background=(), alpha=0, covariate="age", curve=True, **AS_GIVEN)
    ratio = table_of(fit, by="curve")["curve_pval"] / limma["curve_pval"]
    assert ratio.min() > 1 - 1e-6 and (ratio < 1 + 1e-6).mean() > 0.9


@pytest.mark.parametrize("mode", ["samples", "gaps", "donors"])
def test_shapes_and_half_responses(mode):
    rng = np.random.default_rng(0)
    time = np.resize(np.linspace(0, 1, 10), 120)
    values, donor = time_course(rng, time), np.arange(12).repeat(10)
    if mode == "gaps":
        values[rng.uniform(size=values.shape) < 0.1] = np.nan
    if mode == "donors":
        values += (
            rng.normal(size=(12, 200))[donor] + rng.normal(0, 0.2, (12, 200))[donor] * np.sin(np.pi * time)[:, None]
        )
    fit = fitted(
        study(values, 90, time[:90], donor=donor), curve=True, sample="donor" if mode == "donors" else None, **AS_GIVEN
    )
    genes = table_of(fit, by="curve")
    assert list(genes["shape"][:40]) == list(np.repeat(list(SHAPES), 10)) and (genes["shape"][40:] != "").sum() <= 5
    np.testing.assert_allclose(genes["half_response"][:20].groupby(np.arange(20) // 10).median(), [0.3, 0.5], atol=0.05)
    assert genes["half_response"][20:40].isna().all()
    assert (genes["bend_padj"][20:40] < 0.05).all() and (genes["bend_padj"][10:20] < 0.05).sum() <= 1
    assert set(clrseq.rank_genes(fit, by="curve", top=40)["gene"]) == set(genes.index[:40])
    assert len(clrseq.rank_genes(fit, by="curve", fdr=0.05)) == clrseq.summary(fit)["curve_genes"][0]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_few_samples_at_one_end_do_not_turn_a_rise_into_a_dip(sign):
    rng = np.random.default_rng(0)
    time, values = np.r_[rng.uniform(0, 0.1, 8), rng.uniform(0.5, 1, 192)], rng.normal(0, 0.2, (220, 60))
    values[:200, :10] += sign * np.where(time < 0.2, 0.8, 1 / (1 + np.exp(-25 * (time - 0.75))))[:, None]
    genes = table_of(fitted(study(values, 200, time), curve=True, **AS_GIVEN), by="curve")[:10]
    assert set(genes["shape"]) == {"rising" if sign > 0 else "falling"}
    np.testing.assert_allclose(genes["half_response"], 0.75, atol=0.04)


def test_a_few_samples_at_one_end_make_no_bend():
    rng = np.random.default_rng(0)
    time, values = np.r_[rng.uniform(size=57), 1.4, 1.5, 1.6], rng.normal(size=(70, 300))
    values[57:60, :100] += 5
    genes = table_of(fitted(study(values, 60, time), curve=True, **AS_GIVEN), by="curve")
    assert (genes["bend_padj"] < 0.05).sum() <= 2


@pytest.mark.parametrize(("distinct", "knots"), [(2, 2), (3, 3), (5, 4)])
def test_the_curve_has_as_many_columns_as_the_values_support(distinct, knots):
    adata = study(np.random.default_rng(0).normal(size=(50, 30)), 40, np.minimum(np.arange(40), distinct - 1))
    fit = fitted(adata, curve=True, **AS_GIVEN)
    assert len(fit.uns["clr"]["gene_tests"]["evidence"]["0"]["curves"]["knots"]) == knots
    assert table_of(fit)["curve_pval"].notna().all() and table_of(fit)["bend_pval"].isna().all() == (distinct == 2)


def test_fit_suggests_curves_and_a_log_scale_only_where_they_suit(caplog):
    rng = np.random.default_rng(0)
    time = rng.uniform(size=60)
    with caplog.at_level("INFO", "clrseq"):
        fit = fitted(study(rng.normal(size=(60, 200)) + time[:, None], 50, time[:50]), **AS_GIVEN)
        assert "--curve" not in caplog.text and "logs instead" not in caplog.text
        fitted(study(time_course(rng, time), 50, time[:50]), **AS_GIVEN)
        assert "give --curve" in caplog.text
        fitted(study(rng.normal(size=(60, 20)), 48, np.resize([0, 0.01, 0.1, 1, 10, 30], 48)), **AS_GIVEN)
        assert "log10(severity + 0.01)" in caplog.text
    with refused("Refit it with --curve"):
        clrseq.rank_genes(fit, by="curve")
