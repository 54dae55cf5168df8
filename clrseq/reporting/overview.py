"""The groups of a --split-by fit, side by side."""

from __future__ import annotations

from typing import Any

from ..analyses.views.groups import LEADING, Comparison, shares_of
from ..core.options.choices import Score
from ..linear_model.fdr import FDR
from ..pl.by_group import draw_composition
from ..pl.words import subject
from ..results.fit_set import FitSet
from .charts import attempt
from .figures import embedded
from .group_charts import agreement_chart, signal_chart
from .tables import table

_MOST_GENES = 200
_SHARES_DRAWN = 4


def _composition(fits: FitSet, response: int) -> dict[str, Any] | None:
    if not (fits.joint and fits.joint.composition):
        return None
    tests = shares_of(fits, response).tests
    found = tests[tests["padj"] < FDR]
    shown = tests[["group", "pval", "padj"]].copy()
    shown.insert(1, "mean_%_of_a_case's_cells", 100 * tests["share"])
    shown.insert(2, "change_in_%_for_each_unit", 100 * tests["effect"])
    return {
        "rising": list(found["group"][found["effect"] > 0]),
        "falling": list(found["group"][found["effect"] <= 0]),
        "is_tested": tests["padj"].notna().any(),
        "figures": [embedded("composition", lambda: draw_composition(fits, response, _SHARES_DRAWN))],
        "table": table(shown),
    }


def overview(fits: FitSet, response: int, by: Score) -> dict[str, Any]:
    comparison, has_tests = Comparison(fits, response, by), fits[0].has("effect")
    return {
        "name": subject(fits[0], response),
        "signal": [attempt(signal_chart, comparison)],
        "agreement": [attempt(agreement_chart, comparison)] if has_tests else [],
        "common": table(comparison.common_genes(), _MOST_GENES) if has_tests else None,
        "leading": LEADING,
        "composition": _composition(fits, response),
    }
