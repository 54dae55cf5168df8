"""The expression of new data, preprocessed as the fit's was."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from ...core.arrays import Array, dense
from ...core.errors import ClrseqError, listing
from ...core.notices import log
from ...core.options.choices import Aggregate, Scale
from ...io.dataset import Dataset
from ...io.gene_names import GeneNames
from ...io.matrix import Matrix, MemoryMatrix
from ...io.passes.by_group import read_rows
from ...io.passes.runner import Runner
from ...io.passes.stream import Subset
from ...results.record import Record
from ...study.design.pools import first_rows
from ...study.design.row_table import RowTable
from ...study.preprocess.conversion import NewValues, conversion_for, scale_of_new
from ...study.preprocess.gaps import are_zeros_missing, refuse_bad_join, with_zeros_missing
from ...study.preprocess.normalise import Normaliser
from ...study.preprocess.pooled_file import PooledFile, pooled_file
from ...study.preprocess.pooling import aggregate
from ...study.preprocess.scale import guess_scale, log_recipe, needs_normalising
from ...study.preprocess.signatures import probe_of
from ...study.preprocess.source import Source
from ...study.preprocess.survey import Survey, first_rows_of, take_survey
from ...study.preprocess.values import LARGEST_LOG
from .new_design import pool_of_cells
from .request import PredictOptions

# A gene that is zero in every new row counts as absent if chance would do that less often than this.
_ABSENT_CHANCE = 1e-4
_FEWEST_FOR_OWN_MEAN = 5


@dataclass(frozen=True)
class NewRows:
    design: RowTable
    matrix: Matrix
    normalisers: list[Normaliser]  # for each fit
    present: list[Array]  # which of each fit's genes were measured
    keeps_zeros: bool  # whether a row of zeros is a row like any other


def new_source(fit: Record, dataset: Dataset, options: PredictOptions) -> Source:
    params, layer, use_raw = fit.params, options.layer, options.use_raw
    if layer is None and not use_raw:
        layer = params.layer if params.layer in dataset.keys("layers") else None
        use_raw = params.use_raw and dataset.has("raw/X")
    symbols = options.gene_symbols
    if symbols is None and (params.gene_symbols in dataset.var(use_raw) or params.gene_symbols in dataset.var()):
        symbols = params.gene_symbols
    return fit.preprocessing.source(dataset.expression(layer, use_raw), symbols)


def _absent(fit: Record, genes: GeneNames, places: Array, detected: Array, n_rows: int) -> Array:
    """A mask of the columns that are zero throughout, although the fit's rows rarely lacked them."""
    steps, share = fit.preprocessing, np.zeros(len(detected))
    if steps.depth is not None and "detected" in steps.depth:
        columns = genes.match(steps.depth)
        share[columns[columns >= 0]] = steps.depth["detected"].to_numpy()[columns >= 0]
    share[places[places >= 0]] = steps.detected[places >= 0]
    fitted_rows = fit.design.cases + fit.design.controls
    return (detected == 0) & ((1 - share * fitted_rows / (fitted_rows + 1)) ** n_rows < _ABSENT_CHANCE)


def _report_overlap(
    fit: Record, genes: GeneNames, places: Array, present: Array, is_repeated: Array, min_overlap: float, has_gaps: bool
) -> None:
    missing = fit.genes["gene"][places < 0]
    repeated = fit.genes["gene"][is_repeated]
    zero = fit.genes["gene"][(places >= 0) & ~present & ~is_repeated]
    if not present.any() or present.mean() < min_overlap:
        cause = f"Another {len(zero):,} are {'missing' if has_gaps else 'zero'} in every row. " if len(zero) else ""
        if len(repeated):
            cause += f"It has several genes under each of {len(repeated):,} names; keep one of each. "
        if len(missing):
            cause += f"The fit has names like {listing(missing, 3)}, and the new data {listing(genes.names[:3])}. "
        raise ClrseqError(
            f"{fit.prefix}The new data has only {present.sum():,} of the {len(present):,} fitted genes. {cause}"
            "If the names are in a var column, give --gene-symbols COL; to accept fewer, lower --min-overlap."
        )
    if genes.numbered:
        log.warning("The new data's genes have only row numbers, so they are taken to be in the fit's order.")
    if len(repeated):
        log.warning(
            "%sThe new data has several genes named %s, and no id says which is the fit's. They count as absent. To "
            "use them, keep only the right one of each.",
            fit.prefix,
            listing(repeated, 5),
        )
    for names, fault in ((missing, "lacks"), (zero, "has no value for" if has_gaps else "has only zeros for")):
        if len(names):
            log.warning(
                "%sThe new data %s %d of the %d fitted genes (%s). They count as absent, and the others make "
                "the prediction.",
                *(fit.prefix, fault, len(names), len(present), listing(names, 5)),
            )


