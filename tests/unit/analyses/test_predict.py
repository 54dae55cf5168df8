import anndata
import numpy as np
import pytest
from helpers import AS_GIVEN, fitted, printed_table, refused, write
from scipy import stats

import clrseq


def test_new_data_gets_the_fits_preprocessing_and_covariates(cells, tmp_path, out):
    fit = fitted(cells, n_top_genes=40, covariate="sex")
    new = cells[:100, np.random.default_rng(0).permutation(80)].copy()
    table = printed_table("predict", write(fit, out), write(new, tmp_path / "new.h5ad"))
    assert list(table) == ["name", "label", "predicted", "sd", "lower", "upper", "observed"]
    np.testing.assert_allclose(table["predicted"], fit.obs["clr_predicted"][:100], rtol=1e-6)
    np.testing.assert_allclose(stats.t.cdf(table["upper"], 431, table["predicted"], table["sd"]), 0.975, atol=1e-6)


def test_missing_genes_are_marginalised_out(gaussian, caplog):
    fit = fitted(gaussian, **AS_GIVEN)
    table = clrseq.predict(fit, gaussian[:80, :20])
    assert "lacks 10 of the 30 fitted genes" in caplog.text
    S, W, stored = fit.varm["clr_S"][:20], fit.varm["clr_W"][:20], fit.uns["clr"]
    X, link = gaussian.X[:80, :20].astype(float), W @ stored["beta"]
    weights = np.linalg.solve(S @ S.T + W @ W.T + stored["sigma2"] * np.eye(20), link)
    np.testing.assert_allclose(table["predicted"], (X - X.mean(axis=0)) @ weights + gaussian.obs["severity"].mean())
    # The held-out error, and what the model says the absent genes would have explained.
    all_s, all_w = fit.varm["clr_S"], fit.varm["clr_W"]
    whole = all_w @ stored["beta"]
    lost = (
        whole @ np.linalg.solve(all_s @ all_s.T + all_w @ all_w.T + stored["sigma2"] * np.eye(30), whole)
        - link @ weights
    )
    errors = stored["heldout"]["observed"] - stored["heldout"]["predicted"]
    np.testing.assert_allclose(table["sd"] ** 2, (errors**2).mean() + lost)
    with refused("only 10 of the 30.*--min-overlap"):
        clrseq.predict(fit, gaussian[:, :10])


def test_new_data_far_from_the_fit_draws_a_warning(gaussian, caplog):
    fit = fitted(gaussian, **AS_GIVEN)
    clrseq.predict(fit, gaussian)
    assert "as far from" not in caplog.text
    gaussian.X = gaussian.X + 5
    clrseq.predict(fit, gaussian)
    assert "as far from" in caplog.text


def test_depth_allows_for_genes_that_the_new_file_lacks(cells):
    fit = fitted(cells, genes=list(cells.var_names[:40]))
    whole, part = (clrseq.predict(fit, new)["predicted"] for new in (cells, cells[:, :60]))
    assert abs((part - whole).mean()) < 0.05 * whole.std()


def test_pseudobulk_fits_predict_samples_within_each_group(cells):
    fit = fitted(cells, sample="donor", pseudobulk=True, split_by="cell_type")
    table = clrseq.predict(fit, cells).query("label == 'case' and group == 'L2/3'")
    stored = fit.uns["clr_L2-3"]["samples"]
    assert list(table["name"]) == list(stored["obs"]["sample"][:12])
    np.testing.assert_allclose(table["predicted"], stored["predicted"][:12])
    summed = clrseq.pseudobulk(cells, sample="donor", split_by="cell_type", min_cells=1)
    assert clrseq.predict(fit, summed).equals(clrseq.predict(fit, cells))
    del cells.obs["cell_type"]
    with refused("split by 'cell_type'.*--group"):
        clrseq.predict(fit, cells)
    assert len(clrseq.predict(fit, cells, group="A")) == 20


def test_genes_match_on_symbols_when_ids_differ(cells):
    by_id = cells.copy()
    by_id.var["symbol"], by_id.var_names = cells.var_names, [f"ENSG{i}" for i in range(80)]
    fit = fitted(by_id, gene_symbols="symbol")
    np.testing.assert_allclose(clrseq.predict(fit, cells)["predicted"][:50], fit.obs["clr_predicted"][:50])


def test_another_scale_and_unseen_levels_are_refused(cells):
    fit = fitted(cells, covariate="sex")
    with refused("no posterior"):
        clrseq.predict(fit, cells, posterior=True)
    with refused("scale 'counts'.*'log'"):
        clrseq.predict(fit, anndata.AnnData(cells.X.log1p(), cells.obs, cells.var))
    cells.obs["sex"] = "other"
    with refused("'sex' has 'other'"):
        clrseq.predict(fit, cells)


@pytest.mark.parametrize("posterior", [False, True])
def test_intervals_cover_data_from_the_model(posterior):
    adata = clrseq.simulate(cases=2500, controls=500, n_genes=20)
    fit, new = fitted(adata[2000:], **AS_GIVEN), adata[:2000]
    clrseq.posterior(fit, chains=2, draws=100, warmup=50)
    table, truth = clrseq.predict(fit, new, posterior=posterior), new.obs["severity"].to_numpy()
    assert 0.92 <= np.mean((table["lower"] < truth) & (truth < table["upper"])) <= 0.98
