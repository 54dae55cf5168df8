"""How well the models predict, and whether their intervals cover.

Run: python benchmarks/prediction.py [PART ...]   Parts: accuracy, coverage, transfer, nuisance. By default, all.
"""

from functools import partial

import numpy as np
from cohorts import AUTISM, COHORTS
from common import as_anndata, fitted, model_data, print_table, repeat, run_parts, with_error
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import PredefinedSplit, cross_val_predict

import clrseq
from clrseq.io.dataset import open_dataset
from clrseq.io.passes.runner import Runner
from clrseq.results.changes import open_fits
from clrseq.results.reopening import FittedData

MODELS = ("clr", "total")


def _beside_ridge(adata, seed):
    """For each group, our three R² and ridge's, on the same genes, values and folds."""
    for fit in open_fits(adata, "clr"):
        data = FittedData(open_dataset(adata), fit)
        cases, values = data.design.is_case, data.expression_of(Runner(), np.arange(len(fit.genes)))[0]
        response, folds = data.design.responses[cases, 0], PredefinedSplit(data.design.folds(5, seed)[cases])
        ridge = r2_score(
            response, cross_val_predict(RidgeCV(np.logspace(-2, 7, 46)), values[cases], response, cv=folds)
        )
        found = fit.accuracy(0)
        yield fit.heldout_r2[0], found.heldout_r2_shared, found.heldout_r2_total, ridge, found.auc, found.brier


def _accuracy(cohort, options, seed):
    adata = cohort.read()
    clrseq.fit(adata, **cohort.design, **options, seed=seed, contrastive_genes=0, threads=1)
    return np.mean(list(_beside_ridge(adata, seed)), axis=0)


def accuracy():
    studies = {name: (cohort, {}) for name, cohort in COHORTS.items()}
    studies["Autism, mean of three cell types"] = (
        AUTISM,
        {"sample": "donor", "pseudobulk": True, "split_by": "cell_type"},
    )
    found = {name: repeat(partial(_accuracy, *study), 4).mean(axis=0) for name, study in studies.items()}
    rows = [[name, *values[:4]] for name, values in found.items()]
    for label, some in (("Mean", rows[:]), ("Mean without autism", rows[:-1])):
        rows.append([f"**{label}**", *(f"**{value:.3f}**" for value in np.mean([row[1:] for row in some], axis=0))])
    print_table("Held-out R² (mean of 4 seeds)", ["Cohort", "The paper's model", "Shared", "Total", "RidgeCV"], rows)
    binary = [[name, *(f"{v:.3f}" for v in values[4:])] for name, values in found.items() if not np.isnan(values[4])]
    print_table("Responses with two values", ["Cohort", "Held-out AUC", "Brier score"], binary)


def _covered(cases, controls, response, size):
    adata, new = (
        fitted(cases[:size], controls, response[:size], n_top_genes=500),
        as_anndata(cases[size:], controls[:0], response[size:]),
    )
    tables = (clrseq.predict(adata, new, model=model, threads=1) for model in MODELS)
    return [table["observed"].between(table["lower"], table["upper"]).mean() for table in tables]


def _simulated(size, seed):
    return _covered(*model_data(size + 200, size, 300, 2, seed)[:3], size)


def _real(names, size, seed):
    rng, (cases, controls, response) = np.random.default_rng(seed), COHORTS[names[seed % len(names)]].arrays()
    order, genes = rng.permutation(len(response)), np.argsort(-cases.var().to_numpy())[:500]
    background = controls.to_numpy()[rng.permutation(len(controls))[: max(size, 10)]]
    return _covered(cases.to_numpy()[order][:, genes], background[:, genes], response[order], size)


def coverage():
    large = ["Govaere stage", "Govaere NAS", "Myoblasts"]
    middling = [*large, "Lung DLCO", "Lung FVC"]
    studies = [("From the model", size, partial(_simulated, size), 100) for size in (10, 30, 200)]
    studies += [
        (
            "Livers, lungs, myoblasts and spinal fluid",
            10,
            partial(_real, [*middling, "Sweden tau", "Magdeburg tau"], 10),
            140,
        )
    ]
    studies += [("Livers, lungs and myoblasts", 30, partial(_real, middling, 30), 100)]
    studies += [("Livers and myoblasts", 200, partial(_real, large, 200), 150)]
    rows = [[name, size, runs, *map(with_error, repeat(study, runs).T)] for name, size, study, runs in studies]
    print_table("Coverage of 95% intervals in other cases", ["Data", "Cases", "Runs", "`clr`", "`total`"], rows)


def transfer():
    rows = []
    for source, target in (("Sweden tau", "Magdeburg tau"), ("Magdeburg tau", "Sweden tau")):
        fit = clrseq.fit(COHORTS[source].read(), **COHORTS[source].design, copy=True)
        for recenter in (None, "controls", "cases"):
            found = [
                clrseq.predict(fit, COHORTS[target].read(), model=m, recenter=recenter).attrs["validation"][0]
                for m in MODELS
            ]
            figures = [text for each in found for text in (each["r"], each["r2"], f"{each['coverage']:.0%}")]
            rows.append([f"{source.split()[0]} → {target.split()[0]}", recenter or "no", *figures])
    header = ["Cohorts", "`--recenter`", *(f"`{model}` {what}" for model in MODELS for what in ("r", "R²", "coverage"))]
    print_table("From one site to the other", header, rows)


def _nuisance(seed):
    """A shared programme follows the response in the training cases, and not in the new ones."""
    rng, size = np.random.default_rng(seed), 100
    shared, specific = rng.normal(size=(2, 300))
    (t, noise, z), is_training = rng.normal(size=(3, 3 * size)), np.arange(3 * size) < size
    response, t[2 * size :] = t + 0.7 * noise, 0
    z = np.where(is_training, 0.75 * response + 0.4 * z, z)
    rows = np.outer(z, shared) + np.outer(t, specific) + rng.normal(size=(3 * size, 300))
    adata = fitted(rows[:size], rows[2 * size :], response[:size], dims=1)
    new, own = as_anndata(rows[size : 2 * size], rows[:0], response[size : 2 * size]), clrseq.summary(adata).iloc[0]
    found = [clrseq.predict(adata, new, model=model, threads=1).attrs["validation"][0]["r2"] for model in MODELS]
    return own["heldout_r2"], own["heldout_r2_total"], *found


def nuisance():
    found = repeat(_nuisance, 20).mean(axis=0)
    rows = [["Held out, in the training cohort", *found[:2]], ["In the new cohort", *found[2:]]]
    print_table("A nuisance that follows the response in training only (20 runs)", ["R²", "`clr`", "`total`"], rows)


if __name__ == "__main__":
    run_parts(accuracy, coverage, transfer, nuisance)
