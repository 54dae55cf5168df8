"""The paper's simulations, and genes planted in real data.

Run: python benchmarks/simulations.py [PART ...]   Parts: paper, lines, planted, dims. By default, all.
It prints the tables of docs/simulations.md and redraws its figure.
"""

import sys
import time
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from common import DATA, ROOT, fitted, model_data, print_machine, print_table, repeat
from planted import STUDIES, plant
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, RidgeCV
from sklearn.metrics import average_precision_score, r2_score

import clrseq
from clrseq.pl.canvas import BLUE, GREEN, ORANGE

NOISE = 0.1
ERRORS = ["SSᵀ", "WWᵀ", "‖β‖", "σ²", "τ²"]


def accuracy_and_time(n, p, d, seed):
    X, Y, r, _ = model_data(n + 1000, n, p, d, seed, NOISE, NOISE)
    began = time.perf_counter()
    model = clrseq.ContrastiveRegression(d).fit(X[:n], r[:n], Y)
    return time.perf_counter() - began, model.score(X[n:], r[n:])


def estimation_errors(n, seed):
    """Relative errors, at the paper's two features."""
    X, Y, r, (S, W, _) = model_data(n, n, 2, 1, seed, NOISE, NOISE)
    model = clrseq.ContrastiveRegression(1).fit(X, r, Y)
    pairs = [(model.S_ @ model.S_.T, S @ S.T), (model.W_ @ model.W_.T, W @ W.T), (model.beta_[0], 1)]
    pairs += [(model.sigma2_, NOISE**2), (model.tau2_, NOISE**2)]
    return [np.linalg.norm(found - true) / np.linalg.norm(true) for found, true in pairs]


def paper():
    panels = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")[1]
    sweeps = {
        "n = m, at p = 2": [(n, 2, 1) for n in (20, 50, 200, 1000)],
        "p, at n = m = 200": [(200, p, 2) for p in (20, 50, 100, 200)],
    }
    rows = []
    for axis, (ax, (label, sizes)) in enumerate(zip(panels, sweeps.items(), strict=False)):
        runs = np.array([repeat(partial(accuracy_and_time, *size), 30) for size in sizes])
        rows += [
            [*size, f"{r2:.3f}", f"{1000 * s:.0f}"]
            for size, (s, r2) in zip(sizes, np.median(runs, axis=1), strict=True)
        ]
        low, middle, high = np.quantile(runs[:, :, 1], [0.25, 0.5, 0.75], axis=1)
        ax.plot([size[axis] for size in sizes], middle, "o-", color=BLUE)
        ax.fill_between([size[axis] for size in sizes], low, high, color=BLUE, alpha=0.2, lw=0)
        ax.set(xlabel=label, ylabel="Held-out R² (median, quartiles)", xscale="log", ylim=(0.9, 1))
        ax.set_xticks([size[axis] for size in sizes], [str(size[axis]) for size in sizes])
        ax.minorticks_off()
    print_table("Prediction and time (medians of 30)", ["n = m", "p", "d", "Held-out R²", "Milliseconds"], rows)

    sizes = (20, 100, 500, 5000)
    errors = np.array([np.median(repeat(partial(estimation_errors, n), 100), axis=0) for n in sizes])
    rows = [[n, *(f"{error:.3f}" for error in row)] for n, row in zip(sizes, errors, strict=True)]
    print_table("Relative error (medians of 100)", ["n = m", *ERRORS], rows)
    for name, column, colour, marker in zip(
        ERRORS, errors.T, [BLUE, ORANGE, GREEN, "black", "grey"], "osD^v", strict=True
    ):
        panels[2].loglog(sizes, column, marker=marker, color=colour, label=name)
    panels[2].set(xlabel="n = m", ylabel="Median relative error")
    panels[2].legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    (ROOT / "docs" / "figures").mkdir(exist_ok=True)
    plt.savefig(ROOT / "docs" / "figures" / "simulations.png", dpi=100)


def contrastive_axes(cases, controls, count):
    """cPCA (Abid et al. 2018) at a contrast of 1."""
    return np.linalg.eigh(np.cov(cases.T) - np.cov(controls.T))[1][:, -count:]


