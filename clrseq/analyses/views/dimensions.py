"""The model's dimensions: their genes, and the columns that they follow."""

from __future__ import annotations

import pandas as pd

from ...core.errors import ClrseqError
from ...results.record import Record
from ..diagnostics.relations import DEPTH, DETECTED

# Many columns meet many dimensions, so a milder threshold would mark chance.
CLEAR_PVAL = 1e-3
_MOST_COLUMNS = 12


def dimension_loadings(fit: Record) -> pd.DataFrame:
    """Fitted genes × dimensions, which are named as in the diagnostics."""
    blocks = {"Case-specific": fit.W, "Shared": fit.S}
    columns = {f"{kind} {i + 1}": block[:, i] for kind, block in blocks.items() for i in range(block.shape[1])}
    return pd.DataFrame(columns, index=fit.genes["gene"].to_numpy())


def leading_genes(fit: Record, count: int) -> list[list[str]]:
    """For each dimension, by the size of their loadings."""
    return [list(loadings.abs().nlargest(count).index) for _, loadings in dimension_loadings(fit).items()]


def genes_at_ends(fit: Record, count: int) -> dict[str, list[list[str]]]:
    """For each dimension: the genes with the highest positive loadings, and those with the lowest negative ones."""
    found = {}
    for name, loadings in dimension_loadings(fit).items():
        order = loadings.to_numpy().argsort(kind="stable")
        high, low = loadings.iloc[order[::-1][:count]], loadings.iloc[order[:count]]
        found[name] = [list(high.index[high > 0]), list(low.index[low < 0])]
    return found


def dimension_links(fit: Record) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Dimensions × the columns that matter most: R², and whether it is clear of chance."""
    fit.require("effect", "what its dimensions follow")
    table = fit.diagnostics.dimensions.drop_duplicates(["dimension", "column"])
    if not len(table):
        raise ClrseqError(f"{fit.prefix}The fit had too few samples to relate its dimensions to any column.")
    r2, pval = (table.pivot(index="dimension", columns="column", values=name) for name in ("r2", "pval"))
    first = [name for name in (*fit.responses, DEPTH, DETECTED) if name in r2]
    columns = [*first, *r2.drop(columns=first).max().nlargest(_MOST_COLUMNS).index]
    shown = {"index": dimension_loadings(fit).columns, "columns": columns}
    return r2.reindex(**shown).astype(float), pval.reindex(**shown).astype(float) < CLEAR_PVAL
