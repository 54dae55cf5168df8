"""DIA-NN's matrices of protein groups and of genes, which have each run's path as a heading."""

import re

from ...core.errors import ClrseqError
from ...tables.count_tables import Table, read_table
from ...tables.files import InputFile
from ...tables.ids import is_run_file
from ...tables.sheets import Grid, heading_key
from .proteins import Quantity, by_heading, cells_under, column_of, protein_table, with_own_header

_KEPT = ("Protein.Group", "Protein.Ids", "Protein.Names", "Genes", "First.Protein.Description")
_NOT_RUNS = frozenset(map(heading_key, (*_KEPT, "N.Sequences", "N.Proteotypic.Sequences", "")))


def recognises(file: InputFile) -> bool:
    if not file.has_heading("Genes", "Precursor.Id"):
        return False
    top = re.split(r'["\t,;\n]', file.head[:5000])
    return file.has_heading("Protein.Group") or any(is_run_file(cell.strip()) for cell in top)


def read(file: InputFile, sheet: list[Grid]) -> Table:
    if file.has_heading("Precursor.Id"):
        kind = (
            "main report, with a line for each precursor in each run"
            if file.has_heading("Run")
            else "table of precursors"
        )
        raise ClrseqError(f"{file.path} is DIA-NN's {kind}. Give its table of proteins, report.pg_matrix.tsv.")
    table = with_own_header(read_table(file), "Genes")
    header = table.headers[-1]
    runs = [column for column in table.value_columns if heading_key(header[column]) not in _NOT_RUNS]
    runs += [column for column in table.texts if is_run_file(header[column])]  # those in which nothing was seen
    kind = "gene" if column_of(table, "Protein.Group") is None else "protein group"
    quantities = [Quantity(f"MaxLFQ intensity of each {kind}", "MaxLFQ", by_heading(table, sorted(runs)))]
    ids = cells_under(table, "Protein.Group", "Genes")
    return protein_table(
        table, "DIA-NN", quantities, ids=ids, genes=cells_under(table, "Genes"), kept=_KEPT, sheet=sheet
    )
