"""What a fit adds to the AnnData beside its record."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.notices import log
from ...core.options.fitting import FitOptions
from ...core.resources import available_memory, gigabytes, require_memory
from ...io.dataset import Dataset
from ...io.gene_names import GeneNames
from ...io.layers import Layer
from ...io.passes.by_group import apply_by_group
from ...io.passes.runner import Runner
from ...io.update import Update
from ...results.contrastive_expression import Contraster, design_subset
from ...results.record import Record
from ...results.slots import cell_slots, gene_slots
from ...study.study import GroupStudy, Study
from .estimate import Estimate
from .row_scores import RowScores

LAYER_BYTES = 2e9
_BYTES_PER_LAYER_VALUE = 8  # in memory
_LARGE_LAYER_BYTES = 1e8


def _layer_gene_count(dataset: Dataset, estimates: list[Estimate], options: FitOptions) -> int:
    most = max(len(estimate.group.genes) for estimate in estimates)
    per_gene = _BYTES_PER_LAYER_VALUE * sum(len(estimate.group.design.rows) for estimate in estimates)
    if options.contrastive_genes != "auto":
        count = most if options.contrastive_genes == "all" else min(most, options.contrastive_genes)
        if dataset.path is None:
            require_memory(count * per_gene, "The contrastive layer", "Lower contrastive_genes.")
        return count
    budget = LAYER_BYTES if dataset.path else min(LAYER_BYTES, available_memory() / 2)
    if (count := int(budget // per_gene)) < most:
        log.info(
            "To stay within %s, the contrastive layer holds the top %s genes by loading. See --contrastive-genes.",
            gigabytes(budget),
            f"{count:,}",
        )
    return min(count, most)


def _var_places(dataset: Dataset, study: Study, options: FitOptions) -> tuple[int, Array]:
    """The length of var, and where each of the matrix's genes is in it: -1 for one that only raw has."""
    if not options.use_raw:
        return len(study.genes.ids), np.arange(len(study.genes.ids))
    own = GeneNames.of(dataset.var(), None).ids
    return len(own), pd.Index(own, dtype=object).get_indexer(pd.Index(study.genes.ids, dtype=object))


def add_slots(
    update: Update, dataset: Dataset, study: Study, group: GroupStudy, fit: Record, scores: RowScores, tested: Array
) -> None:
    n_vars, places = _var_places(dataset, study, fit.params)
    if outside := int((places[group.genes] < 0).sum()):
        log.info("%s%d fitted genes are in raw but not in var. rank-genes has them all.", fit.prefix, outside)
    update.add |= gene_slots(fit, n_vars, places[group.genes], places[tested])
    if not study.pooled:
        design = group.design
        update.add |= cell_slots(
            fit, len(dataset.obs_names), design.rows, design.packed(), scores.latent, scores.predicted
        )


def add_layers(
    update: Update, runner: Runner, dataset: Dataset, study: Study, estimates: list[Estimate], fits: list[Record]
) -> None:
    options = fits[0].params
    (n_vars, var_places), count = (
        _var_places(dataset, study, options),
        _layer_gene_count(dataset, estimates, options),
    )
    contrasters, subsets = [], []
    for estimate, fit in zip(estimates, fits, strict=True):
        (matrix, normaliser), design = study.fitted_rows(estimate.group), estimate.group.design
        places = var_places[estimate.group.genes]
        order = np.argsort(-np.abs(estimate.model.parameters.loadings()).max(axis=1), kind="stable")
        if len(genes := order[places[order] >= 0][:count]):
            genes = genes[np.argsort(places[genes])]
            update.layers.append(
                Layer(f"{fit.key}_contrastive", (len(dataset.obs_names), n_vars), design.rows, places[genes])
            )
            contrasters.append(Contraster(estimate.model, normaliser, genes, design))
            subsets.append(design_subset(design))
    size = sum(layer.stored_size for layer in update.layers)
    if dataset.path and dataset.path.is_file() and size > max(_LARGE_LAYER_BYTES, 2 * dataset.path.stat().st_size):
        log.info(
            "The contrastive layer will take %s, %.0f times the input. To go without it, give "
            "--contrastive-genes 0 or --results-only.",
            gigabytes(size),
            size / dataset.path.stat().st_size,
        )
    update.layer_blocks = lambda: apply_by_group(runner, matrix, subsets, contrasters, "Writing the layer")
