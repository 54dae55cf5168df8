"""The part of a fit that `combine` needs. Reading whole records would be most of that command's time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import getitem
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import ClrseqError
from ..io.dataset import Dataset, FileDataset
from .codec import decoded, texts
from .gene_sections import Evidence, Profiles
from .migration import FORMAT_VERSION
from .sections import Witness
from .storage import load_fits

_COLUMNS = ("gene", "gene_id", "effect", "effect_pval", "score")


@dataclass(frozen=True)
class Excerpt:
    """Of one group's fit. Each part is read when it is asked for."""

    dataset: Dataset
    key: str

    def _part(self, *path: str) -> Any:
        if isinstance(self.dataset, FileDataset):
            return self.dataset.get("uns", "/".join([self.key, *path]))
        return reduce(getitem, path, self.dataset.get("uns", self.key))

    @cached_property
    def format_version(self) -> int:
        return int(self._part("format_version"))

    @cached_property
    def responses(self) -> list[str]:
        return texts(self._part("params", "response"))

    @property
    def is_survival(self) -> bool:
        return self.dataset.uns_field(self.key, "survival") is not None

    @property
    def warnings(self) -> list[str]:
        return texts(self._part("warnings"))

    def samples(self, role: str) -> int:
        """Of the `case` or the `control` role."""
        return int(self._part("design", f"{role}_samples"))

    @cached_property
    def witness(self) -> Witness:
        parts = {name: self._part("witness", name) for name in ("rows", "is_case", "signatures", "genes")}
        return Witness(**parts, columns=pd.DataFrame())

    def gene_table(self, response: int) -> pd.DataFrame:
        columns = {name: np.asarray(self._part("gene_tests", "table", name)) for name in _COLUMNS}
        return pd.DataFrame({name: np.split(each, len(self.responses))[response] for name, each in columns.items()})

    def evidence(self, response: int) -> Evidence | None:
        if self.format_version < 3:
            return None
        return decoded(self._part("gene_tests", "evidence", str(response)), Evidence)

    def profiles(self, response: int) -> Profiles:
        return decoded(self._part("gene_tests", "profiles", str(response)), Profiles)


def excerpts_of(dataset: Dataset, key: str) -> dict[str | None, Excerpt]:
    """By group, which is None for a fit that was not split."""
    number = dataset.uns_field(key, "format_version")
    if number is None or number > FORMAT_VERSION:
        load_fits(dataset, key)  # says what is wrong
    if number < 2:
        raise ClrseqError(
            f"The fit in {dataset.name} has format version {number}, which has no gene tests to combine. "
            "Refit it with `clrseq fit`."
        )
    groups = dataset.uns_field(key, "groups")
    if groups is None:
        return {None: Excerpt(dataset, key)}
    return {row.group: Excerpt(dataset, row.key) for row in groups.itertuples() if not row.reason}
