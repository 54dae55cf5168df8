"""A fit from end to end: read, design, preprocess, model, statistics, record."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd

from ..analyses.diagnostics.diagnose import diagnose
from ..analyses.genes.driver import run_gene_tests
from ..analyses.model.estimate import estimate_all
from ..analyses.model.layer import add_layers, add_slots
from ..analyses.model.row_scores import score_rows
from ..core.errors import ClrseqError
from ..core.notices import log
from ..core.options.fitting import FitOptions, RunOptions
from ..io.annotations import Annotations
from ..io.dataset import Dataset
from ..io.output import destination
from ..io.passes.runner import running
from ..io.update import Update
from ..results.changes import witness_of
from ..results.record import Record
from ..results.reopening import source_paths
from ..results.slots import group_keys, slots_to_replace
from ..results.storage import add_records, provenance
from ..study.build import prepare
from ..study.design.families import family_of
from ..study.design.pools import unit_codes
from ..study.design.roster import Roster, design_columns, read_roster
from ..study.preprocess.gene_rules import GeneRules
from ..study.preprocess.pooled_file import PooledFile, pooled_file
from ..study.preprocess.signatures import name_hashes
from ..study.preprocess.source import open_source
from ..study.preprocess.values import naming_bad_values
from ..tables.covariates import split_kind
from .assemble import record_of


@dataclass(frozen=True)
class Outcome:
    fits: list[Record]
    notes: list[list[str]]  # for each fit
    skipped: dict[str, str]
    ungrouped: dict[str, int]  # rows that belong to no group, by reason
    replaced: bool


def _for_pooled_file(options: FitOptions, earlier: PooledFile, dataset: Dataset) -> FitOptions:
    """The options under which the rows that `pseudobulk` wrote give what their cells would."""
    kinds = dict(map(split_kind, options.covariate))
    unfit = [name for name in options.response if not options.mean_response]
    unfit += [name for name, kind in kinds.items() if kind == "categorical"]
    if varied := [name for name in unfit if name in earlier.averaged]:
        raise ClrseqError(
            f"{varied[0]!r} varied within the samples of {dataset.name}, which holds its mean. To fit a mean "
            "response, run `clrseq pseudobulk` again with --mean-response; a category cannot be averaged."
        )
    if options.sample is None and earlier.sample in dataset.keys("obs") and not options.exclude_sample:
        options = replace(options, sample=earlier.sample)
    return replace(options, aggregate=earlier.aggregate) if options.pseudobulk else options


def _needs_pooling_again(roster: Roster, columns: Annotations, options: FitOptions) -> bool:
    """Whether a sample's rows were kept apart by labels that this fit joins."""
    if options.pseudobulk or roster.samples is None:
        return False
    keys = roster.groups.codes, roster.samples.codes, roster.is_case
    labels = columns.groups(options.groupby).codes
    return bool(unit_codes(roster.used, *keys).max() < unit_codes(roster.used, *keys, labels).max())


def run_fit(dataset: Dataset, options: FitOptions, run: RunOptions) -> Outcome:
    with destination(dataset, run.output, run.inplace, run.results_only) as store:
        expression = dataset.expression(options.layer, options.use_raw)
        source = open_source(
            expression, options.gene_symbols, lambda genes: GeneRules.of(expression.var, genes, options).named
        )
        if earlier := pooled_file(dataset, source.expression):
            options = _for_pooled_file(options, earlier, dataset)
        columns = Annotations(dataset, options.reading, design_columns(options))
        roster = read_roster(columns, options, earlier.n_cells if earlier else None)
        if earlier and _needs_pooling_again(roster, columns, options):
            log.info("Some samples have rows under several of the chosen labels. Those rows are pooled.")
            options = replace(options, pseudobulk=True, aggregate=earlier.aggregate, min_cells=1)
        labels = roster.groups.names
        keys = group_keys(options.key_added, labels) if options.split_by else [options.key_added]
        update, header = Update(remove=slots_to_replace(dataset, keys, options)), provenance(dataset, options)

        with (
            running(run.threads, run.scheduler, run.workers) as runner,
            naming_bad_values(source.expression, roster.names),
        ):
            prepared = prepare(runner, source, roster, options, earlier)
            estimates = estimate_all(runner, prepared, options)
            if not estimates:
                reasons = (f"\n  {labels[group]}: {why}" for group, why in sorted(prepared.skipped.items())[:10])
                raise ClrseqError(f"No group of {options.split_by!r} could be fitted.{''.join(reasons)}")
            row_scores, tests = (
                score_rows(runner, prepared, estimates),
                run_gene_tests(runner, prepared, estimates, options),
            )
            hashes, fits = name_hashes(roster.names), []
            # Of the whole study, since a grade that one group lacks does not change a response's kind.
            families = [
                family_of(values[prepared.roster.used], options.family) for values in prepared.roster.responses.T
            ]
            checks = diagnose(runner, columns, hashes, prepared, estimates, row_scores, options)
            for estimate, scores, tested, diagnostics in zip(estimates, row_scores, tests, checks, strict=True):
                plan = estimate.plan
                witness = replace(
                    witness_of(dataset, hashes, prepared, plan, options),
                    source_paths=source_paths(dataset, run.output) if run.results_only else [],
                )
                fit = record_of(header, keys[plan.group], prepared, estimate, scores, tested, families)
                fits.append(replace(fit, diagnostics=diagnostics, witness=witness))
                add_slots(update, dataset, prepared, plan, fit, scores, tested.columns)
            if not options.pseudobulk and not run.results_only:
                add_layers(update, runner, dataset, prepared, estimates, fits)
            why = [prepared.skipped.get(group, "") for group in range(len(keys))]
            groups = pd.DataFrame({"group": labels, "key": keys, "reason": why}) if options.split_by else None
            add_records(update, header, fits, groups)
            store(update)
    skipped = {labels[group]: why for group, why in sorted(prepared.skipped.items())}
    return Outcome(fits, [each.notes for each in estimates], skipped, roster.left_out_of(-1), bool(update.remove))
