"""From the inputs to the study: each group's design, its genes and their preprocessing."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..core.arrays import Array, dense, indicator
from ..core.errors import ClrseqError, UnfittableError, listing
from ..core.notices import log
from ..core.options.choices import Flavor, Scale
from ..core.options.fitting import FitOptions
from ..io.dataset import Expression
from ..io.matrix import Matrix, MemoryMatrix
from ..io.passes.by_group import read_rows
from ..io.passes.runner import Runner
from ..io.passes.stream import Subset
from .design.groups import design_of
from .design.pools import first_rows, unit_codes
from .design.replication import varies_within
from .design.row_table import RowTable
from .inputs import Inputs
from .preprocess.gaps import are_zeros_missing, refuse_bad_join, with_zeros_missing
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
from .study import GroupStudy, Pooled, Study, pool_codes, reason_to_skip

# The samples' sums are taken along with the first pass as long as they stay this small.
_SUMS_BYTES = 3e8
_WELL_OBSERVED = 0.8  # of the rows


def _require_one_response_each(cells: RowTable, unit: Array) -> None:
    assert cells.samples is not None
    is_mixed = varies_within(unit[unit >= 0], cells.responses[unit >= 0])
    if is_mixed.any():
        names = cells.samples.take(first_rows(unit)[is_mixed]).texts()
        raise ClrseqError(
            f"The response varies within the samples {listing(dict.fromkeys(names))}. "
            "Give --mean-response to use each sample's mean, or fit the cells without --pseudobulk."
        )


def _pseudobulks(runner: Runner, inputs: Inputs, scale: Scale) -> tuple[RowTable, Pooled]:
    cells, options = inputs.table, inputs.options
    assert cells.samples is not None
    keys = cells.groups.codes, cells.samples.codes, cells.is_case
    too_few = f"in samples of under {options.min_cells} cells (--min-cells)"
    unit = unit_codes(cells.used, *keys)
    sizes = np.bincount(unit[cells.used], None if cells.n_cells is None else cells.n_cells[cells.used])
    cells = cells.without(sizes[unit] < options.min_cells, too_few)
    cells.require_cases()
    unit = unit_codes(cells.used, *keys)
    if not options.mean_response:
        _require_one_response_each(cells, unit)
    table = cells.pooled(unit)

    probe = probe_of(inputs.source.genes)
    bulk = aggregate(
        runner, inputs.source.expression, unit, cells.groups.codes, scale, options.aggregate, probe, cells.n_cells
    )
    # Empty cells come to light only now. Reasons are counted in cells.
    is_short = bulk.n_cells < options.min_cells
    cells = cells.without(bulk.empty, "empty").without(is_short[unit], too_few)
    table = replace(table, used=~is_short, n_cells=bulk.n_cells, left_out=cells.left_out)
    table.require_cases()
    if inputs.pooled_input and inputs.pooled_input.detected is not None:
        by_group = indicator(np.where(unit >= 0, cells.groups.codes, -1), len(bulk.detected))
        bulk = replace(bulk, detected=by_group @ inputs.pooled_input.detected)
    return table, Pooled(unit, bulk)


def _survey(
    runner: Runner, source: Source, table: RowTable, scale: Scale, flavor: Flavor
) -> tuple[Survey, list[Array]]:
    """The survey, and the rows of each group that it covers."""
    members = [table.members(group) for group in range(len(table.groups.names))]
    subsets = [Subset(rows) for rows in members]
    if table.samples:
        with_pools = [Subset(rows, (pool_codes(table, rows),)) for rows in members]
        n_pools = sum(len(np.unique(subset.columns[0])) for subset in with_pools)
        if n_pools < table.used.sum() and 8 * n_pools * len(source.genes.ids) <= _SUMS_BYTES:
            subsets = with_pools
    return take_survey(runner, source.expression, subsets, scale, flavor, probe_of(source.genes)), members


def _rows_are_samples(table: RowTable, survey: Survey) -> bool:
    if table.n_cells is not None or survey.values.missing:
        return True
    # Cell types differ in their genes, so the largest speaks for the file.
    group = max(survey.groups, key=lambda group: survey.groups[group].values.rows)
    rows = table.members(group)
    n_samples = len(np.unique(table.samples.codes[rows])) if table.samples else None
    found = survey.groups[group]
    depths = found.by_row.depth[is_filled(found.by_row.depth, survey.scale)]
    return look_like_samples(found.detected, depths, survey.scale == "counts", n_samples)


def _normalisation(
    source: Source, rows: Array, found: GroupSurvey, depths: Array, common: Preprocessing
) -> Preprocessing:
    """A group's own part of the preprocessing."""
    if not needs_normalising(common.scale):
        return common
    seen, share = found.detected / len(rows), found.statistics.mean
    columns = {"share": share * seen / (share @ seen) if common.has_gaps else share, "detected": seen}
    depth_table = pd.DataFrame({"gene": source.genes.names, "gene_id": source.genes.ids, **columns})
    return replace(common, target_sum=float(np.median(depths[rows])), depth=depth_table)


