"""One column, from obs or from a sheet, and the readings of it that every role shares."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.errors import ClrseqError, listing
from . import values
from .labels import Labels, label_text
from .sheets import folded, tidy

_GENOTYPE = re.compile(r"([a-z])\1", re.IGNORECASE)
_MOST_GRADES = 10
_ZERO_DECIMALS = re.compile(r"^(-?\d+)\.0+$")


def level_key(text: str) -> str:
    """Equal for the spellings of one level."""
    key = folded(text)
    key = key.removesuffix(".") or key
    return _ZERO_DECIMALS.sub(r"\1", key)


@dataclass(frozen=True)
class Column:
    """Each row's code among the distinct values, or -1. Readings work on those values, so rows cost little."""

    name: str
    codes: Array
    distinct: Array  # text, or numbers if the source stores them as such
    warnings: list[str]  # shared with the other columns of the study
    order: Sequence[str] = ()  # of an ordered category
    stored_as_text: bool = False  # obs could have held numbers, and does not; a sheet has no choice
    decimal: str = ""  # the decimal mark that the rest of its file shows
    places: Mapping[str, str] = field(default_factory=dict)  # where in a sheet a value first appears

    @staticmethod
    def of(series: pd.Series, warnings: list[str]) -> Column:
        name = str(series.name)
        if isinstance(series.dtype, pd.CategoricalDtype):
            codes, distinct = series.cat.codes.to_numpy(), series.dtype.categories
        else:
            codes, distinct = pd.factorize(series)
        if pd.api.types.is_numeric_dtype(series):
            return Column(name, codes, np.asarray(distinct), warnings)
        texts = [label_text(value) for value in distinct]
        order = texts if getattr(series.dtype, "ordered", False) else ()
        return Column(name, codes, np.array(texts, dtype=object), warnings, order, stored_as_text=True)

    @property
    def is_text(self) -> bool:
        return bool(self.distinct.dtype == object)

    @property
    def texts(self) -> list[str]:
        return [label_text(value) for value in self.distinct]

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def spread(self, of_distinct: Sequence[float] | Array) -> Array:
        return np.append(np.asarray(of_distinct, dtype=float), np.nan)[self.codes]

    def within(self, rows: Array | None) -> Column:
        """Missing outside the mask, and without the values that no row has then."""
        codes = self.codes if rows is None else np.where(rows, self.codes, -1)
        used = np.bincount(codes.astype(np.intp) + 1, minlength=len(self.distinct) + 1)[1:] > 0
        return replace(self, codes=np.append(np.cumsum(used) - 1, -1)[codes], distinct=self.distinct[used])

    def note_missing(self, texts: Sequence[str]) -> None:
        unusual = [text for text in texts if not values.is_blank(text)]
        if unusual:
            self.warn(f"In {self.name!r}, these are read as missing: {listing(unusual)}.")

    def parsed(self, drop_unit: bool = False) -> list[float | None]:
        """Each distinct value as a number, NaN if it is missing, or None if it is a word."""
        if not self.is_text:
            return list(self.distinct.astype(float).tolist())
        texts = self.texts
        bare = values.without_unit(texts) if drop_unit else None
        if bare:
            example = next(index for index, text in enumerate(bare) if text)
            self.warn(f"{self.name!r} is read as numbers: {texts[example]!r} as {bare[example]}, and so on.")
            texts = bare
        try:
            numbers = values.as_numbers(texts, self.decimal)
        except values.AmbiguousNumberError as error:
            text, problem = error.args
            raise ClrseqError(
                f"{self.places.get(text, 'The data')} has {text!r} for {self.name!r}, {problem}"
            ) from None
        amounts = [text for text, number in zip(texts, numbers, strict=True) if number and not np.isnan(number)]
        percentages = list(filter(values.is_percentage, amounts))
        if 0 < len(percentages) < len(amounts):
            self.warn(
                f"{self.name!r} has {listing(percentages, 3)} among plain numbers. The % sign is passed over, so that "
                "25% and 25 are equal. If that is wrong, write them all one way."
            )
        return numbers

    def words(self) -> list[str]:
        """The values that are neither numbers nor ways to say that a number is missing."""
        texts = self.texts if self.is_text else []
        return [text for text in texts if values.as_number(text) is None and not values.stands_for_no_number(text)]

    def numbers(self, parsed: Sequence[float | None], role: str) -> Array:
        """Each row's number, from a reading that left no words. Codes such as -999 become missing."""
        found = np.array(parsed, dtype=float)
        if np.isinf(found).any():
            raise ClrseqError(f"The {role} {self.name!r} holds an infinite value. Correct it, or leave it blank.")
        if self.is_text:
            self.note_missing(list(self.distinct[np.isnan(found)]))
        found[found == values.R_MISSING_INTEGER] = np.nan
        sure, possible = values.missing_codes(np.unique(found[~np.isnan(found)]))
        if len(sure):
            self.warn(
                f"In {self.name!r}, these lie far from the other values and are read as codes for missing: "
                f"{listing(map(label_text, sure))}."
            )
        if len(possible):
            self.warn(
                f"In {self.name!r}, each of these is used as a number, though it stands apart from the rest: "
                f"{listing(map(label_text, possible))}. If it is a code for missing, leave it blank."
            )
        return self.spread(np.where(np.isin(found, sure), np.nan, found))

    def no_level(self) -> Callable[[str], bool]:
        """The test for a value that is missing from a column of levels."""
        dash_is_level = values.has_positive(self.texts)
        return lambda text: (
            values.is_marker(text)
            or text == str(values.R_MISSING_INTEGER)
            or (values.is_dash(text) and not dash_is_level)
        )

    def labels(self, is_missing: Callable[[str], bool], apart: Collection[str] = ()) -> Labels:
        """Spellings of one level are merged under the commonest, but for those with a `level_key` in `apart`."""
        texts = self.texts
        counts = np.bincount(self.codes.astype(np.intp) + 1, minlength=len(texts) + 1)[1:]
        missing = [is_missing(text) for text in texts]
        self.note_missing([text for text, gone, count in zip(texts, missing, counts, strict=True) if gone and count])
        kept = [index for index, gone in enumerate(missing) if not gone]
        # In AA, Aa and aa, the letter case is the meaning.
        genotypes = len({folded(texts[i]) for i in kept}) == 1 and _GENOTYPE.fullmatch(texts[kept[0]])
        levels: dict[str, dict[str, int]] = defaultdict(lambda: defaultdict(int))
        keys = {}
        for index in kept:
            key, spelling = level_key(texts[index]), tidy(texts[index])
            keys[index] = spelling if genotypes or key in apart else key
            levels[keys[index]][spelling] += counts[index]
        usual = {key: min(uses, key=lambda text: (-uses[text], text)) for key, uses in levels.items()}
        names = sorted(usual.values())
        position = {name: code for code, name in enumerate(names)}
        codes = [position[usual[keys[index]]] if index in keys else -1 for index in range(len(texts))]
        merged = {texts[index]: codes[index] for index in kept if texts[index] != names[codes[index]]}
        changed = [f"{tidy(text)} as {names[code]}" for text, code in merged.items() if tidy(text) != names[code]]
        if changed:
            self.warn(f"{self.name!r} varies in spelling. Read: {listing(changed)}.")
        return Labels(np.array([*codes, -1], np.int32)[self.codes], names, merged)

    def categories(self, labels: Labels) -> pd.Series:
        return pd.Series(pd.Categorical.from_codes(labels.codes, pd.Index(labels.names, dtype=object)), name=self.name)

    def _may_be_labels(self) -> bool:
        """Whether numbers would lose what a role needs: the id 007, the group TRUE, or the grade None below 1."""
        texts = self.texts
        if any(re.fullmatch(r"0\d+|\d{16,}|true|false", text, re.IGNORECASE) for text in texts):
            return True
        gaps = [text for text in texts if values.as_number(text) is None]
        grades = [text for text in gaps if not values.is_marker(text) and not values.is_missing_phrase(text)]
        return len(texts) - len(gaps) <= _MOST_GRADES and (bool(grades) or values.only_look_equal(texts))

    def typed(self) -> pd.Series:
        """For a column of unknown use: numbers if it surely holds them, and otherwise its text."""
        texts = self.texts
        if not self.words() and not self._may_be_labels() and values.numbers_among(texts):
            try:
                return pd.Series(self.spread(np.array(self.parsed(), dtype=float)), name=self.name)
            except ClrseqError:
                pass  # it stays text, and is refused if a fit comes to use it
        return self.categories(replace(self, warnings=[]).labels(values.is_blank, set(map(level_key, texts))))


def same_value(first: str, second: str) -> bool:
    one, other = values.as_number(first), values.as_number(second)
    return folded(first) == folded(second) if one is None or other is None else bool(np.isclose(one, other))
