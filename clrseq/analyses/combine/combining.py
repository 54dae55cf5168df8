"""The order of `combine`'s steps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ... import __version__
from ...core.arrays import Array
from ...core.errors import ClrseqError, UnfittableError
from ...core.notices import log
from ...io.passes.runner import Runner
from ...results.combination import GENE_COLUMNS, Cohort, Combination, CombinedGroup
from ...results.combination_storage import COMBINATION_VERSION
from ...results.gene_sections import Covariances, Evidence
from ...results.reopening import FittedData
from ...results.slots import ranks
from ...results.storage import load_fits
from ..enrich.older_fits import evidence_of
from ..enrich.rotation import z_of_correlation, z_of_pval
from .choosing import Choice, Request, choices_by_group
from .matching import matched_genes
from .overlap import check_overlap
from .pooling import origin_columns, pooled_columns, score_parts, sharing_weight
from .replication import replication_table


def _results_of(choice: Choice) -> tuple[pd.DataFrame, Evidence]:
    """The gene table with each gene's `z`, and the evidence."""
    fit = choice.fit
    table, evidence = fit.gene_table(choice.response), fit.evidence(choice.response)
    if evidence is not None:
        return table.assign(z=z_of_pval(table["effect_pval"], table["effect"])), evidence
    try:
        evidence = evidence_of(Runner(), FittedData(fit.dataset, load_fits(fit.dataset, fit.key)[0]))[choice.response]
    except ClrseqError as error:
        raise ClrseqError(
            f"{choice.name} has format version {fit.format_version}, so its correlations have to be computed from the "
            "values that it tested, and those are gone or have changed. Refit it with `clrseq fit`."
        ) from error
    # Its stored p-values can be far too small.
    return table.assign(z=z_of_correlation(evidence.correlation, evidence.df)), evidence


def _kept(genes: Covariances, rows: Array, sign: int) -> Covariances:
    return Covariances(
        value=(sign * genes.value[rows]).astype(np.float32),
        variance=genes.variance[rows].astype(np.float32),
        third=(sign * genes.third[rows]).astype(np.float32),
        units=genes.units,
        sketch=genes.sketch[:, rows],
    )


def _cohort(choice: Choice) -> tuple[Cohort, pd.DataFrame]:
    """With only the genes that it could test, and their names."""
    fit = choice.fit
    table, evidence = _results_of(choice)
    is_tested = np.isfinite(table["z"] + evidence.correlation) & (evidence.df > 1) & evidence.sketch.any(axis=0)
    rows = np.flatnonzero(is_tested)
    sign = -1 if choice.is_reversed else 1
    if not len(rows):
        raise UnfittableError(f"{choice.name} has no gene tests, since its cases were too few. Leave that fit out.")
    table = table.iloc[rows].reset_index(drop=True)
    sharing = evidence.sharing
    if sharing is not None:
        sharing = replace(sharing, cases=_kept(sharing.cases, rows, sign), controls=_kept(sharing.controls, rows, sign))
    cohort = Cohort(
        name=choice.name,
        source=Path(fit.dataset.name).name if fit.dataset.path else "",
        response=fit.responses[choice.response],
        is_survival=fit.is_survival,
        is_reversed=choice.is_reversed,
        cases=fit.samples("case"),
        controls=fit.samples("control"),
        **{name: sign * table[name].to_numpy() for name in ("effect", "score", "z")},
        evidence=Evidence(
            correlation=sign * evidence.correlation[rows],
            df=evidence.df[rows],
            sketch=evidence.sketch[:, rows],
            sharing=sharing,
        ),
        columns=np.arange(len(rows)),
    )
    return cohort, table


def _caveats_of(choice: Choice) -> list[str]:
    texts = [text for text in choice.fit.warnings if "as independent" in text or "as an independent" in text]
    if choice.fit.format_version < 3:
        texts.append("This fit is from an earlier release. It was tested again, but a refit also corrects its scores.")
    return [f"{choice.name}: {text}" for text in texts]


def _combined_group(label: str | None, choices: Sequence[Choice], top: int | None) -> CombinedGroup:
    caveats = [*check_overlap(choices, "" if label is None else f"{label}: ")]
    caveats += [text for choice in choices for text in _caveats_of(choice)]
    own, tables = zip(*map(_cohort, choices), strict=True)
    genes, columns = matched_genes(choices, tables)
    cohorts = [replace(cohort, columns=places) for cohort, places in zip(own, columns, strict=True)]
    score = score_parts(cohorts).sum(axis=0)
    order = np.argsort(ranks(np.abs(score), genes["gene"].to_numpy()))
    cohorts = [
        replace(cohort, columns=cohort.columns[order].astype(np.int32), sharing_weight=sharing_weight(cohort, score))
        for cohort in cohorts
    ]
    pooled = pooled_columns(cohorts)
    pooled |= origin_columns(cohorts, pooled["padj"])
    genes = genes.iloc[order].reset_index(drop=True).assign(rank=np.arange(1, len(order) + 1), **pooled)
    return CombinedGroup(
        group=label,
        cohorts=cohorts,
        genes=genes[list(GENE_COLUMNS)],
        replication=replication_table(cohorts, top),
        caveats=caveats,
    )


def combine_fits(request: Request, top: int | None) -> Combination:
    """A group that cannot be combined is skipped, unless none can."""
    groups: list[CombinedGroup] = []
    by_group = choices_by_group(request)
    for label, choices in by_group.items():
        try:
            groups.append(_combined_group(label, choices, top))
        except UnfittableError as error:
            if label == list(by_group)[-1] and not groups:
                raise
            log.warning("Skipped %s. %s", label, error)
    return Combination(format_version=COMBINATION_VERSION, written_by=__version__, groups=groups)
