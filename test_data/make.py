"""Make the files in this folder. Run: python test_data/make.py FULL_MYOBLAST_FILE.h5ad"""

import sys
from pathlib import Path

import anndata
import numpy as np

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
    adata = clrseq.simulate("counts", n_genes=300, cells=90)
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


if __name__ == "__main__":
    myoblasts(sys.argv[1])
    donors()
