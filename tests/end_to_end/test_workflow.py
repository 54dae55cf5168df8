import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import DESIGN, ROOT, assert_same_genes, bulk_counts, fitted, read, write

import clrseq

pytest.importorskip("snakemake")
pytestmark = pytest.mark.slow

SNAKEFILE = ROOT / "workflows" / "Snakefile"
CONTRAST = {"groupby": "condition", "foreground": ["case"], "background": ["control"], "response": ["severity"]}


def snakemake(folder, *words, snakefile=SNAKEFILE, status=0):
    command = [sys.executable, "-m", "snakemake", "-s", snakefile, "--cores", "2", *words]
    result = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert result.returncode == status, result.stdout
    return result.stdout


def test_the_default_config_runs_once(tmp_path):
    shutil.copytree(ROOT / "test_data", tmp_path / "test_data")
    snakemake(tmp_path)
    table = pd.read_csv(tmp_path / "results/summary.tsv", sep="\t").fillna({"group": "myoblasts"}).set_index("group")
    expected = {"myoblasts": "predicts", "Astrocytes": "predicts", "L2/3 neurons": "none", "Microglia": "none"}
    assert table["verdict"].dropna().to_dict() == expected and table.loc["Astrocytes", "permutation_pval"] < 0.05
    assert table.loc["Pericytes", "status"] == "skipped" and "min-cells" in table.loc["Pericytes", "reason"]
    groups = tmp_path / "results/donors/severity/groups"
    assert "L2/3 neurons" in (groups / "L2-3-neurons/report.html").read_text()
    assert pd.read_csv(groups / "Astrocytes/enrichment.tsv", sep="\t")["term"][0] == "PLANTED"
    assert "Nothing to be done" in snakemake(tmp_path)


def test_as_a_module_with_awkward_text(cells, tmp_path):
    label = "-it's $(touch ran) {x}"
    cells.obs["condition"] = cells.obs["condition"].cat.rename_categories({"case": label})
    cells.obs.groupby("donor", observed=True)["severity"].first().to_csv(tmp_path / "my scores.csv")
    del cells.obs["severity"]
    write(cells, tmp_path / "my cells.h5ad")
    dataset = {"path": "my cells.h5ad", "sample": "donor", "metadata": "my scores.csv"}
    config = {
        "outdir": "my results",
        "datasets": {"study": dataset | {"contrasts": {"main": CONTRAST | {"foreground": [label]}}}},
        "test": {"permutations": 19, "bootstraps": 0, "no_influence": True},
    }
    module = f"settings = {config!r}\nmodule clr:\n    snakefile: {str(SNAKEFILE)!r}\n    config: settings\n"
    (tmp_path / "Snakefile").write_text(module + "use rule * from clr as clr_*\n")
    snakemake(tmp_path, snakefile=tmp_path / "Snakefile")
    assert pd.read_csv(tmp_path / "my results/summary.tsv", sep="\t")["case_samples"].tolist() == [12]
    assert not (tmp_path / "ran").exists()


def test_the_config_is_validated(tmp_path):
    config = {"datasets": {"study": {"path": "x.h5ad", "pseudobulk": True, "contrasts": {"main": CONTRAST}}}}
    (tmp_path / "config.json").write_text(json.dumps(config))
    assert "'sample' is a required property" in snakemake(tmp_path, "--configfile", "config.json", status=1)


