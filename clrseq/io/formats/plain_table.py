"""Any table of numbers under a header of names, as text or in a workbook."""

import h5py

from ...tables.count_tables import Table, read_table
from ...tables.files import InputFile
from ...tables.texts import OLD_EXCEL_MARK, is_text
from ...tables.workbooks import is_workbook


def read(file: InputFile) -> Table | None:
    path = file.path
    if not path.is_file() or h5py.is_hdf5(path) or (file.is_workbook and not is_workbook(path)):
        return None
    # A failed download, such as an error page, keeps the name of the store that it should have been.
    if path.suffix.lower() in (".h5ad", ".h5", ".zarr") and file.start.count(b"\t") + file.start.count(b",") < 20:
        return None
    return (
        read_table(file) if file.is_workbook or file.start.startswith(OLD_EXCEL_MARK) or is_text(file.start) else None
    )
