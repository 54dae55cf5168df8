"""Testing every expressed gene of each group of a study."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.options.fitting import FitOptions
from ...core.resources import threads_for
from ...io.passes.runner import Runner
from ...linear_model import benjamini_hochberg
from ...linear_model.splines import natural_spline
from ...results.columns import COLUMNS
from ...results.gene_sections import GeneTests
from ...study.design.design import Design
from ...study.held import tested_values_of
from ...study.study import GroupStudy, Study
from ...study.tested_values import TestedValues
from .curves import knots_for
from .profiles import profiles_of
from .standardised import shared_axes
from .streaming import Request, stream
from .table import Tester, run_tests
from .values import Values


@dataclass(frozen=True)
class TestedGenes:
    columns: Array  # of the matrix
    tests: GeneTests


def _variables(design: Design, options: FitOptions) -> Array:
    """All whose slopes will be tested."""
    variables = [design.responses, design.is_case]
    if design.control_responses is not None:
        variables.append(design.control_responses)
    for response in design.responses.T if options.curve else ():
        variables.append(natural_spline(response, knots_for(response[~np.isnan(response)]))[:, 1:])
    return np.column_stack(variables)


def axes_for(tested: TestedValues, options: FitOptions) -> Array:
    if options.alpha == 0 or options.shared_dims == 0 or tested.design.is_case[tested.held_rows].all():
        return np.empty((len(tested.columns), 0))
    return shared_axes(tested)


def testers(runner: Runner, study: Study, groups: Sequence[GroupStudy]) -> Iterator[tuple[GroupStudy, Tester]]:
    """Groups that cannot be held whole come last, since they share a pass."""
    options, waiting, requests = study.options, [], []
    for group, tested in tested_values_of(runner, study, groups):
        with threads_for(tested.held.size):
            axes = axes_for(tested, options)
        if tested.is_whole:
            scores = np.nan_to_num(tested.held, copy=group.preprocessing.has_gaps) @ axes.astype(tested.held.dtype)
            yield group, Tester(tested, Values(tested.held, tested.weights), scores.astype(float), options)
        else:
            waiting.append(group)
            requests.append(Request(tested, _variables(tested.design, options), axes))
    for group, request, (values, scores) in zip(waiting, requests, stream(runner, study.matrix, requests), strict=True):
        yield group, Tester(request.tested, values, scores, options)


def _test_group(study: Study, group: GroupStudy, tester: Tester, also: Array) -> TestedGenes:
    columns, design = tester.tested.columns, tester.tested.design
    names = {"gene": study.genes.names[columns], "gene_id": study.genes.ids[columns]}
    tables, profiles, evidence = [], [], []
    for index, response in enumerate(study.options.response):
        result = run_tests(tester, index)
        tables.append(pd.DataFrame(names | result.columns).assign(response=response))
        profiles.append(profiles_of(tester, index, result, names["gene"], np.searchsorted(columns, also[:, index])))
        evidence.append(result.evidence)
    table = pd.concat(tables, ignore_index=True)
    # As categories, repeated words take a byte each in the file.
    words = [name for name, column in COLUMNS.items() if column.words is not None and column.in_var and name in table]
    for name in [*words, "response"]:
        table[name] = pd.Categorical(table[name], pd.Index(table[name].unique(), dtype=object))
    tests = GeneTests(
        table=table,
        is_log2=group.preprocessing.log_base is not None,
        shared_dims=tester.shared.shape[1],
        has_own_slopes=design.unit.endswith("_samples") and design.n_units(cases=True) > 1,
        profiles=profiles,
        evidence=evidence,
    )
    return TestedGenes(columns, tests)


def _with_global_fdr(results: list[TestedGenes]) -> list[TestedGenes]:
    whole = pd.concat([each.tests.table[["effect_pval", "response"]].astype({"response": str}) for each in results])
    adjusted = whole.groupby("response")["effect_pval"].transform(lambda pval: benjamini_hochberg(pval.to_numpy()))
    parts = np.split(adjusted.to_numpy(), np.cumsum([len(each.tests.table) for each in results])[:-1])
    return [
        replace(each, tests=replace(each.tests, table=each.tests.table.assign(global_padj=part)))
        for each, part in zip(results, parts, strict=True)
    ]


def run_gene_tests(runner: Runner, study: Study, profiled: Mapping[int, Array]) -> list[TestedGenes]:
    """Of the groups in `profiled`, which names further columns whose values to keep: genes × responses."""
    found = {}
    for group, tester in testers(runner, study, [group for group in study.groups if group.index in profiled]):
        with threads_for(tester.tested.held.size):
            found[group.index] = _test_group(study, group, tester, profiled[group.index])
    results = [found[index] for index in profiled]
    return _with_global_fdr(results) if study.options.split_by else results
