"""Whether several cohorts give a better list than one, whether it is honest, and how fast it comes.

Run: python benchmarks/combine.py [PART ...]   Parts: left_out, shuffles, speed. By default, all.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from cohorts import COHORTS, GLIOMAS, SURVIVAL
from common import QUICK_MODEL, as_anndata, print_table, repeat, run_parts
from gene_sets import is_case, seconds, shuffled
from peers import in_r
from replication import agreement
from scipy import stats

import clrseq

SHUFFLES = 100
SPLITS = 4
PAIRS = {"Livers": ("Govaere NAS", "Suppli NASH"), "Alzheimer sites": ("Sweden tau", "Magdeburg tau")}


def fit(adata, cohort, **options):
    clrseq.fit(adata, **cohort.design | QUICK_MODEL | options, contrastive_genes=0, threads=1)
    return adata


class Study:
    """Some or all of a cohort's cases, with all its controls, as clrseq and as limma see them."""

    def __init__(self, cohort, rows=slice(None)):
        cases, _, response = cohort.arrays()
        adata, cases, response = cohort.read(), cases.iloc[rows], response[rows]
        self.fit = fit(adata[~is_case(cohort, adata.obs) | adata.obs_names.isin(cases.index)].copy(), cohort)
        self.t = pd.Series(in_r("limma", [(cases, response)])[0], cases.columns)
        self.size = len(response)


def judged(others, reference):
    """On the genes that all have: `combine`, Stouffer's method on limma's t, and limma on one of the others."""
    t = pd.concat([each.t for each in (*others, reference)], axis=1, join="inner")
    truth, own = t.iloc[:, -1].to_numpy(), t.iloc[:, :-1].to_numpy()
    sizes = np.array([each.size for each in others])
    stouffer = (np.sign(own) * stats.norm.isf(stats.t.sf(np.abs(own), sizes - 2))) @ np.sqrt(sizes)
    ours = clrseq.combine([each.fit for each in others]).set_index("gene")["score"].reindex(t.index).to_numpy()
    return [agreement(ours, truth), agreement(stouffer, truth), np.mean([agreement(each, truth) for each in own.T])]


def _halves(halved, whole, seed):
    order = np.random.default_rng(seed).permutation(len(halved.arrays()[2]))
    return judged([Study(halved, order[::2]), whole], Study(halved, order[1::2]))


def left_out():
    gliomas = {name: Study(cohort) for name, cohort in GLIOMAS.items()}
    rows = [
        [f"Glioma grade: {name}", *judged([each for each in gliomas.values() if each is not study], study)]
        for name, study in gliomas.items()
    ]
    rows.append(["**Gliomas, mean**", *np.mean([row[1:] for row in rows], axis=0)])
    for pair in PAIRS.values():
        for halved, whole in (pair, pair[::-1]):
            found = repeat(partial(_halves, COHORTS[halved], Study(COHORTS[whole])), SPLITS)
            rows.append([f"Half of {halved}", *found.mean(axis=0)])
    rows = [[name, *(f"{value:.3f}" for value in found), found[0] / found[2]] for name, *found in rows]
    header = ["Left out", "`combine`", "Stouffer", "limma on one", "`combine` / limma"]
    print_table("Replication of the others' list", header, rows)


def _shuffle(cohorts, options, size, seed):
    fits = []
    for index, cohort in enumerate(cohorts):
        adata = shuffled(cohort, options, [seed, index])
        cases = np.flatnonzero(is_case(cohort, adata.obs))
        dropped = np.random.default_rng([seed, index, 1]).permutation(cases)[size or len(cases) :]
        fits.append(fit(adata[np.setdiff1d(np.arange(adata.n_obs), dropped)].copy(), cohort, **options))
    table = clrseq.combine(fits)
    verdicts = pd.DataFrame(table.attrs["replication"])["verdict"]
    return [(table["padj"] < 0.05).any(), (verdicts == "replicates").mean(), (verdicts == "opposes").any()]


def shuffles():
    pairs = {name: [COHORTS[each] for each in pair] for name, pair in PAIRS.items()}
    studies = {
        "Four gliomas, grade": (GLIOMAS.values(), {}, None),
        "Four gliomas, survival": (GLIOMAS.values(), SURVIVAL, None),
        "Alzheimer sites": (pairs["Alzheimer sites"], {}, None),
        "Livers, 15 cases of each": (pairs["Livers"], {}, 15),
    }
    rows = (
        [name, *(f"{share:.0%}" for share in repeat(partial(_shuffle, list(cohorts), *rest), SHUFFLES).mean(axis=0))]
        for name, (cohorts, *rest) in studies.items()
    )
    header = ["Cohorts", "Runs with a finding", "Verdicts that are `replicates`", "Runs with an `opposes`"]
    print_table(f"Every response shuffled ({SHUFFLES} runs)", header, rows)


def speed():
    """Each cohort has 20,000 of 22,000 genes."""
    design = {"groupby": "group", "foreground": "case", "background": "control", "response": "response"}
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{seed}.h5ad") for seed in range(10)]
        for seed, path in enumerate(paths):
            rng = np.random.default_rng(seed)
            adata = as_anndata(*rng.normal(size=(2, 50, 20_000)).astype(np.float32), rng.normal(size=50))
            adata.var_names = [f"GENE{index}" for index in rng.permutation(22_000)[:20_000]]
            clrseq.fit(adata, **design, input_scale="asis", contrastive_genes=0)
            adata.write_h5ad(path)
        rows = [[name, seconds("combine", *paths, "-o", Path(folder, name))] for name in ("all.tsv", "all.h5ad")]
    print_table("Ten fits of 20,000 genes, from the command line", ["Output", "Seconds"], rows)


if __name__ == "__main__":
    run_parts(left_out, shuffles, speed)
