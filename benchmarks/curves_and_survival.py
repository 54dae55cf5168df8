"""Curves on real time courses, and survival from one glioma cohort to another.

Run: python benchmarks/curves_and_survival.py [PART ...]   Parts: curves, survival, cox_speed. By default, all.
They need R's survival package: apt-get install r-cran-survival
"""

import subprocess
import tempfile
import time
from itertools import permutations
from pathlib import Path

import numpy as np
from cohorts import COHORTS, COLITIS, GLIOMAS, INFLUENZA, SURVIVAL
from common import QUICK_MODEL, print_table, run_parts
from replication import agreement

import clrseq
from clrseq.linear_model.cox import CoxModel, concordance
from clrseq.linear_model.splines import natural_spline

COXPH_LOOP = """
library(survival)
table <- matrix(readBin(commandArgs(TRUE)[1], "double", 1e8), ncol = as.integer(commandArgs(TRUE)[2]), byrow = TRUE)
outcome <- Surv(table[, 1], table[, 2])
cat(system.time(for (gene in 4:ncol(table)) coxph(outcome ~ table[, gene] + table[, 3]))[["user.self"]])
"""


def _curves_of(cohort, adata, options):
    clrseq.fit(adata, **cohort.design, **options, **QUICK_MODEL, curve=True, contrastive_genes=0)
    return adata.var


def _bends_that_hold(cohort, options):
    """Of one half's 100 most bent genes, in how many its curve fits the other half better than its line."""
    adata = cohort.read()
    units = adata.obs["donor"].cat.codes if options else adata.obs[cohort.response].rank(method="first").fillna(0)
    is_first = (units.to_numpy().astype(int) % 2 == 0) | (adata.obs[cohort.groupby] != cohort.foreground)
    genes = _curves_of(cohort, adata[is_first.to_numpy()].copy(), options).nsmallest(100, "clr_bend_pval").index
    cases = adata[adata.obs[cohort.groupby] == cohort.foreground]
    values = cases.to_df()
    values = (values if options else np.log1p(1e6 * values.div(values.sum(axis=1), axis=0)))[genes].to_numpy()
    response, first = cases.obs[cohort.response].to_numpy(float), is_first[cases.obs_names].to_numpy()
    spline = natural_spline(response, np.quantile(response, [0, 1 / 3, 2 / 3, 1]))
    errors = []
    for columns in (spline, spline[:, :1]):
        design = np.column_stack([np.ones(len(response)), columns])
        slopes = np.linalg.lstsq(design[first], values[first], rcond=None)[0]
        errors.append((values[~first] - design[~first] @ slopes).var(axis=0))
    return int((errors[0] < errors[1]).sum())


def curves():
    studies = {
        "Myoblasts": (COHORTS["Myoblasts"], {}),
        "Colitis": (COLITIS, {}),
        "Influenza": (INFLUENZA, {"sample": "donor"}),
    }
    studies["Govaere stage"] = COHORTS["Govaere stage"], {}
    rows = []
    for name, (cohort, options) in studies.items():
        found = (
            _curves_of(cohort, cohort.read(), options)[["clr_effect_padj", "clr_curve_padj", "clr_bend_padj"]] < 0.05
        )
        only = (found["clr_curve_padj"] & ~found["clr_effect_padj"]).sum()
        rows.append([name, *(f"{count:,}" for count in (*found.sum(), only)), _bends_that_hold(cohort, options)])
    header = ["Cohort", "By a line", "By a curve", "Bend", "Only by a curve", "Of 100 bends, hold in the other half"]
    print_table("Genes found", header, rows)


def survival():
    fits, rows = {name: cohort.read() for name, cohort in GLIOMAS.items()}, []
    for name, adata in fits.items():
        clrseq.fit(adata, **GLIOMAS[name].design | SURVIVAL, contrastive_genes=0)
    for ours, theirs in permutations(fits, 2):
        first, second = (
            fits[ours]
            .var.dropna(subset="clr_effect")
            .align(fits[theirs].var.dropna(subset="clr_effect"), "inner", axis=0)
        )
        z, truth = ((each["clr_effect"] / each["clr_effect_se"]).to_numpy() for each in (first, second))
        risk = clrseq.predict(fits[ours], fits[theirs], model="total", recenter="cases", min_overlap=0.1)["predicted"]
        obs = fits[theirs].obs
        held = concordance(risk.to_numpy(), obs["os_time"].to_numpy(), obs["os_event"].to_numpy() == 1)[0]
        rows.append([ours, agreement(first["clr_score"].to_numpy(), truth), agreement(z, truth), held])
    means = [[name, *np.mean([row[1:] for row in rows if row[0] == name], axis=0)] for name in fits]
    means.append(["**Mean**", *np.mean([row[1:] for row in rows], axis=0)])
    print_table(
        "From one cohort to each of the others",
        ["Discovery", "`score`", "Cox model of each gene", "Concordance"],
        means,
    )


def cox_speed():
    adata = GLIOMAS["Freije"].read()
    columns = [adata.obs[name].to_numpy(float) for name in ("os_time", "os_event", "age")]
    table = np.column_stack([*columns, adata.X]).astype(float)
    began = time.process_time()
    CoxModel(columns[0], columns[1] == 1, table[:, 2:3]).add_each(table[:, 3:])
    ours = time.process_time() - began
    with tempfile.TemporaryDirectory() as folder:
        table.tofile(Path(folder, "table"))
        words = ["Rscript", "-e", COXPH_LOOP.strip().replace("\n", "; "), Path(folder, "table"), str(table.shape[1])]
        theirs = float(subprocess.run(words, check=True, capture_output=True, text=True).stdout)
    title = f"Seconds of CPU for {adata.n_vars:,} genes in {adata.n_obs} cases, with one covariate"
    print_table(title, ["clrseq", "A loop over `coxph`", "Ratio"], [[ours, theirs, f"{theirs / ours:.0f}"]])


if __name__ == "__main__":
    run_parts(curves, survival, cox_speed)
