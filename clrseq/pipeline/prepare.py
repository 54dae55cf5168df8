"""From a dataset to a plan for each group: its rows, its genes and their normalisation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ..arrays import Array, stack
from ..design.design import Design
from ..design.encoding import Encoding
from ..design.pools import by_sample, too_few_cells
from ..design.roster import Roster, design_of, require_cases
from ..errors import ClrseqError, UnfittableError
from ..feedback import log
from ..io.dataset import Expression
from ..io.matrix import Matrix, MemoryMatrix
from ..options import FitOptions, Scale
from ..passes.runner import Runner
from ..passes.stream import Subset
from ..preprocess import variable_genes
from ..preprocess.gene_names import GeneNames
from ..preprocess.gene_rules import GeneRules
from ..preprocess.normalise import Normaliser
from ..preprocess.pooling import Pseudobulk, aggregate
from ..preprocess.scale import SCALE_MEANINGS, needs_normalising
from ..preprocess.survey import GeneStatistics, GroupSurvey, Survey, is_filled, logged_statistics, take_survey
from ..resources import require_memory


@dataclass(frozen=True)
class Plan:
    group: int
    cohort: Design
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
    roster: Roster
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
    runner: Runner, expression: Expression, cells: Roster, options: FitOptions
) -> tuple[Roster, Pseudobulk]:
    unit, roster = by_sample(cells, options)
    bulk = aggregate(runner, expression, unit, cells.groups.codes, options.input_scale, options.aggregate)
    # Empty cells come to light only now. Reasons are counted in cells, so they go to the cells' roster.
    cells.leave_out(bulk.empty, "empty")
    short = bulk.n_cells < options.min_cells
    cells.leave_out(short[unit], too_few_cells(options.min_cells))
    roster.used[short] = False
    require_cases(roster)
    return roster, bulk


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


def prepare(runner: Runner, expression: Expression, roster: Roster, options: FitOptions) -> Prepared:
    genes = GeneNames.of(expression.var, options.gene_symbols)
    rules = GeneRules.of(expression.var, genes, options)
    name, scale, bulk = expression.name, options.input_scale, None
    if options.pseudobulk:
        roster, bulk = _pseudobulks(runner, expression, roster, options)
        expression, scale = replace(expression, matrix=MemoryMatrix(bulk.values)), bulk.scale

    groups = range(len(roster.groups.names))
    subsets = [Subset(roster.members(group)) for group in groups]
    survey = take_survey(runner, expression, subsets, scale, options.hvg_flavor if rules.n_top else "variance")
    if options.input_scale == "auto":
        log.info("%s holds %s (--input-scale %s).", name, SCALE_MEANINGS[survey.scale], survey.scale)
    empty = np.zeros(len(roster.used), bool)
    for group, surveyed in survey.groups.items():
        empty[subsets[group].rows] = ~is_filled(np.concatenate(surveyed.depths), survey.scale)
    roster.leave_out(empty, "empty")

    targets = [_median_depth(survey.groups.get(group), survey.scale) for group in groups]
    chooser = _Chooser(runner, expression.matrix, survey, rules.n_top)
    chooser.read_logged([Subset(roster.members(group)) for group in groups], targets)
    as_given = survey.scale == "asis" and not options.n_top_genes
    plans: list[Plan] = []
    skipped: dict[int, str] = {}
    for group in groups:
        try:
            cohort, encodings, warnings = design_of(roster, group, options)
            found = survey.groups[group]
            seen = found.detected / len(cohort.rows)
            in_cells = seen if bulk is None else bulk.detected[group] / bulk.n_cells[roster.groups.codes == group].sum()
            chosen, dropped = rules.choose(
                in_cells,
                (found.statistics.variance > 0) | as_given,
                partial(chooser.choose, group, cohort.rows, targets[group]),
            )
        except UnfittableError as error:
            skip(skipped, group, error, options)
            continue
        share = found.statistics.mean if targets[group] else None
        warnings = roster.warnings + rules.warnings + warnings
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
    return Prepared(expression.matrix, roster, n_cells, genes, survey.scale, survey.flavor, plans, skipped)
