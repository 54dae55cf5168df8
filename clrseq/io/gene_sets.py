"""GMT files: a name, a description and genes on each line, separated by tabs."""

import re
from collections.abc import Sequence
from pathlib import Path

from ..errors import ClrseqError
from .sheets import read_text, tidy


def _fields(line: str) -> list[str]:
    # A spreadsheet may have put quotes around them.
    return [tidy(tidy(field).strip('"')) for field in line.split("\t")]


def read_gene_sets(paths: Sequence[Path]) -> dict[str, list[str]]:
    """Sets that share a name but not their genes are kept apart, the later ones with a number."""
    sets: dict[str, list[str]] = {}
    for path in paths:
        lines = [_fields(line) for line in re.split(r"\r\n|\r|\n", read_text(path)) if not line.startswith("#")]
        found = [(fields[0], sorted(set(filter(None, fields[2:])))) for fields in lines if any(fields[2:])]
        if not found:
            raise ClrseqError(
                f"{path} is not a GMT file. Each line needs a name, a description and genes, separated by tabs."
            )
        for name, genes in found:
            term, number = name, 1
            while sets.setdefault(term, genes) != genes:
                number += 1
                term = f"{name} ({number})"
    if not sets:
        raise ClrseqError("Give at least one GMT file with --gene-sets.")
    return sets
