"""Columns of any type as text labels, and labels as safe names."""

from __future__ import annotations

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.errors import not_found
from .values import BLANKS


def label_text(value: object) -> str:
    """1.0 reads as 1, since a gap in a column of integers turns them into floats."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return value.decode() if isinstance(value, bytes) else str(value)


@dataclass(frozen=True)
class Labels:
    """A code for each row, -1 where the label is missing. Names are sorted, whatever the rows' order."""

    codes: Array
    names: list[str]
    merged: Mapping[str, int] = field(default_factory=dict)  # other spellings that the data has, and their codes

    @staticmethod
    def of(column: pd.Series | pd.Index, keep_missing_words: bool = False) -> Labels:
        codes, values = pd.factorize(column)
        texts = [label_text(value) for value in values]
        names = sorted(set(texts) if keep_missing_words else set(texts) - BLANKS)
        position = {name: index for index, name in enumerate(names)}
        return Labels(np.array([*(position.get(text, -1) for text in texts), -1], np.int32)[codes], names)

    def _find(self, wanted: str, what: str) -> int:
        if wanted in self.names:
            return self.names.index(wanted)
        spellings = {name: code for code, name in enumerate(self.names)} | dict(self.merged)
        same = {code for name, code in spellings.items() if _meaning(name) == _meaning(wanted)}
        if len(same) != 1:
            raise not_found(what, wanted, self.names)
        return same.pop()

    def isin(self, wanted: Iterable[str], what: str) -> Array:
        """The rows with any of these labels. A label that no row has is an error."""
        return np.isin(self.codes, [self._find(label, what) for label in wanted])

    def take(self, rows: Array) -> Labels:
        return Labels(self.codes[rows], self.names, self.merged)

    def compact(self) -> Labels:
        """Without unused names. No code may be missing."""
        used, codes = np.unique(self.codes, return_inverse=True)
        return Labels(codes.astype(np.int32), [self.names[code] for code in used])

    def texts(self) -> Array:
        return np.array([*self.names, ""], dtype=object)[self.codes]


def _meaning(label: str) -> str:
    """Equal for spellings of one value: true and True, 1.0 and 1, composed and decomposed accents."""
    if label.lower() in ("true", "false"):
        return label.lower()
    return unicodedata.normalize("NFC", re.sub(r"^(-?\d+)\.0+$", r"\1", label.strip()))


def safe_names(labels: Sequence[str]) -> list[str]:
    """Distinct names of letters, digits and hyphens, for keys and files, even where case is ignored."""
    plain = [unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode() for label in labels]
    names = [re.sub(r"[^A-Za-z0-9]+", "-", text).strip("-")[:60] for text in plain]
    uses = Counter(name.lower() for name in names)
    return [
        name
        if name and uses[name.lower()] == 1
        else f"{name}-{hashlib.sha256(label.encode()).hexdigest()[:8]}".lstrip("-")
        for name, label in zip(names, labels, strict=True)
    ]
