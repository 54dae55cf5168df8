"""Plain sentences on what the gene tests found."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..core.notices import counted
from ..results.grades import signal_grade
from ..results.origins import origin_of_signature
from ..results.rankings import count_findings, findings_by_origin
from ..results.record import Record
from .remarks import Remark

# Clinical stages stay under this, and dose and time series are well above it.
_MANY_BENT = 0.04
_MOST_CONTROLS_TO_ADVISE = 1000


def _detectable(fit: Record, response: int) -> str:
    evidence = fit.evidence(response)
    if evidence is None or math.isnan(evidence.detectable_effect):
        return ""
    if fit.survival:
        unit = "doubling" if fit.gene_tests.is_log2 else "unit of expression"
        size = f"a hazard ratio of {math.exp(min(evidence.detectable_effect, 20)):.3g} for each {unit}"
    else:
        unit = " log2" if fit.gene_tests.is_log2 else ""
        size = f"an effect of {evidence.detectable_effect:.2g}{unit} for each unit of {fit.responses[response]}"
    return (
        f" In a typical gene, the study has 80% power for {size} (a correlation of "
        f"{evidence.detectable_correlation:.2f}). It does not rule out smaller effects."
    )


def gene_verdict(fit: Record, response: int) -> Remark:
    """How many findings there are, and of which origin."""
    name = "risk" if fit.survival else fit.responses[response]
    table, found = fit.gene_table(response), count_findings(fit, response)
    if table["effect_pval"].isna().all():
        return Remark(f"There are too few samples to test genes against {name}.", True)
    if not found and fit.has("curve_padj") and count_findings(fit, response, "curve_padj"):
        return Remark(f"No gene tracks {name} in a straight line at a false discovery rate of 5%.")
    if not found:
        outlook = "holds leads, not findings" if signal_grade(fit, response) == "predicts" else "may be noise"
        text = f"No gene tracks {name} at a false discovery rate of 5%, so the gene list {outlook}."
        return Remark(text + _detectable(fit, response), True)
    verb = "tracks" if found == 1 else "track"
    text = f"{counted(found, 'gene')} of {len(table):,} {verb} {name} at a false discovery rate of 5%"
    if not fit.params.alpha:
        return Remark(f"{text}. With no controls to compare, their origin is unclear.")
    counts = findings_by_origin(fit, response)
    return Remark(
        f"{text}: {counts['specific']:,} specific to cases, {counts['shared']:,} shared with controls and "
        f"{counts['unclear']:,} unclear."
    )


def _sharing(fit: Record, response: int) -> Iterator[str]:
    evidence, found = fit.evidence(response), count_findings(fit, response)
    if evidence is None or not found or not fit.params.alpha:
        return
    sharing = evidence.sharing
    if sharing is None or math.isnan(sharing.fraction):
        yield "No origin can be told, since that needs at least three independent samples in each group."
        return
    how = {
        "specific": "The controls share little of the signature as a whole",
        "shared": "The controls share much of the signature as a whole",
        "unclear": "It is unclear how much of the signature as a whole the controls share",
    }[origin_of_signature(sharing)]
    yield f"{how}: its shared fraction is {sharing.fraction:z.2f} ({sharing.lower:z.2f} to {sharing.upper:z.2f})."
    needed = evidence.controls_needed
    if 2 * findings_by_origin(fit, response)["unclear"] > found and needed > sharing.controls.units:
        if needed > _MOST_CONTROLS_TO_ADVISE:
            enough = f"over {_MOST_CONTROLS_TO_ADVISE:,} would be needed"
        else:
            enough = f"about {10 * math.ceil(needed / 10)} would be enough"
        yield f"Most origins are unclear because {sharing.controls.units:,} controls are too few: {enough}."


def _curves(fit: Record, response: int) -> Iterator[str]:
    name, evidence = fit.responses[response], fit.evidence(response)
    if evidence is None:
        return
    if evidence.curves is None:
        if evidence.bent_share >= _MANY_BENT:
            yield f"About {evidence.bent_share:.0%} of the genes bend along {name}. To test their curves, give --curve."
    elif len(evidence.curves.knots) < 3:
        yield f"{name} has too few values to show a bend, so each curve is a line."
    else:
        shapes = fit.gene_table(response)["shape"].value_counts()
        kinds = ", ".join(f"{shapes.get(shape, 0):,} {shape}" for shape in ("rising", "falling", "peak", "dip"))
        found, bent = (count_findings(fit, response, f"{test}_padj") for test in ("curve", "bend"))
        yield f"Genes that follow {name} in any way: {found:,} ({kinds}). Genes that bend: {bent:,}."


def gene_remarks(fit: Record, response: int) -> list[Remark]:
    if not fit.has("effect"):
        return []
    texts = [" ".join(_sharing(fit, response)), *_curves(fit, response)]
    return [gene_verdict(fit, response), *(Remark(text) for text in texts if text)]
