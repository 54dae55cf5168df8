"""The warnings that `fit` gives about a study: how often clean studies draw them, and planted faults do not.

Run: python benchmarks/checks.py [PART ...]   Parts: cohorts, clean, planted, cost. By default, all.
"""

import time
from collections import Counter
from functools import cache
from unittest import mock

import anndata
import numpy as np
import pandas as pd
from common import DATA, print_table, run_parts

import clrseq
from clrseq.core.arrays import dense
from clrseq.messages.study_faults import study_faults
from clrseq.pipeline import fitting
from clrseq.results.changes import open_fits

CHECKS = {
    "extreme_responses": "Extreme response",
    "driving_samples": "One sample",
    "copies": "Copies",
    "patient_id": "Patient id",
    "confounders": "Confounder",
}


def _design(foreground, background, response, groupby="condition", **options):
    controls = {"background": background} if background else {"alpha": 0}
    return {"groupby": groupby, "foreground": foreground, "response": response, **controls, **options}


SURVIVAL = {"response": "os_time", "event": "os_event"}
GLIOMAS = ("freije", "phillips", "nutt", "vital")
AUTISM = _design("ASD", "Control", "adir_a", "diagnosis", sample="donor")
# Each with the design that suits it.
STUDIES = [
    *(("govaere_nafld_counts", _design("NAFLD", "control", each)) for each in ("fibrosis_stage", "nas")),
    ("govaere_nafld", _design("NAFLD", "control", "fibrosis_stage")),
    ("suppli_nafld_counts", _design("NAFLD", "control", "nash")),
    *((f"bader_ad_csf_{site}", _design("AD", "control", "log2_t_tau")) for site in ("sweden", "magdeburg")),
    *((f"bader_ad_csf_{site}_nan", _design("AD", "control", "t_tau")) for site in ("sweden", "magdeburg")),
    ("cptac_colon_protein", _design("tumour", "normal", "msi_high", sample="donor")),
    ("cptac_colon_protein_nan", _design("tumour", "normal", "stage", sample="donor")),
    *(("yang_ipf_mirna", _design("IIP", "control", each)) for each in ("dlco", "fvc")),
    *((f"glioma_{name}", _design("tumour", None, "grade")) for name in GLIOMAS),
    *((f"glioma_{name}", _design("tumour", None, **SURVIVAL)) for name in GLIOMAS),
    ("ovarian_karlan", _design("tumour", "normal", "grade_with_borderline")),
    ("ovarian_karlan", _design("tumour", "normal", **SURVIVAL)),
    ("dss_colitis_timecourse", _design("DSS", "untreated", "day")),
    ("huang_flu_timecourse", _design("symptomatic", "asymptomatic", "hours", sample="donor")),
    ("stephenson_covid_cell_counts", _design("COVID", "healthy", "severity")),
    *(("hsmm_myoblasts", _design("DM", "GM", each, "Media")) for each in ("Pseudotime", "Hours")),
    ("velmeshev_autism_pfc", AUTISM),
    ("velmeshev_autism_pfc", AUTISM | {"pseudobulk": True, "split_by": "cell_type"}),
]
WITH_DONORS = [each for each in STUDIES if "sample" in each[1] and "pseudobulk" not in each[1]]


@cache
def _read(file):
    return anndata.read_h5ad(DATA / f"{file}.h5ad")


def _fits(adata, design):
    clrseq.fit(adata, **design, contrastive_genes=0, threads=1)
    return open_fits(adata, "clr", None)


def _drawn(adata, design):
    fits = _fits(adata, design)
    return [name for name in CHECKS if any(getattr(fit.diagnostics, name) for fit in fits)]


def _without_headings(adata, design):
    """The unused columns lose their names, so that only their values can speak."""
    used = [each for each in design.values() if isinstance(each, str)]
    adata.obs.columns = [name if name in used else f"c{index}" for index, name in enumerate(adata.obs)]
    return adata


def _without_sample(design):
    return {name: value for name, value in design.items() if name != "sample"}


def cohorts():
    """Every message that a real cohort draws."""
    for file, design in [*STUDIES, *((file, _without_sample(design)) for file, design in WITH_DONORS)]:
        said = [
            dict.fromkeys(text for fit in _fits(adata, design) for text in study_faults(fit))
            for adata in (_read(file).copy(), _without_headings(_read(file).copy(), design))
        ]
        print(f"{file}, {design['response']}, --sample {design.get('sample')}: {' '.join(said[0]) or 'nothing'}")
        if said[1].keys() != said[0].keys():
            print(f"    With no headings: {' '.join(said[1]) or 'nothing'}", flush=True)


