"""Whether origins hold, on real cohorts.

Run: python benchmarks/origins.py [PART ...]   Parts: other_genes, halves, cases_as_controls, planted, biology.
By default, all.
"""

from functools import partial

import numpy as np
from cohorts import COHORTS
from common import QUICK_MODEL, fitted, print_table, repeat, run_parts
from planted import expression

import clrseq

DECIDED = ["specific", "shared"]


def genes_of(cohort, adata, **options):
    clrseq.fit(adata, **cohort.design, **QUICK_MODEL, **options, contrastive_genes=0)
    return clrseq.rank_genes(adata, by="score").set_index("gene")


def flips(first, second):
    """How many genes changed their origin, and how many were decided both times."""
    both = first.isin(DECIDED) & second.isin(DECIDED)
    return int((first[both] != second[both]).sum()), int(both.sum())


def compared(first, second):
    first, second = first.align(second, join="inner", axis=0)
    found = [each["padj"] < 0.05 for each in (first, second)]
    overlap = (found[0] & found[1]).sum() / max((found[0] | found[1]).sum(), 1)
    return "{} of {}".format(*flips(first["origin"], second["origin"])), overlap


def other_genes():
    rows = []
    for name in ("Govaere stage", "Colon MSI", "Myoblasts"):
        cohort = COHORTS[name]
        logs = np.vstack(cohort.arrays()[:2])
        variable = cohort.arrays()[0].columns[np.argsort(-logs.var(axis=0))[:2000]]
        whole = cohort.read()
        some = whole[:, whole.var_names.isin(variable)].copy()
        rows.append(
            [name, "All genes, then the 2,000 most variable", *compared(*map(partial(genes_of, cohort), (whole, some)))]
        )
    livers, centred = COHORTS["Govaere stage"], COHORTS["Govaere stage, centred"]
    by_tmm = genes_of(livers, livers.read())
    by_totals = genes_of(livers, livers.read(), size_factors="total")
    rows.append(["Govaere stage", "TMM, then totals", *compared(by_tmm, by_totals)])
    rows.append(["Govaere stage", "Counts, then centred logs", *compared(by_tmm, genes_of(centred, centred.read()))])
    print_table(
        "The same samples", ["Cohort", "Change", "Origins that flip", "Overlap of the adjusted test's findings"], rows
    )


def _origins(cases, controls, response):
    return fitted(np.asarray(cases), np.asarray(controls), response, **QUICK_MODEL).var["clr_origin"]


def _halves(name, seed):
    cases, controls, response = COHORTS[name].arrays()
    rng = np.random.default_rng(seed)
    ours, theirs = rng.permutation(len(cases)), rng.permutation(len(controls))
    return flips(*(_origins(cases.iloc[ours[i::2]], controls.iloc[theirs[i::2]], response[ours[i::2]]) for i in (0, 1)))


def halves():
    counts = {name: repeat(partial(_halves, name), 10).sum(axis=0) for name in ("Colon MSI", "Myoblasts")}
    counts["Together"] = sum(counts.values())
    rows = [
        [name, f"{flipped:,} of {decided:,}", f"{flipped / decided:.1%}"] for name, (flipped, decided) in counts.items()
    ]
    print_table("Disjoint halves (10 splits)", ["Cohort", "Origins that flip", "Share"], rows)


def _cases_as_controls(name, count, seed):
    cases, _, response = COHORTS[name].arrays()
    controls, rest = np.split(np.random.default_rng(seed).permutation(len(cases)), [count])
    origin = _origins(cases.iloc[rest, ::3], cases.iloc[controls, ::3], response[rest])
    return [(origin == "specific").sum(), (origin == "shared").sum(), origin.notna().sum()]


def cases_as_controls():
    rows = []
    for name, counts in {"Govaere stage": (10, 30, 100), "Myoblasts": (10, 30, 100), "Colon MSI": (10, 30)}.items():
        for count in counts:
            specific, shared, found = repeat(partial(_cases_as_controls, name, count), 24).sum(axis=0)
            rows.append([name, count, f"{specific / found:.1%}", f"{shared / found:.0%}"])
    print_table("Controls drawn from the cases (24 draws)", ["Cohort", "Controls", "`specific`", "`shared`"], rows)


def _planted(n_cases, n_controls, n_genes, sizes, strength, seed):
    """Two programmes are added to real livers. One varies in everyone, and one in cases alone."""
    rng = np.random.default_rng(seed)
    values = expression("livers")[:, rng.permutation(1000)[:n_genes]]
    rows = values[rng.permutation(len(values))[: n_cases + n_controls]]
    kind = np.repeat([0, 1, 2], [*sizes, n_genes - sum(sizes)])
    programmes = rng.normal(size=(2, len(rows)))
    programmes[1, n_cases:] = 0
    for code, programme in enumerate(programmes):
        rows += strength * np.outer(programme, (kind == code) * rng.choice([-1, 1], n_genes) * values.std(axis=0))
    response = programmes.sum(axis=0)[:n_cases] + 0.3 * rng.normal(size=n_cases)
    origin = _origins(rows[:n_cases], rows[n_cases:], response)
    shared, specific = origin[kind == 0], origin[kind == 1]
    wrong = (shared == "specific").sum() + (specific == "shared").sum()
    return [
        (shared == "shared").sum(),
        (specific == "specific").sum(),
        wrong,
        shared.notna().sum(),
        specific.notna().sum(),
    ]


def planted():
    rows = []
    for design in (
        (40, 40, 1000, (100, 100), 1.5),
        (40, 40, 1000, (100, 100), 1.0),
        (40, 40, 1000, (100, 100), 0.7),
        (40, 40, 1000, (200, 30), 1.0),
        (40, 40, 1000, (30, 200), 1.0),
        (80, 10, 1000, (100, 100), 1.0),
        (40, 40, 150, (20, 20), 1.0),
    ):
        shared, specific, wrong, *found = repeat(partial(_planted, *design), 40).sum(axis=0)
        n_cases, n_controls, n_genes, sizes, strength = design
        described = f"{n_cases} + {n_controls}", f"{sizes[0]}, {sizes[1]} of {n_genes:,}", f"{strength:g}"
        shares = sum(found) / 40 / sum(sizes), shared / found[0], specific / found[1]
        rows.append([*described, *(f"{share:.0%}" for share in shares), f"{wrong / sum(found):.1%}"])
    header = ["Livers", "Shared, specific genes", "Strength", "Found", "Shared, right", "Specific, right", "Wrong"]
    print_table("Planted programmes: the origins of those that were found (40 runs)", header, rows)


def biology():
    rows = []
    for name in ("Colon MSI", "Myoblasts", "Govaere stage", "Sweden tau", "Magdeburg tau"):
        adata = COHORTS[name].read()
        genes = genes_of(COHORTS[name], adata)
        summary = clrseq.summary(adata).iloc[0]
        whole = "{shared_fraction:.2f} ({shared_lower:.2f} to {shared_upper:.2f})".format(**summary)
        counts = (f"{summary[f'{origin}_genes']:,}" for origin in (*DECIDED, "unclear"))
        rows.append([name, *counts, genes["shared_fraction"].head(50).median(), whole])
    header = ["Cohort", "`specific`", "`shared`", "`unclear`", "Median fraction of the top 50", "Whole signature"]
    print_table("Real responses", header, rows)


if __name__ == "__main__":
    run_parts(other_genes, halves, cases_as_controls, planted, biology)
