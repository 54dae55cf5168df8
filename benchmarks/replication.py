"""Whether a gene list holds in independent samples.

Run: python benchmarks/replication.py [PART ...]   Parts: logged, counts, halves. By default, all.
"""

from functools import partial

import numpy as np
from cohorts import COHORTS
from common import fitted, print_table, repeat, run_parts
from peers import deseq2, in_r

DRAWS = 5
# Discovery, reference (None for the discovery cohort's other cases), and the number of cases.
TASKS = [
    *(("Govaere stage", None, size) for size in (12, 30)),
    *(("Suppli NASH", "Govaere NAS", size) for size in (12, 31)),
    ("Sweden tau", "Magdeburg tau", 29),
    ("Magdeburg tau", "Sweden tau", 26),
    *(("Colon MSI", None, size) for size in (20, 45)),
    *(("Lung DLCO", None, size) for size in (20, 55)),
    *(("Myoblasts", None, size) for size in (20, 100)),
]


def agreement(scores, reference):
    """The reference's mean t over the top genes, signed as they are, as a share of the best that is possible."""
    count = max(30, len(scores) // 60)
    top = np.argsort(-np.abs(np.nan_to_num(scores)))[:count]
    return (np.sign(scores[top]) * reference[top]).mean() / np.sort(np.abs(reference))[-count:].mean()


def draws(discovery, reference, size, logged=True):
    """Cases, controls and response, and the reference's cases and response."""
    (cases, controls, response), whole = COHORTS[discovery].arrays(logged), COHORTS[reference or discovery].arrays()
    genes = cases.columns.intersection(whole[0].columns)
    for seed in range(DRAWS if size < len(response) else 1):
        rng = np.random.default_rng(seed)
        chosen, rest = np.split(rng.permutation(len(response)), [size])
        rest, background = slice(None) if reference else rest, rng.permutation(len(controls))[: max(size, 10)]
        yield (
            (cases[genes].iloc[chosen], controls[genes].iloc[background], response[chosen]),
            (whole[0][genes].iloc[rest], whole[2][rest]),
        )


def ours(studies, columns, options, index):
    var = fitted(*studies[index], **options).var
    return [var[f"clr_{name}"].to_numpy() for name in columns]


def compare(title, tasks, logged, columns, peers):
    rows = []
    for discovery, reference, size in tasks:
        studies, references = zip(*draws(discovery, reference, size, logged), strict=True)
        options = {"n_top_genes": 2000, "input_scale": "asis" if logged else "counts"}
        found = [*np.swapaxes(repeat(partial(ours, studies, columns, options), len(studies)), 0, 1)]
        found += [method([(cases, response) for cases, _, response in studies]) for method in peers.values()]
        truth = in_r("limma", references)
        means = [np.mean(list(map(agreement, each, truth))) for each in found]
        rows.append([f"{discovery} → {reference or 'its other cases'}", size, *means])
    means = np.mean([row[2:] for row in rows], axis=0)
    rows += [["**Mean**", "", *(f"**{value:.3f}**" for value in means)]]
    print_table(title, ["Discovery → reference", "Cases", *(f"`{name}`" for name in columns), *peers], rows)
    print(f"\nscore is {means[0] / means[len(columns)]:.3f} times {next(iter(peers))}.")


def logged():
    peers = {"limma": partial(in_r, "limma")}
    compare("Replication, from the same logged values", TASKS, True, ["score", "loading", "association"], peers)


def counts():
    peers = {"limma-voom": partial(in_r, "voom"), "edgeR": partial(in_r, "edger")}
    peers["PyDESeq2"] = lambda studies: [deseq2(*study) for study in studies]
    compare(
        "Replication, from counts", [task for task in TASKS if COHORTS[task[0]].has_counts], False, ["score"], peers
    )


def _plain_t(cases, nuisance, response):
    design = np.column_stack([np.ones(len(response)), nuisance])
    values, response = (each - design @ np.linalg.lstsq(design, each, rcond=None)[0] for each in (cases, response))
    r = response @ values / np.sqrt((response @ response) * (values**2).sum(axis=0) + 1e-300)
    return r * np.sqrt((len(response) - design.shape[1] - 1) / (1 - r**2))


def _halves(arrays, seed):
    (cases, controls, response), rng, found = arrays, np.random.default_rng(seed), []
    order, background = rng.permutation(len(response)), rng.permutation(len(controls))
    for half in range(2):
        rows = order[half::2]
        adata = fitted(cases[rows], controls[background[half::2]], response[rows], n_top_genes=2000)
        specific = np.nan_to_num(adata.var["clr_specific_effect"] / adata.var["clr_specific_se"])
        found.append([specific, _plain_t(cases[rows], cases[rows] @ adata.varm["clr_S"], response[rows])])
    return [(agreement(one, other) + agreement(other, one)) / 2 for one, other in zip(*found, strict=True)]


def halves():
    rows = []
    for name, cohort in COHORTS.items():
        if "centred" not in name:
            rows.append([name, *repeat(partial(_halves, tuple(map(np.asarray, cohort.arrays()))), 6).mean(axis=0)])
    rows.append(["**Mean**", *np.mean([row[1:] for row in rows], axis=0)])
    print_table(
        "Split-half agreement of the specific test (6 splits)",
        ["Cohort", "`pval`", "Plain t, given the model's S"],
        rows,
    )


if __name__ == "__main__":
    run_parts(logged, counts, halves)
