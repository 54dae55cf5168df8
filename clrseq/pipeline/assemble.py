"""From estimates to the records and elements that a fit stores."""

from __future__ import annotations

import platform
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import __version__
from ..arrays import Array, mean_by
from ..feedback import log
from ..io.dataset import Dataset
from ..io.update import Layer, Update, portable
from ..options import FitOptions
from ..passes.by_group import apply_by_group
from ..passes.runner import Runner
from ..preprocess.gene_names import GeneNames
from ..record.record import FORMAT_VERSION, Fit, by_response, model_fields, numbered
from ..record.slots import cell_slots, gene_slots
from ..resources import available_memory, gigabytes, require_memory
from .contrastive import Contraster, design_subset
from .estimate import Estimate
from .prepare import Prepared
from .row_scores import RowScores, score_rows

LAYER_BYTES = 2e9
_BYTES_PER_LAYER_VALUE = 8
_MOST_HELDOUT_ROWS = 20_000


def _reason_table(counts: dict[str, int]) -> pd.DataFrame:
    return pd.DataFrame(
        {"reason": pd.Series(list(counts), dtype=object), "count": np.array(list(counts.values()), int)}
    )


def _heldout_table(estimate: Estimate, scores: RowScores, options: FitOptions) -> pd.DataFrame:
    """Observed and held-out predicted values by unit; a random selection when there are very many."""
    cohort = estimate.plan.cohort
    if cohort.case_sample is None:
        rows = np.flatnonzero(cohort.is_case)
        if len(rows) > _MOST_HELDOUT_ROWS:
            rows = np.sort(np.random.default_rng(options.seed).choice(rows, _MOST_HELDOUT_ROWS, replace=False))
        names, observed, predicted = cohort.names[rows], cohort.responses[rows], scores.heldout[rows]
    else:
        names = np.array(cohort.units.names, dtype=object)[cohort.rows_by_unit(cases=True) > 0]
        predicted = mean_by(cohort.case_sample, len(names), scores.heldout)
        observed = cohort.sample_study(predicted, estimate.fold).responses
    tables = [
        pd.DataFrame(
            {
                "name": names.astype(str),
                "observed": observed[:, i],
                "predicted": predicted[:, i],
                "response": name,
            }
        )
        for i, name in enumerate(options.response)
    ]
    return pd.concat(tables).dropna()


def _design_fields(prepared: Prepared, estimate: Estimate) -> dict[str, Any]:
    plan, cohort = estimate.plan, estimate.plan.cohort
    cells = np.ones(len(cohort.rows), int) if prepared.n_cells is None else prepared.n_cells[cohort.rows]
    fields: dict[str, Any] = {
        "response_by_sample": cohort.case_sample is not None,
        "sample_names": list(cohort.samples.names) if cohort.samples else [],
        "left_out": _reason_table(prepared.roster.left_out_of(plan.group)),
        "genes_dropped": _reason_table(plan.genes_dropped),
    }
    for role, rows in (("case", cohort.is_case), ("control", ~cohort.is_case)):
        fields[f"{role}s"], fields[f"{role}_cells"] = int(rows.sum()), int(cells[rows].sum())
        fields[f"{role}_samples"] = cohort.n_units(cases=role == "case")
    return fields


def _header(dataset: Dataset, options: FitOptions) -> dict[str, Any]:
    source = Path(dataset.name).name if dataset.path else None
    versions = {
        "python": platform.python_version(),
        **{name: version(name) for name in ("anndata", "numpy", "scipy")},
    }
    return {
        "format_version": FORMAT_VERSION,
        "clrseq_version": __version__,
        "versions": versions,
        "params": asdict(options),
        "source": source,
    }


def _record(prepared: Prepared, estimate: Estimate, scores: RowScores, options: FitOptions) -> dict[str, Any]:
    plan, solution = estimate.plan, estimate.solution
    every_gene = pd.DataFrame({"gene": prepared.genes.names, "gene_id": prepared.genes.ids})
    names = prepared.genes.names[plan.genes]
    tables = zip(options.response, estimate.scores, strict=True)
    return {
        **model_fields(estimate.model),
        "group": prepared.roster.groups.names[plan.group] if options.split_by else None,
        "log_likelihood": solution.log_likelihood,
        "converged": solution.converged,
        "steps": solution.steps,
        "at_floor": estimate.at_floor,
        "heldout_r2": by_response(estimate.heldout.r_squared),
        "heldout_folds": len(estimate.heldout.models),
        "heldout": _heldout_table(estimate, scores, options),
        "genes": every_gene.iloc[plan.genes],
        "scores": pd.concat([pd.DataFrame({"gene": names, **table, "response": name}) for name, table in tables]),
        "preprocessing": {
            "scale": prepared.scale,
            "hvg_flavor": prepared.flavor if "less variable" in plan.genes_dropped else "none",
            "target_sum": plan.target_sum,
            "density": plan.density,
            "case_mean": estimate.case_mean,
            "depth": None if plan.depth_share is None else every_gene.assign(share=plan.depth_share),
        },
        "covariates": numbered([asdict(encoding) for encoding in plan.encodings]),
        "response_levels": numbered(prepared.roster.response_levels),
        "design": _design_fields(prepared, estimate),
        "warnings": plan.warnings,
        "cv": estimate.cv,
    }


