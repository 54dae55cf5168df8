"""Every gene's tests, as the volcano plot, the histograms and the list of shared fractions show them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import ClrseqError
from ...core.options.choices import Score
from ...linear_model.fdr import FDR
from ...results.gene_sections import Sharing
from ...results.rankings import genes_for, signed, top_genes
from ...results.record import Record
from .curves import changes_of

PVALUE_EDGES = np.linspace(0, 1, 21)
_MOST_BY_PVALUE = 5
_BEYOND_SOUND = 1.5


def with_values(fit: Record, table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    table = table.dropna(subset=list(columns))
    if not len(table):
        raise ClrseqError(f"{fit.prefix}The fit had too few samples to test genes, so there is nothing to plot.")
    return table


def ordered_genes(fit: Record, response: int, by: Score) -> pd.DataFrame:
    """The gene table with the order's `value`, from the highest to the lowest."""
    table = genes_for(fit, response, by)
    return with_values(fit, table.assign(value=signed(table, by)), "value").sort_values("value", ascending=False)


@dataclass(frozen=True)
class Volcano:
    points: pd.DataFrame  # by gene: `x`, `y`, and a finding's `kind`, which is its origin or its shape
    threshold: float | None  # the height of the weakest finding
    is_of_curves: bool
    untested: int  # genes with too few values
    at_edge: int  # genes with many gaps whose wild effects would squeeze the rest, and were cut short


def volcano_of(fit: Record, response: int, by: Score) -> Volcano:
    fit.require("effect", "the tests of every gene")
    test = "curve" if by == "curve" else "effect"
    table = genes_for(fit, response, "curve" if by == "curve" else "score").set_index("gene")
    if by == "curve":
        table = table.assign(x=changes_of(fit, response)["change"], kind=table["shape"])
    else:
        table = table.assign(x=table["effect"], kind=table["origin"])
    n_genes = len(table)
    table = with_values(fit, table, "x", f"{test}_pval")
    is_finding = table[f"{test}_padj"] < FDR
    height = -np.log10(table[f"{test}_pval"].clip(lower=1e-300))
    observed = table.get("observed", pd.Series(1, table.index))
    sound = table["x"][is_finding | (observed >= observed.max() / 2)]
    x = table["x"].clip(min(sound.min(), 0) * _BEYOND_SOUND, max(sound.max(), 0) * _BEYOND_SOUND)
    return Volcano(
        points=pd.DataFrame({"x": x, "y": height, "kind": table["kind"].where(is_finding, "")}),
        threshold=float(height[is_finding].min()) if is_finding.any() else None,
        is_of_curves=by == "curve",
        untested=n_genes - len(table),
        at_edge=int((x != table["x"]).sum()),
    )


def genes_to_label(
    fit: Record, response: int, by: Score, volcano: Volcano, top: int, chosen: Sequence[str]
) -> list[str]:
    """The chosen genes, the top ones in the order, and a few with the smallest p-values."""
    significant = volcano.points["y"].nlargest(min(-(-top // 3), _MOST_BY_PVALUE)).index
    genes = dict.fromkeys([*chosen, *significant, *top_genes(fit, response, by, top)])
    return [gene for gene in genes if gene in volcano.points.index]


def pvalue_counts(fit: Record, response: int) -> tuple[dict[str, Array], int]:
    """For each test that the fit has, its genes in each bin; and how many genes were tested."""
    fit.require("effect", "the tests of every gene")
    table = with_values(fit, fit.gene_table(response), "effect_pval")
    columns = ["effect_pval", "pval", "interaction_pval", "curve_pval"]
    if not fit.gene_tests.shared_dims:  # there was nothing to adjust for
        columns.remove("pval")
    present = [name for name in columns if name in table and table[name].notna().any()]
    return {name: np.histogram(table[name].dropna(), PVALUE_EDGES)[0] for name in present}, len(table)


def sharing_of(fit: Record, response: int) -> Sharing:
    fit.require("shared_fraction", "the shared fractions")
    evidence = fit.evidence(response)
    if evidence is None or evidence.sharing is None or np.isnan(evidence.sharing.fraction):
        raise ClrseqError(
            f"{fit.prefix}The fit has no shared fractions. They need an --alpha above 0, and at least three "
            "independent samples in each group."
        )
    return evidence.sharing


def fractions_of(fit: Record, response: int, by: Score, top: int, chosen: Sequence[str]) -> pd.DataFrame:
    """The gene table's rows for the chosen genes or else the top findings, from the lowest fraction to the highest."""
    table = fit.gene_table(response).set_index("gene")
    if not chosen:
        strength = signed(table[table["effect_padj"] < FDR], by).abs()
        chosen = list(strength.dropna().nlargest(top).index)
    if not chosen:
        raise ClrseqError(f"{fit.prefix}No gene is a finding, so none has an origin. To draw others, give --gene.")
    return table.loc[list(chosen)].sort_values("shared_fraction")
