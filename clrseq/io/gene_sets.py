"""Gene sets: GMT files, with a set on each line; GMX files, with one in each column; and tables of set and gene."""

from __future__ import annotations

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise, zip_longest
from pathlib import Path

from ..errors import ClrseqError, listing
from ..feedback import log
from .sheets import heading_key, tidy
from .texts import ZIP_MARK, decode, read_bytes
from .workbooks import read_tabs

_SYMBOL = re.compile(r"[A-Za-z0-9][\w.@-]{0,24}")
_NO_DESCRIPTION = frozenset({"", "na", "nan", "none", "null", "desc", "description", "url", "custom"})
_GENE_HEADING = re.compile(r"(ncbi|entrez|ensembl|hgnc)?(gene|symbol|target|member)s?(symbol|name|id)?s?\d*")
_SET_HEADING = re.compile(r"(gs|(gene)?set|term|pathway|signature|module|source|ont|category|celltype)?(name|id)?")
# Enrichr follows a gene with its weight.
_WEIGHT = re.compile(r",\s*-?\d*\.\d+$")


def _not_gene_sets(path: Path, cause: str) -> ClrseqError:
    return ClrseqError(
        f"{path} is not a GMT or GMX file: {cause}. Each line needs a name, a description and genes, with tabs between."
    )


def _is_named_gmx(path: Path) -> bool:
    return ".gmx" in path.name.lower()


def _split(line: str, separator: str) -> list[str]:
    # A description may have a stray quote, which must not swallow the genes after it.
    fields = line.split("\t") if separator == "\t" else next(csv.reader([line], delimiter=separator), [])
    return [tidy(tidy(field).strip('"')) for field in fields]


def _read_rows(path: Path) -> list[list[str]]:
    content = read_bytes(path)
    if content.startswith(ZIP_MARK):
        tab = max(read_tabs(content, path, streamed=True).values(), key=len, default=[])
        return [[tidy(cell) for cell in row] for row in tab if any(row)]
    lines = [line for line in decode(content, path).split("\n") if line.strip() and not line.startswith("#")]
    if not lines:
        raise _not_gene_sets(path, "it is empty")
    if lines[0].lstrip().startswith(("{", "[", "<")) and "\t" not in lines[0]:
        raise _not_gene_sets(path, "it is JSON, XML or a web page")
    if not any("\t" in line for line in lines) and all(re.match(r"[^,;]+:\s", line) for line in lines):
        lines = [re.sub(r":\s+", "\t\t", line, count=1) for line in lines]
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;,"}
    separator = next((mark for mark, count in counts.items() if 2 * count >= len(lines)), "\t" if counts["\t"] else "")
    if not separator and _is_named_gmx(path):  # a single set
        separator = "\t"
    if not separator:
        spaced = any(len(line.split()) > 2 for line in lines)
        raise _not_gene_sets(path, "it has spaces where tabs belong" if spaced else "it is a single list, with no sets")
    try:
        return [row for line in lines if any(row := _split(line, separator))]
    except csv.Error as error:
        raise _not_gene_sets(path, f"its quotes are not paired ({error})") from error


def _members(fields: Iterable[str]) -> list[str]:
    """A field may hold a whole list."""
    fields = [_WEIGHT.sub("", field) for field in fields if field]
    between = r"\s*[,;|]\s*|\s+" if len(fields) == 1 and fields[0].count(" ") > 2 else r"\s*[,;|]\s*"
    return [gene for field in fields for gene in re.split(between, field) if gene and gene != "NA"]


def _family(name: str) -> str:
    return name.rstrip("0123456789")


def _style(name: str) -> tuple[bool, ...]:
    return name.isdigit(), name.isupper(), name.islower()


def _has_set_in_each_column(rows: list[list[str]], path: Path) -> bool:
    """Then a column that has ended stays blank, and genes run down the first column, not along the first row."""
    filled = [{column for column, cell in enumerate(row) if cell} for row in rows]
    if len(rows) < 3 or not all(below <= above for above, below in pairwise([filled[0], *filled[2:]])):
        return False
    below = [bool(_SYMBOL.fullmatch(cell)) for row in rows[2:] for cell in row if cell]
    if sum(below) < 0.9 * len(below):
        return False
    if len(rows[0]) > 2 and not any(_SYMBOL.fullmatch(c) and heading_key(c) not in _NO_DESCRIPTION for c in rows[1]):
        return True
    families = {_family(cell) for row in rows[2:] for cell in row[1:] if cell and cell != "NA"}
    if any(_family(cell) in families for cell in rows[0]):
        return False
    down = sum(_family(row[0]) in families for row in rows[2:]) / len(rows[2:])
    described = all(heading_key(cell) in _NO_DESCRIPTION for cell in rows[1])
    return _is_named_gmx(path) or described or down >= 0.2 or any(not row[0] for row in rows[2:])


