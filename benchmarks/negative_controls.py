"""How often a fit has any finding, at a false discovery rate of 5%, in real data where there is none to make.

Run: python benchmarks/negative_controls.py [PART ...]   Parts: shuffles, cells, peers, curves, survival, depth.
By default, all.

A shuffle changes neither the values nor their weights, so each study is built once and only its tests are repeated.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from cohorts import AUTISM, COHORTS, COLITIS, COVID, GLIOMAS, INFLUENZA, KANG, OVARY, SURVIVAL, WITH_GAPS
from common import QUICK_MODEL, fitted, print_table, repeat, run_parts
from peers import in_r
from scipy import sparse

import clrseq
from clrseq.analyses.genes.curves import fit_curves
from clrseq.analyses.genes.driver import testers
from clrseq.analyses.genes.table import slope_tests
from clrseq.core.options.fitting import FitOptions
from clrseq.io.dataset import MemoryDataset
from clrseq.io.passes.runner import Runner
from clrseq.linear_model import benjamini_hochberg
from clrseq.study.build import build_study
from clrseq.study.design.survival import with_survival
from clrseq.study.inputs import read_inputs

SHUFFLES = 100
PEER_SHUFFLES = {"voom_padj": SHUFFLES, "edger_padj": 20}  # edgeR takes seconds for each
POOLED = {"sample": "donor", "pseudobulk": True, "split_by": "cell_type"}


def each_tester(cohort, **options):
    inputs = read_inputs(MemoryDataset(cohort.read()), FitOptions(**cohort.design | options))
    study = build_study(Runner(), inputs)
    return [(study.table.groups.names[group.index], tester) for group, tester in testers(Runner(), study, study.groups)]


def shuffled(tester, seed):
    """Among the cases; within donors, where the response varies within them."""
    design, rng = tester.tested.design, np.random.default_rng(seed)
    order = np.arange(len(design.rows))
    strata = design.units.codes if design.unit == "within_samples" else 0 * order
    for stratum in np.unique(strata):
        rows = np.flatnonzero(design.is_case & (strata == stratum))
        order[rows] = rng.permutation(rows)
    if design.time is None:
        design = replace(design, responses=design.responses[order])
    else:
        design = with_survival(replace(design, responses=design.time[order, None]), design.event[order])
    return replace(tester, tested=replace(tester.tested, design=design))


def any_finding(*adjusted):
    return [bool((np.asarray(each) < 0.05).any()) for each in adjusted]


def _slopes(tester, seed):
    tests = slope_tests(shuffled(tester, seed), 0)
    return any_finding(tests.total.padj, tests.adjusted.padj)


def _curves(tester, seed):
    design = shuffled(tester, seed).tested.design
    rows = design.is_case
    found = fit_curves(
        tester.of_rows(rows),
        design.responses[rows, 0],
        design.covariates[rows],
        design.units.codes[rows],
        tester.trend,
    )
    return any_finding(benjamini_hochberg(found.pval), benjamini_hochberg(found.bend_pval))


def _rates(test, studies):
    for name, (cohort, options) in studies.items():
        for group, tester in each_tester(cohort, **options):
            shares = repeat(partial(test, tester), SHUFFLES).mean(axis=0)
            yield [
                f"{name}, {group}" if group else name,
                tester.tested.design.n_units(cases=True),
                *(f"{share:.0%}" for share in shares),
            ]


def shuffles():
    cohorts = COHORTS | WITH_GAPS | {f"{name} grade": each for name, each in GLIOMAS.items()}
    cohorts |= {
        "Ovarian grade": OVARY,
        "Ovarian stage": OVARY._replace(response="stage"),
        "Colitis": COLITIS,
        "COVID": COVID,
    }
    studies = {name: (cohort, {}) for name, cohort in cohorts.items()}
    studies["Influenza, within donors"] = INFLUENZA, {"sample": "donor"}
    studies |= {f"Autism, `--min-cells {least}`": (AUTISM, POOLED | {"min_cells": least}) for least in (5, 10)}
    studies["Autism cells, by donor"] = AUTISM, {"sample": "donor"}
    print_table(
        f"Shuffles with any finding ({SHUFFLES} each)",
        ["Study", "Cases", "Total", "Adjusted"],
        _rates(_slopes, studies),
    )


def _cells(cohort, options, seed):
    """Each cell gets a skewed random response."""
    adata = cohort.read()
    adata.obs["random"] = np.random.default_rng(seed).gamma(3, size=adata.n_obs)
    clrseq.fit(
        adata, **cohort.design | {"response": "random"}, **QUICK_MODEL, **options, contrastive_genes=0, threads=1
    )
    return any_finding(adata.var["clr_effect_padj"], adata.var["clr_padj"])


def cells():
    rows = (
        [
            name,
            "with" if options else "without",
            *(f"{share:.0%}" for share in repeat(partial(_cells, cohort, options), 50).mean(axis=0)),
        ]
        for name, cohort in {"Autism": AUTISM, "Kang": KANG}.items()
        for options in ({}, {"sample": "donor"})
    )
    print_table("A random response for each cell (50 runs)", ["Cells", "Donors", "Total", "Adjusted"], rows)


def _counts_of_cases():
    for least in (5, 10):
        pooled = clrseq.pseudobulk(
            AUTISM.read(), sample="donor", groupby="diagnosis", split_by="cell_type", min_cells=least
        )
        for kind in pooled.obs["cell_type"].cat.categories:
            cases = pooled[
                (pooled.obs["cell_type"] == kind) & pooled.obs["adir_a"].notna() & (pooled.obs["diagnosis"] == "ASD")
            ]
            yield f"Autism, `--min-cells {least}`, {kind}", np.asarray(cases.X), cases.obs["adir_a"].to_numpy(float)
    for name, cohort in {"Suppli NASH": COHORTS["Suppli NASH"], "Colitis": COLITIS}.items():
        adata = cohort.read()
        cases = adata[adata.obs[cohort.groupby] == cohort.foreground]
        yield name, sparse.csr_matrix(cases.X).toarray(), cases.obs[cohort.response].to_numpy(float)


def _peer(method, counts, response, batch):
    seeds = range(batch, PEER_SHUFFLES[method], 2)
    studies = [(counts, np.random.default_rng(seed).permutation(response)) for seed in seeds]
    return np.mean(any_finding(*in_r(method, studies)))


def peers():
    rows = (
        [
            name,
            *(f"{repeat(partial(_peer, method, counts, response), 2).mean():.0%}" for method in PEER_SHUFFLES),
        ]
        for name, counts, response in _counts_of_cases()
    )
    print_table("The same for other tools, after filterByExpr", ["Study", "limma-voom", "edgeR"], rows)


def curves():
    studies = {name: (COHORTS[name], {}) for name in ("Myoblasts", "Govaere stage", "Lung DLCO", "Sweden tau")}
    studies |= {"Colitis": (COLITIS, {}), "Influenza, within donors": (INFLUENZA, {"sample": "donor"})}
    print_table(
        f"Shuffles with any curve ({SHUFFLES} each)", ["Study", "Cases", "Curve", "Bend"], _rates(_curves, studies)
    )


def survival():
    studies = {name: (cohort, SURVIVAL) for name, cohort in (GLIOMAS | {"Ovarian": OVARY}).items()}
    print_table(f"Shuffled survival ({SHUFFLES} each)", ["Study", "Cases", "Cox", "Adjusted"], _rates(_slopes, studies))


def _thinned_livers(size, seed):
    rng = np.random.default_rng(seed)
    livers = COHORTS["Govaere stage"].arrays(logged=False)[0].to_numpy().round().astype(int)
    livers, score = livers[rng.permutation(len(livers))[: size + 10]], rng.uniform(size=size + 10)
    counts = rng.binomial(livers, 0.05 * 20.0 ** -score[:, None])
    adata = fitted(counts[:size], counts[size:], score[:size], input_scale="counts", **QUICK_MODEL)
    return (adata.var[["clr_effect_padj", "clr_padj"]] < 0.05).sum().to_numpy()


def _thinned_cells(options, seed):
    rng, adata = np.random.default_rng(seed), AUTISM.read()
    adata = adata[adata.obs["cell_type"] == "AST-FB"].copy() if options.get("pseudobulk") else adata
    is_by_donor = options.get("pseudobulk")
    score = rng.uniform(size=adata.n_obs)[adata.obs["donor"].cat.codes if is_by_donor else slice(None)]
    adata.X = sparse.csr_matrix(adata.X)
    adata.X.data = 1.0 * rng.binomial(adata.X.data.astype(int), np.repeat(5.0**-score, np.diff(adata.X.indptr)))
    adata.obs["random"] = score
    clrseq.fit(
        adata, **AUTISM.design | {"response": "random"}, **QUICK_MODEL, **options, contrastive_genes=0, threads=1
    )
    return (adata.var[["clr_effect_padj", "clr_padj"]] < 0.05).sum().to_numpy()


def depth():
    studies = {
        "30 livers, thinned to 5% and then 20-fold": partial(_thinned_livers, 30),
        "190 livers, the same": partial(_thinned_livers, 190),
        "Astrocyte pseudobulks, 5-fold": partial(_thinned_cells, {"sample": "donor", "pseudobulk": True}),
        "Autism cells, 5-fold": partial(_thinned_cells, {}),
        "Autism cells within donors, 5-fold": partial(_thinned_cells, {"sample": "donor"}),
    }
    rows = (
        [name, *(f"{np.median(counts):g} ({counts.max()})" for counts in repeat(study, 10).T)]
        for name, study in studies.items()
    )
    print_table(
        "False genes when depth follows a random score: median (most) of 10 runs", ["Study", "Total", "Adjusted"], rows
    )


if __name__ == "__main__":
    run_parts(shuffles, cells, peers, curves, survival, depth)
