from __future__ import annotations

import numpy as np
import pandas as pd

from ..io.dataset import Data, open_dataset
from ..present.verdict import grade, permutation_p, top_genes
from ..record.record import Fit, load_fits, skipped_groups

_COUNTS = ["cases", "controls", "case_samples", "control_samples"]
_WHOLE = [*_COUNTS, "genes", "dims", "shared_dims", "significant_genes"]
_COLUMNS = ["group", "key", "response", "status", "verdict", "heldout_r2", "permutation_pval", *_WHOLE]
_COLUMNS += ["converged", "log_likelihood", "top_by_association", "reason"]


def _row(fit: Fit, response: int) -> dict[str, object]:
    scores = fit.scores(response)
    return {
        "group": fit.group or "",
        "key": fit.key,
        "response": fit.responses[response],
        "status": "fitted",
        "verdict": grade(fit, response),
        "heldout_r2": fit.heldout_r2[response],
        "permutation_pval": permutation_p(fit, response),
        **{name: fit.record["design"][name] for name in _COUNTS},
        "genes": len(scores),
        "dims": fit.setting.dims.specific,
        "shared_dims": fit.setting.dims.shared,
        "significant_genes": np.sum(scores["padj"] < 0.05),
        "converged": bool(fit.record["converged"]),
        "log_likelihood": fit.record["log_likelihood"],
        "top_by_association": " ".join(top_genes(scores, "association", 5)),
        "reason": "",
    }


def summary(data: Data, *, group: str | None = None, key: str = "clr") -> pd.DataFrame:
    """A fit's metrics: a row for each group and response, and one for each skipped group with its reason.

    `verdict` is `predicts`, `weak`, `none` or `unknown`.
    """
    dataset = open_dataset(data)
    skipped = {name: why for name, why in skipped_groups(dataset, key).items() if group in (None, name)}
    fits = [] if group in skipped else load_fits(dataset, key, group)
    rows = [_row(fit, index) for fit in fits for index in range(len(fit.responses))]
    rows += [{"group": name, "status": "skipped", "reason": why} for name, why in skipped.items()]
    table = pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(_WHOLE, "Int64"))
    return table.sort_values("group", kind="stable", ignore_index=True)
