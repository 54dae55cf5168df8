"""Tables with a line for each gene of each set: which column names the sets, and which has the genes."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

from ..core.errors import ClrseqError, listing
from ..core.notices import log
from .headings import is_gene_heading
from .sheets import heading_key
from .values import BLANKS

Rows: TypeAlias = list[list[str]]
Sets: TypeAlias = list[tuple[str, list[str]]]
IsGene: TypeAlias = Callable[[str], bool]  # whether the fit has a gene of this name

MEMBER_HEADING = re.compile(r"(ncbi|entrez|ensembl|hgnc)?(gene|symbol|target|member)s?(symbol|name|id)?s?\d*")
SET_HEADING = re.compile(
    r"(gs|(?:gene)?set|term|pathway|signature|module|source|ont|category|celltype|cluster|group)?(?:name|id)?"
)
AS_PAIRS = "a line for each gene of each set, under the headings 'term' and 'gene'"
# These head the sets in some tables, and whole collections of sets in others.
_BROAD = frozenset({"source", "category", "cluster", "group"})
# Enrichr follows a gene with its weight.
_WEIGHT = re.compile(r",\s*-?\d*\.\d+$")
_MEASURE = re.compile(r"-?\d*\.\d+(e[-+]?\d+)?|-?\d+e[-+]?\d+", re.IGNORECASE)
_FOLD_CHANGE = re.compile(r"(avg)?log2?(fc|foldchanges?)")


def members(fields: Iterable[str]) -> list[str]:
    """A field may hold a whole list."""
    fields = [_WEIGHT.sub("", field) for field in fields if field]
    between = r"\s*[,;|]\s*|\s+" if len(fields) == 1 and fields[0].count(" ") > 2 else r"\s*[,;|]\s*"
    genes = [gene for field in fields for gene in re.split(between, field) if gene not in BLANKS]
    if len(genes) == 1 and genes[0].count("/") > 1 and "//" not in genes[0]:  # as clusterProfiler joins them
        genes = genes[0].split("/")
    # pandas writes Entrez ids as decimals in a column that has blanks.
    return [gene[:-2] if gene.endswith(".0") and gene[:-2].isdigit() else gene for gene in genes]


def _stem(heading: str) -> str | None:
    """`pathway` for `Pathway ID`, empty for a bare `name` or `id`, and None if it is no heading of sets."""
    found = SET_HEADING.fullmatch(heading_key(heading))
    return (found[1] or "") if found and found[0] else None


def _gene_columns(header: Sequence[str]) -> list[int]:
    keys = [heading_key(cell) for cell in header]
    usual = [column for column, key in enumerate(keys) if MEMBER_HEADING.fullmatch(key)]
    # scanpy heads its markers `names`.
    others = [column for column, key in enumerate(keys) if is_gene_heading(key) or key == "names"]
    return list(dict.fromkeys(usual + others))


def is_header(row: Sequence[str]) -> bool:
    return bool(_gene_columns(row)) and any(_stem(cell) is not None for cell in row)


def _filled_down(cells: Sequence[str]) -> list[str]:
    """Blanks mean "as above" only where no name is written out twice running."""
    if not cells[0] or any(above and above == below for above, below in pairwise(cells)):
        return list(cells)
    filled = [cells[0]]
    for cell in cells[1:]:
        filled.append(cell or filled[-1])
    return filled


def _decides(first: Sequence[str], second: Sequence[str]) -> bool:
    """Whether each value of the first column goes with a single value of the second."""
    return len(set(zip(first, second, strict=True))) == len(set(first))


def _are_labels(cells: Sequence[str]) -> bool:
    return all(cells) and 2 * len(set(cells)) <= len(cells) and not any(map(_MEASURE.fullmatch, set(cells)))


def _candidates(header: list[str], columns: Rows, genes: list[int]) -> list[int]:
    """The columns whose headings have the best claim to name the sets."""
    gene, stems = genes[0], [_stem(cell) for cell in header]
    headed = [column for column, stem in enumerate(stems) if stem is not None and any(columns[column])]
    # A bare `id` or `name` may be the line's or the gene's.
    headed = [
        column
        for column in headed
        if stems[column]
        or not _decides(columns[column], columns[gene])
        or any(len(members([cell])) > 1 for cell in columns[gene])
    ] or headed
    narrow = [column for column in headed if stems[column] not in _BROAD]
    if narrow:
        term = next((column for column in narrow if heading_key(header[column]) == "term"), None)
        if term is None:
            return narrow
        return [
            column
            for column in narrow
            if stems[column] == "term"
            or (_decides(columns[column], columns[term]) and _decides(columns[term], columns[column]))
        ]
    unheaded = [
        column
        for column in range(gene or len(header))
        if column not in genes and header[column] not in ["", *columns[column]] and _are_labels(columns[column])
    ]
    if headed:
        start = headed[0] if headed[0] < gene else 0
        worded = [column for column in unheaded if not all(map(str.isdigit, columns[column]))]
        return sorted({*headed, *(column for column in worded if start <= column < gene)})
    # With so little to go by, the first line may be a set, whose genes are named like `gene12`.
    return unheaded if (not gene or 0 in unheaded) and not header[gene][-1].isdigit() else []


def _set_column(header: list[str], columns: Rows, candidates: list[int], gene: int, path: Path) -> int:
    # What follows the gene describes the gene, if a heading of sets comes before it.
    if any(column < gene and _stem(header[column]) is not None for column in candidates):
        candidates = [column for column in candidates if column < gene]
    first, *others = [column for column in candidates if len(set(columns[column])) > 1] or candidates
    for other in others:
        stem = _stem(header[other])
        if _decides(columns[first], columns[other]) or (stem is not None and stem == _stem(header[first])):
            continue
        doubt = (
            f"In {path.name}, the sets could be named by {header[first]!r} (such as {columns[first][0]!r}) or by "
            f"{header[other]!r} (such as {columns[other][0]!r})."
        )
        if _decides(columns[other], columns[first]):
            raise ClrseqError(f"{doubt} Change the heading of the right column to 'term'.")
        log.warning("%s The first is used. To choose, change the heading of the right column to 'term'.", doubt)
    return first


def _gene_column(header: list[str], columns: Rows, genes: list[int], is_gene: IsGene, path: Path) -> int:
    """The first, unless another has clearly more of the fit's genes."""
    found = [sum(is_gene(gene) for cell in set(columns[column]) for gene in members([cell])) for column in genes]
    best = next(column for column, count in zip(genes, found, strict=True) if count >= 0.8 * max(found))
    if best != genes[0]:
        log.info("The genes of %s are read from %r, which matches the fit best.", path.name, header[best])
    return best


