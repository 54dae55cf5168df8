"""What the columns of the report's gene table mean, in this fit."""

from collections.abc import Sequence

from ..results.columns import COLUMNS
from ..results.record import Record

_FOR_SURVIVAL = {
    "effect": "The log of the hazard ratio. It is positive if more of the gene goes with a higher risk.",
    "effect_pval": "The p-value of the total test, which asks whether the hazard ratio is 1.",
    "specific_effect": "The gene's slope on the martingale residual, in the adjusted test.",
    "marginal": "Its plain correlation with the martingale residual.",
    "association": "That correlation, once the model's shared variation is removed.",
}
_FOR_OUTDATED = {
    "origin": "Specific if the gene passes both the total and the adjusted test, shared if the adjustment removes most "
    "of its effect, and unclear if it passes either test otherwise. Current fits define it by the shared fraction.",
}


def column_meanings(fit: Record, names: Sequence[str]) -> dict[str, str]:
    meanings = {name: column.meaning for name, column in COLUMNS.items()}
    if fit.survival:
        meanings |= _FOR_SURVIVAL
    if fit.is_outdated:
        meanings |= _FOR_OUTDATED
    if fit.test:
        meanings["loading_lower"] = f"The lower end of the loading's {100 * fit.test.level:g}% bootstrap interval."
        meanings["loading_upper"] = "Its upper end."
        for by in ("score", "loading", "association"):
            among = f"the top {fit.test.top} by {by}"
            meanings[f"{by}_top_frequency"] = f"The share of resamples in which the gene is in {among}."
    if fit.posterior:
        meanings["credible_lower"] = f"The lower end of the loading's {100 * fit.posterior.level:g}% credible interval."
        meanings["credible_upper"] = "Its upper end."
    return {name: text for name, text in meanings.items() if name in names}
