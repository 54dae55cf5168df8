"""Proteomics tables with values that were not measured."""

import numpy as np
import pytest
from helpers import bulk_counts, fitted, refused, study, table_of, write
from scipy import stats

import clrseq

STAGE = np.arange(30) % 5


def proteins(seed=0):
    """Log2 intensities, of which the first 20 rise with the stage; and which are missing, mostly the faint ones."""
    rng = np.random.default_rng(seed)
    logs = np.random.default_rng(9).normal(23, 2, 200) + rng.normal(0, 0.4, (50, 200))
    logs[:30, :20] += 0.4 * STAGE[:, None]
    return logs, rng.uniform(size=logs.shape) < 0.03 + 0.5 / (1 + np.exp(1.5 * (logs - 20)))


def test_each_protein_is_tested_on_its_observed_values():
    logs, missing = proteins()
    fit = fitted(study(np.where(missing, np.nan, logs), 30, STAGE))
    genes = table_of(fit, by="score")
    np.testing.assert_array_equal(genes["observed"], (~missing[:30]).sum(axis=0))
    expected = [
        stats.linregress(STAGE[known], values[known]).slope
        for values, known in zip(logs[:30].T, ~missing[:30].T, strict=True)
    ]
    np.testing.assert_allclose(genes["effect"], expected)
    assert list(genes["loading"].notna()) == list(missing.mean(axis=0) <= 0.2)
    assert clrseq.summary(fit)["verdict"][0] == "predicts"


@pytest.mark.parametrize("form", ["whole", "fractional", "logged"])
def test_zeros_among_intensities_are_gaps(form, caplog):
    logs, missing = proteins()
    values = {"whole": np.rint(2**logs), "fractional": 2**logs, "logged": logs}[form]
    with caplog.at_level("INFO", "clrseq"):
        found = table_of(fitted(study(np.where(missing, 0, values), 30, STAGE)), by="score")
    assert "zeros are read as not measured" in caplog.text and (found["effect_padj"][:20] < 0.05).mean() > 0.9
    expected = table_of(fitted(study(np.where(missing, np.nan, values), 30, STAGE)), by="score")
    np.testing.assert_allclose(found["score"], expected["score"])
    overruled = fitted(study(np.where(missing, 0, values), 30, STAGE), zeros="measured")
    assert (table_of(overruled, by="score")["observed"] == 30).all()


def test_zeros_in_counts_and_in_tpm_stay_zeros():
    adata = bulk_counts()
    adata.X = np.random.default_rng(0).poisson(np.exp(np.linspace(-1, 9, 200)), adata.shape).astype(float)
    assert (table_of(fitted(adata), by="score")["observed"] == 30).all()
    adata.X = 1e6 * adata.X / adata.X.sum(axis=1, keepdims=True)
    assert (table_of(fitted(adata), by="score")["observed"] == 30).all()
    assert (table_of(fitted(adata, zeros="missing"), by="score")["observed"] < 30).any()


def test_a_bad_join_of_counts_is_refused_with_its_cause():
    adata = bulk_counts()
    adata.X[20:, 150:] = np.nan
    with refused("'r20'.*'g150'.*outer join"):
        fitted(adata)


def test_gaps_mark_a_protein_down():
    logs, _ = proteins()
    logs[::3, :10] = np.nan
    genes = table_of(fitted(study(logs, 30, STAGE)), by="score")
    relative = genes["score"] / (genes["effect"] / genes["effect_se"])
    assert relative[:10].mean() < 0.8 * relative[10:20].mean()


@pytest.mark.parametrize("gap", [0, np.nan])
def test_later_commands_work_with_gaps(gap, tmp_path, caplog):
    old, new = (study(np.where(missing, gap, 2**logs), 30, STAGE) for logs, missing in map(proteins, (0, 1)))
    path = write(fitted(old), tmp_path / "fit.h5ad")
    for model in ("clr", "total"):
        predicted = clrseq.predict(path, new, model=model)["predicted"]
        assert predicted.notna().all() and np.corrcoef(predicted[:30], STAGE)[0, 1] > 0.9
    assert clrseq.test(path, permutations=19, bootstraps=3).model["pval"][0] == 0.05
    clrseq.report(path, tmp_path / "report.html")
    assert "changed" not in caplog.text


def test_replicates_with_gaps_are_averaged():
    logs, missing = proteins()
    values = np.where(missing, np.nan, logs)
    twice = np.repeat(values, 2, axis=0)
    twice[::2, ::3] = np.nan
    found = fitted(study(twice, 60, STAGE.repeat(2), donor=np.arange(50).repeat(2)), sample="donor")
    expected = fitted(study(values, 30, STAGE))
    np.testing.assert_allclose(*(table_of(each, by="score")["effect_pval"] for each in (found, expected)))
