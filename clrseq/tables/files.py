"""An input file, which is read and decoded once however many readers look at it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from .texts import ZIP_MARK, decode, read_bytes
from .workbooks import read_tabs


@dataclass
class InputFile:
    path: Path
    is_large: bool = False  # then a workbook is streamed, which cannot see merged cells

    @cached_property
    def start(self) -> bytes:
        return read_bytes(self.path, 1 << 16)

    @property
    def is_workbook(self) -> bool:
        return self.start.startswith(ZIP_MARK)

    @cached_property
    def tabs(self) -> dict[str, list[list[str]]]:
        return read_tabs(read_bytes(self.path), self.path, self.is_large)

    @cached_property
    def text(self) -> str:
        return decode(read_bytes(self.path), self.path)
