"""What the benchmarks share: data from the model, the public data folder and table printing."""

import logging
import os
import platform
import sys
from itertools import chain
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("CLRSEQ_DATA", ROOT.parent / "shared" / "data"))
# The gene tests do not depend on the paper's model, so where only they are measured, it is kept small.
QUICK_MODEL = {"n_top_genes": 20, "dims": 1, "hvg_flavor": "variance"}


def model_data(n, m, p, d, seed=0, sigma=1.0, tau=0.3):
    """Cases, controls, responses and the true S, W and β."""
    rng = np.random.default_rng(seed)
    S, W = rng.normal(size=(2, p, d))
    beta = rng.normal(size=d)
    beta /= np.linalg.norm(beta)
    t = rng.normal(size=(n, d))
    X = rng.normal(size=(n, d)) @ S.T + t @ W.T + sigma * rng.normal(size=(n, p))
    Y = rng.normal(size=(m, d)) @ S.T + sigma * rng.normal(size=(m, p))
    return X, Y, t @ beta + tau * rng.normal(size=n), (S, W, beta)


def as_anndata(cases, controls, response):
    import anndata

    adata = anndata.AnnData(np.vstack([cases, controls]))
    adata.obs["group"] = ["case"] * len(cases) + ["control"] * len(controls)
    adata.obs["response"] = np.concatenate([response, np.full(len(controls), np.nan)])
    return adata


def fitted(cases, controls, response, **options):
    """Through the public function, with the matrix exactly as given."""
    import clrseq

    adata = as_anndata(cases, controls, response)
    design = {"groupby": "group", "foreground": "case", "background": "control", "response": "response"}
    clrseq.fit(adata, **design | {"input_scale": "asis", "n_top_genes": 0} | options, contrastive_genes=0, threads=1)
    return adata


def _quietly(function, seed):
    logging.getLogger("clrseq").setLevel(logging.ERROR)
    return function(seed)


def repeat(function, count):
    """The function's result for seeds 0, 1, ..., on every core."""
    from joblib import Parallel, delayed

    return np.array(Parallel(n_jobs=-1)(delayed(_quietly)(function, seed) for seed in range(count)))


def print_table(title, header, rows):
    """As Markdown, ready for the docs."""
    print(f"\n### {title}\n")
    for cells in chain([header, ["---"] * len(header)], rows):
        print(
            "| " + " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells) + " |",
            flush=True,
        )


def print_machine():
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")


def with_error(shares):
    return f"{100 * shares.mean():.1f} ± {100 * shares.std() / np.sqrt(len(shares)):.1f}%"


def run_parts(*parts):
    """Those named on the command line, or all."""
    print_machine()
    logging.getLogger("clrseq").setLevel(logging.ERROR)
    by_name = {part.__name__: part for part in parts}
    for wanted in sys.argv[1:] or by_name:
        by_name[wanted]()
