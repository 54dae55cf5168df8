"""What `predict` says of a new cohort, and of how well its predictions did there."""

from __future__ import annotations

from collections.abc import Iterator

from ..analyses.predict.predicting import GroupPrediction, Prediction
from ..analyses.predict.request import PredictOptions
from ..analyses.predict.shifts import recentring_advice
from ..analyses.predict.validation import Validation, has_wrong_level
from ..core.errors import listing
from ..core.notices import counted, log
from ..results.grades import grade, total_grade
from ..results.record import Record
from ..study.design.survival import FEWEST_EVENTS
from .announcements import warn_of_predictor
from .caveats import mixing_caveat
from .remarks import Remark, say

NOTHING_TO_PLOT = (
    f"under three new cases have the response, or under {FEWEST_EVENTS} the event. Name its column with --response, "
    "or with --event."
)


def bounds(found: Validation, name: str) -> str:
    return f"{found[f'{name}_lower']:z.2f} to {found[f'{name}_upper']:z.2f}"


def _shift_warnings(group: GroupPrediction, recentred: bool) -> Iterator[str]:
    advice, offset = recentring_advice(recentred), group.offset
    if len(group.blank_rows):
        yield f"Left blank, as nothing like the fitted cases: {listing(group.blank_rows, 5)}."
    if offset:
        name = "risk" if group.fit.survival else group.fit.responses[offset.response]
        if offset.is_of_controls:
            yield (
                f"The new controls lie apart from the fit's, by {offset.size:+.2g} in predicted {name}. "
                f"A shift of that size makes the intervals meaningless. {advice}"
            )
        else:
            yield (
                f"The new cases' predicted {name} lies {offset.size:+.1f} standard deviations from the "
                f"fitted cases' mean. Unless they really differ so, the intervals are meaningless. {advice}"
            )
    if group.excess_distance:
        yield (
            f"The new rows lie {group.excess_distance:.1f} times as far from the fitted cases' mean as those cases do. "
            f"{advice}"
        )


def _added_by_genes(fit: Record, found: Validation) -> str:
    names = f"the covariates ({', '.join(each.name for each in fit.covariates)})"
    return f"The genes add to {names}" if found["genes_add"] else f"The genes are not shown to add to {names}"


def _response_remarks(fit: Record, found: Validation, column: str, options: PredictOptions) -> Iterator[Remark]:
    name, level = found["response"], f"{100 * options.level:g}%"
    figures = [f"r = {found['r']:z.2f}"]
    intervals = f"The {level} confidence interval of r is {bounds(found, 'r')}"
    if "other_variable" not in found:
        figures.append(f"R² = {found['r2']:z.2f}")
    if "auc" in found:
        figures.append(f"AUC = {found['auc']:.2f}")
        intervals += f", and that of the AUC {bounds(found, 'auc')}"
    if "other_variable" not in found:
        figures.append(f"and {found['coverage']:.0%} lie inside their {level} intervals")
    cases = counted(found["cases"], "case")
    yield Remark(f"Against the observed {column} of {cases}: {', '.join(figures)}. {intervals}.")
    if "other_variable" in found and "auc" in found:
        yield Remark(f"{column} is another variable than {name}, so only the order of the predictions is judged.")
    elif "other_variable" in found:
        yield Remark(
            f"R² and coverage are left out. They mean nothing unless {column} is on the scale of {name}, and its "
            f"values do not look so. If it is, name the column {name}.",
            True,
        )
    elif column != name:
        yield Remark(f"R² and coverage take {column} to be {name} under another name.")
    if has_wrong_level(found):
        advice = "" if options.recenter else " If the cohorts were measured differently, give --recenter controls."
        yield Remark(f"The predictions follow the order of {column} much better than its level.{advice}", True)
    if "genes_add" in found:
        labels = {"covariates_r": "r", "covariates_r2": "R²", "covariates_auc": "AUC"}
        alone = ", ".join(f"{label} = {found[key]:z.2f}" for key, label in labels.items() if key in found)
        yield Remark(
            f"{_added_by_genes(fit, found)}: their partial correlation with {column} is {found['partial_r']:z.2f} "
            f"({bounds(found, 'partial_r')}). The covariates alone give {alone}.",
            not found["genes_add"],
        )


def _survival_remarks(fit: Record, found: Validation, column: str, options: PredictOptions) -> Iterator[Remark]:
    yield Remark(
        f"Against the observed {column} of {counted(found['cases'], 'case')}, with "
        f"{counted(found['events'], 'event')}: the concordance is {found['concordance']:.2f} "
        f"({100 * options.level:g}% confidence interval {bounds(found, 'concordance')}), where chance gives 0.5."
    )
    ratio = f"{found['hazard_ratio']:.2f} ({bounds(found, 'hazard_ratio')})"
    if "genes_add" in found:
        text = f"beside those, the hazard ratio for each standard deviation of the genes' part is {ratio}."
        yield Remark(f"{_added_by_genes(fit, found)}: {text}", not found["genes_add"])
    else:
        yield Remark(f"The hazard ratio for each standard deviation of the prediction is {ratio}.")


def _poor_risk_warning(fit: Record, options: PredictOptions) -> Remark | None:
    accuracy = fit.accuracy(0)
    total_predicts = total_grade(fit, 0) == "predicts"
    if total_predicts if options.model == "total" else grade(fit, 0) == "predicts":
        return None
    own = accuracy.concordance_total if options.model == "total" else accuracy.concordance_clr
    text = f"In the fit's own held-out cases, this model predicted risk poorly or not at all (concordance {own:.2f})."
    if total_predicts:
        text += f" --model total does better ({accuracy.concordance_total:.2f})."
    return Remark(text, True)


def _announce_survival(prediction: Prediction, options: PredictOptions) -> None:
    fit = prediction.groups[0].fit
    if fit.survival:
        beyond = " It is what the genes add, and leaves out the covariates' own effects." if fit.covariates else ""
        log.info("The prediction is a risk, not a time: the higher it is, the sooner the event.%s", beyond)
    if prediction.event_labels:
        log.info("In %s, the event is %s.", options.event_column(fit), listing(prediction.event_labels))
    for group in prediction.groups:
        if prediction.event_labels is not None and not group.validations:
            text = f"The predictions are not compared with survival, which needs at least {FEWEST_EVENTS} events."
            say(group.fit, Remark(text, True))


def announce_prediction(prediction: Prediction, options: PredictOptions) -> None:
    _announce_survival(prediction, options)
    for group in prediction.groups:
        fit = group.fit
        for text in _shift_warnings(group, options.recenter is not None):
            say(fit, Remark(text, True))
        for found in group.validations:
            remarks = _survival_remarks if "concordance" in found else _response_remarks
            for remark in remarks(fit, found, prediction.table.attrs["observed_columns"][found["response"]], options):
                say(fit, remark)
        if fit.survival:
            mixing = mixing_caveat(fit) if options.posterior else None
            say(fit, Remark(mixing, True) if mixing else None)
            say(fit, _poor_risk_warning(fit, options))
        else:
            warn_of_predictor(fit, options.model, options.posterior)
    if prediction.fitted_cases:
        log.warning(
            "The new data has the names of %s of the fitted cases' rows. If they are the same, this comparison "
            "flatters the model, and `clrseq summary` has the honest, held-out figures.",
            f"{prediction.fitted_cases:,}",
        )