def _normalisations(
    runner: Runner, source: Source, rows: list[Array], survey: Survey, depths: Array, common: Preprocessing
) -> list[Preprocessing]:
    """For each group's rows. With TMM, their `depths` are corrected in place."""
    filled = [group for group, members in enumerate(rows) if len(members)]
    steps = [common] * len(rows)
    for group in filled:
        steps[group] = _normalisation(source, rows[group], survey.groups[group], depths, common)
    if common.size_factors != "tmm":
        return steps
    seen = [survey.groups[group].detected > 0 for group in filled]
    robust = robust_depths(runner, source.expression.matrix, [rows[group] for group in filled], seen)
    for group, found in zip(filled, robust, strict=True):
        depths[rows[group]] = found.depths
        table = steps[group].depth
        assert table is not None
        table = table.assign(reference=found.reference)
        steps[group] = replace(steps[group], depth=table, reference_factor=found.reference_factor)
    return steps


def _common_preprocessing(
    original: Expression, table: RowTable, survey: Survey, values: ValueSummary, rows: Array, options: FitOptions
) -> Preprocessing:
    """What all groups share. `values` and `rows` are those of the file, before any pooling."""
    are_samples = _rows_are_samples(table, survey)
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


def _seen_in_cells(table: RowTable, group: int, pooled: Pooled | None, pooled_input: PooledFile | None) -> Array | None:
    """For pseudobulks: the share of the group's cells in which each gene is seen."""
    if pooled:
        return pooled.bulk.detected[group] / pooled.bulk.n_cells[table.groups.codes == group].sum()
    if pooled_input and pooled_input.detected is not None:
        rows = table.members(group)
        return pooled_input.detected[rows].sum(axis=0) / pooled_input.n_cells[rows].sum()
    return None


def _is_well_observed(seen: Array) -> Array:
    """The paper's model takes only these, since it must fill their gaps. In sparse data, it takes the best tenth."""
    return (seen > 0) & (seen >= min(_WELL_OBSERVED, np.quantile(seen[seen > 0], 0.9)))


def _with_fill(runner: Runner, matrix: Matrix, group: GroupStudy) -> GroupStudy:
    if not group.preprocessing.has_gaps:
        return group
    design = group.design
    values = pd.DataFrame(
        dense(read_rows(runner, matrix, [design.rows], [group.normaliser(group.genes)], "Reading")[0])
    )
    return replace(group, fill=values[design.is_case].mean().fillna(values.mean()).fillna(0).to_numpy())


