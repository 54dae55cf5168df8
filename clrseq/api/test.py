from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..design.design import Design
from ..errors import ClrseqError
from ..feedback import counted, log, track
from ..io.dataset import Data, PathLike
from ..model.study import RowStudy, Study
from ..options import require_range
from ..passes.runner import Runner
from ..pipeline.analyses import analyse
from ..pipeline.fitted_data import FittedData
from ..present.verdict import outlier_caveat
from ..record.record import Fit, combined
from ..resampling import stability
from ..resampling.permutation import permutation_test
from ..resources import available_memory, require_memory

# Without --sample, more rows than this are cells, and no one cell matters.
_MOST_ROWS_FOR_INFLUENCE = 500
_FEWEST_PERMUTATIONS = 19


class Results(NamedTuple):
    model: pd.DataFrame
    genes: pd.DataFrame
    samples: pd.DataFrame


def _permutations(fit: Fit, cohort: Design, study: RowStudy, count: int, seed: int) -> pd.DataFrame:
    rows = []
    for index, name in enumerate(fit.responses if count else []):
        known = ~np.isnan(cohort.responses[:, index])
        kept = np.flatnonzero(known | ~cohort.is_case)
        values = study.rows if len(kept) == len(known) else study.rows[kept]
        alone = RowStudy(values, study.responses[kept][:, [index]], study.covariates[kept], study.block[kept])
        unit, stratum, scheme = np.flatnonzero(known), np.zeros(known.sum()), "cases"
        if cohort.case_sample is not None:
            unit, scheme = cohort.case_sample[known], "samples"
        elif cohort.samples:
            stratum, scheme = cohort.samples.codes[known], "cells within samples"
        statistic, _, p = permutation_test(
            alone,
            fit.setting.dims,
            unit=unit,
            stratum=stratum,
            alpha=fit.setting.alpha,
            center=bool(fit.params["center"]),
            permutations=count,
            seed=seed,
            track=track,
        )
        rows.append((statistic, p, count, scheme, name))
    return pd.DataFrame(rows, columns=["statistic", "pval", "permutations", "permuted", "response"])


def _fastest_form(study: RowStudy, n_genes: int) -> Study:
    """With many cells to a sample, a Gram matrix for each makes a refit independent of the cells."""
    n_units = int(study.block.max()) + 1
    small_enough = 8 * n_genes**2 * (2 * n_units + 6) < available_memory() / 2
    return study.as_grams() if small_enough and len(study.block) > n_units * n_genes else study


def _bootstrap(fit: Fit, refit: stability.Refitter, count: int, top: int, level: float) -> pd.DataFrame:
    require_memory(30 * count * len(fit.genes) * len(fit.responses), "The bootstrap", "Lower --bootstraps.")
    draws = dict(zip(("loading", "association"), stability.bootstrap(refit, count, track), strict=True))
    done, tables = len(draws["loading"]), []
    if done < count:
        log.warning("%s%d of %d resamples were too uniform to fit, and are left out.", fit.prefix, count - done, count)
    for index, name in enumerate(fit.responses if done else []):
        scores = fit.scores(index)
        table = scores[["gene"]].copy()
        for score, values in draws.items():
            table[score] = scores[score]
            bounds = np.quantile(values[:, :, index], [(1 - level) / 2, (1 + level) / 2], axis=0)
            table[f"{score}_lower"], table[f"{score}_upper"] = bounds
            table[f"{score}_top_frequency"] = stability.in_top(values[:, :, [index]], top).mean(axis=0)[:, 0]
        tables.append(table.sort_values("loading", key=abs, ascending=False).assign(response=name))
    return combined(tables) if tables else pd.DataFrame({"gene": []}, dtype=object)


def _influence(fit: Fit, cohort: Design, refit: stability.Refitter, top: int, wanted: bool) -> pd.DataFrame:
    if wanted and cohort.samples is None and len(cohort.rows) > _MOST_ROWS_FOR_INFLUENCE:
        log.info("%sInfluence is measured by sample, and the fit has no --sample.", fit.prefix)
        wanted = False
    if not wanted:
        return pd.DataFrame({"sample": pd.Series(dtype=object), "outlier": pd.Series(dtype=bool)})
    columns = stability.influence(refit, fit.model.parameters.loadings(), top, track)
    role = np.array(["", "case", "control", "both"])[refit.kinds]
    table = pd.DataFrame({"sample": np.asarray(cohort.units.names, dtype=str), "role": role, **columns})
    return table.sort_values(["outlier", "loading_shift"], ascending=False)