def _units(adata, design):
    """Each row's unit, and the units that have a response."""
    obs = adata.obs
    units = obs[design["sample"]].astype(str) if "sample" in design else obs.index.to_series()
    is_case = (obs[design["groupby"]] == design["foreground"]) & obs[design["response"]].notna()
    return units, is_case


def _subset(adata, design, rng, sizes=(10, 30)):
    units, is_case = _units(adata, design)
    cases = rng.permutation(units[is_case].unique())[: rng.integers(sizes[0], sizes[1] + 1)]
    others = units[adata.obs[design["groupby"]] == design.get("background")].unique()
    controls = rng.permutation(others[~np.isin(others, units[is_case])])[: len(cases)]
    return adata[units.isin([*cases, *controls]).to_numpy()].copy()


def _shuffled(adata, design, rng):
    units, is_case = _units(adata, design)
    columns = [design[name] for name in ("response", "event") if name in design]
    values = adata.obs.loc[is_case, columns]
    if values.groupby(units[is_case]).nunique().max(axis=None) > 1:
        adata.obs.loc[is_case, columns] = rng.permutation(values.to_numpy())
        return adata
    by_unit = values.groupby(units[is_case]).first()
    adata.obs.loc[is_case, columns] = by_unit.set_axis(rng.permutation(by_unit.index)).loc[units[is_case]].to_numpy()
    return adata


def _simulated(rng):
    """With a skewed response half the time, and a sheet of 200 columns that mean nothing."""
    size = int(rng.integers(10, 60))
    cells = int(rng.choice([1, 1, 20]))
    adata = clrseq.simulate("counts", cases=size, controls=size, n_genes=500, cells=cells, seed=int(rng.integers(1e6)))
    severity = adata.obs["severity"]
    if rng.random() < 0.5:
        adata.obs["severity"] = np.exp((severity - severity.mean()) / severity.std())
    donors = adata.obs["donor"].cat.codes.to_numpy()
    noise = {f"lab{index}": rng.normal(size=2 * size)[donors] for index in range(150)}
    noise |= {f"q{index}": rng.integers(2 + index, size=2 * size).astype(str)[donors] for index in range(49)}
    noise["batch"] = rng.integers(3, size=2 * size)[donors]
    adata.obs = adata.obs.join(pd.DataFrame(noise, adata.obs_names))
    return adata, _design("case", "control", "severity", **({"sample": "donor"} if cells > 1 else {}))


def _count_row(title, studies):
    counts, runs = Counter(), 0
    for label, adata, design in studies:
        try:
            drawn = _drawn(adata, design)
        except clrseq.ClrseqError:  # such as too few events in a subset
            continue
        runs += 1
        counts.update(drawn)
        if drawn:
            print(f"{title}: {label}, {design['response']}: {', '.join(drawn)}", flush=True)
    return [title, runs, *(counts[name] for name in CHECKS)]


def clean():
    rng = np.random.default_rng(0)

    def variants(times, change):
        return ((file, change(_read(file), design), design) for file, design in STUDIES for _ in range(times))

    kinds = {
        "Shuffled responses": variants(3, lambda adata, design: _shuffled(adata.copy(), design, rng)),
        "10 to 30 cases": variants(8, lambda adata, design: _subset(adata, design, rng)),
        "Both": variants(5, lambda adata, design: _shuffled(_subset(adata, design, rng), design, rng)),
        "Simulations with 200 more columns": (("simulated", *_simulated(rng)) for _ in range(60)),
    }
    rows = [_count_row(title, studies) for title, studies in kinds.items()]
    print_table("Fits of clean studies that draw each warning", ["Studies", "Fits", *CHECKS.values()], rows)


def _decimal_slip(adata, rng):
    adata.obs["score"] = rng.normal(25, 6, adata.n_obs).round(1)
    adata.obs.loc[adata.obs_names[adata.obs["condition"] == "NAFLD"][0], "score"] *= 10
    return adata, {"response": "score"}