def build_study(runner: Runner, inputs: Inputs) -> Study:
    source, table, options, pooled_input = inputs.source, inputs.table, inputs.options, inputs.pooled_input
    original = source.expression
    used = np.flatnonzero(table.used)
    pooled = None
    rules = GeneRules.of(original.var, source.genes, options)
    scale = (
        pooled_input.scale
        if pooled_input and pooled_input.scale and options.input_scale == "auto"
        else options.input_scale
    )
    if options.pseudobulk:
        table, pooled = _pseudobulks(runner, inputs, scale)
        source = replace(source, expression=replace(original, matrix=MemoryMatrix(pooled.bulk.values)))
        scale = pooled.bulk.scale

    flavor = options.hvg_flavor if rules.n_top else "variance"
    survey, members = _survey(runner, source, table, scale, flavor)
    zeros_are_missing = not pooled and are_zeros_missing(survey.values, survey.scale, options.zeros, original)
    if zeros_are_missing:
        source = replace(source, expression=with_zeros_missing(source.expression))
        survey, members = _survey(runner, source, table, "linear" if survey.scale == "counts" else survey.scale, flavor)
    else:
        refuse_bad_join(survey.values, survey.scale, scale, survey.n_seen)
    matrix = source.expression.matrix
    depths, is_measured = np.zeros(len(table.used)), np.zeros(len(table.used), bool)
    for group, found in survey.groups.items():
        depths[members[group]] = found.by_row.depth
        is_measured[members[group]] = found.by_row.detected > 0
    table = table.without(~(is_measured if survey.values.missing else is_filled(depths, survey.scale)), "empty")
    table.require_cases()
    values = pooled.bulk.summary if pooled else survey.values
    common = _common_preprocessing(original, table, survey, values, used, options)
    common = replace(common, sets_features_aside=True, kept_features=source.kept_features)
    common = replace(common, zeros_are_missing=zeros_are_missing, missing_share=survey.missing_share)
    common = replace(common, pooling=options.aggregate if pooled else pooled_input.aggregate if pooled_input else "")
    if pooled_input and pooled_input.scale == common.scale == "log":
        common = replace(common, log_base=pooled_input.log_recipe[0], log_total=pooled_input.log_recipe[1])
    if options.input_scale == "auto":
        log.info("%s holds %s (--input-scale %s).", original.name, SCALE_NAMES[survey.scale], survey.scale)

    subsets, depth = [Subset(table.members(group)) for group in range(len(members))], KnownDepth(depths)
    steps = _normalisations(runner, source, [subset.rows for subset in subsets], survey, depths, common)
    chooser = VariableGeneChooser(runner, matrix, survey, rules.n_top)
    chooser.read_logged(subsets, [Normaliser(None, each.target_sum, depth) for each in steps])
    as_given = survey.scale == "asis" and not options.n_top_genes

    def group_study(group: int) -> GroupStudy:
        design, encodings, warnings = design_of(table, group, options, bool(common.rows_are_samples))
        found, in_cells = survey.groups[group], _seen_in_cells(table, group, pooled, pooled_input)
        seen, varies = found.detected / len(design.rows), found.statistics.variance > 0
        has_many_gaps = ~_is_well_observed(seen) if common.has_gaps else np.zeros(len(seen), bool)
        chosen, dropped = rules.choose(
            seen if in_cells is None else in_cells,
            varies | as_given,
            {"not genes": source.other_features, "with many gaps": has_many_gaps},
            partial(chooser.choose, group, design.rows, steps[group].target_sum),
            "sample" if common.rows_are_samples and in_cells is None else "cell",
        )
        flavor = survey.flavor if "less variable" in dropped else "none"
        places = np.searchsorted(members[group], design.rows)
        return GroupStudy(
            index=group,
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
            warnings=inputs.columns.warnings + source.warnings + rules.warnings + warnings,
        )

    groups: list[GroupStudy] = []
    skipped: dict[int, str] = {}
    for group in range(len(members)):
        try:
            groups.append(_with_fill(runner, matrix, group_study(group)))
        except UnfittableError as error:
            skipped[group] = reason_to_skip(error, options)
    return Study(
        options=options,
        columns=inputs.columns,
        matrix=matrix,
        table=table,
        pooled=pooled,
        genes=source.genes,
        groups=groups,
        skipped=skipped,
    )
