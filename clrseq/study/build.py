"""From a dataset to a plan for each group: its design, its genes and their preprocessing."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..core.arrays import Array, indicator
from ..core.errors import UnfittableError
from ..core.notices import log
from ..core.options.choices import Flavor, Scale
from ..core.options.fitting import FitOptions
from ..io.dataset import Expression
from ..io.matrix import MemoryMatrix
from ..io.passes.runner import Runner
from ..io.passes.stream import Subset
from .design.groups import design_of
from .design.pools import by_sample, too_few_cells
from .design.roster import Roster, require_cases
from .preprocess.gene_choice import VariableGeneChooser
from .preprocess.gene_rules import GeneRules
from .preprocess.normalise import KnownDepth, Normaliser, robust_depths
from .preprocess.pooled_file import PooledFile
from .preprocess.pooling import aggregate
from .preprocess.preprocessing import Preprocessing
from .preprocess.row_kind import look_like_samples
from .preprocess.scale import SCALE_NAMES, guess_scale, log_recipe, needs_normalising
from .preprocess.signatures import probe_of
from .preprocess.source import Source
from .preprocess.survey import GroupSurvey, RowFacts, Survey, first_rows_of, is_filled, take_survey
from .preprocess.values import ValueSummary
from .study import Plan, Pooled, Prepared, pool_codes, skip

# The samples' sums are taken along with the first pass as long as they stay this small.
_SUMS_BYTES = 3e8


def _pseudobulks(
    runner: Runner, source: Source, cells: Roster, options: FitOptions, scale: Scale, earlier: PooledFile | None
) -> tuple[Roster, Pooled]:
    unit, roster = by_sample(cells, options)
    probe = probe_of(source.genes)
    bulk = aggregate(
        runner, source.expression, unit, cells.groups.codes, scale, options.aggregate, probe, cells.n_cells
    )
    # Empty cells come to light only now. Reasons are counted in cells, so they go to the cells' roster.
    cells.leave_out(bulk.empty, "empty")
    short = bulk.n_cells < options.min_cells
    cells.leave_out(short[unit], too_few_cells(options.min_cells))
    roster.used[short] = False
    require_cases(roster)
    if earlier and earlier.detected is not None:
        counts = indicator(np.where(unit >= 0, cells.groups.codes, -1), len(bulk.detected)) @ earlier.detected
        bulk = replace(bulk, detected=counts)
    return replace(roster, n_cells=bulk.n_cells), Pooled(unit, bulk)


def _survey(runner: Runner, source: Source, roster: Roster, scale: Scale, flavor: Flavor) -> tuple[Survey, list[Array]]:
    """The survey, and the rows of each group that it covers."""
    members = [roster.members(group) for group in range(len(roster.groups.names))]
    subsets = [Subset(rows) for rows in members]
    if roster.samples:
        with_pools = [Subset(rows, (pool_codes(roster, rows),)) for rows in members]
        n_pools = sum(len(np.unique(subset.columns[0])) for subset in with_pools)
        if n_pools < roster.used.sum() and 8 * n_pools * len(source.genes.ids) <= _SUMS_BYTES:
            subsets = with_pools
    return take_survey(runner, source.expression, subsets, scale, flavor, probe_of(source.genes)), members


def _rows_are_samples(roster: Roster, survey: Survey) -> bool:
    if roster.n_cells is not None:
        return True
    # Cell types differ in their genes, so the largest speaks for the file.
    group = max(survey.groups, key=lambda group: survey.groups[group].values.rows)
    rows = roster.members(group)
    n_samples = len(np.unique(roster.samples.codes[rows])) if roster.samples else None
    found = survey.groups[group]
    depths = found.by_row.depth[is_filled(found.by_row.depth, survey.scale)]
    return look_like_samples(found.detected, depths, survey.scale == "counts", n_samples)


def _normalisation(
    runner: Runner, source: Source, rows: Array, found: GroupSurvey, depths: Array, common: Preprocessing
) -> Preprocessing:
    """A group's own part of the preprocessing. With TMM, its rows' `depths` are corrected in place."""
    if not needs_normalising(common.scale):
        return common
    columns = {"share": found.statistics.mean, "detected": found.detected / len(rows)}
    table = pd.DataFrame({"gene": source.genes.names, "gene_id": source.genes.ids, **columns})
    own = replace(common, target_sum=float(np.median(depths[rows])), depth=table)
    if common.size_factors != "tmm":
        return own
    depths[rows], reference, factor = robust_depths(runner, source.expression.matrix, rows, found.detected > 0)
    return replace(own, depth=table.assign(reference=reference), reference_factor=factor)


def _common_preprocessing(
    original: Expression, roster: Roster, survey: Survey, values: ValueSummary, rows: Array, options: FitOptions
) -> Preprocessing:
    """What all groups share. `values` and `rows` are those of the file, before any pooling."""
    are_samples = _rows_are_samples(roster, survey)
    base, total = math.e if needs_normalising(survey.scale) else None, None
    if survey.scale == "log" and values.smallest >= 0:
        base, total = log_recipe(first_rows_of(original.matrix, rows), original.log_base)
    is_robust = options.size_factors == "tmm" or (options.size_factors == "auto" and are_samples)
    return Preprocessing(
        scale=survey.scale,
        guessed_scale=guess_scale(values) or "",
        rows_are_samples=are_samples,
        size_factors="tmm" if is_robust and needs_normalising(survey.scale) else "total",
        target_sum=0.0,
        log_base=base,
        log_total=total,
        hvg_flavor=survey.flavor,
    )


def _seen_in_cells(roster: Roster, group: int, pooled: Pooled | None, earlier: PooledFile | None) -> Array | None:
    """For pseudobulks: the share of the group's cells in which each gene is seen."""
    if pooled:
        return pooled.bulk.detected[group] / pooled.bulk.n_cells[roster.groups.codes == group].sum()
    if earlier and earlier.detected is not None:
        rows = roster.members(group)
        return earlier.detected[rows].sum(axis=0) / earlier.n_cells[rows].sum()
    return None


