"""Warnings of samples and columns that may have made the findings. docs/warnings.md explains each."""

from __future__ import annotations

import shlex

from ..core.errors import listing
from ..core.notices import counted
from ..results.record import Record

_MOST_NAMED = 3
_MOST_SETS = 5


def _flag(name: str, value: str) -> str:
    return f"{name} {shlex.quote(value)}"


def extreme_response_caveats(fit: Record) -> list[str]:
    caveats = []
    # Where the response varies within samples, a row is named, and --exclude-sample takes samples.
    may_exclude = fit.design.unit in ("rows", "samples")
    for response in fit.responses:
        found = [each for each in fit.diagnostics.extreme_responses if each.response == response]
        if not found:
            continue
        values = " and ".join(f"{each.value:g} for {each.case!r}" for each in found)
        subject = "That one value carries" if len(found) == 1 else "Those values carry"
        flags = " ".join(_flag("--exclude-sample", each.case) for each in found)
        remedy = f"see whether the result holds with {flags}" if may_exclude else "see whether the result holds without"
        caveats.append(
            f"{response} is {values}, while the other cases lie between {found[0].others_lowest:g} and "
            f"{found[0].others_highest:g}. {subject} {sum(each.share for each in found):.0%} of the weight in the "
            f"genes' slopes. Correct any typing error. Otherwise {remedy}, or use the ranks of {response}."
        )
    return caveats


def driving_sample_caveats(fit: Record) -> list[str]:
    caveats = []
    for each in fit.diagnostics.driving_samples[:_MOST_NAMED]:
        status = f"{each.findings:,} of them count as findings"
        if not each.findings:
            status = "They do not count as findings, but may rank high"
        elif each.findings == each.genes:
            status = "They count as findings"
        caveats.append(
            f"The link of {counted(each.genes, 'gene')} to {'risk' if fit.survival else each.response} rests on the "
            f"one sample {each.sample!r}; the column driven_by marks them. {status}. Check that sample, and see "
            f"what holds with {_flag('--exclude-sample', each.sample)}."
        )
    return caveats


def copy_caveats(fit: Record) -> list[str]:
    caveats = []
    tie = "give a column that names each patient as --sample"
    if fit.params.sample:
        tie = f"give them the same {fit.params.sample}"
    for is_exact in (True, False):
        sets = [each.samples for each in fit.diagnostics.copies if each.is_exact == is_exact]
        if not sets:
            continue
        names = "; ".join(listing(each, 4) for each in sets[:_MOST_SETS])
        if len(sets) > _MOST_SETS:
            names += f"; and {counted(len(sets) - _MOST_SETS, 'more set')}"
        if is_exact:
            caveats.append(
                f"Some samples are exact copies of one another, yet count as independent: {names}. Such duplicates "
                "make p-values and R² too optimistic. Keep one of each, and drop the rest with --exclude-sample."
            )
        else:
            caveats.append(
                f"Some samples are as alike as replicates of one sample, yet count as independent: {names}. That "
                f"makes p-values and R² too optimistic. If they are replicates, {tie}. If one is mislabelled, drop it "
                "with --exclude-sample."
            )
    return caveats


def patient_id_caveats(fit: Record) -> list[str]:
    found = fit.diagnostics.patient_id
    if found is None:
        return []
    evidence = "rows that share a value are alike in expression"
    harm = "Without --sample they count as independent, so p-values and R² may be far too optimistic."
    if found.is_paired:
        evidence = "it pairs cases with controls that resemble them"
        harm = "Without --sample, the comparison of cases with controls ignores the pairs."
    return [
        f"The column {found.column!r} looks like a patient id: {evidence}. {harm} If it is one, refit with "
        f"{_flag('--sample', found.column)}."
    ]


def confounder_caveats(fit: Record) -> list[str]:
    caveats = []
    for each in fit.diagnostics.confounders[:_MOST_NAMED]:
        response = "risk" if fit.survival else each.response
        opening = f"The column {each.column!r} is not in the model, yet it follows {response} (R² = {each.r2:.2f})"
        if each.is_inseparable:
            caveats.append(
                f"{opening} so closely that no analysis can tell their effects apart. Any finding may be due to it, "
                "so confirm the findings in samples where the two differ."
            )
            continue
        covariate = f"{each.column}:categorical" if each.holds_codes else each.column
        caveats.append(
            f"{opening} and explains {each.explained} of the {each.leading} leading findings. Unless it is a measure "
            f"or a result of the disease, refit with {_flag('--covariate', covariate)}."
        )
    return caveats


def study_faults(fit: Record) -> list[str]:
    return [
        *extreme_response_caveats(fit),
        *patient_id_caveats(fit),
        *copy_caveats(fit),
        *confounder_caveats(fit),
        *driving_sample_caveats(fit),
    ]
