"""Choosing the most variable genes of each group."""

from scipy import sparse

from ...core.arrays import Array, stack
from ...core.errors import ClrseqError
from ...core.resources import require_memory
from ...io.matrix import Matrix
from ...io.passes.runner import Runner
from ...io.passes.stream import Subset
from . import variable_genes
from .normalise import Normaliser
from .scale import needs_normalising
from .survey import GeneStatistics, Survey, logged_statistics


class VariableGeneChooser:
    """Each group's most variable genes, with whatever further pass its flavor needs."""

    def __init__(self, runner: Runner, matrix: Matrix, survey: Survey, count: int) -> None:
        self.runner, self.matrix, self.survey, self.count = runner, matrix, survey, count
        self.logged: dict[int, GeneStatistics] = {}
        if survey.flavor == "seurat_v3" and survey.scale != "counts":
            raise ClrseqError("--hvg-flavor seurat_v3 needs counts. Give their --layer, or choose another flavor.")

    def read_logged(self, subsets: list[Subset], normalisers: list[Normaliser]) -> None:
        flavors = ("variance", "scran")
        if self.count and self.survey.flavor in flavors and needs_normalising(self.survey.scale):
            self.logged = logged_statistics(self.runner, self.matrix, subsets, normalisers)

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
