"""Visits, paired groups and split fits."""

import numpy as np
import pytest
from helpers import AS_GIVEN, fitted, study, table_of
from scipy import stats

import clrseq
from clrseq.analyses.genes.repeated import Samples
from clrseq.analyses.genes.values import Values
from clrseq.linear_model import t_test


def visits(seed, count, patients_sd=0.8, slopes_sd=0.0, planted=0.0, gaps=0.0):
    rng, patient = np.random.default_rng(seed), np.arange(26).repeat(count)
    score = rng.normal(0, 1.5, 26)[patient] + rng.normal(size=len(patient))
    slopes = rng.normal(0, slopes_sd, (26, 400)) + planted * (np.arange(400) < 40)
    values = score[:, None] * slopes[patient] + rng.normal(0, patients_sd, (26, 400))[patient]
    values += rng.normal(0, 0.3, values.shape)
    values[rng.uniform(size=values.shape) < gaps] = np.nan
    return study(values, 18 * count, score[: 18 * count], patient=patient)


def genes_of(adata, **options):
    return table_of(fitted(adata, sample="patient", input_scale="asis", n_top_genes=20, dims=1, **options), by="score")


@pytest.mark.parametrize("patients_sd", [0.05, 1.5], ids=["between helps", "within helps"])
def test_slopes_are_about_as_precise_as_a_mixed_model_with_the_true_variances(patients_sd):
    adata = visits(0, 3, patients_sd, planted=0.25)
    cases = adata[:54]
    covariance = patients_sd**2 * np.kron(np.eye(18), np.ones((3, 3))) + 0.09 * np.eye(54)
    design = np.column_stack([cases.obs["severity"], np.ones(54)])
    best = np.sqrt(np.linalg.inv(design.T @ np.linalg.solve(covariance, design))[0, 0])
    genes = genes_of(adata)
    assert genes["effect"][40:].std() < 1.2 * best and genes["effect_se"].median() < 1.3 * best
    assert (genes["effect_padj"][:40] < 0.05).mean() > 0.8


@pytest.mark.parametrize(("count", "slopes_sd", "gaps"), [(2, 0.5, 0), (3, 0.5, 0), (4, 0, 0), (4, 0.3, 0.15)])
def test_error_rates_hold_when_patients_have_slopes_of_their_own(count, slopes_sd, gaps):
    tables = [genes_of(visits(seed, count, 0.3, slopes_sd, gaps=gaps))[["effect_pval", "pval"]] for seed in range(10)]
    assert ((np.vstack(tables) < 0.05).mean(axis=0) > 0.025).all() and (
        (np.vstack(tables) < 0.05).mean(axis=0) < 0.065
    ).all()


def test_equal_designs_give_the_t_test_of_the_samples_own_slopes():
    rng = np.random.default_rng(0)
    time, values = np.tile(np.arange(4.0), 6), rng.normal(size=(24, 5))
    found = t_test(Samples(Values.unweighted(values), time, np.arange(6).repeat(4)).slopes(np.empty((24, 0))).fit)
    slopes = np.array([np.polyfit(np.arange(4), rows, 1)[0] for rows in np.split(values, 6)])
    np.testing.assert_allclose([found.effect, found.pval], [slopes.mean(axis=0), stats.ttest_1samp(slopes, 0).pvalue])


def test_a_covariate_that_varies_within_patients_is_removed_from_both_groups():
    adata = visits(0, 4)
    rng = np.random.default_rng(1)
    adata.obs["severity"] = rng.normal(size=adata.n_obs)
    adata.obs["fever"] = adata.obs["severity"] + rng.normal(size=adata.n_obs)
    expected = genes_of(adata, covariate="fever", control_response=True)
    adata.X = adata.X + 3 * adata.obs["fever"].to_numpy()[:, None]
    found = genes_of(adata, covariate="fever", control_response=True)
    for column in ("effect", "control_effect", "interaction_pval", "case_control"):
        np.testing.assert_allclose(found[column], expected[column], atol=1e-6, err_msg=column)


def test_the_controls_slope_is_free_of_covariates():
    rng = np.random.default_rng(0)
    age, values = rng.normal(size=50), rng.normal(size=(50, 30))
    dose = age + rng.normal(size=50)
    fit = fitted(study(values + age[:, None], 25, dose, age=age), covariate="age", control_response=True, **AS_GIVEN)
    expected = np.linalg.lstsq(np.column_stack([dose, age, np.ones(50)])[25:], values[25:], rcond=None)[0][0]
    np.testing.assert_allclose(table_of(fit)["control_effect"], expected)


@pytest.mark.parametrize("paired", [False, True])
def test_cases_against_controls(paired):
    rng = np.random.default_rng(0)
    donor = np.arange(80) % (40 if paired else 80)
    values = (2 * rng.normal(size=(80, 300))[donor] + rng.normal(size=(80, 300))) * rng.lognormal(0, 1, 300)
    genes = table_of(fitted(study(values, 40, rng.normal(size=40), donor=donor), sample="donor", **AS_GIVEN))
    expected = (stats.ttest_rel if paired else stats.ttest_ind)(values[:40], values[40:])
    np.testing.assert_allclose(genes["case_control"], values[:40].mean(axis=0) - values[40:].mean(axis=0))
    assert np.median(np.abs(genes["case_control"] / genes["case_control_se"] / expected.statistic - 1)) < 0.02
    assert np.abs(genes["case_control_pval"] - expected.pvalue).mean() < 0.01
    np.testing.assert_allclose(genes["case_control_padj"], stats.false_discovery_control(genes["case_control_pval"]))


def test_the_global_fdr_counts_every_groups_genes(cells):
    table = clrseq.rank_genes(fitted(cells, sample="donor", pseudobulk=True, split_by="cell_type"), by="score")
    assert table["group"].nunique() == 2
    np.testing.assert_allclose(table["global_padj"], stats.false_discovery_control(table["effect_pval"]))


def test_scatter_is_the_variance_about_each_samples_own_line():
    rng = np.random.default_rng(0)
    time, values = rng.normal(size=90), rng.normal(3, 2, (90, 4))
    found = Samples(Values.unweighted(values), time, np.arange(3).repeat(30)).slopes(np.empty((90, 0))).scatter
    squares = [np.polyfit(x, y, 1, full=True)[1] for x, y in zip(np.split(time, 3), np.split(values, 3), strict=True)]
    np.testing.assert_allclose(found, np.sum(squares, axis=0) / 84)


def test_a_noisy_gene_is_not_a_finding_in_the_cells_of_two_donors():
    donor, is_noisy, pvals = np.arange(4).repeat(60), np.arange(1000) < 10, []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        values = rng.normal(size=(240, 1000)) * np.where(is_noisy, 5, 1)
        genes = genes_of(study(values, 120, rng.normal(size=120), patient=donor))
        pvals.append(genes["effect_pval"].to_numpy()[is_noisy])
    assert np.mean(np.array(pvals) < 0.01) < 0.04
