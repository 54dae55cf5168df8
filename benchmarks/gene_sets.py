"""The error rates, the power and the speed of `enrich`, with the Hallmark sets.

Run: python benchmarks/gene_sets.py [PART ...]   Parts: shuffles, loadings, beside_signal, peers, origins, speed.
By default, all.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import negative_controls
import numpy as np
import pandas as pd
from cohorts import AUTISM, COHORTS, GLIOMAS, INFLUENZA, SURVIVAL
from common import DATA, print_table, repeat, run_parts

import clrseq
from clrseq.analyses.enrich.enrichment import Ranking, Support, set_table
from clrseq.analyses.enrich.query import GeneSets, Query, members_of
from clrseq.analyses.genes.table import run_tests
from clrseq.io.gene_names import GeneNames
from clrseq.results.rankings import signed

HALLMARK = DATA / "h.all.v7.5.1.symbols.gmt"
SETS = {line.split("\t")[0]: line.split("\t")[2:] for line in HALLMARK.read_text().splitlines()}
SHUFFLES = 100
REFITS = 20
METHODS = ("ora", "gsea")
WAYS = [(method, by) for by in ("loading", "score") for method in METHODS]
HEADINGS = [f"`{method}` by `{by}`" for method, by in WAYS]
BULK = {name: COHORTS[name] for name in ("Govaere stage", "Suppli NASH", "Colon MSI", "Myoblasts")}
BULK |= {f"{name} grade": cohort for name, cohort in GLIOMAS.items()}
STUDIES = {name: (cohort, {}) for name, cohort in BULK.items()} | {
    "Autism pseudobulks": (AUTISM, {"sample": "donor", "pseudobulk": True, "split_by": "cell_type"}),
    "Influenza, within donors": (INFLUENZA, {"sample": "donor"}),
    "Phillips survival": (GLIOMAS["Phillips"], SURVIVAL),
}


def is_case(cohort, obs):
    return ((obs[cohort.groupby] == cohort.foreground) & obs[cohort.response].notna()).to_numpy()


def shuffled(cohort, options, seed):
    """Among the cases: between donors if each has one response, and otherwise within them."""
    adata, rng = cohort.read(), np.random.default_rng(seed)
    columns = [options.get("response", cohort.response), *filter(None, [options.get("event")])]
    rows = np.flatnonzero(is_case(cohort, adata.obs))
    donors = pd.factorize(adata.obs[options["sample"]].iloc[rows])[0] if "sample" in options else np.arange(len(rows))
    if adata.obs[columns[0]].iloc[rows].groupby(donors).nunique().max() > 1:
        order = np.empty(len(rows), int)
        order[np.argsort(donors, kind="stable")] = np.lexsort((rng.random(len(rows)), donors))
    else:
        order = rng.permutation(np.unique(donors, return_index=True)[1])[donors]
    for name in columns:
        values = adata.obs[name].to_numpy(float, copy=True)
        values[rows] = values[rows[order]]
        adata.obs[name] = values
    return adata


def fit(adata, cohort, **options):
    clrseq.fit(adata, **cohort.design | options, contrastive_genes=0, threads=1)
    return adata


def passed(adata, ways=WAYS):
    """For each way, and each group of the fit, how many sets pass."""
    counts = []
    for method, by in ways:
        table = clrseq.enrich(adata, gene_sets=SETS, method=method, by=by, threads=1)
        counts.append((table["padj"] < 0.05).groupby(table.get("group", 0 * table["size"])).sum().to_numpy())
    return np.array(counts)


def _retested(tester, names, query, members, seed):
    """With either method, and then with genes taken to be independent. Only the gene tests are repeated."""
    result = run_tests(negative_controls.shuffled(tester, seed), 0)
    values = signed(pd.DataFrame(result.columns), query.by).to_numpy()
    rankings = [
        Ranking(names=names, values=values, supports=supports)
        for supports in ([Support(result.evidence, np.arange(len(names)))], [])
    ]
    tables = (set_table(replace(query, method=method), each, members) for each in rankings for method in METHODS)
    return [(table["padj"] < 0.05).any() for table in tables]


def _shuffle_rows():
    curves = {"Influenza, by `curve`": (INFLUENZA, {"sample": "donor", "curve": True})}
    curves["Myoblasts, by `curve`"] = COHORTS["Myoblasts"], {"curve": True}
    defaults = {"top": 100, "direction": "both", "min_size": 5, "max_size": 500, "permutations": 1000, "seed": 0}
    for name, (cohort, options) in (STUDIES | curves).items():
        query = Query(sets=GeneSets([], SETS), method="ora", by="curve" if name in curves else "score", **defaults)
        for group, tester in negative_controls.each_tester(cohort, **options):
            # Neither the adjusted test nor the origins bear on these orders.
            tester = replace(tester, shared=tester.shared[:, :0], options=replace(tester.options, alpha=0))
            names = cohort.read().var_names.to_numpy(object)[tester.tested.columns]
            members = members_of(query, GeneNames(names, names, names), "")
            shares = repeat(partial(_retested, tester, names, query, members), SHUFFLES).mean(axis=0)
            yield [f"{name}, {group}" if group else name, *(f"{share:.0%}" for share in shares)]


def shuffles():
    header = ["Study", "`ora`", "`gsea`", "`ora`, unrotated", "`gsea`, unrotated"]
    print_table(f"Shuffles with any set, by `score` ({SHUFFLES} each)", header, _shuffle_rows())


def _refitted(cohort, options, seed):
    return passed(fit(shuffled(cohort, options, seed), cohort, **options), WAYS[:2])


def loadings():
    rows = (
        [name, *(f"{share:.0%}" for share in (repeat(partial(_refitted, *study), REFITS) > 0).mean(axis=(0, 2)))]
        for name, study in STUDIES.items()
    )
    print_table(f"Shuffles with any set, by `loading` ({REFITS} each)", ["Study", *HEADINGS[:2]], rows)


def _beside_signal(cohort, seed):
    """The sets' genes take another case's values, so they still move together. All others keep their signal."""
    adata = cohort.read()
    adata.X = np.array(adata.X)
    rows = np.flatnonzero(is_case(cohort, adata.obs))
    genes = np.flatnonzero(adata.var_names.isin(set().union(*SETS.values())))
    adata.X[np.ix_(rows, genes)] = adata.X[np.ix_(np.random.default_rng(seed).permutation(rows), genes)]
    return passed(fit(adata, cohort))


def beside_signal():
    rows = (
        [name, *(f"{share:.0%}" for share in (repeat(partial(_beside_signal, BULK[name]), 40) > 0).mean(axis=(0, 2)))]
        for name in ("Freije grade", "Colon MSI")
    )
    print_table("Runs with any set, where only genes outside the sets have a signal (40)", ["Study", *HEADINGS], rows)


def in_limma(cases, responses):
    with tempfile.TemporaryDirectory() as folder:
        cases.to_csv(Path(folder, "values.tsv"), sep="\t", index=False, float_format="%.5g")
        pd.DataFrame(np.transpose(responses)).to_csv(Path(folder, "responses.tsv"), sep="\t", index=False)
        shutil.copy(HALLMARK, Path(folder, "sets.gmt"))
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
        return np.loadtxt(Path(folder, "passed.tsv"), int, ndmin=2)


def peers():
    rows = []
    for name, cohort in BULK.items():
        cases, _, response = cohort.arrays()
        responses = [response, *(np.random.default_rng(seed).permutation(response) for seed in range(20))]
        real, *null = in_limma(cases, responses)
        theirs = [f"{count} ({share:.0%})" for count, share in zip(real, np.mean(np.array(null) > 0, 0), strict=True)]
        rows.append([name, *passed(fit(cohort.read(), cohort))[:, 0], *theirs])
    print_table(
        "Sets found with the real response (and the share of 20 shuffles with any)",
        ["Study", *HEADINGS, "`fry`", "`camera`, estimated", "`camera`, default"],
        rows,
    )


def _origins(cohort, controls, seed):
    adata = cohort.read()
    adata = adata[is_case(cohort, adata.obs)].copy()
    is_control = np.random.default_rng(seed).permutation(adata.n_obs) < controls
    adata.obs[cohort.groupby] = np.where(is_control, "others", cohort.foreground)
    fit(adata, cohort._replace(background="others"), n_top_genes=200)
    origins = clrseq.enrich(adata, gene_sets=SETS, method="gsea", by="score")["origin"]
    return [(origins == name).sum() for name in ("specific", "shared", "unclear")]


def origins():
    rows = []
    for name, controls in (("Govaere stage", 10), ("Govaere stage", 100), ("Colon MSI", 30), ("Freije grade", 30)):
        counts = repeat(partial(_origins, BULK[name], controls), 12).sum(axis=0)
        rows.append([name, controls, counts.sum(), *(f"{count / counts.sum():.0%}" for count in counts)])
    header = ["Study", "Controls", "Sets found", "`specific`", "`shared`", "`unclear`"]
    print_table("Origins of sets, with controls drawn from the cases (12 runs)", header, rows)


def seconds(*words):
    """The least processor time of three runs of a command. Other work on the machine hardly changes it."""
    times = []
    for _ in range(3):
        began = os.times()
        subprocess.run([sys.executable, "-m", "clrseq", *map(str, words)], check=True, capture_output=True)
        ended = os.times()
        times.append(ended.children_user + ended.children_system - began.children_user - began.children_system)
    return min(times)


def speed():
    cohort = BULK["Govaere stage"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.h5ad")
        flags = [word for name, value in cohort.design.items() for word in (f"--{name}", value)]
        whole = seconds("fit", DATA / f"{cohort.file}.h5ad", *flags, "-o", path)
        rows = [["`fit`", whole, 1.0]]
        for (method, by), heading in zip(WAYS, HEADINGS, strict=True):
            taken = seconds("enrich", path, "--gene-sets", HALLMARK, "--method", method, "--by", by)
            rows.append([heading, taken, taken / whole])
    print_table("216 livers, from the command line", ["Command", "Seconds", "Times the fit"], rows)


if __name__ == "__main__":
    run_parts(shuffles, loadings, beside_signal, peers, origins, speed)
