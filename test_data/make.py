"""Make the files in this folder. Run: python test_data/make.py FULL_MYOBLAST_FILE.h5ad"""

import sys
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

import clrseq

HERE = Path(__file__).parent


def myoblasts(path):
    adata = anndata.read_h5ad(path)
    adata = adata[:, adata.var["biotype"] == "protein_coding"]
    variance = np.log1p(adata.X.toarray()).var(axis=0)
    adata = adata[:, np.sort(np.argsort(-variance)[:2000])].copy()
    adata.X.data = adata.X.data.round(1)
    adata.X.eliminate_zeros()
    adata.obs, adata.var = adata.obs[["Media", "Hours", "Pseudotime", "State"]], adata.var[["gene_id"]]
    adata.write_h5ad(HERE / "myoblasts.h5ad", compression="gzip")


def donors():
    adata = clrseq.simulate("counts", cases=24, controls=20, n_genes=300, cells=60)
    # One cell type is too rare to fit, as in most real studies.
    adata.obs["cell_type"] = adata.obs["cell_type"].cat.add_categories("Pericytes")
    adata.obs.loc[adata.obs_names[::150], "cell_type"] = "Pericytes"
    adata.X = adata.X.astype(np.uint16)
    adata.write_h5ad(HERE / "donors.h5ad", compression="gzip")

    rng = np.random.default_rng(0)
    sets = {"PLANTED": adata.var_names[adata.var["planted"]]}
    sets |= {f"RANDOM_{number}": rng.choice(adata.var_names, 20, replace=False) for number in range(1, 9)}
    lines = ["\t".join([name, "simulated", *genes]) + "\n" for name, genes in sets.items()]
    (HERE / "donors.gmt").write_text("".join(lines))


def follow_up(rng, sheet, programmes):
    """Patients die sooner with more of the programmes and with age. Each is followed for 3 to 10 years."""
    log_hazard = programmes + 0.03 * (sheet["age"] - 55)
    death = rng.exponential(36 * np.exp(-log_hazard))
    last_visit = rng.uniform(36, 120, len(sheet))
    outcome = pd.DataFrame(
        {"months": np.ceil(np.minimum(death, last_visit)), "status": np.where(death < last_visit, "Dead", "Alive")}
    )
    return sheet.drop(columns="stage").join(outcome[sheet["diagnosis"] == "patient"])


def bulk(name, seed, cases, controls, batch_effect):
    """Stage follows one programme that only patients have, and one that varies in everyone."""
    fixed, rng, count = np.random.default_rng(0), np.random.default_rng(seed), cases + controls
    sizes = {"SPECIFIC": 60, "SHARED": 60, "MALE": 6, "GENE": 1374}
    genes = [f"{kind}{number + 1}" for kind, size in sizes.items() for number in range(size)]
    kind, is_case = np.repeat(list(sizes), list(sizes.values())), np.arange(count) < cases
    strength = fixed.choice([-1, 1], len(genes), p=[0.25, 0.75]) * fixed.uniform(0.2, 0.6, len(genes))
    (specific, shared, noise), is_male = rng.normal(size=(3, count)), rng.random(count) < 0.5
    level = fixed.normal(4.5, 1.2, len(genes)) + batch_effect * rng.normal(size=len(genes))
    level = level + rng.normal(size=(count, 2)) @ fixed.normal(0, 0.08, (2, len(genes)))
    level += np.outer(is_case * (specific + 1), strength * (kind == "SPECIFIC"))
    level += np.outer(shared, strength * (kind == "SHARED")) + np.outer(3 * is_male - 3, kind == "MALE")
    counts = rng.poisson(np.exp(level) * rng.lognormal(0, 0.3, (count, 1)) * rng.gamma(12, 1 / 12, level.shape))
    stage = np.clip(np.round(2 + 0.9 * specific + 0.7 * shared + 0.4 * noise), 0, 4).astype(int)
    sheet = pd.DataFrame(
        {
            "sample": [f"{name[0].upper()}{number + 1:02}" for number in range(count)],
            "diagnosis": np.where(is_case, "patient", "healthy"),
            "stage": [f"F{value}" if case else "" for value, case in zip(stage, is_case, strict=True)],
            "sex": np.where(is_male, "male", "female"),
            "age": rng.integers(30, 80, count),
        }
    )
    sheet.to_csv(HERE / f"{name}_samples.csv", index=False)
    survival = follow_up(rng, sheet, 1.2 * specific + 0.9 * shared)
    survival.to_csv(HERE / f"{name}_survival.csv", index=False, float_format="%g")
    table = pd.DataFrame(counts.T, pd.Index(genes, name="gene"), sheet["sample"].to_numpy())
    table.to_csv(HERE / f"{name}_counts.tsv.gz", sep="\t", compression={"method": "gzip", "mtime": 0})


if __name__ == "__main__":
    myoblasts(sys.argv[1])
    donors()
    bulk("discovery", 1, 50, 30, 0)
    bulk("validation", 2, 40, 20, 0.5)
