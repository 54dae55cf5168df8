"""A column that both obs and the sheet have."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.errors import listing
from ..core.notices import counted
from . import values
from .columns import Column
from .joins import Join
from .labels import label_text
from .sheets import folded


def _has_value(column: Column) -> Array:
    if not column.is_text:
        return column.codes >= 0
    no_level = column.no_level()
    return np.array([*(not no_level(text) for text in column.texts), False])[column.codes]


def _meanings(column: Column) -> tuple[Array, Array]:
    """Each distinct value's number, or else its folded text."""
    if not column.is_text:
        return column.distinct.astype(float), np.full(len(column.distinct), "", dtype=object)
    numbers = [values.as_number(text) for text in column.texts]
    words = [folded(text) if number is None else "" for text, number in zip(column.texts, numbers, strict=True)]
    return np.array(numbers, dtype=float), np.array(words, dtype=object)


def overlay(own: Column, joined: Column, join: Join) -> Column:
    """The sheet's value where it has one, and obs's elsewhere."""
    file, in_sheet = join.sheet.path.name, _has_value(joined)
    both = _has_value(own) & in_sheet
    ours, theirs = own.codes[both], joined.codes[both]
    (our_numbers, our_words), (their_numbers, their_words) = _meanings(own), _meanings(joined)
    same = np.isclose(our_numbers[ours], their_numbers[theirs], equal_nan=True)
    same &= our_words[ours] == their_words[theirs]
    agreement = pd.Series(same).groupby(join.of_data[both]).mean()
    # A donor's row that says `tumour` must not relabel the donor's normal tissue.
    if our_words.any() and agreement.between(0, 1, inclusive="neither").mean() > 0.5:
        own.warn(f"{own.name!r} varies among rows that share one row of {file}, so it is taken from obs.")
        return own
    if not same.all():
        pairs = pd.DataFrame({"ours": ours[~same], "theirs": theirs[~same]}).drop_duplicates().to_numpy()[:3]
        examples = (f"{joined.distinct[b]} against {label_text(own.distinct[a])}" for a, b in pairs)
        own.warn(
            f"{file} conflicts with obs on {own.name!r} for {counted((~same).sum(), join.row_noun)} "
            f"({listing(examples)}). The sheet's values are used."
        )
    own = own.within(~in_sheet)
    recoded, texts = pd.factorize(np.array([*joined.texts, *own.texts], dtype=object))
    codes = np.append(recoded, -1)[np.where(own.codes < 0, joined.codes, own.codes + len(joined.distinct))]
    return replace(joined, codes=codes, distinct=texts, order=own.order).within(None)
