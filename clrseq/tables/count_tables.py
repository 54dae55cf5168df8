"""A large table of numbers in a text file or a workbook: its header rows, its text columns and its values."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.errors import ClrseqError, listing
from ..core.notices import log
from . import parquet
from .files import InputFile
from .headings import heads_labels
from .labels import label_text
from .row_numbers import counts_off
from .sheets import SPACES, split_text, tidy, with_doubled_quotes
from .table_layout import PADDED, TableLayout, find_layout
from .values import BLANKS, is_blank, is_number, parse_number, stands_for_no_number


@dataclass(frozen=True)
class Table:
    path: Path
    tab: str
    headers: list[list[str]]  # every full row above the numbers
    texts: dict[int, list[str]]  # by column; there is at least one
    values: Array  # rows × `value_columns`; NaN where blank or a word
    value_columns: list[int]
    words: dict[int, tuple[int, str]]  # the row and text of the first word in a column of numbers
    # Where the format says what each column is, the first text names the genes and every value column is a sample.
    is_declared: bool = False
    about_samples: dict[str, list[str]] = field(default_factory=dict)  # a text for each value column
    layers: dict[str, Array] = field(default_factory=dict)  # other quantities, shaped as the values are
    are_intensities: bool = False

    def cells(self, column: int) -> list[str]:
        if column in self.texts:
            return self.texts[column]
        numbers = self.values[:, self.value_columns.index(column)]
        return ["" if np.isnan(number) else label_text(number) for number in numbers]

    def declared(self, about_genes: dict[str, list[str]], samples: list[int]) -> Table:
        """With these texts, and then only these columns, as its samples."""
        place = {column: index for index, column in enumerate(self.value_columns)}
        values = np.empty((len(self.values), len(samples)), order="F")
        words = {}
        for index, column in enumerate(samples):
            word = self.words.get(column)
            if column in place:
                values[:, index] = self.values[:, place[column]]
            else:  # it has too few numbers to have been taken for a column of them
                values[:, index], is_word = _as_numbers(np.array(self.texts[column], dtype=object), (".", ""), set())
                word = (int(is_word.argmax()), self.texts[column][is_word.argmax()]) if is_word.any() else None
            if word:
                words[len(about_genes) + index] = word
        header = [*about_genes, *(self.headers[-1][column] for column in samples)]
        return replace(
            self,
            headers=[header],
            texts=dict(enumerate(about_genes.values())),
            values=values,
            value_columns=list(range(len(about_genes), len(header))),
            words=words,
            is_declared=True,
        )


def _read_body(text: str, layout: TableLayout, skipped: int, path: Path) -> pd.DataFrame:
    start = 0
    for _ in range(skipped):
        start = text.index("\n", start) + 1
    decimal, thousands = layout.marks
    width = len(layout.headers[0])
    as_text = set(layout.text_columns())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                io.BytesIO(text[start:].encode(errors="replace")),
                sep=layout.separator,
                header=None,
                names=range(width),
                index_col=False,
                dtype=dict.fromkeys(as_text, object),
                # Looking for gaps costs time, and any that the parser is not told of are found later.
                na_filter=layout.has_gaps,
                keep_default_na=False,
                na_values=dict.fromkeys(set(range(width)) - as_text, BLANKS) if layout.has_gaps else None,
                skipinitialspace=layout.separator not in (" ", SPACES),
                decimal=decimal,
                thousands=thousands or None,
                # Chunks save memory on a long table, but on a wide one each has only a few rows.
                low_memory=width < 2000,
            )
    except (ValueError, pd.errors.ParserWarning) as error:
        found = re.search(r"fields in line (\d+)", str(error))
        if found:
            raise ClrseqError(
                f"Line {skipped + int(found[1])} of {path} has more values than its header has names. "
                "Put quotes around values that contain the separator."
            ) from error
        raise ClrseqError(
            f"{path} cannot be read as a table ({str(error).strip()}). "
            "Check that its quotes are paired, and that every line has as many values as the header has names."
        ) from error


def _require_own_lines(body: pd.DataFrame, layout: TableLayout, path: Path) -> None:
    """Two stray quotes make one value of all the lines between them."""
    for column in layout.text_columns():
        for cell in body[column]:
            if isinstance(cell, str) and "\n" in cell and cell.count(layout.separator) >= len(layout.numeric):
                start = cell.split(layout.separator)[0][:40]
                raise ClrseqError(
                    f"In {path}, a quote opens before {start!r} and does not close on its line, so the rows after it "
                    "would be lost. Remove the stray quotes."
                )


def _tidied(cells: Sequence[object]) -> list[str]:
    return [tidy(str(cell)) if cell == cell else "" for cell in cells]


def _require_whole_lines(text: str, layout: TableLayout, skipped: int, table: Table) -> None:
    """The parser fills up a short line with blanks, which would pass for values that were not measured."""
    if not table.value_columns or not np.isnan(table.values[:, -1]).any():
        return
    needed = table.value_columns[-1] + 1
    separator = layout.separator
    lines = text.split("\n")[skipped:]
    # Counting is far quicker than parsing, and is right unless a value after the name is quoted.
    if all(
        not line or (line.count(separator) >= needed - 1 and '"' not in line.partition(separator)[2]) for line in lines
    ):
        return
    for number, cells in split_text("\n".join(lines), separator).rows:
        if len(cells) < needed and any(map(is_number, cells[1:])) and not cells[0].startswith(("#", "!")):
            raise ClrseqError(
                f"Line {skipped + number} of {table.path} ({cells[0][:40]!r}) has fewer values than its header has "
                "names. If the file was cut short, fetch it again. Otherwise write NA for each value that is missing."
            )


def _as_numbers(cells: Array, marks: tuple[str, str], gaps: set[str]) -> tuple[Array, Array]:
    """A column that the parser left as text: its numbers, and which cells hold words. `gaps` gains its missing ones."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    texts = list(map(str, distinct))
    numbers = [parse_number(text, *marks) for text in texts]
    others = {text for text, number in zip(texts, numbers, strict=True) if number is None}
    missing = set(filter(stands_for_no_number, others))
    if missing == others and len(others) < len(texts):
        gaps |= missing
    is_word = np.array([text in others and text not in missing for text in texts], bool)
    return np.array(numbers, dtype=float)[codes], is_word[codes]


