"""What the report opens with: whether there is a signal, where it lies, and the top genes."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..analyses.views.curves import curves_of
from ..analyses.views.gene_table import accuracies, adjusted_only, findings_by_shape, top_by_kind
from ..core.options.choices import Score
from ..messages.caveats import loading_doubt
from ..messages.findings import gene_remarks
from ..messages.verdict import closing_remarks, gene_list_warning
from ..results.grades import signal_grade
from ..results.rankings import count_findings, findings_by_origin
from ..results.record import Record


def _counts(fit: Record, response: int) -> dict[str, Any]:
    has_origins = fit.design.controls and fit.params.alpha
    has_curves = curves_of(fit, response) is not None
    has_interactions = fit.has("interaction_padj") and fit.gene_table(response)["interaction_padj"].notna().any()
    return {
        "findings": count_findings(fit, response),
        "origins": findings_by_origin(fit, response) if has_origins else {},
        "shapes": findings_by_shape(fit, response) if has_curves else {},
        "curves": count_findings(fit, response, "curve_padj") if has_curves else None,
        "over_groups": count_findings(fit, response, "global_padj") if fit.has("global_padj") else None,
        "adjusted_only": adjusted_only(fit, response) if fit.gene_tests.shared_dims else 0,
        "interactions": count_findings(fit, response, "interaction_padj") if has_interactions else None,
    }


def _chips(genes: pd.DataFrame, by: Score) -> list[dict[str, str]]:
    """Each gene, with the origin or the shape that colours its dot."""
    marks = genes.get("shape" if by == "curve" else "origin", [""] * len(genes))
    return [{"gene": gene, "mark": mark} for gene, mark in zip(genes["gene"], marks, strict=True)]


def answer(fit: Record, response: int, by: Score, table: pd.DataFrame) -> dict[str, Any]:
    """`table` has the genes in order."""
    sentences = closing_remarks(fit, response)
    if fit.has("effect") and count_findings(fit, response):  # the findings lead, and the predictions follow
        on_genes = gene_remarks(fit, response)
        sentences = on_genes + [each for each in sentences if each not in on_genes]
    verdict, *remarks = sentences
    if not fit.has("effect"):
        remarks += filter(None, [gene_list_warning(fit, response)])
    doubt = loading_doubt(fit, response) if by == "loading" else None
    return {
        "grade": signal_grade(fit, response),
        "verdict": verdict.text,
        "remarks": [remark.text for remark in remarks] + ([doubt] if doubt else []),
        "accuracies": accuracies(fit, response),
        "counts": _counts(fit, response) if fit.has("effect") else None,
        "top": {kind: _chips(genes, by) for kind, genes in top_by_kind(table, by).items()},
        "best": list(table["gene"][:3]),
    }
