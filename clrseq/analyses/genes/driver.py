"""Testing every expressed gene of each group of a study."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.options.fitting import FitOptions
from ...core.resources import at_most_threads
from ...io.gene_names import GeneNames
from ...io.passes.runner import Job, Runner
from ...linear_model import benjamini_hochberg
from ...linear_model.splines import natural_spline
from ...results.columns import COLUMNS
from ...results.gene_sections import GeneTests
from ...study.design.design import Design
from ...study.held import Unscaled, read_for_tests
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


def _held_tester(scaled: Callable[[], TestedValues], options: FitOptions) -> Tester:
    with at_most_threads(1):
        tested = scaled()
        axes = axes_for(tested, options).astype(tested.held.dtype)
        scores = (np.nan_to_num(tested.held) if np.isnan(tested.held.sum()) else tested.held) @ axes
    return Tester(tested, Values(tested.held, tested.weights), scores.astype(float), options)


def _tester_makers(
    runner: Runner, study: Study, groups: Sequence[GroupStudy]
) -> Iterator[tuple[Unscaled, Callable[[], Tester]]]:
    """Groups that cannot be held whole come last, since they share a pass."""
    options, waiting, requests = study.options, [], []
    for read in read_for_tests(runner, study, groups):
        if read.is_whole:
            yield read, partial(_held_tester, read.scaled, options)
            continue
        with at_most_threads(1):
            tested = read.scaled()
            requests.append(Request(tested, _variables(tested.design, options), axes_for(tested, options)))
        waiting.append(read)
    for read, request, (values, scores) in zip(waiting, requests, stream(runner, study.matrix, requests), strict=True):
        yield read, partial(Tester, request.tested, values, scores, options)


def testers(runner: Runner, study: Study, groups: Sequence[GroupStudy]) -> Iterator[tuple[GroupStudy, Tester]]:
    return ((read.group, make()) for read, make in _tester_makers(runner, study, groups))


def _test_group(genes: GeneNames, tester: Tester, also: Array, is_log2: bool) -> TestedGenes:
    columns, design = tester.tested.columns, tester.tested.design
    names = {"gene": genes.names[columns], "gene_id": genes.ids[columns]}
    tables, profiles, evidence = [], [], []
    for index, response in enumerate(tester.options.response):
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
        is_log2=is_log2,
        shared_dims=tester.shared.shape[1],
        has_own_slopes=design.unit.endswith("_samples") and design.n_units(cases=True) > 1,
        profiles=profiles,
        evidence=evidence,
    )
    return TestedGenes(columns, tests)


def _numbered_tests(
    index: int, genes: GeneNames, make_tester: Callable[[], Tester], also: Array, is_log2: bool
) -> tuple[int, TestedGenes]:
    tester = make_tester()
    with at_most_threads(1):  # the tests work on small blocks, for which BLAS threads only wait on one another
        return index, _test_group(genes, tester, also, is_log2)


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

    def jobs() -> Iterator[Job[tuple[int, TestedGenes]]]:
        for read, make_tester in _tester_makers(
            runner, study, [each for each in study.groups if each.index in profiled]
        ):
            index, is_log2 = read.group.index, read.group.preprocessing.log_base is not None
            yield Job(partial(_numbered_tests, index, study.genes, make_tester, profiled[index], is_log2), read.size)

    found = dict(runner.each(jobs(), len(profiled), "Testing groups"))
    results = [found[index] for index in profiled]
    return _with_global_fdr(results) if study.options.split_by else results
