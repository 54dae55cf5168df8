"""What a fit is given, read once and before any pass over the matrix."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..core.errors import ClrseqError
from ..core.notices import log
from ..core.options.fitting import FitOptions
from ..io.annotations import Annotations
from ..io.dataset import Dataset
from ..tables.covariates import split_kind
from .design.pools import unit_codes
from .design.reading import design_columns, read_table
from .design.row_table import RowTable
from .preprocess.gene_rules import GeneRules
from .preprocess.pooled_file import PooledFile, pooled_file
from .preprocess.source import Source, open_source


@dataclass(frozen=True, kw_only=True)
class Inputs:
    options: FitOptions  # with what a pseudobulk file adds to them
    columns: Annotations
    table: RowTable
    source: Source
    pooled_input: PooledFile | None  # for a file that `pseudobulk` wrote


def _for_pooled_file(options: FitOptions, pooled_input: PooledFile, dataset: Dataset) -> FitOptions:
    """The options under which the rows that `pseudobulk` wrote give what their cells would."""
    kinds = dict(map(split_kind, options.covariate))
    unfit = [name for name in options.response if not options.mean_response]
    unfit += [name for name, kind in kinds.items() if kind == "categorical"]
    if varied := [name for name in unfit if name in pooled_input.averaged]:
        raise ClrseqError(
            f"{varied[0]!r} varied within the samples of {dataset.name}, which holds its mean. To fit a mean "
            "response, run `clrseq pseudobulk` again with --mean-response; a category cannot be averaged."
        )
    if options.sample is None and pooled_input.sample in dataset.keys("obs") and not options.exclude_sample:
        options = replace(options, sample=pooled_input.sample)
    return replace(options, aggregate=pooled_input.aggregate) if options.pseudobulk else options


def _needs_pooling_again(table: RowTable, columns: Annotations, options: FitOptions) -> bool:
    """Whether a sample's rows were kept apart by labels that this fit joins."""
    if options.pseudobulk or table.samples is None:
        return False
    keys = table.groups.codes, table.samples.codes, table.is_case
    labels = columns.groups(options.groupby).codes
    return bool(unit_codes(table.used, *keys).max() < unit_codes(table.used, *keys, labels).max())


def read_inputs(dataset: Dataset, options: FitOptions) -> Inputs:
    expression = dataset.expression(options.layer, options.use_raw)
    source = open_source(
        expression, options.gene_symbols, lambda genes: GeneRules.of(expression.var, genes, options).named
    )
    pooled_input = pooled_file(dataset, source.expression)
    if pooled_input:
        options = _for_pooled_file(options, pooled_input, dataset)
    columns = Annotations(dataset, options.reading, design_columns(options))
    table = read_table(columns, options, pooled_input.n_cells if pooled_input else None)
    if pooled_input and _needs_pooling_again(table, columns, options):
        log.info("Some samples have rows under several of the chosen labels. Those rows are pooled.")
        options = replace(options, pseudobulk=True, aggregate=pooled_input.aggregate, min_cells=1)
    return Inputs(options=options, columns=columns, table=table, source=source, pooled_input=pooled_input)