def _pools_cells(fit: Record, design: RowTable, pooled_input: PooledFile | None) -> bool:
    if fit.params.pseudobulk:
        if design.samples is None:
            raise ClrseqError(
                f"The fit is of pseudobulks, and the new data has no column {fit.params.sample!r}. Give --sample "
                "with its column of samples."
            )
        return True
    if not fit.preprocessing.pooling or pooled_input or design.samples is None:
        return False
    return len(design.groups.codes) > 2 * len(design.samples.names)


def _described(
    fit: Record,
    source: Source,
    survey: Survey,
    rows: Array,
    asked: Scale,
    options: PredictOptions,
    pooled_input: PooledFile | None,
) -> NewValues:
    expression, steps, values = source.expression, fit.preprocessing, survey.values
    scale = scale_of_new(values, asked, fit.params.input_scale, steps, expression)
    base = options.log_base or (expression.log_base if scale == "log" or expression.log_base != math.e else None)
    total = None
    if needs_normalising(scale):
        base = options.log_base
    elif pooled_input and pooled_input.scale == "log":
        base = base or pooled_input.log_recipe[0]
    elif values.smallest >= 0 and values.largest <= LARGEST_LOG:
        base, total = log_recipe(first_rows_of(expression.matrix, rows), base)
    places = source.genes.match(fit.genes)
    ratio = np.nan
    usable = np.zeros(0, bool) if steps.spread is None else (places >= 0) & (steps.spread > 0)
    if steps.spread is not None and values.rows > 2 and usable.any():
        if steps.target_sum:  # only where counts are high does the pseudocount leave the spread alone
            usable &= steps.case_mean >= np.median(steps.case_mean[usable])
        variance = reduce(operator.add, (group.statistics for group in survey.groups.values())).variance
        ratio = float(np.median(np.sqrt(variance[places[usable]]) / steps.spread[usable]))
    could_be_logged, was_given = values.largest <= LARGEST_LOG, options.log_base is not None
    return NewValues(scale, base, total, ratio, could_be_logged, expression.alternatives, expression.name, was_given)


def _filling(runner: Runner, matrix: Matrix, rows: Array, normaliser: Normaliser, fitted_mean: Array) -> Normaliser:
    """A gap takes its gene's mean in the new cohort, which may be shifted; or in the fit, if few new rows have it."""
    if not len(rows):
        return normaliser
    values = pd.DataFrame(dense(read_rows(runner, matrix, [rows], [replace(normaliser, fill=None)], "Reading")[0]))
    return replace(normaliser, fill=np.where(values.count() >= _FEWEST_FOR_OWN_MEAN, values.mean(), fitted_mean))


