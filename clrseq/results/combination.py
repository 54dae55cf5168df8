"""What several cohorts say together. docs/combine.md describes every field."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..core.arrays import Array
from ..core.errors import ClrseqError, listing, not_found
from ..io.gene_names import GeneNames
from .enrichment import Enrichment
from .gene_sections import Evidence
from .record import combined

Verdict = Literal["replicates", "unconfirmed", "opposes"]

GENE_COLUMNS = {
    "rank": "The gene's place by the size of its score.",
    "gene": "Its name in the first cohort that has it.",
    "score": "The cohorts' scores together. It gives the order that is likeliest to hold, and is not a test.",
    "correlation": "The pooled correlation with the response, given each cohort's covariates.",
    "correlation_se": "Its standard error.",
    "pval": "The p-value of the cohorts' own tests together.",
    "padj": "That p-value as a false discovery rate. A gene under 0.05 is a finding.",
    "cohorts": "How many cohorts measured the gene.",
    "agreeing": "How many of those have the sign of the pooled correlation.",
    "heterogeneity_pval": "A small value means that the cohorts' correlations differ by more than chance.",
    "shared_fraction": "How much of the gene's link to the response the controls have too, where there are any.",
    "origin": "Whether a finding is specific to cases, shared with controls, or unclear.",
    "shared_lower": "With 90% confidence, the shared fraction is at least this.",
    "shared_upper": "With 90% confidence, it is at most this.",
    "gene_id": "The gene's id in the first cohort that has it.",
}
# What chance gives: a gene with the same sign, and one that also has a two-sided p under 0.05.
SAME_SIGN_BY_CHANCE = 0.5
CONFIRMED_BY_CHANCE = 0.025
_LEVEL = 0.95


def fisher_z(correlation: Array) -> Array:
    return np.arctanh(np.clip(correlation, -1 + 1e-12, 1 - 1e-12))


def _bounds(correlation: Array, information: Array) -> Array:
    reach = ndtri(0.5 + _LEVEL / 2) / np.sqrt(np.where(information > 0, information, np.nan))
    return np.array([correlation, np.tanh(fisher_z(correlation) - reach), np.tanh(fisher_z(correlation) + reach)])


@dataclass(frozen=True, kw_only=True)
class Cohort:
    """One fit's part. Its arrays have an entry for each of its own genes, and are already reversed if it is."""

    name: str
    source: str  # the fit's file, if it has one
    response: str
    is_survival: bool
    is_reversed: bool
    cases: int
    controls: int
    effect: Array
    score: Array
    z: Array  # of its total test
    evidence: Evidence
    columns: Array  # for each combined gene, its place among this cohort's, or -1
    sharing_weight: float = 0.0

    def aligned(self, values: Array) -> Array:
        """One of its arrays, with an entry for each combined gene."""
        return np.where(self.columns >= 0, values[self.columns].astype(float), np.nan)

    @property
    def correlation(self) -> Array:
        return self.aligned(self.evidence.correlation)

    @property
    def information(self) -> Array:
        """The precision of each combined gene's Fisher's z, or 0."""
        return np.nan_to_num(self.aligned(self.evidence.df) - 1)


@dataclass(frozen=True, kw_only=True)
class CombinedGroup:
    group: str | None = None  # the --split-by label
    cohorts: list[Cohort]
    genes: pd.DataFrame  # best first
    replication: pd.DataFrame  # a row for each cohort
    caveats: list[str]
    enrich: Enrichment | None = None

    @property
    def prefix(self) -> str:
        return "" if self.group is None else f"{self.group}: "

    def cohort(self, name: str) -> Cohort:
        for cohort in self.cohorts:
            if cohort.name == name:
                return cohort
        raise not_found("cohort", name, [cohort.name for cohort in self.cohorts])

    def rows_of(self, names: list[str]) -> list[int]:
        found = GeneNames.from_table(self.genes).find(names)
        for name, rows in zip(names, found, strict=True):
            if not rows:
                raise ClrseqError(f"{self.prefix}No cohort measured a gene {name!r}. Check its name in the table.")
        return [rows[0] for rows in found]

    def intervals(self) -> Array:
        """Each cohort, and then all together × the correlation and its 95% bounds × genes."""
        own = [_bounds(cohort.correlation, cohort.information) for cohort in self.cohorts]
        information = np.sum([cohort.information for cohort in self.cohorts], axis=0)
        return np.array([*own, _bounds(self.genes["correlation"].to_numpy(), information)])

    def gene_table(self) -> pd.DataFrame:
        own = {}
        for cohort in self.cohorts:
            own[f"{cohort.name}_effect"] = cohort.aligned(cohort.effect)
            own[f"{cohort.name}_correlation"] = cohort.correlation
        return pd.concat([self.genes.reset_index(drop=True), pd.DataFrame(own)], axis=1)


@dataclass(frozen=True, kw_only=True)
class Combination:
    format_version: int
    written_by: str  # the version of clrseq
    groups: list[CombinedGroup]

    def chosen(self, group: str | None) -> list[CombinedGroup]:
        labels = [each.group for each in self.groups]
        if group is None:
            return self.groups
        if labels == [None]:
            raise ClrseqError("The combined fits were not split into groups. Leave out --group.")
        if group not in labels:
            raise not_found("group", group, labels)
        return [self.groups[labels.index(group)]]

    def only(self, group: str | None) -> CombinedGroup:
        found = self.chosen(group)
        if len(found) > 1:
            labels = listing((each.group for each in found), 30)
            raise ClrseqError(f"This plot is for one group at a time. Give --group: {labels}.")
        return found[0]

    def _joined(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        table = combined(tables)
        if self.groups[0].group is not None:
            table["group"] = np.repeat([each.group for each in self.groups], [len(part) for part in tables])
        return table

    def gene_table(self) -> pd.DataFrame:
        return self._joined([each.gene_table() for each in self.groups])

    def replication_table(self) -> pd.DataFrame:
        return self._joined([each.replication for each in self.groups])
