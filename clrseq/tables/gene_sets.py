"""Gene sets: GMT files, with a set on each line; GMX files, with one in each column; and tables of set and gene."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise, zip_longest
from pathlib import Path

from ..core.errors import ClrseqError, listing
from ..core.notices import log
from .files import InputFile
from .gene_set_tables import (
    AS_PAIRS,
    MEMBER_HEADING,
    SET_HEADING,
    IsGene,
    Rows,
    Sets,
    is_header,
    members,
    sets_of_table,
)
from .row_numbers import counts_off, heads_row_numbers
from .sheets import heading_key, tidy
from .values import BLANKS, is_marker

_SYMBOL = re.compile(r"[A-Za-z0-9][\w.@-]{0,24}")
_NO_DESCRIPTION = frozenset({"", "desc", "description", "url", "custom", "none"})
# R's write.table, left to its defaults
_QUOTED_AND_SPACED = re.compile(r'"[^"\t,;]*"( "[^"\t]*")+\s*')
_NUMBERED_NAME = re.compile(r"#\d+([ _.:)].*)?")


def _not_gene_sets(path: Path, cause: str) -> ClrseqError:
    return ClrseqError(
        f"{path} is not a GMT or GMX file: {cause}. Each line needs a name, a description and genes, with tabs between."
    )


def _is_filler(description: str) -> bool:
    return is_marker(description) or heading_key(description) in _NO_DESCRIPTION


def _is_named_gmx(path: Path) -> bool:
    return ".gmx" in path.name.lower()


def _split(line: str, separator: str) -> list[str]:
    # A description may have a stray quote, which must not swallow the genes after it.
    fields = line.split("\t") if separator == "\t" else next(csv.reader([line], delimiter=separator), [])
    return [tidy(tidy(field).strip('"')) for field in fields]


def _is_data(line: str, separator: str, below: list[str] | None, skipped: list[str]) -> bool:
    """Whether a line that starts with `#` is no comment. `below` is the next row, if this is the first."""
    row = _split(line, separator)
    if is_header(row) and not any(cell[-1:].isdigit() for cell in row):
        return below is not None and len(row) == len(below)
    genes = members(row[2:] or row[1:])
    if all(map(_NUMBERED_NAME.fullmatch, row)) or (below and row[0] == "#" and below[0] in ("0", "1")):
        return below is not None and len(row) == len(below)
    if not genes or 2 * sum(bool(_SYMBOL.fullmatch(gene)) for gene in genes) <= len(genes):
        return False
    if _NUMBERED_NAME.fullmatch(row[0]) and (separator == "\t" or f"{separator} " not in line):
        return True
    if (separator == "\t" and row[2:]) or not line.startswith(("# ", "##")):
        skipped.append(row[0])
    return False


def _without_comments(lines: list[str], separator: str, path: Path) -> Rows:
    """`#1 up` is a name. Other lines with genes may have been switched off on purpose, so they are only reported."""
    first = next((index for index, line in enumerate(lines) if not line.startswith("#")), 0)
    top = _split(lines[first], separator)
    skipped: list[str] = []
    lines = [
        line
        for index, line in enumerate(lines)
        if not line.startswith("#") or _is_data(line, separator, top if index == first - 1 else None, skipped)
    ]
    if skipped:
        log.warning(
            "In %s, lines that start with # are skipped as comments: %s. To use one, remove its #.",
            path.name,
            listing(dict.fromkeys(skipped), 3),
        )
    return list(filter(any, (_split(line, separator) for line in lines)))


def _read_rows(path: Path) -> Rows:
    file = InputFile(path, is_large=True)
    if file.has_tabs:
        tab = max(file.tabs.values(), key=len, default=[])
        return [[tidy(cell) for cell in row] for row in tab if any(row)]
    whole = [line for line in file.text.split("\n") if line.strip()]
    lines = [line for line in whole if not line.startswith("#")]
    if not lines:
        lines = [line for line in whole if re.match(r"#\d", line)]
    if not lines:
        raise _not_gene_sets(path, "it is empty, apart from any lines that start with #, which are comments")
    if lines[0].lstrip().startswith(("{", "[", "<")) and "\t" not in lines[0]:
        raise _not_gene_sets(path, "it is JSON, XML or a web page")
    if not any("\t" in line for line in lines) and all(re.match(r"[^,;]+:\s", line) for line in lines):
        lines = [re.sub(r":\s+", "\t\t", line, count=1) for line in lines]
        whole = [re.sub(r":\s+", "\t\t", line, count=1) for line in whole if not line.startswith("# ")]
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;,"}
    separator = next((mark for mark, count in counts.items() if 2 * count >= len(lines)), "\t" if counts["\t"] else "")
    if separator == ";" and ";" not in lines[0] and counts[","] == len(lines) and is_header(lines[0].split(",")):
        separator = ","  # the semicolons are between genes
    if _QUOTED_AND_SPACED.fullmatch(lines[0]) and not counts["\t"]:
        separator = " "
    if not separator and _is_named_gmx(path):  # a single set
        separator = "\t"
    if not separator:
        spaced = any(len(line.split()) > 2 for line in lines)
        raise _not_gene_sets(path, "it has spaces where tabs belong" if spaced else "it is a single list, with no sets")
    try:
        return _without_comments(whole, separator, path)
    except csv.Error as error:
        raise _not_gene_sets(path, f"its quotes are not paired ({error})") from error


def _without_row_numbers(rows: Rows) -> Rows | None:
    """The table that R or pandas wrote with its row numbers, or None if it has none."""
    header, *body = rows
    numbers = [row[0] for row in body]
    if len(body) < 2 or not all(number.isdecimal() and len(number) < 10 for number in numbers):
        return None
    if len(set(numbers)) < len(numbers) or all(not any(row[2:]) and len(members(row[1:])) > 1 for row in body):
        return None
    key = heading_key(header[0])
    if all(len(row) == len(header) + 1 for row in body) and key:
        # Sets may be named by numbers too, in a GMT file with or without a line of headings.
        if header[0].isdecimal() != all(map(str.isdecimal, header)) or (_is_gmt_header(header) and header[2:]):
            return None
        return [header, *(row[1:] for row in body)]
    if not key or (counts_off(numbers) and heads_row_numbers(key) and not key.isdecimal()):
        return [row[1:] for row in rows if any(row[1:])] or None
    return None


def _is_gmt_header(row: list[str]) -> bool:
    keys = [heading_key(cell) for cell in row]
    return bool(SET_HEADING.fullmatch(keys[0])) and all(
        MEMBER_HEADING.fullmatch(key) for key in keys[2:] or keys[1:] if key
    )


def _family(name: str) -> str:
    return name.rstrip("0123456789")


def _style(name: str) -> tuple[bool, ...]:
    return name.isdigit(), name.isupper(), name.islower()


def _share_known(cells: Iterable[str], is_gene: IsGene) -> float:
    known = [is_gene(gene) for cell in cells for gene in members([cell])]
    return sum(known) / max(len(known), 1)


def _column(rows: Rows, column: int) -> list[str]:
    return [row[column] for row in rows if column < len(row)]


def _are_genes_both_ways(rows: Rows, is_gene: IsGene) -> bool:
    """Whether the sets are named after genes, and no line or column of descriptions shows which way they run."""
    edges = (rows[0][1:], _column(rows[1:], 0))
    return all(_share_known(cells, is_gene) > 0 for cells in edges) and not _are_described(rows)


def _genes_run_down(rows: Rows, is_gene: IsGene) -> bool:
    """Whether the fit's genes are where a GMT file has names and descriptions, and not where it has its first set."""
    if len(rows[0]) < 2:
        return False
    top = _share_known(rows[0], is_gene)
    names = _share_known(_column(rows[1:], 0), is_gene)
    seconds = _share_known(_column(rows[1:], 1), is_gene)
    if not top:
        return names > 0 and (seconds > 0 or not _are_described(rows))
    return min(names, seconds) > 2 * top and top < 0.3


