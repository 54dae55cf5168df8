"""The gene sets that lead one of a fit's rankings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.errors import ClrseqError, UnfittableError, listing
from ...core.notices import log
from ...core.options.choices import Direction, Method, Score
from ...io.gene_names import GeneNames
from ...io.passes.runner import Runner
from ...io.store import quiet_anndata
from ...results.enrichment import Enrichment
from ...results.rankings import TESTED_ORDERS, genes_for, ranked, signed
from ...results.record import Record, combined
from ...results.reopening import FittedData
from ...tables.gene_set_tables import AS_PAIRS
from ...tables.gene_sets import read_gene_sets
from .methods import over_representation, preranked

_COLUMNS = ["term", "score", "pval", "padj", "overlap", "size", "genes"]
_POOR_MATCH = 0.1


@dataclass
class GeneSets:
    """Files are read once, when the first fit's genes are there to show how they are laid out."""

    paths: list[Path]
    sets: Mapping[str, Sequence[str]] | None

    def read(self, genes: GeneNames) -> Mapping[str, Sequence[str]]:
        @cache
        def is_gene(name: str) -> bool:
            # Ids that are digits may be only row numbers, which any column of numbers would match.
            return name in symbols if name.isdigit() and numbered else bool(genes.find([name])[0])

        if self.sets is None:
            symbols, numbered = set(genes.names), GeneNames(genes.ids, genes.ids, genes.ids).numbered
            self.sets = read_gene_sets(self.paths, is_gene)
        return self.sets


@dataclass(frozen=True, kw_only=True)
class Query:
    sets: GeneSets
    method: Method
    by: Score
    top: int
    direction: Direction
    min_size: int
    max_size: int
    permutations: int
    seed: int

    @property
    def files(self) -> list[str]:
        return [path.name for path in self.sets.paths]


def _advice_on_sizes(found: dict[str, list[int]], genes: GeneNames, query: Query) -> str:
    """Name a flag only if changing it would let a set in."""
    sizes = {term: len(members) for term, members in found.items() if 0 < len(members) < len(genes.ids)}
    advice = []
    if query.min_size > query.max_size:
        advice.append("Give a --min-size that is no larger than --max-size.")
    elif not sizes:
        advice.append("Each set has all of them or none, so there is nothing to compare. Use other sets.")
    else:
        if small := [term for term, size in sizes.items() if size < query.min_size]:
            term = max(small, key=sizes.__getitem__)
            advice.append(f"{term!r} has {sizes[term]}; to test it, give --min-size {sizes[term]}.")
        if large := [term for term, size in sizes.items() if size > query.max_size]:
            term = min(large, key=sizes.__getitem__)
            advice.append(f"{term!r} has {sizes[term]}; to test it, give --max-size {sizes[term]}.")
    if query.files and found:
        advice.append(f"The sets were read as {listing(found, 3)}. If those are not their names, write {AS_PAIRS}.")
    return " ".join(advice)


def _members(fit: Record, genes: GeneNames, query: Query) -> dict[str, list[int]]:
    """Each set of a usable size, as rows of the table of the genes that the order covers."""
    which, count = "tested" if query.by in TESTED_ORDERS else "fitted", len(genes.ids)
    sets = query.sets.read(genes)
    found = {term: sorted({row for rows in genes.find(list(names)) for row in rows}) for term, names in sets.items()}
    matched, known = len(set().union(*found.values())), set().union(*sets.values())
    if matched < _POOR_MATCH * min(count, len(known)):
        message = (
            f"{fit.prefix}Only {matched} of the {count:,} {which} genes are in any gene set. The fit has "
            f"names like {listing(genes.names[:3])}, and the sets {listing(sorted(known)[:3])}. If the ids "
            "do not match, refit with --gene-symbols COL, or use sets for this species and kind of id."
        )
        if query.files:
            message += f" If the sets' entries are not genes, write {AS_PAIRS}."
        if not matched:
            raise ClrseqError(message)
        log.warning("%s", message)
    least, most = query.min_size, min(query.max_size, count - 1)
    sized = {term: members for term, members in found.items() if least <= len(members) <= most}
    if not sized:
        log.warning(
            "%sNo gene set has %d to %d of the %s genes. %s",
            fit.prefix,
            least,
            most,
            which,
            _advice_on_sizes(found, genes, query),
        )
    return sized


def enriched_sets(query: Query, runner: Runner, fitted: FittedData) -> Enrichment:
    fit, by, tables = fitted.fit, query.by, []
    genes = GeneNames.from_table(genes_for(fit, 0, by) if fit.has("gene_id") else fit.genes)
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
