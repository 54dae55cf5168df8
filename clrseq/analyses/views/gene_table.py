"""The gene table with what later commands added, and what the report opens with."""

from __future__ import annotations

from collections.abc import Sequence
from typing import get_args

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.options.choices import Score, Shape
from ...linear_model.fdr import FDR
from ...results.rankings import TESTED_ORDERS, genes_for, ranked, signed
from ...results.record import Record

_RESAMPLED = ["loading_lower", "loading_upper", *(f"{by}_top_frequency" for by in ("score", "loading", "association"))]
_TOP_GENES = 16
_AMONG = 60


def of_response(frame: pd.DataFrame, response: str) -> pd.DataFrame:
    return frame[frame["response"] == response].drop(columns="response")


def whole_table(fit: Record, response: int, by: Score) -> pd.DataFrame:
    """In order. The genes that the order does not cover follow, with no rank."""
    table, name = ranked(fit, response, by).drop(columns="response"), fit.responses[response]
    if fit.has("effect") and by not in TESTED_ORDERS:
        others = genes_for(fit, response, "score").sort_values("score", key=abs, ascending=False)
        table = pd.concat([table, others[~others["gene"].isin(table["gene"])]], ignore_index=True)
    if fit.test and len(fit.test.genes):
        resampled = of_response(fit.test.genes, name)
        table = table.merge(resampled[["gene", *resampled.columns.intersection(_RESAMPLED)]], how="left")
    if fit.posterior:
        credible = of_response(fit.posterior.genes, name)[["gene", "lower", "upper"]]
        table = table.merge(credible.rename(columns={"lower": "credible_lower", "upper": "credible_upper"}), how="left")
    return table


def by_priority(table: pd.DataFrame, first: Sequence[str]) -> Array:
    """Rows of the table: the genes in `first`, then findings, and then the rest, each in the table's order."""
    tests = table[table.columns.intersection(["effect_padj", "curve_padj"])]
    return np.argsort(np.where(table["gene"].isin(first), 0, np.where((tests < FDR).any(axis=1), 1, 2)), kind="stable")


def top_by_kind(table: pd.DataFrame, by: Score) -> dict[str, pd.DataFrame]:
    """Of a table in order, the first few genes that are rising or falling, or that have each shape."""
    top = table.head(_AMONG)
    top = top[signed(top, by).notna()]
    kind = pd.Series(np.where(signed(top, by) > 0, "rising", "falling"), top.index)
    if by == "curve":
        kind = top["shape"].where(top["shape"] != "", kind)
    kinds = [name for name in get_args(Shape) if (kind == name).any()]
    return {name: top[kind == name].head(_TOP_GENES // max(len(kinds), 2)) for name in kinds}


def findings_by_shape(fit: Record, response: int) -> dict[str, int]:
    shapes = fit.gene_table(response)["shape"]
    return {name: int((shapes == name).sum()) for name in get_args(Shape)}


def adjusted_only(fit: Record, response: int) -> int:
    """How many genes pass the adjusted test, and not the total one."""
    table = fit.gene_table(response)
    return int(((table["padj"] < FDR) & ~(table["effect_padj"] < FDR)).sum())


def accuracies(fit: Record, response: int) -> dict[str, float]:
    """Held-out R², or for survival the concordance, by the kind of variation used. A model that is lacking has none."""
    accuracy = fit.accuracy(response)
    if fit.survival:
        found = {"total": accuracy.concordance_total, "specific": accuracy.concordance_clr}
    else:
        has_shared = fit.params.alpha and fit.setting.dims.shared
        found = {
            "total": accuracy.heldout_r2_total,
            "shared": accuracy.heldout_r2_shared if has_shared else np.nan,
            "specific": fit.heldout_r2[response],
        }
    return {kind: float(value) for kind, value in found.items() if not np.isnan(value)}
