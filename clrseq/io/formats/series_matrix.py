"""GEO's series matrix: lines that describe the samples, and then a table that may be empty."""

import re
from collections import Counter
from dataclasses import replace
from itertools import islice

from ...core.errors import ClrseqError
from ...core.notices import log
from ...tables.count_tables import Table, read_table
from ...tables.files import InputFile
from ...tables.sheets import Grid, folded, split_text

_GEO_LINE = re.compile(r'^[ "]*!(Series|Sample)_\w+', re.MULTILINE | re.IGNORECASE)
_SAMPLE_LINE = re.compile(r'^[ "]*!Sample_.*', re.MULTILINE | re.IGNORECASE)
_TABLE_BEGIN = re.compile(r"!series_matrix_table_begin.*", re.IGNORECASE)
_TABLE_END = re.compile(r'[ "]*!series_matrix_table_end.*', re.IGNORECASE)
# The rest are protocols, contacts and links.
_KEPT_FIELD = re.compile(r"title|source_name_ch\d|organism_ch\d|description|platform_id|instrument_model")
_CHARACTERISTIC = re.compile(r"([^:]*[^\W\d][^:]*?)\s*:(?!//)\s*(.*)", re.DOTALL)


def recognises(file: InputFile) -> bool:
    # A SOFT file has such lines too, each with a single value after an equals sign.
    is_soft = bool(re.search(r"^\^\w+ = ", file.head, re.MULTILINE))
    return "!s" in file.head.lower() and not is_soft and bool(_GEO_LINE.search(file.head)) and bool(_sample_lines(file))


def _sample_lines(file: InputFile) -> list[str]:
    begin = _TABLE_BEGIN.search(file.text)
    return _SAMPLE_LINE.findall(file.text, 0, begin.start() if begin else len(file.text))


def _fields(file: InputFile) -> list[tuple[str, list[str]]]:
    """Each line's name, and its value for each sample."""
    fields = []
    for line in _sample_lines(file):
        separator = next((character for character in line if character in "\t;,|"), "\t")
        grid = split_text(line, separator)
        if grid.broken_at:  # GEO does not double the quotes inside a value
            grid = Grid([(1, [cell.strip('"') for cell in line.split("\t")])], "\t")
        name, *cells = grid.rows[0][1]
        fields.append((name.lower().removeprefix("!sample_"), cells))
    return fields


def _pairs(cell: str, unnamed: str) -> list[tuple[str, str]]:
    """Older series put several characteristics in one cell, and some give a value with no key."""
    for mark in ";,":
        parts = [part.strip() for part in cell.split(mark) if part.strip()]
        matches = [_CHARACTERISTIC.fullmatch(part) for part in parts]
        if len(parts) > 1 and all(matches):
            return [(match[1], match[2]) for match in matches if match]
    match = _CHARACTERISTIC.fullmatch(cell)
    return [(match[1], match[2])] if match else [(unnamed, cell)] if cell else []


def _characteristics(lines: list[list[str]], count: int, unnamed: str) -> dict[str, list[str]]:
    """By key and not by line, since GEO closes the gap where a sample lacks one."""
    columns: dict[str, list[str]] = {}
    spellings: dict[str, str] = {}
    for sample in range(count):
        uses: Counter[str] = Counter()
        for written, value in (pair for cells in lines for pair in _pairs(cells[sample], unnamed)):
            key = spellings.setdefault(folded(written), written)
            uses[key] += 1
            columns.setdefault(key if uses[key] == 1 else f"{key} ({uses[key]})", [""] * count)[sample] = value
    return columns


def about_samples(file: InputFile) -> dict[str, list[str]]:
    fields = _fields(file)
    accessions = [cell for cell in dict(fields).get("geo_accession", []) if cell]
    if not accessions:
        raise ClrseqError(f"{file.path} is a GEO series matrix with no !Sample_geo_accession line. Fetch it again.")
    count = len(accessions)
    fields = [(name, cells) for name, cells in fields if _KEPT_FIELD.fullmatch(name) or "characteristics" in name]
    for name, cells in fields:
        if len(cells) < count or any(cells[count:]):
            raise ClrseqError(
                f"In {file.path}, a !Sample_{name} line has {len(cells)} values for {count} samples, so they cannot be "
                'paired. Fetch the file again, or write "" for each value that is missing.'
            )
    columns = {"geo_accession": accessions}
    for channel in sorted({name for name, _ in fields if "characteristics" in name}):
        lines = [cells for name, cells in fields if name == channel]
        for key, cells in _characteristics(lines, count, channel).items():
            columns[f"{key}_{channel.rpartition('_')[2]}" if key in columns else key] = cells
    uses = Counter(columns.keys())
    for name, cells in fields:
        if "characteristics" not in name and (len(set(cells[:count])) > 1 or name == "title"):
            uses[name] += 1
            columns[name if uses[name] == 1 else f"{name} ({uses[name]})"] = cells[:count]
    return columns


def _table_text(file: InputFile) -> str:
    text = file.text
    begin = _TABLE_BEGIN.search(text)
    if begin is None:  # it was edited, and the lines above the table pass for comments
        return text
    end = _TABLE_END.search(text, max(begin.end(), len(text) - 100_000))
    if end is None and not text.endswith("\n"):
        raise ClrseqError(f"{file.path} is cut short: it ends before !series_matrix_table_end. Fetch it again.")
    if end is None:
        log.warning("%s lacks its last line, !series_matrix_table_end, so it may have been cut short.", file.path.name)
    return "\n" * text.count("\n", 0, begin.end()) + text[begin.end() : end.start() if end else None]


def read(file: InputFile, sheet: list[Grid]) -> Table:
    columns = about_samples(file)
    text = _table_text(file)
    rows = (
        line for line in re.finditer(r"^[^!\n]*\w.*", text, re.MULTILINE) if not line[0].lstrip('" ').startswith("!")
    )
    if len(list(islice(rows, 2))) < 2:
        raise ClrseqError(
            f"{file.path} is a GEO series matrix whose table is empty, as it is for RNA-seq. Download the counts from "
            "the series' supplementary files, and give this file as --metadata."
        )
    table = read_table(file, text)
    header = table.headers[-1]
    place = {accession: index for index, accession in enumerate(columns["geo_accession"])}
    samples = [column for column, name in enumerate(header) if name in place]
    if not samples:  # the samples were renamed by hand
        return table
    others = [column for column in range(len(header)) if column == 0 or (header[column] and column not in samples)]
    about = {key: [cells[place[header[column]]] for column in samples] for key, cells in columns.items()}
    return replace(
        table.declared({header[column]: table.cells(column) for column in others}, samples), about_samples=about
    )
