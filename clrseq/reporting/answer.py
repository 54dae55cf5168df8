"""What the report opens with: whether there is a signal, where it lies, and the top genes."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.options.choices import Score
from ..linear_model.fdr import FDR
from ..messages.caveats import loading_doubt
from ..messages.verdict import closing_remarks, gene_list_warning
from ..results.grades import signal_grade
from ..results.rankings import findings_by_origin, ranked, signed
from ..results.record import Record

_TOP = 8  # in each direction
_AMONG = 60


def accuracies(fit: Record, response: int) -> dict[str, float]:
    """Held-out R² by the kind of variation used. A model that the fit lacks has NaN."""
    accuracy, has_shared = fit.accuracy(response), fit.params.alpha and fit.setting.dims.shared
    return {
        "total": accuracy.heldout_r2_total,
        "shared": accuracy.heldout_r2_shared if has_shared else np.nan,
        "specific": fit.heldout_r2[response],
    }


def answer(fit: Record, response: int, by: Score) -> dict[str, Any]:
    verdict, *remarks = closing_remarks(fit, response)
    if not fit.has("effect"):
        remarks += filter(None, [gene_list_warning(fit, response)])
    table = ranked(fit, response, by)
    top = table.assign(value=signed(table, by), origin=table.get("origin", "")).dropna(subset="value")
    top = top.head(_AMONG).groupby(top["value"] > 0).head(_TOP)
    doubt = loading_doubt(fit, response) if by == "loading" else None
    differing = table["interaction_padj"].dropna() < FDR if "interaction_padj" in table else []
    return {
        "grade": signal_grade(fit, response),
        "verdict": verdict.text,
        "remarks": [remark.text for remark in remarks] + ([doubt] if doubt else []),
        "accuracies": {kind: r2 for kind, r2 in accuracies(fit, response).items() if not np.isnan(r2)},
        "origins": findings_by_origin(fit, response) if fit.has("effect") else {},
        "interactions": int(np.sum(differing)) if len(differing) else None,
        "top": top[["gene", "origin", "value"]].to_dict("records"),
    }