def _collections(header: list[str], columns: Rows, term: int, path: Path) -> list[str]:
    """Each line's collection, so that the Apoptosis of KEGG and that of Reactome stay two sets."""
    for column in range(term):
        if _stem(header[column]) in ("source", "category"):
            spread = Counter(name for name, _ in dict.fromkeys(zip(columns[term], columns[column], strict=True)))
            shared = [name for name, count in spread.items() if count > 1]
            if 2 * len(shared) <= len(spread):
                return columns[column]
            log.warning(
                "In %s, sets such as %r come under more than one %r, and each is read as one set. "
                "To keep the parts apart, give them different names.",
                path.name,
                shared[0],
                header[column],
            )
    return [""] * len(columns[term])


def _warn_of_both_directions(header: list[str], columns: Rows, path: Path) -> None:
    for heading, cells in zip(header, columns, strict=True):
        if _FOLD_CHANGE.fullmatch(heading_key(heading)) and len({cell[0] == "-" for cell in cells if cell}) > 1:
            log.warning(
                "In %s, %r has both signs, and every line counts toward its set. "
                "To test only the raised genes, remove the other lines.",
                path.name,
                heading,
            )


def _gathered(collections: Sequence[str], names: Sequence[str], cells: Sequence[str], path: Path) -> Sets:
    sets: dict[tuple[str, str], list[str]] = defaultdict(list)
    for collection, name, cell in zip(collections, names, cells, strict=True):
        sets[collection, name] += members([cell])
    nameless = [gene for (_, name), genes in sets.items() if not name for gene in genes]
    if nameless:
        log.warning(
            "In %s, genes with no set's name are left out: %s. To use them, name the set on every line.",
            path.name,
            listing(nameless, 3),
        )
    return [(name, genes) for (_, name), genes in sets.items() if name]