def _pairs(rows: list[list[str]], path: Path) -> dict[str, list[str]] | None:
    """The sets of a table that has a line for each gene of each set."""
    width, keys = len(rows[0]), [heading_key(cell) for cell in rows[0]]
    if len(rows) < 4 or any(len(row) != width for row in rows):
        return None
    gene = next((column for column, key in enumerate(keys) if _GENE_HEADING.fullmatch(key)), None)
    term = next((column for column, key in enumerate(keys) if key and _SET_HEADING.fullmatch(key)), None)
    distinct = [len(set(cells)) for cells in zip(*rows, strict=True)]
    if gene is not None and term is not None and distinct[term] < len(rows):
        rows = rows[1:]
    elif not all(row[0] and row[-1] for row in rows):
        return None
    elif width == 2 and 2 * min(distinct) <= len(rows) and not any(len(_members(row[1:])) > 1 for row in rows):
        term, gene = (0, 1) if distinct[0] <= distinct[1] else (1, 0)
        rows = rows[1:] if _GENE_HEADING.fullmatch(keys[gene]) else rows
    elif width == 3 and 2 * distinct[0] <= len(rows):
        term, gene = 0, 1 if distinct[1] > distinct[2] else 2
    elif 4 * distinct[0] <= len(rows):
        raise _not_gene_sets(path, "its names repeat, and no columns are headed 'term' and 'gene'")
    else:
        return None
    sets: dict[str, list[str]] = defaultdict(list)
    for row in rows:
        sets[row[term]] += _members([row[gene]])
    return sets


def _lacks_descriptions(rows: list[list[str]]) -> bool:
    """Whether the field after each name is already a gene."""
    seconds = [row[1] for row in rows if row[1:]]
    if all(not any(row[2:]) for row in rows):
        return all(len(_members([second])) > 1 for second in seconds)
    if not all(_SYMBOL.fullmatch(second) and heading_key(second) not in _NO_DESCRIPTION for second in seconds):
        return False
    genes = {gene for row in rows for gene in row[2:]}
    families = {_family(second) for second in seconds}
    # Accessions such as WP254 all begin alike, and a description may repeat its set's name.
    if len(seconds) > 1 and len(families) == 1 and not families & set(map(_family, genes)):
        return False
    styles = set(map(_style, genes))
    like_genes = [_style(row[1]) in styles and row[1].lower() not in row[0].lower() for row in rows if row[1:]]
    return 2 * sum(like_genes) > len(like_genes)


def _read_sets(path: Path) -> list[tuple[str, list[str]]]:
    rows = _read_rows(path)
    if rows and (pairs := _pairs(rows, path)) is not None:
        return list(pairs.items())
    if _has_set_in_each_column(rows, path):
        rows = [list(column) for column in zip_longest(*rows, fillvalue="") if any(column)]
    elif (
        len(rows) > 1
        and _SET_HEADING.fullmatch(heading_key(rows[0][0]))
        and not any(cell and not _GENE_HEADING.fullmatch(heading_key(cell)) for cell in rows[0][2:] or rows[0][1:])
    ):
        rows = rows[1:]
    start = 1 if _lacks_descriptions(rows) else 2
    if start == 1 and any(row[2:] for row in rows):
        log.warning("%s has no descriptions, so all that follows a set's name is read as its genes.", path.name)
    sets = [(row[0], _members(row[start:])) for row in rows]
    if not any(genes for _, genes in sets):
        raise _not_gene_sets(path, "no line has a gene after its name and description")
    if empty := [name for name, genes in sets if not genes]:
        log.warning(
            "In %s, these lines have no genes after a name and a description: %s.", path.name, listing(empty, 3)
        )
    return sets


def read_gene_sets(paths: Sequence[Path]) -> dict[str, list[str]]:
    """Sets that share a name but not their genes are kept apart, the later ones with a number."""
    sets: dict[str, list[str]] = {}
    for path in paths:
        for name, members in _read_sets(path):
            genes, term, number = sorted(set(members)), name, 1
            while genes and sets.setdefault(term, genes) != genes:
                number += 1
                term = f"{name} ({number})"
    if not sets:
        raise ClrseqError("Give at least one GMT file with --gene-sets.")
    return sets
