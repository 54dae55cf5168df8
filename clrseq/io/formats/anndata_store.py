"""What is opened as an .h5ad file or a zarr store, by `io.dataset`."""

import h5py

from ...tables.files import InputFile


def recognises(file: InputFile) -> bool:
    path = file.path
    if not path.is_file():
        return True
    start = file.start
    if h5py.is_hdf5(path) or (start.startswith(b"PK\x03\x04") and not file.has_tabs):
        return True
    # A failed download, such as an error page, keeps the name of the store that it should have been.
    is_named_so = path.suffix.lower() in (".h5ad", ".h5", ".zarr")
    return is_named_so and not file.has_tabs and start.count(b"\t") + start.count(b",") < 20
