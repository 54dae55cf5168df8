"""What the benchmarks share: data from the model, the public data folder and table printing."""

import os
import platform
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("CLRSEQ_DATA", ROOT.parent / "shared" / "data"))


def model_data(n, m, p, d, seed=0, tau=0.3):
    """Cases, controls, responses and the true S, W and β, with σ = 1."""
    rng = np.random.default_rng(seed)
    S, W = rng.normal(size=(2, p, d))
    beta = rng.normal(size=d)
    beta /= np.linalg.norm(beta)
    t = rng.normal(size=(n, d))
    X = rng.normal(size=(n, d)) @ S.T + t @ W.T + rng.normal(size=(n, p))
    Y = rng.normal(size=(m, d)) @ S.T + rng.normal(size=(m, p))
    return X, Y, t @ beta + tau * rng.normal(size=n), (S, W, beta)


def print_table(title, header, rows):
    """As Markdown, ready for the docs."""
    print(f"\n### {title}\n")
    for cells in [header, ["---"] * len(header), *rows]:
        print(
            "| " + " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells) + " |",
            flush=True,
        )


def print_machine():
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
