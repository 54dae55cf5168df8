"""What a file is, by its first bytes, so that a refusal can name it."""

import re
from pathlib import Path

from ..core.errors import ClrseqError

_EXPORT = "Export its table as CSV or TSV."
_UNPACK = "Unpack it, and give the file or folder that is inside."
_COUNT = "Count the reads first, as with salmon or featureCounts, and give the table of counts."
_WORKBOOK = rb"PK\x03\x04(.*PK\x03\x04)?.{26}(xl/|\[Content_Types|docProps/|mimetype)|\xd0\xcf\x11\xe0"
_DOCUMENT = rb"PK\x03\x04.*((word|ppt)/(document|presentation|_rels)|opendocument\.(text|presentation))"
# The start of the content, once it is uncompressed; what the file is; and the remedy. The first match counts.
_KINDS = (
    (rb"\x89HDF\r\n", "an HDF5 file", "If it is compressed, unpack it. An .h5ad file can only be the data."),
    (rb"(RD[XA]\d\n)?X\n\x00\x00\x00[\x02\x03]", "an R object (.rds or .RData)", "In R, save it as .h5ad or as CSV."),
    (rb".{257}ustar", "a tar archive", _UNPACK),
    (_DOCUMENT, "a document", _EXPORT),
    (_WORKBOOK, "a workbook", "Only fit, predict and pseudobulk read tables."),
    (rb"PK\x03\x04", "a zip archive", _UNPACK),
    (rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd", "a 7z, RAR or zstd archive", _UNPACK),
    (rb"PAR1", "a Parquet file", "Only fit, predict and pseudobulk read tables."),
    (rb"ARROW1|FEA1", "a Feather file", "Save it as Parquet or CSV."),
    (rb"\x80[\x02-\x05]|\x93NUMPY", "a Python pickle or a NumPy array", "In Python, save it as .h5ad or as CSV."),
    (rb"\$FL[23]|<stata_dta>|\x00{12}\xc2\xea\x81\x60", "an SPSS, Stata or SAS file", _EXPORT),
    (rb"%PDF", "a PDF document", _EXPORT),
    (rb"BAM\x01|CRAM|@HD\tVN:|@\S[^\n]*\n[ACGTN]{20,}\r?\n\+", "a file of sequencing reads", _COUNT),
    (rb"\[CEL\]|\x40\x00\x00\x00\x04\x00\x00\x00|IDAT", "one array's raw scan", "Give the series' normalised table."),
    (rb"\x01\xa1F\x00i\x00n\x00n|.{,300}<(indexed)?mzML", "one run's mass spectra", "Give the table of proteins."),
    (rb"\^(DATABASE|SERIES|PLATFORM|SAMPLE) = ", "a SOFT file from GEO", "Download the series matrix in its place."),
    (rb"version https://git-lfs", "a Git LFS pointer, not the file itself", "Run git lfs pull."),
    (rb"(?i)\s*<(!doctype html|html|\?xml)", "a web page or XML", f"If a download failed, fetch it again. {_EXPORT}"),
)


def is_workbook(start: bytes) -> bool:
    return bool(re.match(_WORKBOOK, start, re.DOTALL)) and not re.match(_DOCUMENT, start, re.DOTALL)


def refusal(path: Path, start: bytes) -> ClrseqError | None:
    """None if the content is of no known kind."""
    for pattern, kind, remedy in _KINDS:
        if re.match(pattern, start, re.DOTALL):
            return ClrseqError(f"{path} is {kind}. {remedy}")
    return None
