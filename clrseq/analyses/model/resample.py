"""Permutations, the bootstrap and influence, on the rows of a stored fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ...contrastive.blocks import GramBlocks, RowBlocks
from ...contrastive.dimensions import DEFAULT_DIMS, Dims
from ...contrastive.em import expecting_fits
from ...contrastive.resampling import stability
from ...contrastive.resampling.permutation import Units, permutation_test
from ...core.arrays import mean_by
from ...core.errors import ClrseqError
from ...core.notices import log
from ...core.resources import available_memory, require_memory
from ...io.passes.runner import Runner
from ...results.record import Record, combined
from ...results.reopening import FittedData
from ...results.sections import Resampled
from ...study.design.design import Design
from ...study.gather import Gathered, is_large_work
from ..genes.stability import top_frequencies
from ..genes.table import Tester
from ..genes.values import Values

# Without --sample, more rows than this are cells, and no one cell matters.
_MOST_ROWS_FOR_INFLUENCE = 500


def _units(design: Design, gathered: Gathered, response: int) -> tuple[Units, str]:
    """What to permute, and its name."""
    known = np.flatnonzero(~np.isnan(design.responses[:, response]))
    values, covariates = design.responses[known, response], design.covariates[known]
    if design.judged_by_means:
        pools, first, codes = np.unique(design.pool[known], return_index=True, return_inverse=True)
        if isinstance(gathered.blocks, RowBlocks):
            means = mean_by(codes, len(pools), gathered.blocks.rows[known])
        else:
            assert gathered.unit_means is not None
            means = gathered.unit_means[pools]
        return Units(means, values[first], np.zeros(len(pools)), codes, covariates), "samples"
    assert isinstance(gathered.blocks, RowBlocks)
    stratum, name = np.zeros(len(known)), "cases"
    if design.unit == "samples":
        # In the order of the samples, as when they have several rows.
        order = np.argsort(design.pool[known])
        known, values, covariates, name = known[order], values[order], covariates[order], "samples"
    elif design.samples:
        stratum, name = design.samples.codes[known], "cells within samples"
    return Units(gathered.blocks.rows[known], values, stratum, np.arange(len(known)), covariates), name


def _permutations(fit: Record, design: Design, gathered: Gathered, count: int, seed: int) -> pd.DataFrame:
    rows, setting = [], fit.setting
    if fit.params.dims == "auto":
        # A choice of dimensions that saw the response would favour it over the shuffled ones.
        setting = setting._replace(dims=Dims(setting.dims.shared, min(DEFAULT_DIMS, max(1, fit.design.cases // 3))))
    for index, name in enumerate(fit.responses if count else []):
        study, (units, permuted) = gathered.blocks.moments().for_response(index), _units(design, gathered, index)
        found = permutation_test(study, units, setting, center=fit.params.center, permutations=count, seed=seed)
        rows.append((*found, count, permuted, name))
    return pd.DataFrame(rows, columns=["statistic", "pval", "permutations", "permuted", "response"])


def _suits_grams(fitted: FittedData) -> bool:
    """With many cells to a sample, a Gram matrix for each makes a refit independent of the cells."""
    design, n_genes = fitted.design, len(fitted.fit.genes)
    n_pools = int(design.pool.max()) + 1
    return len(design.rows) > n_pools * n_genes / 2 and 8 * n_genes**2 * (n_pools + 12) < available_memory() / 2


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


def _with_scores(
    table: pd.DataFrame, runner: Runner, fitted: FittedData, count: int, top: int, seed: int
) -> pd.DataFrame:
    """Adds the stability of the list by score, and rows for its top genes that are not in the model."""
    fit = fitted.fit
    if not len(table) or not fit.has("score"):
        return table
    try:
        tested = fitted.tested_values(runner)
    except ClrseqError as error:
        log.warning("%sThe stability of the list by score needs every gene's values. %s", fit.prefix, error)
        return table
    tester = Tester(tested, Values(tested.held, tested.weights), np.empty((len(tested.held), 0)), fit.params)
    tables = []
    for index, name in enumerate(fit.responses):
        scores = fit.gene_table(index)[["gene", "score"]]
        scores["score_top_frequency"] = top_frequencies(tester, index, top, count, seed)
        own = table[table["response"] == name].merge(scores, how="left")
        leading = scores.dropna().sort_values("score", key=abs, ascending=False).head(top)
        tables += [own, leading[~leading["gene"].isin(own["gene"])].assign(response=name)]
    return combined(tables)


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
    has_gaps = np.isnan(design.responses[design.is_case]).any()
    needs_rows = bool(permutations) and (not design.judged_by_means or has_gaps)
    gathered = fitted.gather(runner, design.units.codes, "grams" if _suits_grams(fitted) and not needs_rows else "rows")
    # A permutation climbs once, where a refit does so ten times.
    n_fits = permutations // 10 + bootstraps + influence * min(len(design.units.names), _MOST_ROWS_FOR_INFLUENCE)
    with expecting_fits(n_fits):
        model = _permutations(fit, design, gathered, permutations, seed)
    if needs_rows and (bootstraps or influence) and _suits_grams(fitted):
        assert isinstance(gathered.blocks, RowBlocks)
        gathered = replace(gathered, blocks=gathered.blocks.as_grams())
    if isinstance(gathered.blocks, GramBlocks) and is_large_work(len(design.rows), len(fit.genes)):
        # Refits wait on reading these from memory, and products of this size are taken in single precision anyway.
        gathered.blocks.round_to_single_precision()
    sizes = (design.rows_by_unit(cases=True), design.rows_by_unit(cases=False))
    refit = stability.Refitter(gathered.blocks, *sizes, fit.setting, fit.params.center, seed)
    with expecting_fits(n_fits):
        genes = _bootstrap(fit, refit, bootstraps, top, level)
        samples = _influence(fit, design, refit, top, influence)
    result = Resampled(
        model=model,
        genes=_with_scores(genes, runner, fitted, bootstraps, top, seed),
        samples=samples,
        bootstraps=bootstraps,
        top=top,
        level=level,
        seed=seed,
    )
    # The slow parts can be run one at a time: a part that is skipped keeps its earlier result.
    was_run = {"model": permutations, "samples": influence}
    was_run |= dict.fromkeys(["genes", "bootstraps", "top", "level"], bootstraps)
    skipped = [part for part in was_run if not was_run[part]]
    return replace(result, **{part: getattr(fit.test, part) for part in skipped if fit.test})
