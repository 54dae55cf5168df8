"""What a combination shows, in sentences for the terminal and the report."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, get_args

from ..core.notices import counted, log
from ..core.options.choices import Origin
from ..linear_model.fdr import FDR
from ..results.combination import CONFIRMED_BY_CHANCE, SAME_SIGN_BY_CHANCE, Cohort, Combination, CombinedGroup
from .remarks import Remark


def response_text(cohort: Cohort) -> str:
    """What a positive figure rises with."""
    text = f"risk ({cohort.response})" if cohort.is_survival else cohort.response
    return f"{text}, reversed" if cohort.is_reversed else text


def _cohort_lines(group: CombinedGroup) -> Iterator[str]:
    for cohort in group.cohorts:
        sizes = [counted(cohort.cases, "case"), counted(cohort.controls, "control"), counted(len(cohort.z), "gene")]
        yield f"  {cohort.name}: {response_text(cohort)}; {', '.join(sizes)}"


def findings(group: CombinedGroup) -> Remark:
    genes, count = group.genes, len(group.cohorts)
    found = genes[genes["padj"] < FDR]
    text = f"Of {len(genes):,} genes, {(genes['cohorts'] == count).sum():,} are in every cohort."
    if found.empty:
        return Remark(f"{text} Together, the cohorts find none at an FDR of 5%, so the ranking may be noise.", True)
    unanimous = ((found["agreeing"] == found["cohorts"]) & (found["cohorts"] > 1)).sum()
    text += (
        f" Together, the cohorts find {len(found):,} at an FDR of 5%, and {unanimous:,} of those were measured in two "
        "or more and have the same sign in each."
    )
    if found["shared_fraction"].notna().any():
        origins = ", ".join(f"{(found['origin'] == name).sum():,} {name}" for name in get_args(Origin))
        text += f" The findings' origins: {origins}."
    return Remark(text)


def _replication(group: CombinedGroup, row: Any) -> Remark:
    others = [cohort.name for cohort in group.cohorts if cohort.name != row.cohort]
    genes = f"top {row.top} genes of {others[0] if len(others) == 1 else 'the other cohorts'}"
    figures = (
        f"{row.same_sign:.0%} have the same sign (chance gives {SAME_SIGN_BY_CHANCE:.0%}), and {row.confirmed:.0%} "
        f"also have p < 0.05 (chance gives {CONFIRMED_BY_CHANCE:.1%})"
    )
    if row.verdict == "opposes":
        remedy = "If its response runs the other way, give --reverse with its name."
        if group.cohort(row.cohort).is_reversed:
            remedy = "It was reversed, so try without --reverse."
        fault = f"{row.cohort} opposes the rest, which weakens the pooled figures and their verdicts."
        return Remark(f"{fault} Of the {genes}, {figures}. {remedy}", True)
    how = "replicate" if row.verdict == "replicates" else "are not confirmed"
    return Remark(f"The {genes} {how} in {row.cohort} (p = {row.pval:.2g}): {figures}.", row.verdict != "replicates")


def replication_remarks(group: CombinedGroup) -> list[Remark]:
    return [_replication(group, row) for row in group.replication.itertuples()]


def announce_combination(combination: Combination) -> None:
    for group in combination.groups:
        log.info("%sCombined %d cohorts.\n%s", group.prefix, len(group.cohorts), "\n".join(_cohort_lines(group)))
        caveats = [Remark(text, True) for text in group.caveats]
        for remark in [*caveats, findings(group), *replication_remarks(group)]:
            (log.warning if remark.is_warning else log.info)("%s%s", group.prefix, remark.text)