def _without_notes(body: pd.DataFrame, layout: TableLayout) -> pd.DataFrame:
    """Without comment lines, and repeats of the header as from joining files end to end."""
    header = layout.headers[-1]
    last = layout.numeric[-1]
    first = np.array(_tidied(body[0]), dtype=object)
    is_note = np.array([cell.startswith(("#", "!")) for cell in first], bool)
    if body[last].dtype.kind not in "iuf":
        is_note |= (first == header[0]) & (np.array(_tidied(body[last]), dtype=object) == header[last])
    return body[~is_note] if is_note.any() else body


def _typed(
    file: InputFile, body: pd.DataFrame, headers: list[list[str]], marks: tuple[str, str], padded: Collection[int] = ()
) -> Table:
    """Each column as text or as numbers. `padded` columns hold ids such as 007."""
    is_parsed = np.array([dtype.kind in "iuf" for dtype in body.dtypes], bool)
    values = np.empty(body.shape, order="F")
    # A long table goes by columns, which saves two copies. A wide one has too many for that.
    if len(body) > body.shape[1]:
        for column in np.flatnonzero(is_parsed).tolist():
            values[:, column] = body[column].to_numpy(dtype=float)
    else:
        values[:, is_parsed] = body.loc[:, is_parsed].to_numpy(dtype=float)
    texts = {0: _tidied(body[0])}
    words = {}
    gaps: set[str] = set()
    for column in np.flatnonzero(~is_parsed)[1:].tolist():
        cells = body[column].to_numpy()
        values[:, column], is_word = _as_numbers(cells, marks, gaps)
        if is_word.sum() >= (~np.isnan(values[:, column])).sum() or column in padded:
            texts[column] = _tidied(cells)
        elif is_word.any():
            words[column] = (int(is_word.argmax()), str(cells[is_word.argmax()]))
    # The names need not be in the first column.
    if any(map(any, list(texts.values())[1:])) and not heads_labels(headers[-1][0]):
        numbers, is_word = _as_numbers(np.array(texts[0], dtype=object), marks, set())
        if not is_word.any() and not counts_off(texts[0]) and not any(map(PADDED.fullmatch, texts[0])):
            values[:, 0] = numbers
            del texts[0]
    unusual = sorted(gap for gap in gaps if not is_blank(gap))
    if unusual:
        log.warning("In %s, these are read as missing: %s.", file.path.name, listing(unusual))
    value_columns = [column for column in range(body.shape[1]) if column not in texts]
    # A slice is no copy, and the usual table has its texts first.
    kept = slice(len(texts), None) if max(texts) < len(texts) else value_columns
    return Table(file.path, file.tab, headers, texts, values[:, kept], value_columns, words)


def _read_parquet(file: InputFile) -> Table:
    frame = parquet.read_frame(file.path)
    if frame.empty:
        raise ClrseqError(f"{file.path} is a Parquet file with no rows. Check that the right table was saved.")
    header = [tidy(label_text(name)) for name in frame.columns]
    frame = frame.set_axis(range(len(header)), axis=1)
    texts = [column for column, dtype in frame.dtypes.items() if column == 0 or dtype.kind not in "iuf"]
    as_text = frame[texts].astype(object).where(frame[texts].notna(), "").map(label_text)
    body = pd.concat([as_text, frame.drop(columns=texts).astype(float)], axis=1).sort_index(axis=1)
    return _typed(file, body, [header], (".", ""))


def read_table(file: InputFile, text: str | None = None) -> Table:
    """`text` is the file's own with the lines that are not the table's left empty, for a format that has such."""
    if file.is_parquet:
        return _read_parquet(file)
    if file.has_tabs and sum(any(map(any, rows)) for rows in file.tabs.values()) > 1:
        log.info("%s has several tabs. The table is read from %r.", file.path.name, file.tab)
    text = with_doubled_quotes(file.text if text is None else text).rstrip("\n\x1a")
    text = text.removesuffix("!series_matrix_table_end")  # all that is left of GEO's layout in a trimmed file
    layout, skipped = find_layout(text, file.path)
    body = _read_body(text, layout, skipped, file.path)
    _require_own_lines(body, layout, file.path)
    padded = set(layout.text_columns()) & set(layout.numeric)
    table = _typed(file, _without_notes(body, layout), layout.headers, layout.marks, padded)
    _require_whole_lines(text, layout, skipped, table)
    return table
