"""Permutations, the bootstrap and influence, on the rows of a stored fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..design.design import Design
from ..feedback import log
from ..model.dimensions import DEFAULT_DIMS
from ..model.study import RowStudy, Study
from ..passes.runner import Runner
from ..record.record import Record, combined
from ..record.sections import Resampled
from ..resampling import stability
from ..resampling.permutation import permutation_test
from ..resources import available_memory, require_memory
from .fitted_data import FittedData

# Without --sample, more rows than this are cells, and no one cell matters.
_MOST_ROWS_FOR_INFLUENCE = 500


def _permutations(fit: Record, design: Design, study: RowStudy, count: int, seed: int) -> pd.DataFrame:
    rows = []
    # A choice of dimensions that saw the response would favour it over the shuffled ones.
    specific = (
        min(DEFAULT_DIMS, max(1, fit.design.cases // 3)) if fit.params.dims == "auto" else fit.setting.dims.specific
    )
    for index, name in enumerate(fit.responses if count else []):
        known = ~np.isnan(design.responses[:, index])
        kept = np.flatnonzero(known | ~design.is_case)
        values = study.rows if len(kept) == len(known) else study.rows[kept]
        alone = RowStudy(values, study.responses[kept][:, [index]], study.covariates[kept], study.block[kept])
        unit, stratum, scheme = np.flatnonzero(known), np.zeros(known.sum()), "cases"
        if design.unit == "samples":
            unit, scheme = design.pool[known], "samples"
        elif design.samples:
            stratum, scheme = design.samples.codes[known], "cells within samples"
        statistic, _, p = permutation_test(
            alone,
            fit.setting.dims._replace(specific=specific),
            unit=unit,
            stratum=stratum,
            alpha=fit.setting.alpha,
            center=fit.params.center,
            permutations=count,
            seed=seed,
        )
        rows.append((statistic, p, count, scheme, name))
    return pd.DataFrame(rows, columns=["statistic", "pval", "permutations", "permuted", "response"])


def _fastest_form(study: RowStudy, n_genes: int) -> Study:
    """With many cells to a sample, a Gram matrix for each makes a refit independent of the cells."""
    n_units = int(study.block.max()) + 1
    small_enough = 8 * n_genes**2 * (2 * n_units + 6) < available_memory() / 2
    return study.as_grams() if small_enough and len(study.block) > n_units * n_genes else study


def _bootstrap(fit: Record, refit: stability.Refitter, count: int, top: int, level: float) -> pd.DataFrame:
    require_memory(30 * count * len(fit.genes) * len(fit.responses), "The bootstrap", "Lower --bootstraps.")
    draws = dict(zip(("loading", "association"), stability.bootstrap(refit, count), strict=True))
    done, tables = len(draws["loading"]), []
    if done < count:
        log.warning("%s%d of %d resamples were too uniform to fit, and are left out.", fit.prefix, count - done, count)
    for index, name in enumerate(fit.responses if done else []):
        scores = fit.fitted_scores(index)
        table = scores[["gene"]].copy()
        for score, values in draws.items():
            table[score] = scores[score]
            bounds = np.quantile(values[:, :, index], [(1 - level) / 2, (1 + level) / 2], axis=0)
            table[f"{score}_lower"], table[f"{score}_upper"] = bounds
            table[f"{score}_top_frequency"] = stability.in_top(values[:, :, [index]], top).mean(axis=0)[:, 0]
        tables.append(table.sort_values("loading", key=abs, ascending=False).assign(response=name))
    return combined(tables) if tables else pd.DataFrame({"gene": []}, dtype=object)


def _influence(fit: Record, design: Design, refit: stability.Refitter, top: int, wanted: bool) -> pd.DataFrame:
    if wanted and design.samples is None and len(design.rows) > _MOST_ROWS_FOR_INFLUENCE:
        log.info("%sInfluence is measured by sample, and the fit has no --sample.", fit.prefix)
        wanted = False
    if not wanted:
        return pd.DataFrame({"sample": pd.Series(dtype=object), "outlier": pd.Series(dtype=bool)})
    columns = stability.influence(refit, fit.model.parameters.loadings(), top)
    role = np.array(["", "case", "control", "both"])[refit.kinds]
    table = pd.DataFrame({"sample": np.asarray(design.units.names, dtype=str), "role": role, **columns})
    return table.sort_values(["outlier", "loading_shift"], ascending=False)


def resample(
    runner: Runner,
    fitted: FittedData,
    *,
    permutations: int,
    bootstraps: int,
    influence: bool,
    top: int,
    level: float,
    seed: int,
) -> Resampled:
    fit, design = fitted.fit, fitted.design
    study = fitted.gather(runner, design.units.codes, needs_rows=True).study
    assert isinstance(study, RowStudy)
    model = _permutations(fit, design, study, permutations, seed)
    sizes = (design.rows_by_unit(cases=True), design.rows_by_unit(cases=False))
    refit = stability.Refitter(study, *sizes, fit.setting, fit.params.center, seed)
    if bootstraps or influence:
        refit = replace(refit, study=_fastest_form(study, len(fit.genes)))
    result = Resampled(
        model=model,
        genes=_bootstrap(fit, refit, bootstraps, top, level),
        samples=_influence(fit, design, refit, top, influence),
        bootstraps=bootstraps,
        top=top,
        level=level,
        seed=seed,
    )
    # The slow parts can be run one at a time: a part that is skipped keeps its earlier result.
    skipped = ["model"] * (not permutations) + ["samples"] * (not influence)
    skipped += ["genes", "bootstraps", "top", "level"] * (not bootstraps)
    return replace(result, **{part: getattr(fit.test, part) for part in skipped if fit.test})
