"""Any table of numbers under a header of names: as text, in a workbook or in a Parquet file."""

from ...tables.count_tables import Table, read_table
from ...tables.files import InputFile
from ...tables.kinds import refusal
from ...tables.sheets import Grid


def recognises(file: InputFile) -> bool:
    return True


def read(file: InputFile, sheet: list[Grid]) -> Table:
    error = None if file.has_tabs else refusal(file.path, file.start)
    if error:
        raise error
    return read_table(file)
