"""One list of all the cohorts' genes, and each cohort's place for every one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata.utils import make_index_unique

from ...core.arrays import Array
from ...core.errors import UnfittableError, listing
from ...core.notices import log
from ...io.gene_names import GeneNames
from ...io.store import quiet_anndata
from ...tables.row_numbers import holds_row_numbers
from .choosing import Choice

# A cohort must have this many genes in common with the others, and this share of the shorter list.
_FEWEST_GENES = 20
_LEAST_SHARE = 0.1


def _has_ensembl_ids(genes: pd.DataFrame) -> bool:
    return bool(genes["gene_id"].head(50).str.upper().str.startswith("ENS").mean() > 0.5)


def _with_best_ids(choice: Choice, genes: pd.DataFrame, wants_ensembl: bool) -> pd.DataFrame:
    """Ids that mean something in another cohort: no row numbers, and Ensembl's from var if another goes by those."""
    genes, ids = genes[["gene", "gene_id"]], genes["gene_id"].to_numpy(object)
    if wants_ensembl and not _has_ensembl_ids(genes):
        in_var = GeneNames.of(choice.fit.dataset.var(), None)
        if in_var.ensembl is not None:
            ensembl = pd.Series(in_var.ensembl, in_var.ids).reindex(ids).fillna("").to_numpy(object)
            return genes.assign(gene_id=np.where(ensembl == "", genes["gene"], ensembl))
    if not holds_row_numbers("", ids):
        return genes
    if (genes["gene"] == ids).all():
        log.warning("The genes of %s have only row numbers, so they are taken to be in the others' order.", choice.name)
        return genes
    return genes.assign(gene_id=genes["gene"].mask(genes["gene"] == ids, f"{choice.name}:" + genes["gene"]))


def _places(own: pd.DataFrame, known: pd.DataFrame) -> Array:
    """Each known gene's row in `own`, or -1. Those that are spelt alike in both are paired first, which is quicker."""
    places = pd.Index(own["gene_id"]).get_indexer(known["gene_id"])
    places[own["gene"].to_numpy()[places] != known["gene"].to_numpy()] = -1
    open_rows, free = np.flatnonzero(places < 0), np.setdiff1d(np.arange(len(own)), places)
    if len(open_rows) and len(free):
        found = GeneNames.from_table(own.iloc[free]).match(known.iloc[open_rows])
        places[open_rows] = np.where(found >= 0, free[found], -1)
    return places


def _made_unique(names: pd.Series) -> Array:
    with quiet_anndata():
        return np.asarray(make_index_unique(pd.Index(names, dtype=object)), dtype=object)


def _require_common_genes(choices: Sequence[Choice], tables: Sequence[pd.DataFrame], columns: Array) -> None:
    is_measured = columns >= 0
    for index, (choice, own) in enumerate(zip(choices, tables, strict=True)):
        elsewhere = np.delete(is_measured, index, axis=0).any(axis=0)
        common, shorter = (is_measured[index] & elsewhere).sum(), min(len(own), elsewhere.sum())
        if common < min(shorter, max(_FEWEST_GENES, _LEAST_SHARE * shorter)):
            raise UnfittableError(
                f"{choice.name} has too few genes in common with the other fits: {common:,} of its {len(own):,}. It "
                f"has names like {listing(own['gene'][:3])}, and {choices[index - 1].name} "
                f"{listing(tables[index - 1]['gene'][:3])}. If those are different kinds of id, refit with "
                "--gene-symbols COL. Otherwise, leave that fit out."
            )


def matched_genes(choices: Sequence[Choice], tables: Sequence[pd.DataFrame]) -> tuple[pd.DataFrame, Array]:
    """A table of `gene` and `gene_id`; and cohorts × those genes, the row in the cohort's own table or -1."""
    wants_ensembl = any(map(_has_ensembl_ids, tables))
    tables = [_with_best_ids(choice, own, wants_ensembl) for choice, own in zip(choices, tables, strict=True)]
    known, found = tables[0].iloc[:0], []
    for own in tables:
        own = own.assign(gene_id=_made_unique(own["gene_id"]))
        places = _places(own, known)
        # A gene that was known only by its id takes the first symbol that a cohort has for it.
        has_symbol = (places >= 0) & (own["gene"] != own["gene_id"]).to_numpy()[places]
        gains_symbol = has_symbol & (known["gene"] == known["gene_id"])
        known = known.assign(gene=known["gene"].mask(gains_symbol, own["gene"].to_numpy()[places]))
        new = np.setdiff1d(np.arange(len(own)), places)
        known = pd.concat([known, own.iloc[new]], ignore_index=True)
        found.append(np.r_[places, new])
    columns = np.array([np.pad(places, (0, len(known) - len(places)), constant_values=-1) for places in found])
    _require_common_genes(choices, tables, columns)
    return pd.DataFrame({name: _made_unique(known[name]) for name in known}), columns
