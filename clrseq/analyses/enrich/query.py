"""What `enrich` is asked for, and which of a ranking's genes each set holds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.errors import ClrseqError, listing
from ...core.notices import log
from ...core.options.choices import Direction, Method, Score
from ...io.gene_names import GeneNames
from ...results.rankings import TESTED_ORDERS
from ...tables.gene_set_tables import AS_PAIRS
from ...tables.gene_sets import read_gene_sets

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
            symbols = set(genes.names)
            numbered = GeneNames(genes.ids, genes.ids, genes.ids).numbered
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
        small = [term for term, size in sizes.items() if size < query.min_size]
        large = [term for term, size in sizes.items() if size > query.max_size]
        if small:
            term = max(small, key=sizes.__getitem__)
            advice.append(f"{term!r} has {sizes[term]}; to test it, give --min-size {sizes[term]}.")
        if large:
            term = min(large, key=sizes.__getitem__)
            advice.append(f"{term!r} has {sizes[term]}; to test it, give --max-size {sizes[term]}.")
    if query.files and found:
        advice.append(f"The sets were read as {listing(found, 3)}. If those are not their names, write {AS_PAIRS}.")
    return " ".join(advice)


def members_of(query: Query, genes: GeneNames, prefix: str) -> dict[str, Array]:
    """Each set of a usable size, as rows of the table of the genes that the order covers."""
    which = "tested" if query.by in TESTED_ORDERS else "fitted"
    count = len(genes.ids)
    sets = query.sets.read(genes)
    found = {term: sorted({row for rows in genes.find(list(names)) for row in rows}) for term, names in sets.items()}
    matched = len(set().union(*found.values()))
    known = set().union(*sets.values())
    if matched < _POOR_MATCH * min(count, len(known)):
        message = (
            f"{prefix}Only {matched} of the {count:,} {which} genes are in any gene set. The fit has "
            f"names like {listing(genes.names[:3])}, and the sets {listing(sorted(known)[:3])}. If the ids "
            "do not match, refit with --gene-symbols COL, or use sets for this species and kind of id."
        )
        if query.files:
            message += f" If the sets' entries are not genes, write {AS_PAIRS}."
        if not matched:
            raise ClrseqError(message)
        log.warning("%s", message)
    least = query.min_size
    most = min(query.max_size, count - 1)
    sized = {term: np.array(members) for term, members in found.items() if least <= len(members) <= most}
    if not sized:
        log.warning(
            "%sNo gene set has %d to %d of the %s genes. %s",
            prefix,
            least,
            most,
            which,
            _advice_on_sizes(found, genes, query),
        )
    return sized
