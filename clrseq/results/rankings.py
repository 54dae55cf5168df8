"""A fit's genes in each of the orders that users can ask for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import get_args

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..core.errors import ClrseqError
from ..core.options.checks import require_range
from ..core.options.choices import Direction, Origin, Score
from ..linear_model.fdr import FDR
from .record import Record
from .slots import ranks

# The other orders are the model's own, and list only the fitted genes.
TESTED_ORDERS = ("score", "effect", "pval", "curve")
_ROWS_IN_TERMINAL = 20
_FDR_COLUMNS = {"score": "effect_padj", "effect": "effect_padj", "curve": "curve_padj"}


def best_order(fit: Record) -> Score:
    return "score" if fit.has("effect") else "loading"


def genes_for(fit: Record, response: int, by: Score) -> pd.DataFrame:
    """The rows of the gene table that this order covers, unsorted."""
    if by in TESTED_ORDERS:
        fit.require("effect", f"the gene tests behind --by {by}")
    if by == "curve" and not fit.has("curve_pval"):
        raise ClrseqError(f"{fit.prefix}This fit has no curves to order by. Refit it with --curve.")
    table = fit.gene_table(response)
    return table if by in TESTED_ORDERS else table[table["loading"].notna()].reset_index(drop=True)


def signed(table: pd.DataFrame, by: Score) -> pd.Series:
    """What genes are ordered by, positive for those that rise with the response.

    For `pval` and `curve` it is that test's z. A peak counts as positive, and a dip as negative.
    """
    if by == "curve":
        sign = table["shape"].map({"rising": 1, "peak": 1, "falling": -1, "dip": -1}).fillna(np.sign(table["effect"]))
        return -ndtri(table["curve_pval"].clip(lower=1e-300) / 2) * sign.astype(float)
    if by != "pval":
        return table[by]
    t = table["specific_effect"] / table["specific_se"].clip(lower=1e-300)
    # Genes differ in their degrees of freedom, so t gives the order only where the p-value is too small to hold.
    return (-ndtri(table["pval"] / 2) * np.sign(t)).where(table["pval"] > 1e-300, t)


def ranked(
    fit: Record, response: int, by: Score = "loading", direction: Direction = "both", component: int | None = None
) -> pd.DataFrame:
    table = genes_for(fit, response, by)
    if component is not None:
        require_range("--component", component, 1, fit.setting.dims.specific)
        table.loc[table["loading"].notna(), "loading"] = fit.W[:, component - 1]
    value = signed(table, by).to_numpy()
    value = {"both": abs(value), "up": value, "down": -value}[direction]
    table.insert(0, "rank", ranks(value, table["gene"].to_numpy()))
    return table.sort_values("rank", ignore_index=True).assign(response=fit.responses[response])


def filtered(fit: Record, table: pd.DataFrame, by: Score, fdr: float | None, origins: Sequence[str]) -> pd.DataFrame:
    if origins:
        fit.require("origin", "each gene's origin")
    if fdr is not None:
        table = table[table[_FDR_COLUMNS.get(by, "padj")] < fdr]
    return table[table["origin"].isin(origins)] if origins else table


def top_genes(fit: Record, response: int, by: Score, count: int) -> list[str]:
    table = genes_for(fit, response, by)
    strength = signed(table, by).abs().dropna()
    return list(table["gene"][strength.sort_values(ascending=False, kind="stable").index[:count]])


def origin_counts(fit: Record, response: int) -> dict[str, int]:
    origins = fit.gene_column(response, "origin")
    return {name: int((origins == name).sum()) for name in get_args(Origin)}


def count_findings(fit: Record, response: int, column: str = "effect_padj") -> int:
    return int((fit.gene_column(response, column) < FDR).sum())


def findings_by_origin(fit: Record, response: int) -> dict[str, int]:
    """These add up to the findings. An older fit also called a gene unclear if only the adjusted test found it."""
    origins = fit.gene_column(response, "origin")[fit.gene_column(response, "effect_padj") < FDR]
    return {name: int((origins == name).sum()) for name in get_args(Origin)}


def main_columns(table: pd.DataFrame, by: Score) -> list[str]:
    """Those that fit in a terminal."""
    if by == "curve":
        names = ["curve_padj", "bend_padj", "shape", "half_response"]
    elif by == "pval":
        names = ["specific_effect", "pval", "padj", "effect_padj"]
    elif by in TESTED_ORDERS:
        names = ["score", "hazard_ratio" if "hazard_ratio" in table else "effect", "effect_padj"]
    else:
        names = [
            "loading",
            "association",
            by,
            *(["effect_padj"] if "origin" in table else ["marginal", "pval", "padj"]),
        ]
    names = ["rank", "gene", *names, "shared_fraction", "origin", "interaction_padj"]
    if "driven_by" in table and (table["driven_by"].head(_ROWS_IN_TERMINAL) != "").any():
        names.append("driven_by")
    return [name for name in dict.fromkeys(names) if name in table]
