"""The order of a fit's steps."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..analyses.composition import composition_of
from ..analyses.diagnostics.diagnose import diagnose
from ..analyses.genes.driver import run_gene_tests
from ..analyses.model.estimate import estimate_all
from ..analyses.model.layer import add_layers, add_slots
from ..analyses.model.row_scores import score_rows
from ..core.options.fitting import FitOptions, RunOptions
from ..io.dataset import Dataset
from ..io.output import destination
from ..io.passes.runner import running
from ..io.update import Update
from ..results.changes import witness_of
from ..results.fit_set import FitSet, Joint
from ..results.locations import source_paths
from ..results.slots import group_keys, slots_to_replace
from ..results.storage import add_records, provenance
from ..study.build import build_study
from ..study.inputs import read_inputs
from ..study.preprocess.values import naming_bad_values
from .assemble import record_of


@dataclass(frozen=True, kw_only=True)
class Outcome:
    fits: FitSet
    notes: list[list[str]]  # for each fit
    ungrouped: dict[str, int]  # rows that belong to no group, by reason
    replaced: bool


def run_fit(dataset: Dataset, asked: FitOptions, run: RunOptions) -> Outcome:
    with destination(dataset, run.output, run.inplace, run.results_only) as store:
        inputs = read_inputs(dataset, asked)
        options = inputs.options
        labels = inputs.table.groups.names
        keys = group_keys(options.key_added, labels) if options.split_by else [options.key_added]
        update = Update(remove=slots_to_replace(dataset, keys, options))
        header = provenance(dataset, options, run.output or dataset.path)
        input_paths = source_paths(dataset.path, run.output) if run.results_only else []
        with (
            running(run.threads, run.scheduler, run.workers) as runner,
            naming_bad_values(inputs.source.expression, inputs.table.names),
        ):
            study = build_study(runner, inputs)
            estimates, skipped = estimate_all(runner, study)
            row_scores = score_rows(runner, study, estimates)
            tests = run_gene_tests(runner, study, {each.group.index: each.leading_genes for each in estimates})
            checks = diagnose(runner, study, estimates, row_scores, [each.tests for each in tests])

            records = []
            for estimate, scores, tested, diagnostics in zip(estimates, row_scores, tests, checks, strict=True):
                group = estimate.group
                witness = witness_of(study, group, input_paths)
                record = record_of(header, keys[group.index], study, estimate, scores, tested, diagnostics, witness)
                add_slots(update, dataset, study, group, record, scores, tested.columns)
                records.append(record)
            if not options.pseudobulk and not run.results_only:
                add_layers(update, runner, dataset, study, estimates, records)
            reasons = [skipped.get(index, "") for index in range(len(keys))]
            groups = pd.DataFrame({"group": labels, "key": keys, "reason": reasons})
            joint = Joint(groups=groups, composition=composition_of(inputs, study))
            fits = FitSet(records, joint if options.split_by else None)
            add_records(update, header, fits)
            store(update)
    return Outcome(
        fits=fits,
        notes=[each.notes for each in estimates],
        ungrouped=study.table.left_out_of(-1),
        replaced=bool(update.remove),
    )
