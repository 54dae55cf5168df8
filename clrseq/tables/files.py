"""An input file, which is read and decoded once however many readers look at it."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from . import kinds, parquet
from .texts import START_BYTES, decode, read_bytes
from .workbooks import as_tsv, cell_text, main_tab, read_tabs

_HEAD_CHARACTERS = 200_000


@dataclass
class InputFile:
    path: Path
    is_large: bool = False  # then a workbook is streamed, which cannot see merged cells

    @cached_property
    def start(self) -> bytes:
        return read_bytes(self.path, START_BYTES)

    @property
    def is_parquet(self) -> bool:
        return self.start.startswith(b"PAR1") and b"\0" in self.start

    @cached_property
    def has_tabs(self) -> bool:
        """Whether its cells come apart already, as a workbook's and a Parquet file's do."""
        return self.is_parquet or kinds.is_workbook(self.start)

    @cached_property
    def tabs(self) -> dict[str, list[list[str]]]:
        if not self.is_parquet:
            return read_tabs(read_bytes(self.path), self.path, self.is_large)
        frame = parquet.read_frame(self.path)
        rows = frame.astype(object).where(frame.notna(), "").to_numpy()
        return {"": [list(map(cell_text, row)) for row in (frame.columns, *rows)]}

    @cached_property
    def tab(self) -> str:
        """The one that holds a workbook's table of values."""
        return main_tab(self.tabs) if self.has_tabs and not self.is_parquet else ""

    @cached_property
    def text(self) -> str:
        """For a workbook, that tab as TSV."""
        return as_tsv(self.tabs.get(self.tab, [])) if self.has_tabs else decode(read_bytes(self.path), self.path)

    @cached_property
    def head(self) -> str:
        """Enough of the text to tell its format by."""
        return "\t".join(parquet.column_names(self.path)) if self.is_parquet else self.text[:_HEAD_CHARACTERS]

    def has_heading(self, *headings: str) -> bool:
        """Whether one of these is a cell near the top. R writes full stops in place of spaces."""
        words = "|".join(re.sub("[ .]", "[ ._]", heading.lower()) for heading in headings)
        head = self._folded_head
        before = (head[: found.start()].rstrip(" ")[-1:] for found in re.finditer(rf'({words}) *(["\t,;|\n]|$)', head))
        return any(character in '"\t,;|\n#' for character in before)

    @cached_property
    def _folded_head(self) -> str:
        return self.head.lower()