def _announce(fit: Fit) -> None:
    stored = fit.record["test"]
    for row in stored["model"].itertuples():
        figures = f"p = {row.pval:.2g}, from {counted(row.permutations, 'permutation')} of {row.permuted}"
        if row.pval <= 0.05:
            log.info("%sThe model carries %s beyond chance (%s).", fit.prefix, row.response, figures)
        else:
            log.warning("%sThe model carries %s no better than chance (%s).", fit.prefix, row.response, figures)
    for name, table in stored["genes"].groupby("response", sort=False) if len(stored["genes"]) else []:
        for score in ("loading", "association"):
            best = table.nlargest(5, f"{score}_top_frequency")
            shares = zip(best["gene"], best[f"{score}_top_frequency"], strict=True)
            genes = ", ".join(f"{gene} {share:.0%}" for gene, share in shares)
            log.info("  Most often in the top %d by %s for %s: %s", stored["top"], score, name, genes)
    if caveat := outlier_caveat(fit):
        log.warning("%s%s", fit.prefix, caveat)
    elif len(stored["samples"]):
        log.info("  No sample is an outlier.")


def test(
    data: Data,
    *,
    permutations: int = 1000,
    bootstraps: int = 200,
    influence: bool = True,
    top: int = 20,
    level: float = 0.95,
    group: str | None = None,
    key: str = "clr",
    seed: int = 0,
    threads: int | None = None,
    output: PathLike | None = None,
    inplace: bool = False,
) -> Results:
    """Tell a finding from noise, by permutation, bootstrap and leaving each sample out.

    Parameters
    ----------
    data
        A fitted AnnData, which gains `uns[key]["test"]`; or its path, where `output` or `inplace` stores it.
    permutations, bootstraps
        How many of each. 0 skips that part, and keeps any result that is stored for it.
    top
        The length of the list of top genes whose stability is measured.
    level
        The coverage of the bootstrap intervals.

    Returns
    -------
    Three tables: `model` (the permutation p-value), `genes` (intervals, and each gene's frequency in the
    top list) and `samples` (influence, and the `outlier` flag).
    """
    if permutations and permutations < _FEWEST_PERMUTATIONS:
        raise ClrseqError(
            f"Under {_FEWEST_PERMUTATIONS} --permutations cannot reach p = 0.05. Give more, or 0 for none."
        )
    require_range("--bootstraps", bootstraps, 0)
    require_range("--top", top, 1)
    require_range("--level", level, 0.5, 0.999)

    def run(runner: Runner, fitted: FittedData) -> dict:
        fit, cohort = fitted.fit, fitted.cohort
        study = fitted.gather(runner, cohort.units.codes, needs_rows=True).study
        assert isinstance(study, RowStudy)
        model = _permutations(fit, cohort, study, permutations, seed)
        sizes = (cohort.rows_by_unit(cases=True), cohort.rows_by_unit(cases=False))
        refit = stability.Refitter(study, *sizes, fit.setting, bool(fit.params["center"]), seed)
        if bootstraps or influence:
            refit = replace(refit, study=_fastest_form(study, len(fit.genes)))
        result = {
            "model": model,
            "genes": _bootstrap(fit, refit, bootstraps, top, level),
            "samples": _influence(fit, cohort, refit, top, influence),
            "bootstraps": bootstraps,
            "top": top,
            "level": level,
        }
        # The slow parts can be run one at a time: a part that is skipped keeps its earlier result.
        skipped = ["model"] * (not permutations) + ["samples"] * (not influence)
        skipped += ["genes", "bootstraps", "top", "level"] * (not bootstraps)
        return result | {part: fit.record["test"][part] for part in skipped if "test" in fit.record}

    fits = analyse("test", run, _announce, data, key, group, seed, threads, output, inplace)
    return Results(*(combined([fit.labelled(fit.record["test"][part]) for fit in fits]) for part in Results._fields))


test.__test__ = False  # type: ignore[attr-defined]  # keeps pytest from collecting it in users' suites