def test_it_gives_what_the_commands_give(cells, tmp_path):
    """For means with a covariate that each cell has for itself, and for a count table."""
    cells.obs["mito"] = np.random.default_rng(0).uniform(0, 10, cells.n_obs)
    cells.obs.loc[cells.obs_names[::7], "mito"] = np.nan
    write(cells, tmp_path / "cells.h5ad")
    (bulk := bulk_counts()).to_df().T.astype(int).to_csv(tmp_path / "counts.tsv.gz", sep="\t")
    bulk.obs.to_csv(tmp_path / "sheet.csv")
    options = {"covariate": ["mito"], "aggregate": "mean", "dims": 2}
    datasets = {
        "cells": {
            "path": "cells.h5ad",
            "sample": "donor",
            "pseudobulk": True,
            "contrasts": {"c": CONTRAST | {"options": options}},
        },
        "table": {
            "path": "counts.tsv.gz",
            "metadata": "sheet.csv",
            "contrasts": {"c": CONTRAST | {"options": {"results_only": True}}},
        },
    }
    settings = {
        "by": "pval",
        "rank": {"fdr": 0.05},
        "test": {"permutations": 19, "bootstraps": 0, "no_influence": True},
    }
    (tmp_path / "config.json").write_text(json.dumps({"datasets": datasets, **settings}))
    snakemake(tmp_path, "--configfile", "config.json", "--notemp")
    results = tmp_path / "results"
    assert_same_genes(results / "cells/c/fit.h5ad", fitted(cells, sample="donor", pseudobulk=True, **options), 1e-9)
    expected = clrseq.rank_genes(clrseq.fit(bulk, **DESIGN, copy=True), by="pval", fdr=0.05)
    assert list(pd.read_csv(results / "table/c/groups/all/genes.tsv", sep="\t")["gene"]) == list(expected["gene"])
    assert read(results / "cells/c/pseudobulk.h5ad").n_obs == 20
    assert all(read(path).X is None for path in results.glob("*/c/groups/all/tested.h5ad"))


def test_switches_follow_true_and_false(tmp_path):
    options = {"center": False, "use_raw": False, "results_only": True, "mistyped": False}
    config = {"datasets": {"study": {"path": "x.h5ad", "contrasts": {"main": CONTRAST | {"options": options}}}}}
    (tmp_path / "config.json").write_text(json.dumps(config))
    (tmp_path / "x.h5ad").touch()
    plan = snakemake(tmp_path, "results/study/main/fit.h5ad", "--configfile", "config.json", "-n", "-p")
    assert {"--no-center", "--results-only", "--no-mistyped"} < set(plan.split()) and "use-raw" not in plan


def test_curves_survival_and_cohorts_combined(tmp_path):
    first, second = bulk_counts(0), bulk_counts(1, cases=60)
    rng = np.random.default_rng(0)
    second.obs["months"] = rng.exponential(30 * np.exp(-second.obs["severity"]))
    second.obs["status"] = rng.choice(["Dead", "Alive"], second.n_obs, p=[0.8, 0.2])
    write(first, tmp_path / "first.h5ad")
    write(second[second.obs["condition"] == "case"].copy(), tmp_path / "second.h5ad")
    (tmp_path / "sets.gmt").write_text("\t".join(["RISING", "", *first.var_names[:20]]) + "\n")
    survival = {"groupby": "condition", "foreground": ["case"], "response": ["months"], "event": "status"}
    config = {
        "datasets": {
            "first": {"path": "first.h5ad", "contrasts": {"stage": CONTRAST | {"curve": True, "by": "curve"}}},
            "second": {"path": "second.h5ad", "contrasts": {"death": survival | {"options": {"alpha": 0}}}},
        },
        "combine": {"both": {"fits": ["first", "second/death"], "options": {"top": 15}, "gene_sets": ["sets.gmt"]}},
        "by": "score",
        "test": {"permutations": 19, "bootstraps": 0, "no_influence": True},
    }
    (tmp_path / "config.json").write_text(json.dumps(config))
    snakemake(tmp_path, "--configfile", "config.json")

    def table(name):
        return pd.read_csv(tmp_path / "results" / name, sep="\t")

    assert table("first/stage/groups/all/genes.tsv")["curve_pval"].is_monotonic_increasing
    assert (table("second/death/groups/all/genes.tsv")["hazard_ratio"][:10] > 1).all()
    assert set(table("combined/both/genes.tsv")["gene"][:15]) < set(first.var_names[:20])
    verdicts = table("combined/both/replication.tsv")[["cohort", "top", "verdict"]].to_numpy().tolist()
    assert verdicts == [["first", 15, "replicates"], ["second/death", 15, "replicates"]]
    assert table("combined/both/enrichment.tsv")["padj"][0] < 0.05

    config["combine"]["both"]["fits"] = ["first", "third"]
    (tmp_path / "config.json").write_text(json.dumps(config))
    assert "'third' does not name one fit" in snakemake(tmp_path, "--configfile", "config.json", status=1)