def peers(cases, controls, response, count):
    """Each peer's linear predictor: coefficients on the features, and an intercept."""
    found = {}
    for name, axes in {
        "cPCA": contrastive_axes(cases, controls, count),
        "PCA": PCA(count, random_state=0).fit(cases).components_.T,
    }.items():
        line = LinearRegression().fit(cases @ axes, response)
        found[f"{name} + regression"] = axes @ line.coef_, line.intercept_
    ridge = RidgeCV(np.logspace(-2, 6, 33)).fit(cases, response)
    return found | {"Ridge": (ridge.coef_, ridge.intercept_)}


def corrupted_lines(seed, n=600, size=28):
    rng, grass = np.random.default_rng(seed), plt.imread(DATA / "grass.png")
    corners = rng.integers(len(grass) - size, size=(2 * n, 2))
    patches = np.array([grass[row : row + size, column : column + size] for row, column in corners], dtype=float)
    brightness, slope = rng.normal(0, 0.3, (2, 2 * n, 1, 1))
    patches += brightness + slope * np.linspace(-1, 1, size)
    height = rng.integers(2, size, n)
    patches[:n, :, size // 2] += np.arange(size) >= size - height[:, None]
    rows, train = patches.reshape(2 * n, -1), 2 * n // 3
    model = clrseq.ContrastiveRegression(2).fit(rows[:train], height[:train], rows[n:])
    predictors = [(model.coef_, model.intercept_), *peers(rows[:train], rows[n:], height[:train], 2).values()]
    return [r2_score(height[train:], rows[train:n] @ weights + intercept) for weights, intercept in predictors]


PEERS = ["cPCA + regression", "PCA + regression", "Ridge"]


def lines():
    print_table(
        "Corrupted lines: held-out R² (mean of 10)", ["CLR", *PEERS], [repeat(corrupted_lines, 10).mean(axis=0)]
    )


def planted_precision(study, seed):
    cases, controls, response, truth = plant(*study, seed)
    var = fitted(cases, controls, response, dims=3).var
    scores = [var[f"clr_{name}"].abs() for name in ("loading", "marginal", "association")]
    scores += [np.abs(weights) for weights, _ in peers(cases, controls, response, 3).values()]
    return [average_precision_score(truth, score) for score in scores]


def planted():
    rows = [
        [name, confounding, *repeat(partial(planted_precision, (*study, confounding, 0.6)), 20).mean(axis=0)]
        for name, study in STUDIES.items()
        for confounding in (0, 0.5, 1, 2)
    ]
    header = ["Cases", "Confounding", "`loading`", "`marginal`", "`association`", *PEERS]
    print_table("Planted genes: average precision (mean of 20)", header, rows)


def precision_by_choice(study, seed):
    """With the shared dimensions equal to the others and chosen by R², or chosen by held-out likelihood."""
    cases, controls, response, truth = plant(*study, seed)
    grid = [d for d in (1, 2, 3, 5, 8, 12) if d <= len(cases) // 3]
    fits = [fitted(cases, controls, response, dims=d) for d in grid]
    shared = int(clrseq.cv(fits[0], dims=[max(grid)], folds=5, threads=1)["shared_dims"].iloc[0])
    others = [fitted(cases, controls, response, dims=d, shared_dims=shared) for d in grid]
    best = [max(group, key=lambda adata: adata.uns["clr"]["heldout_r2"]) for group in (fits, others)]
    return [average_precision_score(truth, adata.var["clr_association"].abs()) for adata in best]


def dims():
    # Effects weak enough that neither choice finds every gene.
    effects = {"800 cells": 0.12, "90 livers": 0.35, "20 livers": 0.8}
    rows = [
        [name, confounding, *repeat(partial(precision_by_choice, (*study, confounding, effects[name])), 8).mean(axis=0)]
        for name, study in STUDIES.items()
        for confounding in (0, 1)
    ]
    header = ["Cases", "Confounding", "By prediction", "By held-out likelihood"]
    print_table("Choosing shared dimensions: average precision of `association` (mean of 8)", header, rows)


if __name__ == "__main__":
    print_machine()
    parts = {part.__name__: part for part in (paper, lines, planted, dims)}
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
