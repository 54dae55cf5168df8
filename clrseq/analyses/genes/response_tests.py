"""All the tests of one response: what they need of the expression, and the table that they give."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...linear_model import Estimate
from ...linear_model.moderation import typicality
from ...study.design.design import Design
from .columns import carried_by_shared, interaction, moderated, origins, replication_score, trend_of
from .regression import Regression, SampleMeans, Slopes, Sums
from .within_samples import WithinSamples


class ResponseTests:
    """`shared` holds each row's shared scores, and `in_log2` the factor that turns expression into log2, or 1."""

    def __init__(self, design: Design, response: int, shared: Array, has_trend: bool, in_log2: float) -> None:
        self.design, self.has_trend, self.in_log2, self.has_shared = design, has_trend, in_log2, bool(shared.shape[1])
        self.is_within = design.tested_by_slopes
        values, covariates, everyone = design.responses[:, response], design.covariates, np.ones(len(shared), bool)
        cases, nothing = ~np.isnan(values), np.zeros(len(values))
        self.parts: dict[str, Any] = {
            "cases": Regression(cases, covariates[:, :0], nothing),
            "total": self._slope(cases, covariates, values),
            "specific": self._slope(cases, np.hstack([covariates, shared]), values),
            "groups": SampleMeans(design.pool)
            if self.is_within
            else Regression(everyone, covariates, 1.0 * design.is_case),
        }
        if not design.is_case.all() and not self.is_within:
            self.parts["controls"] = Regression(~design.is_case, covariates, nothing)
        if design.control_responses is not None:
            own = design.control_responses[:, response]
            if (known := ~np.isnan(own)).any():
                self.parts["control_slope"] = self._slope(known, covariates, own)
                self.parts["controls_with_response"] = Regression(known, covariates[:, :0], nothing)

    def _slope(self, rows: Array, nuisance: Array, variable: Array) -> Regression | WithinSamples:
        if self.is_within:
            return WithinSamples(rows, nuisance, variable, self.design.units.codes)
        return Regression(rows, nuisance, variable)

    def _abundance(self, sums: Sums) -> Array | None:
        """Proportional to each gene's mean, from a regression on a constant alone."""
        return np.abs(sums.dense[0]) if self.has_trend else None

    def _difference(self, sums: Sums) -> Estimate:
        regression = self.parts["groups"]
        if self.is_within:
            pooled = self.design.pooled
            regression = Regression(np.ones(len(pooled.rows), bool), pooled.covariates, 1.0 * pooled.is_case)
            sums = Sums(regression.columns.T @ sums.by_code, np.empty(0), (sums.by_code**2).sum(axis=0))
        slopes = regression.slopes(sums)
        return moderated(slopes, self._abundance(self._sums["cases"]))

    def _carried(self, total: Slopes, specific: Slopes) -> Estimate | None:
        if not self.has_shared:
            return None
        if not self.is_within:
            return carried_by_shared(total, specific)
        whole, rest = (self.parts[name].each_slope(self._sums[name]) for name in ("total", "specific"))
        return moderated(self.parts["total"].mean_of(whole - rest)) if whole.shape == rest.shape else None

    def _by_sample(self, name: str, values: Array | None) -> Slopes:
        part, sums = self.parts[name], self._sums[name]
        if self.is_within or values is None or self.design.samples is None or self.design.has_replicates:
            return part.slopes(sums)
        return part.by_sample(sums, values, self.design.samples.codes)

    def _control_columns(self, values: Array | None, n_genes: int) -> dict[str, Array]:
        if self.design.control_responses is None:
            return {}
        effect = pval = padj = np.full(n_genes, np.nan)
        if "control_slope" in self.parts and (controls := self._by_sample("control_slope", values)).freedom:
            abundances = self._abundance(self._sums["cases"]), self._abundance(self._sums["controls_with_response"])
            test = interaction(self._by_sample("total", values), controls, abundances)
            effect, pval, padj = controls.effect * self.in_log2, test.pval, test.padj
        return {"control_effect": effect, "interaction_pval": pval, "interaction_padj": padj}

    def table(self, sums: Sequence[Sums], genes: pd.DataFrame, values: Array | None) -> pd.DataFrame:
        """`sums` follows `parts`. `values` is the expression itself, if it is at hand."""
        self._sums = dict(zip(self.parts, sums, strict=True))
        abundance, in_controls = self._abundance(self._sums["cases"]), None
        if "controls" in self.parts and self.parts["controls"].freedom > 1:
            in_controls = self.parts["controls"].residual_variance(self._sums["controls"])
        slopes = [self.parts[name].slopes(self._sums[name]) for name in ("total", "specific")]
        total = moderated(slopes[0], abundance)
        # In a few samples, the shared scores and the response can by chance fit a very variable gene almost exactly.
        # What is left of it then looks typical, so it is judged by its variance before the adjustment.
        trust = typicality(slopes[0].fit, trend_of(abundance)) if self.has_shared else None
        specific = moderated(slopes[1], abundance, in_controls, trust)
        difference = self._difference(self._sums["groups"])
        spread = np.sqrt(self.parts["cases"].residual_variance(self._sums["cases"]))
        return pd.DataFrame(
            {
                "gene": genes["gene"].to_numpy(),
                "pval": specific.pval,
                "padj": specific.padj,
                "effect": total.effect * self.in_log2,
                "effect_se": total.se * self.in_log2,
                "effect_pval": total.pval,
                "effect_padj": total.padj,
                "specific_effect": specific.effect * self.in_log2,
                "specific_se": specific.se * self.in_log2,
                "case_control": difference.effect * self.in_log2,
                "score": replication_score(total.t, difference.t, spread),
                "origin": origins(total, specific, self._carried(*slopes)),
                "gene_id": genes["gene_id"].to_numpy(),
                **self._control_columns(values, len(genes)),
            }
        )
