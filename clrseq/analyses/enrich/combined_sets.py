"""The gene sets that lead what several cohorts say together."""

from __future__ import annotations

import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.errors import ClrseqError, listing, not_found
from ...io.gene_names import GeneNames
from ...results.combination import CombinedGroup
from ...results.combination_storage import attached_to
from ...results.enrichment import Enrichment
from ...tables.files import InputFile
from .enrichment import Ranking, Support, as_enrichment, set_table
from .query import Query, members_of
from .rotation import z_of_pval

TABLE_SUFFIXES = (".tsv", ".csv", ".txt")
_NUMBERS = ["score", "correlation", "pval"]


def read_combined_table(path: Path) -> pd.DataFrame:
    """As `combine` wrote it, or as a spreadsheet saved it again."""
    text = InputFile(path).text
    separator = max("\t;,", key=text.partition("\n")[0].count)
    try:
        table = pd.read_csv(io.StringIO(text), sep=separator, dtype=str, keep_default_na=False, index_col=False)
    except ValueError as error:
        raise ClrseqError(f"{path} is not a table as `clrseq combine` writes it ({error}). Write it again.") from error
    table = table.rename(columns=str.strip).map(str.strip, na_action="ignore")
    table = table[(table.fillna("") != "").any(axis=1)]
    return table.assign(**{name: table[name].str.replace(",", ".") for name in _NUMBERS if name in table})


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    lacking = [name for name in ("gene", *_NUMBERS) if name not in table]
    if lacking or table.empty:
        fault = f"has no column {listing(lacking)}" if lacking else "has no rows"
        raise ClrseqError(f"This table {fault}. Give a fit, or the result of `clrseq combine`.")
    numbers = table[_NUMBERS].apply(pd.to_numeric, errors="coerce")
    faults = np.argwhere(~np.isfinite(numbers.to_numpy(float)))
    if len(faults):
        row, column = faults[0]
        raise ClrseqError(
            f"The {_NUMBERS[column]} of {table['gene'].iloc[row]!r} is {table[_NUMBERS[column]].iloc[row]!r}, which is "
            "not a number. Give the table as `clrseq combine` made it."
        )
    return table.assign(**numbers, gene_id=table.get("gene_id", table["gene"]))


def sets_of_genes(query: Query, genes: pd.DataFrame, label: str | None, origin: CombinedGroup | None) -> Enrichment:
    """`genes` are all of the group's or some, and `origin` is that group if it is at hand."""
    if query.by not in ("loading", "score", "effect", "pval"):
        raise ClrseqError(f"A combination has no {query.by}. Order it by score, effect or pval.")
    query = replace(query, by="score") if query.by == "loading" else query
    values = {
        "score": genes["score"],
        "effect": genes["correlation"],
        "pval": z_of_pval(genes["pval"], genes["correlation"]),
    }[query.by]
    supports = []
    if origin is not None:
        rows = pd.Index(origin.genes["gene_id"]).get_indexer(genes["gene_id"])
        if (rows >= 0).all():
            supports = [Support(each.evidence, each.columns[rows], each.sharing_weight) for each in origin.cohorts]
    names = GeneNames.from_table(genes)
    ranking = Ranking(names=names.names, values=np.asarray(values, float), supports=supports)
    table = set_table(query, ranking, members_of(query, names, "" if label is None else f"{label}: "))
    return as_enrichment(query, table, rotated=bool(supports))


def sets_of_table(query: Query, table: pd.DataFrame, group: str | None) -> dict[str | None, Enrichment]:
    """By group. Only the table's rows are compared, so it may have been filtered."""
    combination = attached_to(table)
    origins = {each.group: each for each in combination.groups} if combination else {}
    table = _checked(table)
    parts = dict(list(table.groupby("group", sort=False, observed=True))) if "group" in table else {None: table}
    if group is not None and group not in parts:
        raise not_found("group", group, filter(None, parts))
    return {
        label: sets_of_genes(query, genes, label, origins.get(label))
        for label, genes in parts.items()
        if group in (None, label)
    }