def _foreign_tissue(adata, rng):
    """Thirty faint genes are abundant in the case with the highest of a skewed score."""
    adata.obs["score"] = np.where(adata.obs["condition"] == "NAFLD", rng.lognormal(2, 0.8, adata.n_obs), np.nan)
    means = adata.X.mean(axis=0)
    adata.X[adata.obs["score"].argmax(), rng.choice(np.flatnonzero((means > 2) & (means < 20)), 30)] = 3000
    return adata, {"response": "score"}


def _sequenced_twice(share):
    def plant(adata, rng):
        counts = adata.X.astype(int)
        again = adata[[rng.integers(adata.n_obs)]].copy()
        adata.X = rng.binomial(counts, share).astype("f4")
        unread = counts[adata.obs_names.get_indexer(again.obs_names)] - adata[again.obs_names].X.astype(int)
        again.X = rng.binomial(unread, share / (1 - share)).astype("f4")
        return anndata.concat([adata, again], index_unique="-"), {}

    return plant


def _batch(heading):
    def plant(adata, rng):
        """The score is random, and the later batch moves each gene by a log-normal factor of SD 0.4."""
        adata.obs["score"] = rng.normal(size=adata.n_obs)
        is_late = (adata.obs["score"] + rng.normal(0, 0.5, adata.n_obs) > 0).to_numpy()
        adata.X = np.round(adata.X * np.exp(np.outer(is_late, rng.normal(0, 0.4, adata.n_vars)))).astype("f4")
        adata.obs[heading] = np.where(is_late, "late", "early")
        return adata, {"response": "score"}

    return plant


def planted():
    faults = {
        "A score of about 25 lacks its decimal point": (_decimal_slip, "extreme_responses"),
        "Another tissue's genes in the top case": (_foreign_tissue, "driving_samples"),
        "A library sequenced twice, at 12 million reads": (_sequenced_twice(0.5), "copies"),
        "The same, at 2 million reads": (_sequenced_twice(0.1), "copies"),
        "A batch that follows the score, headed `batch`": (_batch("batch"), "confounders"),
        "The same, headed `c1`": (_batch("c1"), "confounders"),
    }
    (file, design), rng, runs = STUDIES[0], np.random.default_rng(0), 20
    rows = []
    for title, (plant, check) in faults.items():
        named = 0
        for _ in range(runs):
            adata = _subset(_read(file), design, rng, (30, 30))
            adata.X = dense(adata.X)
            adata, options = plant(adata, rng)
            named += check in _drawn(adata, design | options)
        rows.append([title, f"{named} of {runs}"])
    print_table("Faults planted in 30 livers that are named", ["Fault", "Named"], rows)


def _cost(adata, design):
    spent = []

    def timed(*arguments, diagnose=fitting.diagnose):
        start = time.process_time()
        found = list(diagnose(*arguments))
        spent.append(time.process_time() - start)
        return found

    totals = []
    with mock.patch.object(fitting, "diagnose", timed):
        while len(totals) < 3 and sum(totals) < 10:
            copy = adata.copy()
            start = time.process_time()
            clrseq.fit(copy, **design, threads=1)
            totals.append(time.process_time() - start)
    return f"{min(totals):.2f}", f"{min(spent):.3f}"


def cost():
    """All of the checks, with the table of samples and the dimensions' relations."""
    rng = np.random.default_rng(0)
    studies = {f"{file}, {design['response']}": (_read(file), design) for file, design in [*STUDIES[::4], STUDIES[-2]]}
    wide = _read(STUDIES[0][0]).copy()
    wide.obs = wide.obs.join(pd.DataFrame(rng.normal(size=(wide.n_obs, 500)), wide.obs_names).add_prefix("lab"))
    studies["The first, with 500 more columns"] = wide, STUDIES[0][1]
    kinds = [f"type{index}" for index in range(40)]
    cells = clrseq.simulate("counts", cases=20, controls=10, n_genes=300, cells=1600, cell_type=kinds)
    split = _design("case", "control", "severity", sample="donor", split_by="cell_type")
    studies["48,000 cells in 40 groups"] = cells, split
    studies["The same, as pseudobulks"] = cells, split | {"pseudobulk": True}
    rows = [[title, *_cost(*study)] for title, study in studies.items()]
    print_table("Seconds of CPU", ["Study", "Fit", "Its checks"], rows)


if __name__ == "__main__":
    run_parts(cohorts, clean, planted, cost)
