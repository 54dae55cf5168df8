"""What a fit used and dropped, as labelled lines."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from ..core.notices import counted
from ..linear_model.fdr import FDR
from ..results.rankings import count_findings, top_genes
from ..results.record import Record
from ..study.preprocess.scale import SCALE_NAMES


def row_noun(fit: Record) -> str:
    """What a row of the input is."""
    if fit.params.pseudobulk:
        return "cell"
    return {True: "sample", False: "cell", None: "row"}[fit.preprocessing.rows_are_samples]


def _reasons(table: pd.DataFrame) -> str:
    return "; ".join(f"{count:,} {reason}" for reason, count in zip(table["reason"], table["count"], strict=True))


def _size(fit: Record, rows: int, cells: int, samples: int, labels: Sequence[str]) -> str:
    noun, text = row_noun(fit), counted(rows, row_noun(fit))
    if fit.params.pseudobulk:
        text = f"{counted(rows, 'sample')} from {counted(cells, 'cell')}"
    elif samples != rows:
        text += (
            f" in {counted(samples, 'sample')}"
            if noun == "cell"
            else f" from {samples:,} values of {fit.params.sample}"
        )
    return f"{text} ({fit.params.groupby}: {', '.join(labels) or 'none'})"


def unit_text(fit: Record) -> str:
    sample = f"each {fit.params.sample}"
    if fit.gene_tests.has_own_slopes:
        return f"{sample}, by its own slope and by its mean"
    return {
        "rows": f"each {row_noun(fit)}",
        "samples": sample,
        "between_samples": f"{sample}, by its mean (the response varies mostly between them)",
        "within_samples": f"{sample}, by its own slope (the response varies mostly within them)",
    }["rows" if fit.design.unit == "within_samples" and fit.design.case_samples == 1 else fit.design.unit]


def values_text(fit: Record) -> str:
    steps = fit.preprocessing
    if steps.scale == "asis":
        return SCALE_NAMES[steps.scale]
    if not steps.target_sum:
        return f"{SCALE_NAMES[steps.scale]}, used as they are"
    how = "by TMM size factors" if steps.size_factors == "tmm" else "to the median total"
    return f"{SCALE_NAMES[steps.scale]}, normalised {how} and logged"


def description(fit: Record) -> dict[str, str]:
    params, design = fit.params, fit.design
    lines = {
        "Cases": _size(fit, design.cases, design.case_cells, design.case_samples, params.foreground),
        "Controls": _size(fit, design.controls, design.control_cells, design.control_samples, params.background),
    }
    if len(design.left_out):
        lines[f"{row_noun(fit).capitalize()}s left out"] = _reasons(design.left_out)
    if fit.has("effect"):
        lines["Unit of replication"] = unit_text(fit)
    for name, levels in zip(fit.responses, fit.response_levels, strict=True):
        if levels:
            lines[f"Order of {name}"] = ", ".join(f"{level} = {value}" for value, level in enumerate(levels))
    if fit.covariates:
        lines["Covariates"] = ", ".join(encoding.describe() for encoding in fit.covariates)
    if fit.survival:
        events, labels = fit.survival.cases["event"], ", ".join(fit.survival.event_labels)
        lines["Events"] = f"{events.sum():,} ({params.event}: {labels} is the event); {(~events).sum():,} censored"
    lines["Values"] = values_text(fit)
    if fit.preprocessing.has_gaps:
        zeros = "; zeros are read as not measured, unless you give --zeros measured"
        lines["Missing values"] = (
            f"{fit.preprocessing.missing_share:.1%}, and each gene is tested on its observed values"
            + (zeros if fit.preprocessing.zeros_are_missing else "")
        )
    if fit.has("effect"):
        lines["Genes tested"] = f"{len(fit.gene_tests.table) // len(fit.responses):,}"
    lines["Genes in the model"] = f"{len(fit.genes):,}"
    if len(design.genes_dropped):
        lines["Genes in the model"] += f" (not in it: {_reasons(design.genes_dropped)})"
    dims, chosen = fit.setting.dims, " (by cross-validation)" if params.dims == "auto" else ""
    ending = f"converged in {fit.steps:,} steps" if fit.converged else "not converged"
    lines["Model"] = f"{dims.shared} shared and {dims.specific} case-specific dimensions{chosen}, {ending}"
    return lines


def summary_text(fit: Record) -> str:
    lines = description(fit)
    for index, name in enumerate(fit.responses):
        which = f" ({name})" if len(fit.responses) > 1 else ""
        for by in ("score", "loading"):
            lines[f"Top by {by}{which}"] = ", ".join(top_genes(fit, index, by, 6))
        if fit.gene_tests.shared_dims:
            lines[f"Adjusted test{which}"] = f"{counted(count_findings(fit, index, 'padj'), 'gene')} at padj < 0.05"
        if fit.params.control_response:
            count = (fit.gene_table(index)["interaction_padj"] < FDR).sum()
            lines[f"Slope differs in controls{which}"] = f"{counted(count, 'gene')} at interaction_padj < 0.05"
    if fit.has("case_control_padj") and fit.design.controls:
        count = count_findings(fit, 0, "case_control_padj")
        lines["Cases against controls"] = f"{counted(count, 'gene')} at case_control_padj < 0.05"
    width = max(map(len, lines))
    heading = "" if fit.group is None else f"\n{fit.group} (key {fit.key})\n"
    return heading + "\n".join(f"  {label:<{width}}  {text}" for label, text in lines.items())