def _by_headings(rows: Rows, is_gene: IsGene, path: Path) -> Sets | None:
    header, *body = rows
    genes = _gene_columns(header)
    if not genes or any(any(row[len(header) :]) for row in body):
        return None
    columns = [[row[column] if row[column:] else "" for row in body] for column in range(len(header))]
    columns = [cells if column in genes else _filled_down(cells) for column, cells in enumerate(columns)]
    candidates = _candidates(header, columns, genes)
    if not candidates:
        return None
    # Where no name repeats, each line is a whole set, and its genes may run on through the other columns.
    if all(len(set(columns[column])) == len(body) for column in candidates) and not (
        all(header[genes[0] :]) and any(len(members([cell])) > 1 for cell in columns[genes[0]])
    ):
        return None
    term, gene = _set_column(header, columns, candidates, genes[0], path), genes[0]
    if len(genes) > 1:
        gene = _gene_column(header, columns, genes, is_gene, path)
    _warn_of_both_directions(header, columns, path)
    return _gathered(_collections(header, columns, term, path), columns[term], columns[gene], path)


def _by_repeats(rows: Rows, is_gene: IsGene, path: Path) -> Sets | None:
    width = len(rows[0])
    if any(len(row) != width or not row[-1] for row in rows):
        return None
    columns = [list(cells) for cells in zip(*rows, strict=True)]
    # A column of a GMX file stays blank once it has ended.
    if width <= 3 and any(below and not above for above, below in pairwise(columns[0][2:])):
        columns[0] = _filled_down(columns[0])
    if not all(columns[0]):
        return None
    distinct = [len(set(cells)) for cells in columns]
    if width == 2 and 2 * min(distinct) <= len(rows) and not any(len(members(row[1:])) > 1 for row in rows):
        term, gene = (0, 1) if distinct[0] <= distinct[1] else (1, 0)
    elif width == 3 and 2 * distinct[0] <= len(rows):
        term, gene = 0, 1 if distinct[1] > distinct[2] else 2
        if gene == 2 and _are_labels(columns[1]) and distinct[1] > distinct[0] and _decides(columns[1], columns[0]):
            raise ClrseqError(
                f"In {path.name}, the sets could be named by the first column (such as {columns[0][-1]!r}) or by "
                f"the second (such as {columns[1][-1]!r}). Head the right one 'term', and the genes 'gene'."
            )
        if not any(map(is_gene, columns[gene])) and any(map(is_gene, columns[3 - gene])):
            gene = 3 - gene
    elif 4 * distinct[0] <= len(rows):
        raise ClrseqError(
            f"In {path.name}, names such as {Counter(columns[0]).most_common(1)[0][0]!r} repeat, and no columns are "
            "headed 'term' and 'gene'. Give those headings to the sets' names and to their genes."
        )
    else:
        return None
    start = int(width == 2 and bool(MEMBER_HEADING.fullmatch(heading_key(rows[0][gene]))))
    return _gathered([""] * (len(rows) - start), columns[term][start:], columns[gene][start:], path)


def sets_of_table(rows: Rows, is_gene: IsGene, path: Path) -> Sets | None:
    """None if the rows are no such table."""
    sets = _by_headings(rows, is_gene, path) if len(rows) > 1 else None
    return _by_repeats(rows, is_gene, path) if sets is None and len(rows) > 3 else sets