def _are_described(rows: Rows) -> bool:
    """Whether the second column differs in kind from the first or from those after it, as descriptions do."""
    seconds = [row[1] for row in rows[1:] if row[1:] and row[1] not in BLANKS]
    styles = [{_style(cell) for row in rows[1:] for cell in row[part]} for part in (slice(1), slice(2, None))]
    return (
        len(set(map(_family, seconds))) < max(2, len(seconds) / 2)
        or not all(map(_SYMBOL.fullmatch, seconds))
        or any(kinds and not kinds & set(map(_style, seconds)) for kinds in styles)
    )


def _has_set_in_each_column(rows: Rows, is_gene: IsGene, path: Path) -> bool:
    """Then a column that has ended stays blank, and genes run down the first column, not along the first row."""
    filled = [{column for column, cell in enumerate(row) if cell} for row in rows]
    if len(rows) < 3 or not all(below <= above for above, below in pairwise([filled[0], *filled[2:]])):
        return False
    below = [bool(_SYMBOL.fullmatch(cell)) for row in rows[2:] for cell in row if cell]
    if sum(below) < 0.9 * len(below):
        return False
    if len(rows[0]) > 2 and not any(_SYMBOL.fullmatch(c) and not _is_filler(c) for c in rows[1]):
        return True
    # A description may repeat its set's name, and a line of genes has no gaps.
    if all(row[1:2] == row[:1] for row in rows):
        return False
    has_gap = any(not cell and later for row in rows[2:] for cell, later in pairwise(row[2:]))
    if rows[1] == rows[0] or has_gap or sum(row[0] in BLANKS for row in rows[2:]) > 1:
        return True
    if _genes_run_down(rows, is_gene):
        return True
    if _are_genes_both_ways(rows, is_gene):
        if not re.search(r"\.gm[tx]", path.name.lower()):
            raise ClrseqError(
                f"In {path.name}, both the first line and the first column hold genes, so either could name the sets. "
                "End the file's name in .gmt if each line is a set, or in .gmx if each column is."
            )
        return _is_named_gmx(path)
    families = {_family(cell) for row in rows[2:] for cell in row[1:] if cell not in BLANKS}
    if any(_family(cell) in families for cell in rows[0]):
        return False
    down = sum(_family(row[0]) in families for row in rows[2:]) / len(rows[2:])
    described = all(_is_filler(cell) for cell in rows[1])
    return _is_named_gmx(path) or described or down >= 0.2 or any(not row[0] for row in rows[2:])


