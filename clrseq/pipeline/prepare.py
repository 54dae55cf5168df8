"""From a dataset to a plan for each group: its rows, its genes and their normalisation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ..design import variable_genes
from ..design.cohort import Cohort
from ..design.covariates import Encoding
from ..design.genes import GeneNames, GeneRules
from ..design.layout import Layout, by_sample, cohort_of, require_cases, too_few_cells
from ..errors import ClrseqError, UnfittableError
from ..feedback import log
from ..io.dataset import Expression
from ..io.matrix import Matrix, MemoryMatrix
from ..model.scatter import Array, stack
from ..options import FitOptions, Scale
from ..passes.aggregate import Pseudobulk, aggregate
from ..passes.normalise import Normaliser
from ..passes.runner import Runner, Subset
from ..passes.survey import GeneStatistics, GroupSurvey, Survey, is_filled, logged_statistics, take_survey
from ..passes.values import SCALE_MEANINGS, needs_normalising
from ..resources import require_memory


@dataclass(frozen=True)
class Plan:
    group: int
    cohort: Cohort
    encodings: list[Encoding]
    genes: Array  # columns of the matrix
    target_sum: float
    density: float
    depth_share: Array | None  # every gene's mean share of a row's depth
    genes_dropped: dict[str, int]
    warnings: list[str]

    @property
    def normaliser(self) -> Normaliser:
        return Normaliser(self.genes, self.target_sum)


@dataclass(frozen=True)
class Prepared:
    matrix: Matrix  # of cells, or of pseudobulks
    layout: Layout
    n_cells: Array | None  # behind each pseudobulk
    genes: GeneNames
    scale: Scale
    flavor: str
    plans: list[Plan]
    skipped: dict[int, str]


def skip(skipped: dict[int, str], group: int, error: UnfittableError, options: FitOptions) -> None:
    """One group's trouble stops the run only when it is the only group."""
    if options.split_by is None:
        raise error
    skipped[group] = str(error)


def _pseudobulks(
    runner: Runner, expression: Expression, cells: Layout, options: FitOptions
) -> tuple[Layout, Pseudobulk]:
    unit, layout = by_sample(cells, options)
    bulk = aggregate(runner, expression, unit, cells.groups.codes, options.input_scale, options.aggregate)
    # Empty cells come to light only now. Reasons are counted in cells, so they go to the cells' layout.
    cells.leave_out(bulk.empty, "empty")
    short = bulk.n_cells < options.min_cells
    cells.leave_out(short[unit], too_few_cells(options.min_cells))
    layout.used[short] = False
    require_cases(layout)
    return layout, bulk


class _Chooser:
    """Each group's most variable genes, with whatever further pass its flavor needs."""

    def __init__(self, runner: Runner, matrix: Matrix, survey: Survey, count: int) -> None:
        self.runner, self.matrix, self.survey, self.count = runner, matrix, survey, count
        self.logged: dict[int, GeneStatistics] = {}
        if survey.flavor == "seurat_v3" and survey.scale != "counts":
            raise ClrseqError("--hvg-flavor seurat_v3 needs counts. Give their --layer, or choose another flavor.")

    def read_logged(self, subsets: list[Subset], targets: list[float]) -> None:
        if self.count and self.survey.flavor in ("variance", "scran") and needs_normalising(self.survey.scale):
            self.logged = logged_statistics(self.runner, self.matrix, subsets, targets)

    def choose(self, group: int, rows: Array, target: float, candidates: Array) -> Array:
        found, flavor = self.survey.groups[group], self.survey.flavor
        statistics = self.logged.get(group, found.statistics)
        mean, variance = statistics.mean[candidates], statistics.variance[candidates]
        if flavor == "seurat":
            return variable_genes.seurat(mean * (target or 1), variance * (target or 1) ** 2, self.count)
        if flavor == "scran":
            return variable_genes.scran(mean, variance, self.count)
        if flavor == "variance":
            return variable_genes.by_score(variance, self.count)
        require_memory(
            40 * found.detected[candidates].sum(),
            "--hvg-flavor seurat_v3, which holds the counts in memory,",
            "Use --hvg-flavor seurat, which reads them in chunks.",
        )
        blocks = self.runner.map(
            self.matrix,
            [Subset(rows)],
            lambda piece: sparse.csr_matrix(piece.values[:, candidates]),
            "Reading counts",
        )
        return variable_genes.seurat_v3(stack(list(blocks)), self.count)


def _median_depth(found: GroupSurvey | None, scale: Scale) -> float:
    depth = np.concatenate(found.depths) if found and needs_normalising(scale) else np.zeros(1)
    return float(np.median(depth[depth > 0])) if depth.any() else 0.0


def prepare(runner: Runner, expression: Expression, layout: Layout, options: FitOptions) -> Prepared:
    genes = GeneNames.of(expression.var, options.gene_symbols)
    rules = GeneRules.of(expression.var, genes, options)
    name, scale, bulk = expression.name, options.input_scale, None
    if options.pseudobulk:
        layout, bulk = _pseudobulks(runner, expression, layout, options)
        expression, scale = replace(expression, matrix=MemoryMatrix(bulk.values)), bulk.scale

    groups = range(len(layout.groups.names))
    subsets = [Subset(layout.members(group)) for group in groups]
    survey = take_survey(runner, expression, subsets, scale, options.hvg_flavor if rules.n_top else "variance")
    if options.input_scale == "auto":
        log.info("%s holds %s (--input-scale %s).", name, SCALE_MEANINGS[survey.scale], survey.scale)
    empty = np.zeros(len(layout.used), bool)
    for group, surveyed in survey.groups.items():
        empty[subsets[group].rows] = ~is_filled(np.concatenate(surveyed.depths), survey.scale)
    layout.leave_out(empty, "empty")

    targets = [_median_depth(survey.groups.get(group), survey.scale) for group in groups]
    chooser = _Chooser(runner, expression.matrix, survey, rules.n_top)
    chooser.read_logged([Subset(layout.members(group)) for group in groups], targets)
    as_given = survey.scale == "asis" and not options.n_top_genes
    plans: list[Plan] = []
    skipped: dict[int, str] = {}
    for group in groups:
        try:
            cohort, encodings, warnings = cohort_of(layout, group, options)
            found = survey.groups[group]
            seen = found.detected / len(cohort.rows)
            in_cells = seen if bulk is None else bulk.detected[group] / bulk.n_cells[layout.groups.codes == group].sum()
            chosen, dropped = rules.choose(
                in_cells,
                (found.statistics.variance > 0) | as_given,
                partial(chooser.choose, group, cohort.rows, targets[group]),
            )
        except UnfittableError as error:
            skip(skipped, group, error, options)
            continue
        share = found.statistics.mean if targets[group] else None
        warnings = layout.warnings + rules.warnings + warnings
        plans.append(
            Plan(
                group,
                cohort,
                encodings,
                chosen,
                targets[group],
                seen[chosen].mean(),
                share,
                dropped,
                warnings,
            )
        )
    n_cells = None if bulk is None else bulk.n_cells
    return Prepared(expression.matrix, layout, n_cells, genes, survey.scale, survey.flavor, plans, skipped)
