"""The public data sets, against what is known of their biology and of a separate implementation."""

import numpy as np
import pytest
import scanpy as sc
from helpers import DATA, needs_data, read

import clrseq

pytestmark = needs_data

LIVER = {"groupby": "condition", "foreground": "NAFLD", "background": "control", "n_top_genes": 1000, "dims": 3}
AUTISM = {"groupby": "diagnosis", "foreground": "ASD", "background": "Control", "response": "adir_a", "sample": "donor"}


def leading(fit, count, by="association"):
    return list(clrseq.rank_genes(fit, by=by, top=count)["gene"])


def test_liver_fibrosis_is_the_same_for_three_seeds():
    adata = read(DATA / "govaere_nafld.h5ad")
    fits = [clrseq.fit(adata, **LIVER, response="fibrosis_stage", seed=seed, copy=True) for seed in range(3)]
    assert leading(fits[0], 20, "loading") == leading(fits[1], 20, "loading") == leading(fits[2], 20, "loading")
    assert {"DTNA", "ITGBL1", "GABRE", "GSN", "THY1", "LTBP2", "LOXL4"} <= set(leading(fits[0], 12))
    assert fits[0].uns["clr"]["heldout_r2"] == pytest.approx(0.48, abs=0.07)


def test_liver_with_two_responses():
    fit = clrseq.fit(read(DATA / "govaere_nafld.h5ad"), **LIVER, response=["fibrosis_stage", "nas"], copy=True)
    assert (fit.uns["clr"]["heldout_r2"] > 0.25).all()
    assert not np.allclose(fit.var["clr_loading"].dropna(), fit.var["clr_loading_nas"].dropna())


def test_myoblasts_bring_up_myogenesis():
    adata = read(DATA / "hsmm_myoblasts.h5ad")
    design = {"groupby": "Media", "foreground": "DM", "background": "GM", "response": "Pseudotime"}
    clrseq.fit(adata, **design, n_top_genes=500, hvg_flavor="variance", dims=3)
    assert adata.uns["clr"]["heldout_r2"] == pytest.approx(0.35, abs=0.07)
    assert {"MYLPF", "TMEM8C", "MYL1", "MYL4", "CKB", "TNNI1", "ENO3"} <= set(leading(adata, 12))
    for method in ("ora", "gsea"):
        table = clrseq.enrich(adata, gene_sets=DATA / "h.all.v7.5.1.symbols.gmt", method=method, permutations=200)
        assert table["term"][0] == "HALLMARK_MYOGENESIS"


def test_the_cell_cycle_is_not_specific_to_differentiating_myoblasts():
    """The controls are growing cells, so they cycle too."""
    adata = read(DATA / "hsmm_myoblasts.h5ad")
    clrseq.fit(adata, groupby="Media", foreground="DM", background="GM", response="Pseudotime", contrastive_genes=0)
    genes = clrseq.rank_genes(adata, by="score").set_index("gene")
    assert (genes["shared_lower"][["MKI67", "AURKB", "UBE2C", "CDC20", "FOXM1"]] > 0.35).all()
    assert (genes["shared_fraction"][["MYL4", "MYLPF", "TNNT2", "ACTC1"]] < 0.5).all()
    assert genes["origin"]["MYL4"] == "specific"


def test_autism_pseudobulks_have_no_heldout_signal(out):
    clrseq.fit(DATA / "velmeshev_autism_pfc.h5ad", **AUTISM, pseudobulk=True, split_by="cell_type", output=out)
    assert list(clrseq.summary(out)["verdict"]) == ["none"] * 3


def test_variable_genes_equal_scanpys_on_real_counts():
    adata = read(DATA / "velmeshev_autism_pfc.h5ad")
    adata = adata[
        (adata.obs["cell_type"] == "Endothelial")
        & (adata.obs["adir_a"].notna() | (adata.obs["diagnosis"] == "Control"))
    ].copy()
    clrseq.fit(adata, **AUTISM, n_top_genes=500, dims=1)
    ours = set(adata.var_names[adata.var["clr_fitted"]])
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.pp.filter_genes(adata, min_cells=int(np.ceil(0.01 * adata.n_obs)))
    sc.pp.highly_variable_genes(adata, n_top_genes=500)
    assert ours == set(adata.var_names[adata.var["highly_variable"]])


def test_kang_donors_are_in_both_groups():
    adata = read(DATA / "kang_ifnb_muscat.h5ad")
    adata.obs["score"] = np.log1p(adata[:, "ISG15"].X.toarray().ravel())
    clrseq.fit(
        adata,
        groupby="condition",
        foreground="stim",
        background="ctrl",
        response="score",
        sample="donor",
        n_top_genes=200,
    )
    assert adata.uns["clr"]["heldout_folds"] == 2 and adata.uns["clr"]["heldout_r2"] > 0
    bulk = clrseq.pseudobulk(adata, sample="donor", groupby="condition")
    assert sorted(bulk.obs["sample"]) == ["ctrl101", "ctrl107", "stim101", "stim107"] and "clr_rank" not in bulk.var


def test_sex_invents_no_finding_in_the_livers_and_is_named(caplog):
    adata = read(DATA / "govaere_nafld_counts.h5ad")
    clrseq.fit(adata, groupby="condition", foreground="NAFLD", background="control", response="fibrosis_stage")
    sexed = adata.var.loc[["XIST", "RPS4Y1", "DDX3Y", "KDM5D", "EIF1AY", "UTY", "USP9Y"]]
    assert (sexed["clr_padj"] > 0.05).all() and sexed["clr_origin"].isna().all()
    assert "--covariate sex_inferred" in caplog.text
    assert {"STMN2", "ITGBL1", "DTNA", "LOXL4"} <= set(leading(adata, 10, "score"))
    # The same livers, as centred log2 CPM.
    found = clrseq.predict(adata, DATA / "govaere_nafld.h5ad", model="total", recenter="cases").attrs["validation"]
    assert found[0]["r2"] > clrseq.summary(adata)["heldout_r2_total"][0] > 0.5 and "logs to the base 2" in caplog.text


def test_colon_instability_is_predicted():
    adata = read(DATA / "cptac_colon_protein.h5ad")
    clrseq.fit(
        adata, groupby="condition", foreground="tumour", background="normal", response="msi_high", sample="donor"
    )
    metrics = clrseq.summary(adata).iloc[0]
    assert metrics["heldout_auc"] > 0.9 and metrics["heldout_brier"] < 0.1


def test_spinal_fluid_travels_between_sites_once_recentred(caplog):
    adata, new = (read(DATA / f"bader_ad_csf_{site}.h5ad") for site in ("sweden", "magdeburg"))
    clrseq.fit(
        adata, groupby="condition", foreground="AD", background="control", response="log2_t_tau", control_response=True
    )
    assert adata.uns["clr"]["preprocessing"]["scale"] == "log" and adata.var["clr_interaction_pval"].notna().all()
    plain, shifted = (
        clrseq.predict(adata, new, model="total", recenter=on).attrs["validation"][0] for on in (None, "controls")
    )
    assert plain["r2"] < 0 < shifted["r2"] and "--recenter controls" in caplog.text


def test_six_donors_do_not_make_sex_genes_specific():
    adata = read(DATA / "velmeshev_autism_pfc.h5ad")
    clrseq.fit(adata, **AUTISM, pseudobulk=True, split_by="cell_type")
    assert clrseq.rank_genes(adata, by="pval").query("gene in ['XIST', 'UTY', 'NLGN4Y']")["padj"].min() > 0.05
