"""Whether a gene list holds in independent samples.

Run: python benchmarks/replication.py [PART ...]   Parts: logged, counts, uneven, gaps, halves. By default, all.
"""

from functools import partial

import numpy as np
from cohorts import COHORTS, WITH_GAPS
from common import QUICK_MODEL, fitted, print_table, repeat, run_parts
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


def uneven():
    """The livers keep 2% of their reads, times a log-normal factor."""
    rows, rng = [], np.random.default_rng(0)

    def thinned(counts):
        shares = np.minimum(0.02 * rng.lognormal(0, 1.3, (len(counts), 1)), 1)
        return rng.binomial(counts.round().astype(int), shares).astype(float)

    for size in (12, 30, 60):
        studies, references = zip(*draws("Govaere stage", None, size, logged=False), strict=True)
        studies = [(thinned(cases), thinned(controls), response) for cases, controls, response in studies]
        found = [repeat(partial(ours, studies, ["score"], QUICK_MODEL | {"input_scale": "counts"}), len(studies))[:, 0]]
        found += [in_r(peer, [(cases, response) for cases, _, response in studies]) for peer in ("voom", "edger")]
        truth = in_r("limma", references)
        rows.append([size, *(np.mean(list(map(agreement, each, truth))) for each in found)])
    print_table("Replication at very uneven depth", ["Cases", "`score`", "limma-voom", "edgeR"], rows)


def _with_gaps(discovery, reference, size, seed):
    cases, controls, response = WITH_GAPS[f"{discovery}, with gaps"].arrays()
    others, _, their_response = WITH_GAPS[f"{reference or discovery}, with gaps"].arrays()
    chosen, rest = np.split(np.random.default_rng(seed).permutation(len(response)), [size])
    rest = slice(None) if reference else rest
    genes = cases.columns[cases.iloc[chosen].count() >= 5].intersection(others.columns[others.iloc[rest].count() >= 5])
    cases = cases[genes].iloc[chosen]
    score = fitted(cases, controls[genes], response[chosen], **QUICK_MODEL).var["clr_score"].to_numpy()
    t, truth = in_r("limma", [(cases, response[chosen]), (others[genes].iloc[rest], their_response[rest])])
    truth = np.nan_to_num(truth)
    return [agreement(each, truth) for each in (score, score * cases.notna().all().to_numpy(), t)]


def gaps():
    tasks = [
        ("Sweden tau", "Magdeburg tau", 29),
        ("Magdeburg tau", "Sweden tau", 26),
        ("Colon MSI", None, 20),
        ("Colon MSI", None, 45),
    ]
    rows = [
        [
            f"{task[0]} → {task[1] or 'its other cases'}",
            task[2],
            *repeat(partial(_with_gaps, *task), 1 if task[1] else DRAWS).mean(axis=0),
        ]
        for task in tasks
    ]
    print_table(
        "Replication with missing values",
        ["Discovery → reference", "Cases", "`score`", "`score`, complete proteins only", "limma"],
        rows,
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
        "Split-half agreement of the adjusted test (6 splits)",
        ["Cohort", "`pval`", "Plain t, given the model's S"],
        rows,
    )


if __name__ == "__main__":
    run_parts(logged, counts, uneven, gaps, halves)
