"""A reader for each format. To add one, write a module with `read(file)`, and list it in FORMATS."""

from ...tables.count_tables import Table
from ...tables.files import InputFile
from . import plain_table

# Each gives None for a file that is not of its format. The first that gives something else has read the file.
FORMATS = (plain_table,)


def read_values(file: InputFile) -> Table | None:
    """None leaves the file to be opened as an AnnData store, which is never read whole."""
    return next(filter(None, (each.read(file) for each in FORMATS)), None)
