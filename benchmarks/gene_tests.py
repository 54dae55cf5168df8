"""The power and the error rates of the gene tests.

Run: python benchmarks/gene_tests.py [PART ...]   Parts: planted, nulls, few_controls, controls.
By default, all.
"""

from functools import partial

import anndata
import numpy as np
import pandas as pd
from cohorts import AUTISM, COHORTS
from common import fitted, print_table, repeat, run_parts, with_error
from peers import in_r
from planted import astrocytes, plant
from sklearn.metrics import average_precision_score

import clrseq

DESIGN = {"groupby": "group", "foreground": "case", "background": "control", "response": "response"}
SEX_GENES = ["XIST", "RPS4Y1", "DDX3Y", "KDM5D", "EIF1AY", "UTY", "USP9Y", "ZFY", "TXLNGY", "PRKY", "NLGN4Y", "TTTY15"]


def _specific_pval(studies, index):
    return fitted(*studies[index][:3]).var["clr_pval"].to_numpy()


def planted():
    rows = []
    for name, count in (("30 genes", 30), ("200 genes", 200)):
        for confounding in (0, 1):
            studies = [plant("livers", 10, confounding, 0.8, seed, count) for seed in range(40)]
            found = [-repeat(partial(_specific_pval, studies), len(studies))]
            found += [np.abs(in_r(peer, [(each[0], each[2]) for each in studies])) for peer in ("limma", "sva")]
            means = [
                np.mean([average_precision_score(s[3], v) for s, v in zip(studies, each, strict=True)])
                for each in found
            ]
            rows.append([name, confounding, *means, means[0] / means[1]])
    means = np.mean([row[2:5] for row in rows], axis=0)
    rows.append(["**Mean**", "", *means, means[0] / means[1]])
    header = ["Programme", "Confounding", "`pval`", "limma", "sva", "`pval` / limma"]
    print_table("Average precision in 10 + 10 livers (40 runs)", header, rows)


def _counts(rng, donors, rows_each, depth, slopes=False, paired=False, genes=300):
    """Gamma-Poisson counts of as many cases as controls, who differ in shared programmes and gene by gene."""
    pool = np.arange(2 * donors).repeat(rows_each)
    donor, is_case = pool % donors if paired else pool, pool < donors
    response = rng.normal(size=len(pool)) if slopes else rng.normal(size=2 * donors)[pool]
    age = rng.normal(size=2 * donors)[donor]
    own = rng.normal(size=(2 * donors, 3)) @ rng.normal(0, 0.1, (3, genes))
    own += rng.normal(size=(2 * donors, genes)) * rng.uniform(0.1, 0.4, genes)
    level = rng.normal(size=genes) + own[donor] + np.outer(age, rng.normal(0, 0.1, genes))
    level += paired * rng.normal(0, 0.15, (2 * donors, genes))[pool]
    if slopes:
        level += response[:, None] * rng.normal(0, 0.15, (2 * donors, genes))[donor]
    rate = depth * np.exp(level) * rng.lognormal(0, 0.3, (len(pool), 1)) * rng.gamma(20, 0.05, level.shape)
    obs = {"group": np.where(is_case, "case", "control"), "donor": donor.astype(str), "age": age, "response": response}
    obs |= {"aged": response + age, "second": np.where(donor % 5, rng.normal(size=2 * donors)[pool], np.nan)}
    obs["kind"] = np.resize(["A", "B"], len(pool))
    return anndata.AnnData(
        rng.poisson(rate).astype(np.float32), pd.DataFrame(obs, index=np.arange(len(pool)).astype(str))
    )


BULK, CELLS, SAMPLE = {"rows_each": 1, "depth": 200}, {"rows_each": 30, "depth": 1}, {"sample": "donor"}
NULLS = {
    "Bulk counts": (BULK, {}),
    "Bulk, with a covariate that the response follows": (BULK, {"response": "aged", "covariate": "age"}),
    "Bulk, two responses with gaps": (BULK, {"response": ["second", "response"]}),
    "Bulk, `--alpha 0`": (BULK, {"alpha": 0}),
    "Bulk, `--control-response`": (BULK, {"control_response": True}),
    "Bulk, paired donors, `--control-response`": (BULK | {"paired": True}, SAMPLE | {"control_response": True}),
    "Pseudobulk, `--split-by`": (CELLS, SAMPLE | {"pseudobulk": True, "split_by": "kind"}),
    "Cells, a score for each donor": (CELLS, SAMPLE),
    "Cells, each donor with slopes of its own": (CELLS | {"slopes": True}, SAMPLE | {"control_response": True}),
}


def _shares(adata):
    table = clrseq.rank_genes(adata, by="pval")
    return [
        (table[name] < 0.05).mean() if name in table else np.nan for name in ("effect_pval", "pval", "interaction_pval")
    ]


