"""Whether p-values and intervals mean what they say.

Run: python benchmarks/calibration.py [PART ...]   Parts: null, coverage, outliers, speed. By default, all.
"""

import time
from functools import partial

import numpy as np
from common import as_anndata, fitted, model_data, print_table, repeat, run_parts, with_error
from planted import astrocytes, expression

import clrseq

PERMUTATIONS = 99


def livers(size, shared, seed, dims=3):
    """Real livers split at random. The response is noise, or the leading shared programme plus noise."""
    rng, values = np.random.default_rng(seed), expression("livers")
    rows = values[rng.permutation(len(values))[: 2 * size]]
    leading = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)[0][:size, 0]
    return fitted(rows[:size], rows[size:], rng.normal(size=size) + shared * leading / leading.std(), dims=dims)


def from_the_model(seed):
    """The response follows a shared factor, and nothing else."""
    rng = np.random.default_rng(seed)
    S, W = rng.normal(size=(2, 500, 2))
    z, t = rng.normal(size=(200, 2)), rng.normal(size=(100, 2))
    rows = z @ S.T + rng.normal(size=(200, 500))
    return fitted(rows[:100] + t @ W.T, rows[100:], z[:100, 0] + rng.normal(size=100), dims=2)


def donors(sample, seed):
    """Single cells, with a random score for each donor."""
    adata = astrocytes().copy()
    adata.obs["score"] = np.random.default_rng(seed).normal(size=100)[adata.obs["donor"].cat.codes]
    design = {"groupby": "diagnosis", "foreground": "ASD", "background": "Control", "response": "score"}
    clrseq.fit(adata, **design, sample=sample, n_top_genes=300, dims=3, contrastive_genes=0, threads=1)
    return adata


def rejections(study, seed):
    adata = study(seed)
    model = clrseq.test(adata, permutations=PERMUTATIONS, bootstraps=0, influence=False, seed=seed, threads=1).model
    return model["pval"].iloc[0] <= 0.05


def null():
    studies = {
        "10 livers, random response": (partial(livers, 10, 0), 500),
        "10 livers, random response, `--dims auto`": (partial(livers, 10, 0, dims="auto"), 200),
        "90 livers, random response": (partial(livers, 90, 0), 300),
        "Cells of 13 donors, a random score each, `--sample`": (partial(donors, "donor"), 300),
        "The same without `--sample`": (partial(donors, None), 40),
        "From the model; the response tracks a shared factor": (from_the_model, 200),
        "20 livers; the response tracks their first component": (partial(livers, 20, 1), 200),
        "90 livers; the response tracks their first component": (partial(livers, 90, 1), 100),
    }
    rows = [
        [name, count, with_error(repeat(partial(rejections, study), count))] for name, (study, count) in studies.items()
    ]
    print_table("Permutation p-values under 0.05", ["Study", "Runs", "Permutation test"], rows)


def covered(n, p, bootstrap, seed):
    X, Y, r, (_, W, beta) = model_data(n + 200, n, p, 2, seed)
    adata, new = fitted(X[:n], Y, r[:n], dims=2), as_anndata(X[n:], Y[:0], r[n:])

    def share(table, truth, prefix=""):
        truth = truth[table["gene"].astype(int)] if "gene" in table else truth
        return np.mean((table[f"{prefix}lower"] <= truth) & (truth <= table[f"{prefix}upper"]))

    if bootstrap:
        return share(
            clrseq.test(adata, permutations=0, influence=False, seed=seed, threads=1).genes, W @ beta, "loading_"
        )
    credible = clrseq.posterior(adata, chains=2, draws=500, warmup=250, seed=seed, threads=1)
    return share(clrseq.predict(adata, new, posterior=True, threads=1), r[n:]), share(credible, W @ beta)


def coverage():
    rows = [
        [
            n,
            p,
            *map(with_error, repeat(partial(covered, n, p, False), 150).T),
            with_error(repeat(partial(covered, n, p, True), 40)),
        ]
        for n, p in ((200, 100), (10, 1000))
    ]
    header = ["n = m", "p", "Prediction, `--posterior`", "Credible, loadings", "Bootstrap, loadings"]
    print_table("Coverage of 95% intervals (150 runs; 40 for the bootstrap)", header, rows)


def flagged(seed):
    """Outliers found among three with four times the noise, and false ones among 20 clean samples."""
    X, Y, r, _ = model_data(10, 10, 300, 2, seed)
    noise, spoiled = np.sqrt(15) * np.random.default_rng(seed + 1000).normal(size=(20, 300)), [0, 1, 10]
    noise[~np.isin(np.arange(20), spoiled)] = 0
    fits = fitted(X + noise[:10], Y + noise[10:], r, dims=2), fitted(X, Y, r, dims=2)
    dirty, clean = (clrseq.test(fit, permutations=0, bootstraps=0, threads=1).samples for fit in fits)
    return dirty.loc[dirty["sample"].astype(int).isin(spoiled), "outlier"].mean(), clean["outlier"].mean()


def outliers():
    print_table("Outliers (40 runs)", ["Planted, found", "Clean, flagged"], [map(with_error, repeat(flagged, 40).T)])


def speed():
    rows = []
    for d in (3, 8):
        adata = fitted(*model_data(10, 10, 1000, d)[:3], dims=d)
        began = time.perf_counter()
        clrseq.test(adata, permutations=1000, bootstraps=0, influence=False)
        rows.append([d, f"{time.perf_counter() - began:.1f}"])
    print_table("1,000 permutations of 10 + 10 samples × 1,000 genes", ["d", "Seconds"], rows)


if __name__ == "__main__":
    run_parts(null, coverage, outliers, speed)
