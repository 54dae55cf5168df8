"""Testing every expressed gene of each group, on its unit of replication."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ...contrastive.blocks import RowBlocks
from ...core.arrays import Array, dense, with_intercept
from ...core.options.fitting import FitOptions
from ...core.resources import threads_for
from ...io.gene_names import GeneNames
from ...io.matrix import MemoryMatrix
from ...io.passes.by_group import collect_by_group
from ...io.passes.runner import Runner
from ...io.passes.stream import Piece, Subset
from ...results.sections import GeneTests, Profiles
from ...study.design.design import Design
from ...study.preprocess.normalise import Normaliser
from ...study.study import GroupStudy, Study
from ..model.estimate import Estimate
from .regression import Sums
from .response_tests import ResponseTests
from .second_look import after_second_look, candidates
from .shared_axes import axes_by_response
from .sums import Job, sum_genes
from .units import is_streamed, read_rows, sample_values, some_rows, tested_in_rows
from .within_samples import Summand

# The leading genes' profiles, and the second look at specific genes, use this many rows at most.
_MOST_PROFILE_ROWS = 1000
# How many leading genes have their profile kept, in each order.
_LEADING = {"score": 60, "pval": 20, "effect": 10}
_LEADING_FITTED = 10


@dataclass(frozen=True)
class TestedGenes:
    columns: Array  # of the matrix
    tests: GeneTests


def _log2_factor(group: GroupStudy) -> float:
    return math.log2(group.preprocessing.log_base or 2)


def _response_tests(group: GroupStudy, design: Design, shared: Sequence[Array]) -> list[ResponseTests]:
    steps = group.preprocessing
    # Logged cells were counts too.
    has_trend = bool(steps.target_sum) or (steps.scale == "log" and not steps.rows_are_samples)
    return [ResponseTests(design, index, scores, has_trend, _log2_factor(group)) for index, scores in enumerate(shared)]


def _summands(tests: Sequence[ResponseTests]) -> list[Summand]:
    return [part for each in tests for part in each.parts.values()]


def _tables(
    tests: Sequence[ResponseTests], sums: list[Sums], genes: GeneNames, tested: Array, values: Array | None
) -> list[pd.DataFrame]:
    names, remaining = pd.DataFrame({"gene": genes.names[tested], "gene_id": genes.ids[tested]}), iter(sums)
    return [each.table([next(remaining) for _ in each.parts], names, values) for each in tests]


def _leading(estimate: Estimate, tables: Sequence[pd.DataFrame], tested: Array) -> list[Array]:
    """For each response, the positions among the tested genes of those that lead some order."""
    found, fitted = [], np.searchsorted(tested, estimate.group.genes)
    for table, scores in zip(tables, estimate.scores, strict=True):
        strength = {"score": table["score"].abs(), "pval": -table["pval"], "effect": table["effect"].abs()}
        best = [np.argsort(-strength[by].to_numpy(), kind="stable")[:count] for by, count in _LEADING.items()]
        best += [
            fitted[np.argsort(-np.abs(scores[by]))[:_LEADING_FITTED]] for by in ("loading", "association", "weight")
        ]
        found.append(pd.unique(np.concatenate(best)))
    return found


def _profiles(design: Design, rows: Array, response: int, genes: Array, values: Array, shared: Array) -> Profiles:
    """`values` and `shared` are for `rows`. The nuisance effects are those of the specific test."""
    observed, is_case = design.responses[rows, response], design.is_case[rows]
    nuisance, known = np.hstack([design.covariates[rows], shared]), ~np.isnan(observed)
    for group in (is_case, ~is_case):
        nuisance[group] -= nuisance[group].sum(axis=0) / max(group.sum(), 1)
    columns = with_intercept(np.column_stack([observed, nuisance]))[known]
    effects = np.linalg.lstsq(columns, values[known], rcond=None)[0][2:]
    return Profiles(
        genes=list(genes),
        rows=pd.DataFrame({"name": design.names[rows].astype(str), "case": is_case, "response": observed}),
        before=values.astype(np.float32),
        after=(values - nuisance @ effects).astype(np.float32),
    )


def _result(
    group: GroupStudy,
    tested: Array,
    tables: list[pd.DataFrame],
    shared: Sequence[Array],
    profiles: list[Profiles],
    options: FitOptions,
) -> TestedGenes:
    table = pd.concat([each.assign(response=name) for each, name in zip(tables, options.response, strict=True)])
    # As categories, repeated words take a byte each in the file.
    words = {name: pd.CategoricalDtype(pd.Index(table[name].unique(), dtype=object)) for name in ("origin", "response")}
    tests = GeneTests(
        table=table.astype(words),
        is_log2=group.preprocessing.log_base is not None,
        shared_dims=min(each.shape[1] for each in shared),
        profiles=profiles,
    )
    return TestedGenes(tested, tests)


def _test_held(
    estimate: Estimate, design: Design, genes: GeneNames, tested: Array, values: Array, options: FitOptions
) -> TestedGenes:
    group, everyone = estimate.group, np.arange(len(values))
    most = estimate.model.parameters.S.shape[1] * (options.alpha > 0)
    if design is not group.design:
        # The model's dimensions suit the cells; the samples may be far fewer.
        most = min(most, *(max(1, design.n_units(cases) // 3) for cases in (True, False)))
    moments = RowBlocks(values, design.responses, design.covariates, 0 * everyone).moments()
    shared = [values @ axes for axes in axes_by_response(moments, most)]
    del moments
    tests = _response_tests(group, design, shared)
    (sums,) = sum_genes(Runner(), MemoryMatrix(values), [Job(everyone, Normaliser(None), _summands(tests))])
    tables, rows = _tables(tests, sums, genes, tested, values), some_rows(design, _MOST_PROFILE_ROWS)
    tables = [
        after_second_look(table, design, index, rows, values[np.ix_(rows, candidates(table))])
        for index, table in enumerate(tables)
    ]
    profiles = [
        _profiles(
            design,
            rows,
            index,
            genes.names[tested[best]],
            values[np.ix_(rows, best)] * _log2_factor(group),
            shared[index][rows],
        )
        for index, best in enumerate(_leading(estimate, tables, tested))
    ]
    return _result(group, tested, tables, shared, profiles, options)


def _shared_scores(normaliser: Normaliser, axes: Sequence[Array], piece: Piece) -> list[Array]:
    rows = normaliser(piece)
    return [rows @ each for each in axes]


def _test_streamed(
    runner: Runner, study: Study, estimates: Sequence[Estimate], options: FitOptions
) -> Iterator[TestedGenes]:
    """Each step is one pass for all these groups."""
    groups, genes = [estimate.group for estimate in estimates], study.genes
    matrices, normalisers = zip(*map(study.fitted_rows, groups), strict=True)
    scorers = [partial(_shared_scores, n, e.test_axes or []) for n, e in zip(normalisers, estimates, strict=True)]
    shared = collect_by_group(
        runner, matrices[0], [Subset(group.design.rows) for group in groups], scorers, "Scoring rows"
    )
    tested, places = list(map(tested_in_rows, groups)), range(len(groups))
    tests = [_response_tests(groups[i], groups[i].design, shared[i]) for i in places]
    jobs = [Job(groups[i].design.rows, groups[i].normaliser(tested[i]), _summands(tests[i])) for i in places]
    sums = sum_genes(runner, study.matrix, jobs)
    tables = [_tables(tests[i], sums[i], genes, tested[i], None) for i in places]

    leading = [_leading(estimates[i], tables[i], tested[i]) for i in places]
    rows = [some_rows(group.design, _MOST_PROFILE_ROWS) for group in groups]
    # For each response its leading genes, then for each response the genes that get a second look.
    wanted = [[*leading[i], *map(candidates, tables[i])] for i in places]
    readers = [groups[i].normaliser(tested[i][np.concatenate(wanted[i])]) for i in places]
    found = read_rows(runner, study.matrix, [groups[i].design.rows[rows[i]] for i in places], readers, "Reading genes")
    for i, group in enumerate(groups):
        values = np.split(dense(found[i]) * _log2_factor(group), np.cumsum(list(map(len, wanted[i]))), axis=1)
        final = [
            after_second_look(table, group.design, index, rows[i], values[len(tables[i]) + index])
            for index, table in enumerate(tables[i])
        ]
        profiles = [
            _profiles(
                group.design, rows[i], index, genes.names[tested[i][best]], values[index], shared[i][index][rows[i]]
            )
            for index, best in enumerate(leading[i])
        ]
        yield _result(group, tested[i], final, shared[i], profiles, options)


def run_gene_tests(runner: Runner, study: Study, estimates: Sequence[Estimate]) -> list[TestedGenes]:
    options = study.options
    streamed = [each for each in estimates if is_streamed(each.group)]
    held = [each.group for each in estimates if not is_streamed(each.group) and not each.group.design.tested_by_means]
    readers = [group.normaliser(tested_in_rows(group)) for group in held]
    rows = read_rows(runner, study.matrix, [group.design.rows for group in held], readers, "Reading genes")
    from_passes, results = _test_streamed(runner, study, streamed, options), []
    for estimate in estimates:
        group, design = estimate.group, estimate.group.design
        if is_streamed(group):
            results.append(next(from_passes))
            continue
        if design.tested_by_means:
            design, (tested, values) = design.pooled, sample_values(runner, study, group, options)
        else:
            tested, values = tested_in_rows(group), dense(rows.pop(0))
        with threads_for(values.size):
            results.append(_test_held(estimate, design, study.genes, tested, values, options))
    return results
