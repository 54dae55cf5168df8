"""MaxQuant's proteinGroups.txt."""

import re
from dataclasses import replace

from ...tables.count_tables import Table, read_table
from ...tables.files import InputFile
from ...tables.sheets import Grid
from ..features import PROTEIN_FLAGS
from .proteins import Quantity, cells_under, protein_table, quantity, with_own_header

_IDS = ("Majority protein IDs", "Protein IDs")
_KEPT = (*_IDS, "Gene names", "Protein names", *(heading for each in PROTEIN_FLAGS.values() for heading in each))
# The best first: the title, the layer's name, and the headings.
_QUANTITIES = (
    ("corrected reporter intensity", "reporter_corrected", r"Reporter intensity corrected (\d.*)"),
    ("reporter intensity", "reporter", r"Reporter intensity (?:not corrected )?(\d.*)"),
    ("LFQ intensity", "LFQ", r"LFQ intensity (.+)"),
    ("intensity", "Intensity", r"Intensity (.+)"),
    ("iBAQ", "iBAQ", r"iBAQ (?!peptides$)(.+)"),
)
_ANY_QUANTITY = re.compile(r'(^|["\t,;]) *((LFQ|Reporter)[ ._])?(intensity|ibaq)[ ._]\w', re.IGNORECASE | re.MULTILINE)


def recognises(file: InputFile) -> bool:
    return file.has_heading(*_IDS) and bool(_ANY_QUANTITY.search(file.head)) and not file.has_heading("Protein.Group")


def _without_totals(found: Quantity) -> Quantity:
    """With several TMT experiments, `Reporter intensity 3` is the sum of their third channels."""
    own = {sample: column for sample, column in found.columns.items() if not sample.isdecimal()}
    return replace(found, columns=own) if own and found.layer.startswith("reporter") else found


def _gene_names(table: Table) -> list[str]:
    """MaxQuant names genes only for the species that it has annotations for. UniProt's headers have them too."""
    in_headers = (re.search(r"\bGN=([^\s;]+)", header) for header in cells_under(table, "Fasta headers"))
    names = cells_under(table, "Gene names", "Gene name")
    return [name or (found[1] if found else "") for name, found in zip(names, in_headers, strict=True)]


def read(file: InputFile, sheet: list[Grid]) -> Table:
    table = with_own_header(read_table(file), *_IDS)
    quantities = [_without_totals(quantity(table, *each)) for each in _QUANTITIES]
    ids = cells_under(table, *_IDS)
    return protein_table(table, "MaxQuant", quantities, ids=ids, genes=_gene_names(table), kept=_KEPT, sheet=sheet)
