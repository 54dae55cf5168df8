"""The Broad Institute's GCT files. In version 1.3, rows below the header describe the samples."""

import re
from dataclasses import dataclass, replace
from itertools import islice

from ...core.errors import ClrseqError
from ...tables.count_tables import Table, read_table
from ...tables.files import InputFile
from ...tables.sheets import Grid, separators_in, split_text
from ..table_study import storable

# The version, and a line with the numbers of genes, of samples, and in 1.3 of the annotations of each.
_OPENING = re.compile(r'^[ "]*#1[.,]([23])[\s",;|]*?\n[\s",;|]*(\d[^\n]*)\n', re.MULTILINE)
_FILLED_LINE = re.compile(r"^.*\w.*$", re.MULTILINE)
# How cmapPy and cmapR write a missing annotation.
_NO_VALUE = ("-666", "-666.0", "na")


@dataclass(frozen=True)
class _Parts:
    n_genes: int
    first_sample: int  # its column
    header: list[str]
    annotations: list[list[str]]
    table_text: str


def recognises(file: InputFile) -> bool:
    return bool(_OPENING.search(file.head[:100_000]))


def _parts(file: InputFile) -> _Parts:
    text = file.text
    opening = _OPENING.search(text)
    assert opening is not None
    sizes = [int(size) for size in re.findall(r"\d+", opening[2])]
    if opening[1] == "2":
        sizes = [*sizes[:2], 1, 0]
    lines = list(islice(_FILLED_LINE.finditer(text, opening.end()), sizes[-1] + 1))
    if len(sizes) != 4 or len(lines) <= sizes[-1]:
        raise ClrseqError(
            f"{file.path} is a GCT file whose second line, {opening[2].strip()[:40]!r}, does not give the numbers of "
            "its rows and columns. Correct that line, or fetch the file again."
        )
    n_genes, n_samples, about_genes, _ = sizes
    readings = (
        [cells for line in lines for _, cells in split_text(line[0], mark).rows] for mark in separators_in(lines[0][0])
    )
    width = 1 + about_genes + n_samples
    # A spreadsheet may add empty cells at the end of each line.
    rows = next(
        (
            rows
            for rows in readings
            if len(rows) == len(lines) and all(len(row) >= width and not any(row[width:]) for row in rows)
        ),
        None,
    )
    if rows is None:
        raise ClrseqError(
            f"The second line of {file.path} promises {n_samples:,} samples after {1 + about_genes} columns of names, "
            "and its header or the annotations below it have another number. Correct that line, or fetch it again."
        )
    # Emptying the other lines keeps the line numbers in messages true.
    above = "\n" * text.count("\n", 0, lines[0].start())
    between = "\n" * text.count("\n", lines[0].end(), lines[-1].end())
    table_text = above + lines[0][0] + between + text[lines[-1].end() :]
    return _Parts(n_genes, 1 + about_genes, rows[0][:width], [row[:width] for row in rows[1:]], table_text)


def _annotations(parts: _Parts) -> dict[str, list[str]]:
    return {
        row[0]: ["" if cell in _NO_VALUE else cell for cell in row[parts.first_sample :]] for row in parts.annotations
    }


def about_samples(file: InputFile) -> dict[str, list[str]]:
    parts = _parts(file)
    return {"id": parts.header[parts.first_sample :]} | {
        name if name != "id" else "id (2)": cells for name, cells in _annotations(parts).items()
    }


def read(file: InputFile, sheet: list[Grid]) -> Table:
    parts = _parts(file)
    table = read_table(file, parts.table_text)
    if len(table.values) < parts.n_genes:
        raise ClrseqError(
            f"{file.path} has {len(table.values):,} of the {parts.n_genes:,} rows that its second line promises. "
            "If it was cut short, fetch it again. If rows were removed on purpose, correct that line."
        )
    if table.headers[-1][: len(parts.header)] != parts.header:
        raise ClrseqError(f"The rows of {file.path} do not fit its header. Check that it is a whole GCT file.")
    names = storable(parts.header[: parts.first_sample])
    about_genes = {name: table.cells(column) for column, name in enumerate(names)}
    samples = list(range(parts.first_sample, len(parts.header)))
    return replace(table.declared(about_genes, samples), about_samples=_annotations(parts))
