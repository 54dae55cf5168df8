"""A fit's metrics as a table."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..linear_model.fdr import FDR
from ..results.fit_set import FitSet
from ..results.grades import grade, permutation_p
from ..results.rankings import origin_counts, top_genes
from ..results.record import Record

_COUNTS = ["cases", "controls", "case_samples", "control_samples"]
_SIZES = ["genes", "dims", "shared_dims", "significant_genes"]
_MEASURES = ["heldout_r2_total", "heldout_r2_shared", "heldout_auc", "heldout_brier", "heldout_deviance_explained"]
_FOUND = ["tested_genes", "effect_genes", "specific_genes", "shared_genes", "unclear_genes"]
_COLUMNS = ["group", "key", "response", "status", "verdict", "heldout_r2", "permutation_pval", *_COUNTS, *_SIZES]
_COLUMNS += ["converged", "log_likelihood", "top_by_association", "reason", *_MEASURES, "unit", *_FOUND, "top_by_score"]
_LATER_COUNTS = ["case_control_genes", "curve_genes", "bend_genes", "events"]
_COLUMNS += ["shared_fraction", "shared_lower", "shared_upper", "heldout_r2_beyond_depth", "heldout_concordance"]
_COLUMNS += ["detectable_effect", *_LATER_COUNTS]


def _row(fit: Record, response: int) -> dict[str, object]:
    table, accuracy = fit.gene_table(response), fit.accuracy(response)
    row = {
        "group": fit.group or "",
        "key": fit.key,
        "response": fit.responses[response],
        "status": "fitted",
        "verdict": grade(fit, response),
        "heldout_r2": fit.heldout_r2[response],
        "permutation_pval": permutation_p(fit, response),
        **{name: getattr(fit.design, name) for name in _COUNTS},
        "genes": len(fit.genes),
        "dims": fit.setting.dims.specific,
        "shared_dims": fit.setting.dims.shared,
        "significant_genes": np.sum(table["padj"] < FDR),
        "converged": fit.converged,
        "log_likelihood": fit.log_likelihood,
        "top_by_association": " ".join(top_genes(fit, response, "association", 5)),
        "reason": "",
        "heldout_r2_total": accuracy.heldout_r2_total,
        "heldout_r2_shared": accuracy.heldout_r2_shared,
        "heldout_auc": accuracy.auc,
        "heldout_brier": accuracy.brier,
        "heldout_deviance_explained": accuracy.deviance_explained,
        "unit": fit.design.unit,
    }
    if not fit.has("effect"):
        return row
    row |= {
        "tested_genes": len(table),
        "effect_genes": np.sum(table["effect_padj"] < FDR),
        **{f"{name}_genes": count for name, count in origin_counts(fit, response).items()},
        "top_by_score": " ".join(top_genes(fit, response, "score", 5)),
        "heldout_r2_beyond_depth": accuracy.beyond_depth_total,
        "heldout_concordance": accuracy.concordance_total,
        "events": fit.survival.cases["event"].sum() if fit.survival else None,
    }
    for test in ("case_control", "curve", "bend"):
        if fit.has(f"{test}_padj"):
            row[f"{test}_genes"] = np.sum(table[f"{test}_padj"] < FDR)
    evidence = fit.evidence(response)
    if evidence:
        row["detectable_effect"] = evidence.detectable_effect
    if evidence and evidence.sharing:
        sharing = evidence.sharing
        row |= {"shared_fraction": sharing.fraction, "shared_lower": sharing.lower, "shared_upper": sharing.upper}
    return row


def metrics(fits: FitSet) -> pd.DataFrame:
    rows = [_row(fit, index) for fit in fits for index in range(len(fit.responses))]
    rows += [{"group": name, "status": "skipped", "reason": why} for name, why in fits.skipped.items()]
    table = pd.DataFrame(rows, columns=_COLUMNS).astype(
        dict.fromkeys([*_COUNTS, *_SIZES, *_FOUND, *_LATER_COUNTS], "Int64")
    )
    return table.sort_values("group", kind="stable", ignore_index=True)