def _null(donors, shape, options, seed):
    adata = _counts(np.random.default_rng(seed), donors, **shape)
    clrseq.fit(adata, **DESIGN | options, n_top_genes=60, contrastive_genes=0, threads=1)
    return _shares(adata)


def _real_null(cohort, size, seed):
    rng, (cases, _, _) = np.random.default_rng(seed), COHORTS[cohort].arrays(logged=False)
    rows = cases.to_numpy()[rng.permutation(len(cases))[: 2 * size], ::6]
    return _shares(fitted(rows[:size], rows[size:], rng.normal(size=size), input_scale="counts", n_top_genes=200))


def _real_cells(seed):
    adata = astrocytes().copy()
    adata.obs["score"] = np.random.default_rng(seed).normal(size=100)[adata.obs["donor"].cat.codes]
    design = {"groupby": "diagnosis", "foreground": "ASD", "background": "Control", "response": "score"}
    clrseq.fit(adata, **design, sample="donor", pseudobulk=True, n_top_genes=200, threads=1)
    return _shares(adata)


def nulls():
    studies = [
        (name, size, partial(_null, size, *how), 60 if size == 10 else 20)
        for name, how in NULLS.items()
        for size in (10, 100)
    ]
    studies += [("Real liver counts", size, partial(_real_null, "Govaere stage", size), 150) for size in (10, 100)]
    studies += [("Real astrocytes, pooled by donor", 12, _real_cells, 100)]
    rows = [
        [name, size, runs, *("" if np.isnan(each).all() else with_error(each) for each in repeat(study, runs).T)]
        for name, size, study, runs in studies
    ]
    print_table(
        "Null genes at p < 0.05",
        ["Design", "Case donors", "Runs", "`effect_pval`", "`pval`", "`interaction_pval`"],
        rows,
    )


def _few_controls(confounding, n_controls, seed):
    return _shares(fitted(*plant("livers", 80, confounding, 0, seed, n_controls=n_controls)[:3]))[1]


def _few_controls_in_model(n_controls, seed):
    rng = np.random.default_rng(seed)
    (S, W), z = rng.normal(0, 0.5, (2, 500, 3)), rng.normal(size=(80 + n_controls, 3))
    rows = z @ S.T + rng.normal(size=(len(z), 500))
    return _shares(
        fitted(rows[:80] + rng.normal(size=(80, 3)) @ W.T, rows[80:], z[:80, 0] + 0.5 * rng.normal(size=80))
    )[1]


def few_controls():
    studies = {
        f"Livers, with the response {times} times as much shared as not": partial(_few_controls, times)
        for times in (1, 3)
    }
    studies["From the model, with three dimensions of each kind"] = _few_controls_in_model
    rows = [[name, *(with_error(repeat(partial(study, m), 40)) for m in (10, 80))] for name, study in studies.items()]
    print_table(
        "`pval` < 0.05 when 80 cases' response follows a shared programme",
        ["Study", "10 controls", "80 controls"],
        rows,
    )


def controls():
    """Genes that follow sex should not be found, unless sex follows the response."""
    rows = []
    for name, cohort in COHORTS.items():
        adata = cohort.read()
        clrseq.fit(adata, **cohort.design, contrastive_genes=0)
        table, column = clrseq.rank_genes(adata, by="score").set_index("gene"), adata.obs.filter(regex="^sex")
        cases = (adata.obs[cohort.groupby] == cohort.foreground) & adata.obs[cohort.response].notna()
        link = (
            adata.obs[cohort.response][cases]
            .astype(float)
            .corr(1.0 * (column[cases].iloc[:, 0] == column.dropna().iloc[0, 0]))
            if column.size
            else np.nan
        )
        if len(sexed := table[table.index.isin(SEX_GENES)]):
            smallest = (f"{sexed[each].min():.2g}" for each in ("effect_padj", "padj"))
            rows.append([name, len(sexed), "" if np.isnan(link) else abs(link), *smallest])
    clrseq.fit(adata := AUTISM.read(), **AUTISM.design, sample="donor", pseudobulk=True, split_by="cell_type")
    sexed = clrseq.rank_genes(adata, by="score").query("gene in @SEX_GENES")
    smallest = (f"{sexed[each].min():.2g}" for each in ("effect_padj", "padj"))
    rows.append(["Autism, three cell types", sexed["gene"].nunique(), "", *smallest])
    header = [
        "Cohort",
        "XIST and Y genes",
        "Sex's correlation with the response",
        "Least `effect_padj`",
        "Least `padj`",
    ]
    print_table("Negative controls, with no covariate", header, rows)


if __name__ == "__main__":
    run_parts(planted, nulls, few_controls, controls)