def read_new_rows(
    runner: Runner, fits: Sequence[Record], dataset: Dataset, source: Source, design: RowTable, options: PredictOptions
) -> NewRows:
    expression, genes, first = source.expression, source.genes, fits[0]
    for text in source.warnings:
        log.warning("%s", text)
    places, pooled_input = [genes.match(fit.genes) for fit in fits], pooled_file(dataset, expression)
    used = np.flatnonzero(design.groups.codes >= 0)
    survey = take_survey(runner, expression, [Subset(used)], "asis", "variance", probe_of(genes))
    scale_given = options.input_scale if options.input_scale != "auto" else first.params.input_scale
    looks_like = (guess_scale(survey.values) or "linear") if scale_given == "auto" else scale_given
    if not first.preprocessing.zeros_are_missing:
        if are_zeros_missing(survey.values, looks_like, first.params.zeros, expression):
            log.info("Zeros in the new data are read as not measured.")
            expression = with_zeros_missing(expression)
            source = replace(source, expression=expression)
            survey = take_survey(runner, expression, [Subset(used)], "asis", "variance", probe_of(genes))
        else:
            refuse_bad_join(survey.values, looks_like, scale_given, survey.n_seen)
    found = survey.groups[0]
    pools = _pools_cells(first, design, pooled_input)
    n_cells = pooled_input.n_cells if pooled_input else None
    unit = pool_of_cells(design) if pools else None
    pooled = design if unit is None else replace(design, n_cells=n_cells).pooled(unit)

    absent, present = [], []
    for index, (fit, columns) in enumerate(zip(fits, places, strict=True)):
        absent.append(_absent(fit, genes, columns, found.detected, int((pooled.groups.codes == index).sum())))
        is_repeated = genes.ambiguous(fit.genes, fit.preprocessing.depth)
        present.append((columns >= 0) & ~absent[-1][columns] & ~is_repeated)
        if survey.values.missing:
            present[-1] &= found.detected[columns] > 0
        _report_overlap(fit, genes, columns, present[-1], is_repeated, options.min_overlap, bool(survey.values.missing))

    asked = (
        pooled_input.scale
        if pooled_input and pooled_input.scale and options.input_scale == "auto"
        else options.input_scale
    )
    new = _described(first, source, survey, used, asked, options, pooled_input)
    if unit is not None and len(pooled.groups.codes) < len(used):
        new = replace(new, spread_ratio=np.nan)  # cells spread more widely than their pools
    typical = float(np.median(found.by_row.depth))
    conversion = conversion_for(
        first.preprocessing, new, options.input_scale != "auto", bool(options.recenter), typical
    )
    if conversion.note:
        (log.warning if conversion.is_guess else log.info)("%s", conversion.note)
    matrix = expression.matrix if conversion.change is None else expression.matrix.changed(conversion.change)
    keeps_zeros = new.scale == "asis"

    if unit is not None:
        sums = first.preprocessing.pooling != "mean" and first.params.aggregate == "sum" and conversion.normalise
        scale: Scale = "counts" if sums else "asis" if keeps_zeros else "linear"
        how: Aggregate = "sum" if sums else "mean"
        bulk = aggregate(
            runner, replace(expression, matrix=matrix), unit, design.groups.codes, scale, how, probe_of(genes), n_cells
        )
        sizes = bulk.n_cells
        if sizes.max() == 1 and "n_cells" in dataset.keys("obs"):  # pseudobulks from elsewhere
            sizes = pd.to_numeric(dataset.obs_column("n_cells"), errors="coerce").to_numpy()[first_rows(unit)]
        few = int((sizes < first.params.min_cells).sum())
        if few:
            log.warning(
                "%d of the pseudobulks have under %d cells, so are noisier than the fit's.",
                few,
                first.params.min_cells,
            )
        matrix, pooled = MemoryMatrix(bulk.values), replace(pooled, n_cells=sizes)

    normalisers = [
        fit.preprocessing.normaliser(genes, np.where(mask, columns, -1), gone)
        if conversion.normalise
        else Normaliser(columns[mask])
        for fit, columns, mask, gone in zip(fits, places, present, absent, strict=True)
    ]
    if survey.values.missing:
        normalisers = [
            _filling(
                runner, matrix, np.flatnonzero(pooled.groups.codes == index), each, fit.preprocessing.case_mean[mask]
            )
            for index, (fit, each, mask) in enumerate(zip(fits, normalisers, present, strict=True))
        ]
    return NewRows(pooled, matrix, normalisers, present, keeps_zeros)