def _lacks_descriptions(rows: Rows, is_gene: IsGene) -> bool:
    """Whether the field after each name is already a gene."""
    seconds = [row[1] for row in rows if row[1:]]
    if all(not any(row[2:]) for row in rows):
        return all(len(members([second])) > 1 for second in seconds)
    if not all(_SYMBOL.fullmatch(second) and not _is_filler(second) for second in seconds):
        return False
    genes = {gene for row in rows for gene in row[2:]}
    if any(map(is_gene, genes)):
        # A field that is no gene of the fit changes no test, whichever it is taken for.
        own = [row[1] for row in rows if row[1:] and row[1].lower() not in row[0].lower()]
        if not any(map(is_gene, own)) or 2 * sum(map(is_gene, own)) > len(seconds):
            return any(map(is_gene, own))
    families = {_family(second) for second in seconds}
    # Accessions such as WP254 all begin alike, and a description may repeat its set's name.
    if len(seconds) > 1 and len(families) == 1 and not families & set(map(_family, genes)):
        return False
    styles = set(map(_style, genes))
    like_genes = [_style(row[1]) in styles and row[1].lower() not in row[0].lower() for row in rows if row[1:]]
    return 2 * sum(like_genes) > len(like_genes)


def _refuse_matrix(rows: Rows, path: Path) -> None:
    marks = {cell.lower() for row in rows[1:] for cell in row[1:]} - {""}
    if len(rows) > 2 and marks in ({"0", "1"}, {"0.0", "1.0"}, {"true", "false"}):
        raise ClrseqError(
            f"{path.name} is a matrix of {listing(sorted(marks))}, not a list of each set's genes. Write {AS_PAIRS}."
        )


def _read_sets(path: Path, is_gene: IsGene) -> Sets:
    rows = _read_rows(path)
    if not rows:
        raise _not_gene_sets(path, "it is empty")
    _refuse_matrix(rows, path)
    table = _without_row_numbers(rows)
    if table is None and is_header(rows[0]) and {len(row) for row in rows[1:]} == {len(rows[0]) + 1}:
        # R gives no heading to its row names, which in a table of markers are genes.
        named = [["", *rows[0]], *rows[1:]]
        sets = None if _is_gmt_header(rows[0]) else sets_of_table(named, is_gene, path)
        if sets:
            return sets
    rows = table or rows
    sets = sets_of_table(rows, is_gene, path)
    if sets:
        return sets
    if (table and not is_header(rows[0])) or _has_set_in_each_column(rows, is_gene, path):
        rows = [list(column) for column in zip_longest(*rows, fillvalue="") if any(column)]
    elif len(rows) > 1 and (
        _is_gmt_header(rows[0]) or (not rows[0][0] and all(re.fullmatch(r"[VX]?\d{1,4}", c) for c in rows[0][1:]))
    ):
        rows = rows[1:]
    start = 1 if _lacks_descriptions(rows, is_gene) else 2
    if start == 1 and any(row[2:] for row in rows):
        name, gene, *_ = next(row for row in rows if row[2:])
        log.warning(
            "%s has no descriptions, so all that follows a set's name is read as its genes, such as %r in the set %r. "
            "If that is wrong, write %s.",
            path.name,
            gene,
            name,
            AS_PAIRS,
        )
    sets = [(row[0], members(row[start:])) for row in rows]
    if not any(genes for _, genes in sets):
        raise _not_gene_sets(path, "no line has a gene after its name and description")
    empty = [name for name, genes in sets if not genes]
    if empty:
        log.warning(
            "In %s, these lines have no genes after a name and a description: %s.", path.name, listing(empty, 3)
        )
    return sets


def read_gene_sets(paths: Sequence[Path], is_gene: IsGene = lambda _: False) -> dict[str, list[str]]:
    """Sets that share a name but not their genes are kept apart, the later ones with a number.

    `is_gene` settles what a file's shape leaves open: which column has the genes, and which way they run.
    """
    sets: dict[str, list[str]] = {}
    for path in paths:
        for name, listed in _read_sets(path, is_gene):
            genes, term, number = sorted(set(listed)), name, 1
            while genes and sets.setdefault(term, genes) != genes:
                number += 1
                term = f"{name} ({number})"
    if not sets:
        raise ClrseqError("Give at least one GMT file with --gene-sets.")
    return sets
