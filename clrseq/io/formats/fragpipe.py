"""FragPipe's combined_protein.tsv, and the reports of its TMT-Integrator."""

import re

from ...tables.count_tables import Table, read_table
from ...tables.files import InputFile
from ...tables.sheets import Grid
from ..features import is_marked_protein
from .proteins import Quantity, by_heading, cells_under, column_of, protein_table, quantity, with_own_header

_KEPT = ("Protein", "Protein ID", "Entry Name", "Gene", "Description", "Protein Description", "Index")
# The best first: the title, the layer's name, and the headings. Older versions say which peptides were summed.
_QUANTITIES = (
    ("MaxLFQ intensity", "MaxLFQ", r"(.+?)(?: Razor)? MaxLFQ(?: Razor)? Intensity"),
    ("intensity", "Intensity", r"(?!.*(?:MaxLFQ| Unique Intensity| Total Intensity))(.+?)(?: Razor)? Intensity"),
)
_LAST_ABOUT_A_PROTEIN = "ReferenceIntensity"
_REFERENCE_CHANNEL = re.compile(r"RefD?Int[ ._].*", re.IGNORECASE)


def recognises(file: InputFile) -> bool:
    if file.has_heading(_LAST_ABOUT_A_PROTEIN):
        return file.has_heading("Index")
    is_its_own = file.has_heading("Protein ID") and file.has_heading("Entry Name", "Protein Probability")
    return is_its_own and bool(re.search(r'\w[ ._]intensity *(["\t,;\n]|$)', file.head, re.IGNORECASE))


def _read_tmt(table: Table, sheet: list[Grid]) -> Table:
    header = table.headers[-1]
    first = (column_of(table, _LAST_ABOUT_A_PROTEIN) or 0) + 1
    named = [column for column in range(first, len(header)) if header[column]]
    columns = by_heading(table, (column for column in named if not _REFERENCE_CHANNEL.fullmatch(header[column])))
    ids = cells_under(table, "Index")
    # In the report of genes, the index is the gene.
    genes = cells_under(table, "Gene", "Index")
    channels = [Quantity("TMT abundance or ratio", "TMT", columns)]
    return protein_table(table, "FragPipe", channels, ids=ids, genes=genes, kept=_KEPT, sheet=sheet)


def read(file: InputFile, sheet: list[Grid]) -> Table:
    table = with_own_header(read_table(file), "Protein ID", _LAST_ABOUT_A_PROTEIN)
    if column_of(table, _LAST_ABOUT_A_PROTEIN) is not None:
        return _read_tmt(table, sheet)
    # Only the whole name says that a protein is a decoy or a contaminant.
    names = zip(cells_under(table, "Protein"), cells_under(table, "Protein ID"), strict=True)
    ids = [whole if is_marked_protein(whole) else accession or whole for whole, accession in names]
    quantities = [quantity(table, *each) for each in _QUANTITIES]
    genes = cells_under(table, "Gene", "Gene Names")
    return protein_table(table, "FragPipe", quantities, ids=ids, genes=genes, kept=_KEPT, sheet=sheet)
