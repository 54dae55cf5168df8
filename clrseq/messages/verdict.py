"""Plain sentences on whether a fit found a signal, where it lies, and how far its genes can be trusted."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..contrastive.dimensions import Dims
from ..contrastive.predictors.accuracy import Accuracy
from ..core.notices import counted, log
from ..linear_model.fdr import FDR
from ..results.grades import WEAK_R2, grade, permutation_p, signal_grade, total_grade
from ..results.rankings import origin_counts
from ..results.record import Record

_FEW_CASES = 40
_FEW_CONTROLS = 20
_FEW_GENES = 200
# Of the total model's R²: when the shared model has this much, most of the signal is shared.
_MOSTLY = 2 / 3
_LITTLE = 1 / 4
# An R² that is this much higher counts as much better.
_MUCH_BETTER = 0.15
_ONLY_ADJUSTED = "found only after adjusting for shared variation, which can create links as well as reveal them."


class Remark(NamedTuple):
    text: str
    is_warning: bool = False


def unit_noun(fit: Record) -> str:
    """What was held out."""
    return "sample" if fit.design.response_by_sample else "case"


def _figures(fit: Record, response: int) -> str:
    text = f"R² = {fit.heldout_r2[response]:z.2f}, {fit.heldout_folds} folds"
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


def signal_verdict(fit: Record, response: int) -> Remark:
    """Whether there is a signal, and how much of it the controls share."""
    accuracy, model, name = fit.accuracy(response), model_verdict(fit, response), fit.responses[response]
    total, shared = accuracy.heldout_r2_total, accuracy.heldout_r2_shared
    if np.isnan(total):
        return model
    figures = f"R² = {total:z.2f}{_other_measures(accuracy, bool(fit.covariates))}"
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
    if not fit.params.alpha or not fit.setting.dims.shared:
        return Remark(opening)
    share = "most" if shared >= _MOSTLY * total else "some" if shared >= _LITTLE * total else "little"
    return Remark(
        f"{opening} The controls share {share} of the signal: shared variation alone gives R² = {shared:z.2f}."
    )


def _better_models(fit: Record, response: int) -> Iterator[Remark]:
    accuracy, own = fit.accuracy(response), fit.heldout_r2[response]
    total = accuracy.heldout_r2_total
    if fit.cv is not None:
        chosen, nested = Dims(fit.cv.shared_dims, fit.cv.dims), fit.cv.nested_r2[response]
        if chosen != fit.setting.dims and nested > max(own + _MUCH_BETTER / 2, WEAK_R2):
            flags = f"--dims {chosen.specific} --shared-dims {chosen.shared}"
            yield Remark(f"Other dimensions do much better (R² = {nested:.2f}, against {own:.2f}). Refit with {flags}.")
    if not total >= max(own + _MUCH_BETTER, WEAK_R2):
        return
    if fit.params.alpha and accuracy.heldout_r2_shared >= _MOSTLY * total:
        yield Remark(
            f"The controls may be a poor background for {fit.responses[response]}: they vary along its own axis, so "
            "setting their variation aside removes much of the signal. Go by score, and predict with --model total."
        )
    elif accuracy.link.family == "poisson":  # the two R² are on different scales
        yield Remark("The case-specific model is linear in the counts themselves, so predict with --model total.")
    elif fit.cv is None and total >= max(own, 0) + max(accuracy.heldout_r2_shared, 0) + _MUCH_BETTER:
        yield Remark(
            f"Much of the signal is in neither the shared nor the {fit.setting.dims.specific} case-specific "
            "dimensions, so others may do much better. `clrseq cv` or --dims auto will tell."
        )


def gene_verdict(fit: Record, response: int) -> Remark | None:
    """Whether the gene list can be trusted, by the gene tests. Without those, there is only the model to go by."""
    name = fit.responses[response]
    if not fit.has("effect"):
        return (
            Remark(f"{model_verdict(fit, response).text} The gene ranking may be noise.", True)
            if grade(fit, response) == "none"
            else None
        )
    table, counts = fit.gene_table(response), origin_counts(fit, response)
    if table["effect_pval"].isna().all():
        return Remark(f"There are too few samples to test genes against {name}.", True)
    if not (found := int((table["effect_padj"] < FDR).sum())):
        adjusted = f" Unclear: {counted(counts['unclear'], 'gene')} {_ONLY_ADJUSTED}" * bool(counts["unclear"])
        outlook = "holds leads, not findings" if signal_grade(fit, response) == "predicts" else "may be noise"
        return Remark(
            f"No gene tracks {name} at a false discovery rate of 5%, so the gene list {outlook}.{adjusted}", True
        )
    text = (
        f"{counted(found, 'gene')} of {len(table):,} track{'s' * (found == 1)} {name} at a false discovery rate of 5%"
    )
    if not fit.gene_tests.shared_dims:
        return Remark(
            f"{text}. With no shared variation to set aside, their origin is unclear, and pval tests the total effect."
        )
    unclear = found - counts["specific"] - counts["shared"]
    text += (
        f": {counts['specific']:,} specific to cases, {counts['shared']:,} shared with controls and {unclear:,} "
        "unclear."
    )
    if counts["unclear"] > unclear:
        text += f" The unclear genes come to {counts['unclear']:,} with those {_ONLY_ADJUSTED}"
    accuracy = fit.accuracy(response)
    if counts["shared"] > _LITTLE * found and accuracy.heldout_r2_shared < _LITTLE * accuracy.heldout_r2_total:
        text += (
            " Many genes can be shared although the shared R² is low, because that R² rests on the few most variable "
            "genes' patterns."
        )
    return Remark(text)


def size_cautions(fit: Record) -> list[Remark]:
    design, remarks = fit.design, []
    if design.case_samples < _FEW_CASES:
        noun = "case" if design.unit == "rows" else "case sample"
        advice = "" if fit.test else " `clrseq test` shows how far."
        text = f"With {counted(design.case_samples, noun)}, R² is rough and the order of genes is unstable.{advice}"
        remarks.append(Remark(text, True))
    if fit.has("effect") and fit.gene_tests.shared_dims and design.control_samples < _FEW_CONTROLS:
        remarks.append(
            Remark(
                f"With {counted(design.control_samples, 'control')}, 'specific' means beyond the "
                f"{counted(fit.gene_tests.shared_dims, 'main pattern')} of variation seen in them. It does not show "
                "that a gene is steady among healthy people: more controls may reveal more that is shared."
            )
        )
    if fit.has("effect") and fit.gene_tests.shared_dims and (genes := len(fit.gene_table(0))) < _FEW_GENES:
        remarks.append(
            Remark(
                f"With {counted(genes, 'gene')}, a pattern in the controls can resemble the response's by chance, so "
                "take 'shared' as a lead."
            )
        )
    return remarks


def closing_remarks(fit: Record, response: int) -> list[Remark]:
    genes = gene_verdict(fit, response) if fit.has("effect") else None
    return [signal_verdict(fit, response), *_better_models(fit, response), *([genes] if genes else [])]


def say(fit: Record, remark: Remark | None) -> None:
    if remark:
        (log.warning if remark.is_warning else log.info)("%s%s", fit.prefix, remark.text)
