"""The gene sets that lead one of a fit's rankings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import ClrseqError, UnfittableError, listing
from ..feedback import log
from ..genetests.gene_sets import over_representation, preranked
from ..io.store import quiet_anndata
from ..options.choices import Direction, Method, Score
from ..passes.runner import Runner
from ..pipeline.fitted_data import FittedData
from ..preprocess.gene_names import GeneNames
from ..record.record import Record, combined
from ..record.sections import Enrichment
from .gene_lists import TESTED_ORDERS, genes_for, ranked, signed

_COLUMNS = ["term", "score", "pval", "padj", "overlap", "size", "genes"]
_POOR_MATCH = 0.1


@dataclass(frozen=True, kw_only=True)
class Query:
    sets: Mapping[str, Sequence[str]]
    files: list[str]
    method: Method
    by: Score
    top: int
    direction: Direction
    min_size: int
    max_size: int
    permutations: int
    seed: int


def _members(fit: Record, genes: GeneNames, query: Query) -> dict[str, list[int]]:
    """Each set of a usable size, as rows of the table of the genes that the order covers."""
    which, count = "tested" if query.by in TESTED_ORDERS else "fitted", len(genes.ids)
    found = {
        term: sorted({row for rows in genes.find(list(names)) for row in rows}) for term, names in query.sets.items()
    }
    matched, known = len(set().union(*found.values())), set().union(*query.sets.values())
    if matched < _POOR_MATCH * min(count, len(known)):
        message = (
            f"{fit.prefix}Only {matched} of the {count:,} {which} genes are in any gene set. The fit has "
            f"names like {listing(genes.names[:3])}, and the sets {listing(sorted(known)[:3])}. If the ids "
            "do not match, refit with --gene-symbols COL, or use sets for this species and kind of id."
        )
        if not matched:
            raise ClrseqError(message)
        log.warning("%s", message)
    least, most = query.min_size, min(query.max_size, count - 1)
    sized = {term: members for term, members in found.items() if least <= len(members) <= most}
    if not sized:
        log.warning(
            "%sNo gene set has %d to %d of the %s genes. Change --min-size or --max-size.",
            fit.prefix,
            least,
            most,
            which,
        )
    return sized


def enriched_sets(query: Query, runner: Runner, fitted: FittedData) -> Enrichment:
    fit, by, tables = fitted.fit, query.by, []
    genes = GeneNames.from_table(genes_for(fit, 0, by) if fit.gene_tests else fit.genes)
    members, names = _members(fit, genes, query), genes.names
    if query.method == "ora" and query.top >= len(names):
        raise UnfittableError(
            f"--top {query.top} takes all {len(names)} ranked genes, leaving none to compare. Lower it."
        )
    for index, name in enumerate(fit.responses):
        values = signed(genes_for(fit, index, by), by)
        if values.isna().all():
            raise UnfittableError(
                f"There were too few samples to test genes, so they have no {by}. Choose another --by."
            )
        with quiet_anndata():
            if query.method == "ora" or not members:
                order = pd.Index(names).get_indexer(ranked(fit, index, by, query.direction)["gene"])
                table = over_representation(order.tolist(), members, query.top)
            else:
                table = preranked(values.to_numpy(), members, query.permutations, query.seed, runner.threads)
        table["overlap"] = np.array([len(rows) for rows in table["rows"]], int)
        table["size"] = np.array([len(members[term]) for term in table["term"]], int)
        table["genes"] = np.array([";".join(names[rows]) for rows in table["rows"]], object)
        table = table.assign(strength=-table["score"].abs()).sort_values(["padj", "pval", "strength", "term"])
        tables.append(table[_COLUMNS].assign(response=name))
    settings = {name: getattr(query, name) for name in ("files", "method", "by", "top", "direction", "seed")}
    return Enrichment(table=combined(tables), **settings)