def prepare(
    runner: Runner, source: Source, roster: Roster, options: FitOptions, earlier: PooledFile | None
) -> Prepared:
    """`earlier` describes an input that `pseudobulk` wrote."""
    original, used, pooled = source.expression, np.flatnonzero(roster.used), None
    rules = GeneRules.of(original.var, source.genes, options)
    scale = earlier.scale if earlier and earlier.scale and options.input_scale == "auto" else options.input_scale
    if options.pseudobulk:
        roster, pooled = _pseudobulks(runner, source, roster, options, scale, earlier)
        source = replace(source, expression=replace(original, matrix=MemoryMatrix(pooled.bulk.values)))
        scale = pooled.bulk.scale
    matrix = source.expression.matrix

    survey, members = _survey(runner, source, roster, scale, options.hvg_flavor if rules.n_top else "variance")
    depths = np.zeros(len(roster.used))
    for group, found in survey.groups.items():
        depths[members[group]] = found.by_row.depth
    roster.leave_out(~is_filled(depths, survey.scale), "empty")
    require_cases(roster)
    values = pooled.bulk.summary if pooled else survey.values
    common = _common_preprocessing(original, roster, survey, values, used, options)
    common = replace(common, sets_features_aside=True, kept_features=source.kept_features)
    common = replace(common, pooling=options.aggregate if pooled else earlier.aggregate if earlier else "")
    if earlier and earlier.scale == common.scale == "log":
        common = replace(common, log_base=earlier.log_recipe[0], log_total=earlier.log_recipe[1])
    if options.input_scale == "auto":
        log.info("%s holds %s (--input-scale %s).", original.name, SCALE_NAMES[survey.scale], survey.scale)

    subsets, depth = [Subset(roster.members(group)) for group in range(len(members))], KnownDepth(depths)
    steps = [
        _normalisation(runner, source, subset.rows, survey.groups[group], depths, common)
        if len(subset.rows)
        else common
        for group, subset in enumerate(subsets)
    ]
    chooser = VariableGeneChooser(runner, matrix, survey, rules.n_top)
    chooser.read_logged(subsets, [Normaliser(None, each.target_sum, depth) for each in steps])
    as_given = survey.scale == "asis" and not options.n_top_genes

    def plan_of(group: int) -> Plan:
        design, encodings, warnings = design_of(roster, group, options, common.rows_are_samples)
        found, in_cells = survey.groups[group], _seen_in_cells(roster, group, pooled, earlier)
        seen, varies = found.detected / len(design.rows), found.statistics.variance > 0
        chosen, dropped = rules.choose(
            seen if in_cells is None else in_cells,
            varies | as_given,
            source.other_features,
            partial(chooser.choose, group, design.rows, steps[group].target_sum),
            "sample" if common.rows_are_samples and in_cells is None else "cell",
        )
        flavor = survey.flavor if "less variable" in dropped else "none"
        places = np.searchsorted(members[group], design.rows)
        return Plan(
            group=group,
            design=design,
            encodings=encodings,
            genes=chosen,
            preprocessing=replace(steps[group], hvg_flavor=flavor, density=seen[chosen].mean(), detected=seen[chosen]),
            depth=depth,
            testable=varies & ~rules.excluded,
            detected=found.detected,
            facts=RowFacts(*(each[places] for each in found.by_row)),
            sums=found.sums,
            genes_dropped=dropped,
            warnings=roster.warnings + source.warnings + rules.warnings + warnings,
        )

    plans: list[Plan] = []
    skipped: dict[int, str] = {}
    for group in range(len(members)):
        try:
            plans.append(plan_of(group))
        except UnfittableError as error:
            skip(skipped, group, error, options)
    return Prepared(matrix, roster, pooled, source.genes, plans, skipped)