def _sample_fields(prepared: Prepared, estimate: Estimate, scores: RowScores) -> dict[str, Any]:
    """A pseudobulk fit's rows are not the file's, so all that it has by row stays in uns."""
    plan, cohort, shared = estimate.plan, estimate.plan.cohort, estimate.model.parameters.S.shape[1]
    assert prepared.n_cells is not None
    contraster = Contraster(estimate.model, plan.normaliser, np.arange(len(plan.genes)), cohort)
    sums = prepared.matrix.read(0, prepared.matrix.shape[0])[cohort.rows]
    expression, contrastive = contraster.both(sums, cohort.is_case, cohort.covariates)
    return {
        "obs": pd.DataFrame({"sample": cohort.names, "case": cohort.is_case, "n_cells": prepared.n_cells[cohort.rows]}),
        "design": cohort.packed(),
        "expression": expression,
        "contrastive": contrastive,
        "scores": scores.latent[:, shared:],
        "shared_scores": scores.latent[:, :shared],
        "predicted": by_response(scores.predicted),
    }


def _layer_gene_count(dataset: Dataset, estimates: list[Estimate], options: FitOptions) -> int:
    most = max(len(estimate.plan.genes) for estimate in estimates)
    per_gene = _BYTES_PER_LAYER_VALUE * sum(len(estimate.plan.cohort.rows) for estimate in estimates)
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


def _var_places(dataset: Dataset, prepared: Prepared, options: FitOptions) -> tuple[int, Array]:
    """The length of var, and where each of the matrix's genes is in it: -1 for one that only raw has."""
    if not options.use_raw:
        return len(prepared.genes.ids), np.arange(len(prepared.genes.ids))
    own = GeneNames.of(dataset.var(), None).ids
    return len(own), pd.Index(own, dtype=object).get_indexer(pd.Index(prepared.genes.ids, dtype=object))


def assemble(
    runner: Runner,
    dataset: Dataset,
    prepared: Prepared,
    estimates: list[Estimate],
    keys: list[str],
    options: FitOptions,
) -> tuple[list[Fit], Update]:
    """`keys` has one for each group, fitted or not."""
    n_obs, (n_vars, var_places) = len(dataset.obs_names), _var_places(dataset, prepared, options)
    layer_genes = 0 if options.pseudobulk else _layer_gene_count(dataset, estimates, options)
    update, fits, contrasters, subsets = Update(), [], [], []
    for estimate, scores in zip(estimates, score_rows(runner, prepared.matrix, estimates), strict=True):
        plan, cohort = estimate.plan, estimate.plan.cohort
        record = _header(dataset, options) | _record(prepared, estimate, scores, options)
        if options.pseudobulk:
            record["samples"] = _sample_fields(prepared, estimate, scores)
        fit, places = Fit(keys[plan.group], portable(record)), var_places[plan.genes]
        if outside := int((places < 0).sum()):
            log.info("%s%d fitted genes are in raw but not in var. rank-genes has them all.", fit.prefix, outside)
        slots = gene_slots(fit, n_vars, places)
        if not options.pseudobulk:
            slots |= cell_slots(fit, n_obs, cohort.rows, cohort.packed(), scores.latent, scores.predicted)
        update.add |= slots | {f"uns/{fit.key}": fit.record}
        fits.append(fit)

        order = np.argsort(-np.abs(estimate.model.parameters.loadings()).max(axis=1), kind="stable")
        if len(genes := order[places[order] >= 0][:layer_genes]):
            genes = genes[np.argsort(places[genes])]
            update.layers.append(Layer(f"{fit.key}_contrastive", (n_obs, n_vars), cohort.rows, places[genes]))
            contrasters.append(Contraster(estimate.model, plan.normaliser, genes, cohort))
            subsets.append(design_subset(cohort))
    update.layer_blocks = lambda: apply_by_group(runner, prepared.matrix, subsets, contrasters, "Writing the layer")

    top = f"uns/{options.key_added}"
    if options.split_by:
        reasons = [prepared.skipped.get(group, "") for group in range(len(keys))]
        groups = pd.DataFrame({"group": prepared.roster.groups.names, "key": keys, "reason": reasons})
        update.add[top] = _header(dataset, options) | {"groups": groups}
    update.add[top]["slots"] = [*update.add, *(f"layers/{layer.name}" for layer in update.layers)]
    return fits, update
