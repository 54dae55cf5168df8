"""Where a fit's input files are, whichever folder a later command runs in."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..core.options.fitting import FitOptions
from ..io.dataset import Dataset, PathLike

INPUT = "input"
FILE_OPTIONS = ("metadata", "genes", "include_genes")


@dataclass(frozen=True)
class Location:
    role: str  # `input`, or the option that named the file
    absolute: str
    relative: str  # to the fit's own folder, for when both have moved together

    @staticmethod
    def of(role: str, path: PathLike, fit_file: PathLike | None) -> Location:
        absolute = relative = str(Path(path).resolve())
        with suppress(ValueError):  # another drive has no relative path
            relative = absolute if fit_file is None else os.path.relpath(absolute, Path(fit_file).resolve().parent)
        return Location(role, absolute, relative)

    def found_from(self, fit_file: Path | None) -> str:
        """The file's path now, or if it is gone, the one that it had."""
        beside = (fit_file.resolve().parent if fit_file else Path()) / self.relative
        return str(beside.resolve()) if beside.exists() else self.absolute


def locations_of(dataset: Dataset, options: FitOptions, fit_file: PathLike | None) -> list[Location]:
    paths = {INPUT: dataset.path} | {name: getattr(options, name) for name in FILE_OPTIONS}
    return [Location.of(role, path, fit_file) for role, path in paths.items() if isinstance(path, str | Path)]


def source_paths(matrix_file: PathLike | None, fit_file: PathLike | None) -> list[str]:
    """By which a file of results only finds the one that has its matrix."""
    assert matrix_file is not None
    location = Location.of(INPUT, matrix_file, fit_file)
    return [location.absolute, location.relative]
