"""What the plots and the report call a fit's quantities, so that the words fit the data."""

from __future__ import annotations

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..analyses.diagnostics.relations import DEPTH, DETECTED
from ..core.arrays import Array
from ..core.options.choices import Score
from ..messages.description import row_noun
from ..results.record import Record
from ..study.preprocess.row_kind import MOST_VISITS
from .canvas import short

SIGNATURE_LABEL = "Signature score (SD of cases)"
TEST_NAMES = {
    "effect_pval": "Total test",
    "pval": "Adjusted test",
    "interaction_pval": "Slope differs in controls",
    "curve_pval": "Curve test",
}
_MOST_NAMED_VALUES = 6


def order_label(by: Score) -> str:
    """What `signed` gives for this order."""
    return {"pval": "Adjusted z", "curve": "Curve z"}.get(by, by.capitalize())


def subject(fit: Record, response: int) -> str:
    """What the genes track."""
    return "risk" if fit.survival else fit.responses[response]


def response_label(fit: Record, response: int, most: int = 28) -> str:
    """For the stored response, which for survival is not the time."""
    return "Excess risk (martingale residual)" if fit.survival else short(fit.responses[response], most)


def effect_label(fit: Record, response: int, of_curves: bool = False) -> str:
    is_log2 = fit.gene_tests.is_log2
    if fit.survival:
        return f"Log hazard ratio per {'doubling' if is_log2 else 'unit'} of expression"
    along = "along" if of_curves else "per unit of"
    return f"{'log2 change' if is_log2 else 'Change'} {along} {short(fit.responses[response], 24)}"


def significance_label(of_curves: bool) -> str:
    return f"−log10 p of the {'curve' if of_curves else 'total'} test"


def expression_label(fit: Record) -> str:
    return "Expression (log2)" if fit.gene_tests.is_log2 else "Expression"


def tested_noun(fit: Record) -> str:
    """What a point is, in a plot of the tested values."""
    design = fit.design
    are_visits = design.cases <= MOST_VISITS * design.case_samples
    is_pooled = design.unit == "samples" or (design.unit == "between_samples" and not are_visits)
    return "sample" if is_pooled else row_noun(fit)


def measure_names(fit: Record) -> dict[str, str]:
    """For a sample's `depth` and `detected`. Only counts have a depth, and where there are gaps, values go missing."""
    steps = fit.preprocessing
    return {
        "depth": "depth" if steps.scale == "counts" else "total signal",
        "detected": "measured values" if steps.has_gaps else "detected genes",
    }


def fault_text(fit: Record, text: str) -> str:
    """Why a sample stands apart."""
    text = text.replace("low depth", f"low {measure_names(fit)['depth']}")
    return text.replace("few genes", "many gaps") if fit.preprocessing.has_gaps else text


def column_label(fit: Record, name: str) -> str:
    """For a column that a dimension follows."""
    measures = measure_names(fit)
    own = {DEPTH: f"({measures['depth']})", DETECTED: f"({measures['detected']})"}
    return "(risk)" if fit.survival and name in fit.responses else own.get(name, name)


def response_ticks(fit: Record, response: int, values: Array) -> tuple[list[float], list[str]]:
    """Places and texts for an axis of the response: its levels, its few values, or round numbers."""
    distinct, levels = np.unique(values[~np.isnan(values)]), fit.response_levels[response]
    if 0 < len(levels) <= _MOST_NAMED_VALUES:
        return list(map(float, range(len(levels)))), [short(level, 36 // len(levels)) for level in levels]
    if len(distinct) > _MOST_NAMED_VALUES or (distinct % 1).any() or np.ptp(distinct) > 2 * _MOST_NAMED_VALUES:
        locator = MaxNLocator(6, steps=[1, 2, 2.5, 5, 10], integer=not (distinct % 1).any())
        ticks = np.asarray(locator.tick_values(distinct[0], distinct[-1]))
        distinct = ticks[(ticks >= distinct[0]) & (ticks <= distinct[-1])]
    return distinct.tolist(), [f"{tick:zg}" for tick in distinct]
