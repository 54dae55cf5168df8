"""Plain sentences on whether a fit found a signal that predicts held-out cases."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..contrastive.dimensions import Dims
from ..contrastive.predictors.accuracy import Accuracy
from ..core.notices import counted
from ..results.grades import WEAK_R2, grade, is_depth_alone, permutation_p, signal_grade, total_grade
from ..results.record import Record
from .findings import gene_remarks, gene_verdict
from .remarks import Remark

_FEW_CASES = 40
# Of the total model's R²: when the shared model has this much, most of the signal is shared.
_MOSTLY = 2 / 3
# An R² that is this much higher counts as much better.
_MUCH_BETTER = 0.15


def unit_noun(fit: Record) -> str:
    """What was held out."""
    return "sample" if fit.design.response_by_sample else "case"


def _figures(fit: Record, response: int) -> str:
    measure = f"R² = {fit.heldout_r2[response]:z.2f}"
    if fit.survival:
        measure = f"concordance {fit.accuracy(response).concordance_clr:.2f}"
    elif fit.accuracy(response).beyond_depth_clr < WEAK_R2 <= fit.heldout_r2[response]:
        measure += f", or {fit.accuracy(response).beyond_depth_clr:z.2f} beyond depth"
    text = f"{measure}, {fit.heldout_folds} folds"
    return text if np.isnan(p := permutation_p(fit, response)) else f"{text}; permutation p = {p:.2g}"


def model_verdict(fit: Record, response: int) -> Remark:
    """On the paper's model alone."""
    name, units, figures = fit.responses[response], f"held-out {unit_noun(fit)}s", _figures(fit, response)
    texts = {
        "predicts": f"The model predicts {name} in {units} from case-specific variation ({figures}).",
        "weak": f"The evidence that the model predicts {name} in {units} is weak ({figures}).",
        "none": f"The model does not predict {name} in {units} ({figures}).",
        "unknown": f"Whether the model predicts {name} could not be tested: too few samples to hold any out.",
    }
    return Remark(texts[grade(fit, response)], grade(fit, response) != "predicts")


def _other_measures(accuracy: Accuracy, has_covariates: bool) -> str:
    """Unlike R², these count what the covariates predict."""
    aided = " together with the covariates" * has_covariates
    if accuracy.link.family == "binomial":
        return f", AUC = {accuracy.auc:.2f}{aided}"
    if accuracy.link.family == "poisson":
        return f" for the logged counts, {accuracy.deviance_explained:.0%} of the deviance{aided}"
    return ""


def _survival_verdict(fit: Record) -> Remark:
    accuracy, found = fit.accuracy(0), signal_grade(fit, 0)
    how = {"predicts": "predict", "weak": "only weakly predict"}.get(found, "do not predict")
    beyond = ", beyond the covariates" if fit.covariates else ""
    return Remark(
        f"The genes {how} risk in held-out {unit_noun(fit)}s{beyond}: the concordance is "
        f"{accuracy.concordance_total:.2f} (standard error {accuracy.concordance_se:.2f}), where chance gives 0.5. "
        f"With case-specific variation alone, it is {accuracy.concordance_clr:.2f}.",
        found != "predicts",
    )


def signal_verdict(fit: Record, response: int) -> Remark:
    accuracy, model, name = fit.accuracy(response), model_verdict(fit, response), fit.responses[response]
    total = accuracy.heldout_r2_total
    if np.isnan(total):
        return model
    if fit.survival:
        return _survival_verdict(fit)
    if is_depth_alone(fit, response):
        return Remark(
            f"No signal is claimed for {name}: the held-out R² of {max(total, fit.heldout_r2[response]):.2f} comes "
            f"from depth, which follows it. Beyond depth, R² = {accuracy.beyond_depth_total:z.2f}.",
            True,
        )
    figures = f"R² = {total:z.2f}{_other_measures(accuracy, bool(fit.covariates))}"
    if accuracy.beyond_depth_total < total - _MUCH_BETTER / 3:
        figures += f", or {accuracy.beyond_depth_total:z.2f} beyond depth"
    if total_grade(fit, response) != "predicts":
        other = f"A model of all variation finds {'no' if total <= 0 else 'only a weak'} signal"
        if total <= 0 and grade(fit, response) == "none":
            other = "Nor does a model of all variation"
        return Remark(f"{model.text} {other} ({figures}).", model.is_warning)
    opening = f"{model.text} With all variation, {figures}."
    if model.is_warning:
        lacks = "does so only weakly" if grade(fit, response) == "weak" else "does not"
        opening = (
            f"There is a signal: all variation together predicts {name} in held-out {unit_noun(fit)}s ({figures}), "
            f"although case-specific variation alone {lacks} ({_figures(fit, response)})."
        )
    return Remark(opening)


def _better_models(fit: Record, response: int) -> Iterator[Remark]:
    accuracy, own = fit.accuracy(response), fit.heldout_r2[response]
    total = accuracy.heldout_r2_total
    if fit.cv is not None:
        chosen, nested = Dims(fit.cv.shared_dims, fit.cv.dims), fit.cv.nested_r2[response]
        if chosen != fit.setting.dims and nested > max(own + _MUCH_BETTER / 2, WEAK_R2):
            flags = f"--dims {chosen.specific} --shared-dims {chosen.shared}"
            yield Remark(f"Other dimensions do much better (R² = {nested:.2f}, against {own:.2f}). Refit with {flags}.")
    if fit.survival or is_depth_alone(fit, response) or not total >= max(own + _MUCH_BETTER, WEAK_R2):
        return
    if fit.params.alpha and accuracy.heldout_r2_shared >= _MOSTLY * total:
        yield Remark(
            f"The controls are a poor background for predicting {fit.responses[response]}: the same genes vary in "
            "them, so the case-specific model loses much of the signal. Go by score, and predict with "
            "--model total."
        )
    elif accuracy.link.family == "poisson":  # the two R² are on different scales
        yield Remark("The case-specific model is linear in the counts themselves, so predict with --model total.")
    elif fit.cv is None and total >= max(own, 0) + max(accuracy.heldout_r2_shared, 0) + _MUCH_BETTER:
        yield Remark(
            f"Much of the signal is in neither the shared nor the {fit.setting.dims.specific} case-specific "
            "dimensions, so others may do much better. `clrseq cv` or --dims auto will tell."
        )


def size_cautions(fit: Record) -> list[Remark]:
    design, remarks = fit.design, []
    if design.case_samples < _FEW_CASES:
        noun = "case" if design.unit == "rows" else "case sample"
        advice = "" if fit.test else " `clrseq test` shows which genes stay on top."
        text = f"With {counted(design.case_samples, noun)}, R² is rough and the order of genes is unstable.{advice}"
        remarks.append(Remark(text, True))
    return remarks


def closing_remarks(fit: Record, response: int) -> list[Remark]:
    return [signal_verdict(fit, response), *_better_models(fit, response), *gene_remarks(fit, response)]


def gene_list_warning(fit: Record, response: int) -> Remark | None:
    """Whether the gene list may be noise. A fit without gene tests has only its model to go by."""
    if fit.has("effect"):
        remark = gene_verdict(fit, response)
        return remark if remark.is_warning else None
    if grade(fit, response) == "none":
        return Remark(f"{model_verdict(fit, response).text} The gene ranking may be noise.", True)
    return None
