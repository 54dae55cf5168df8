"""What one written value means: a number, a word, or that nothing was recorded."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ..core.arrays import Array
from .sheets import folded, plain


def _spellings(words: str) -> frozenset[str]:
    return frozenset(folded(word) for word in words.split(","))


# So usual that reading them as missing needs no notice. Among names only these very spellings are: `na` is a gene.
BLANKS = frozenset({"", "NA", "N/A", "n.a.", "NaN", "nan", "<NA>", "#N/A", "NaT", "."})
_BLANKS = frozenset(map(folded, BLANKS))
# What spreadsheets, databases and the TCGA and GDC portals write. None of these is ever a level.
_MARKERS = _BLANKS | _spellings(
    "null,?,??,???,\\N,'--,n.a,#NA,#DIV/0!,#VALUE!,#REF!,#NUM!,#NAME?,#NULL!,#SPILL!,#CALC!,#NV,#WERT!,(blank),"
    "[Not Available],[Not Applicable],[Not Evaluated],[Not Reported],[Unknown],[Discrepancy],[Pending]"
)
# Never a number or a grade, but a covariate such as ethnicity may have one as a level.
_PHRASES = _spellings(
    "unknown,unk,not known,missing,no data,not available,unavailable,not applicable,not reported,not recorded,"
    "not done,not determined,undetermined,not assessed,not evaluated,not evaluable,not measured,not tested,"
    "not collected,not provided,not specified,unspecified,not scored,not graded,cannot be assessed,"
    "pending,tbd,refused,declined"
)
# Missing among numbers. Among words, ND may be non-diabetic and NR a non-responder.
_ABBREVIATIONS = _spellings("ND,n.d.,n/d,NR,n/r,NE,NK,n/k,Filtered")

_DASH = re.compile(r"-+")
_POSITIVE = re.compile(r"[-/(]*[+±][-+/)]*|[1-4]\+|pos(itive)?")
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(e[+-]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+([{decimal}]\d+)?", re.ASCII)
    for mark, decimal in {",": ".", ".": ",", " ": ".,", "'": ".,", "’": ".,"}.items()
}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_WITH_UNIT = re.compile(r"([^:]{1,60}:)?\s*([+-]?\d[\d.,]*)((?:\s*|-)[^\W\d_]\D{0,30})?")

R_MISSING_INTEGER = -(2**31)
_NINES = [float("9" * whole + decimals) for whole in range(2, 6) for decimals in ("", ".9", ".99", ".999")]
_MISSING_CODES = np.array(
    [
        *_NINES,
        # As single precision stores them, unless that rounds them to a power of ten.
        *(stored for stored in np.array(_NINES, np.float32).tolist() if stored % 1),
        *(int(digit * length) for digit in "56789" for length in range(3, 10)),
        *(int(nines + last) for nines in ("99", "999", "9999") for last in "5678"),
    ]
)


class AmbiguousNumberError(Exception):
    """Carries a value that could be read in two ways, and the rest of the sentence that says so."""


def is_blank(text: str) -> bool:
    return folded(text) in _BLANKS


def is_marker(text: str) -> bool:
    return folded(text) in _MARKERS


def is_missing_phrase(text: str) -> bool:
    return folded(text).replace("_", "") in _PHRASES


def is_dash(text: str) -> bool:
    return bool(_DASH.fullmatch(folded(text)))


def has_positive(texts: Iterable[str]) -> bool:
    """Beside `+`, a dash means negative."""
    return any(_POSITIVE.fullmatch(folded(text)) for text in texts)


def stands_for_no_number(text: str) -> bool:
    if text[-1:].isdigit():
        return False
    # Python writes None for a gap, while a typed `none` may well mean zero.
    return (
        is_marker(text) or is_missing_phrase(text) or is_dash(text) or text == "None" or folded(text) in _ABBREVIATIONS
    )


def is_percentage(text: str) -> bool:
    return plain(text).endswith("%")


def has_decimal_comma(text: str) -> bool:
    return bool(_DECIMAL_COMMA.fullmatch(plain(text)))


def _bare(text: str) -> str:
    return plain(text).removeprefix("'").removesuffix("%").rstrip()


def is_grouped(text: str, mark: str) -> bool:
    """Whether the mark stands where thousands separators would."""
    return bool(_GROUPED[mark].fullmatch(text))


def parse_number(text: str, decimal: str, thousands: str) -> float | None:
    """The grammar of every number, under these marks. Spaces and apostrophes may always group thousands."""
    if not thousands and _NUMBER.fullmatch(text):
        return float(text)
    # A leading apostrophe is how a spreadsheet is told to keep a number as text.
    text = plain(text).removeprefix("'")
    for mark in f"{thousands} '’":
        if mark in text and is_grouped(text, mark):
            text = text.replace(mark, "")
    if decimal == "," and _DECIMAL_COMMA.fullmatch(text):
        text = text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else None


def is_number(text: str) -> bool:
    """Whether it is one under any marks."""
    return bool(text.isdigit() or _NUMBER.fullmatch(text)) or parse_number(text, ",", ",.") is not None


def as_number(text: str, thousands: str = "") -> float | None:
    """A column's value, or None for a word. In `1,234` and `1.234` the mark is a decimal one, unless `thousands`."""
    if not thousands and _NUMBER.fullmatch(text):
        return float(text)
    text = _bare(text)
    number = parse_number(text, ",", thousands if _EITHER_WAY.fullmatch(text) else ",.")
    return {"true": 1.0, "false": 0.0}.get(text) if number is None else number


def numbers_among(texts: Iterable[str]) -> list[float]:
    return [number for number in map(as_number, texts) if number is not None]


def _thousands_mark(texts: Sequence[str], decimal: str) -> str:
    """What the column shows its thousands mark to be. `decimal` is the mark that its file uses, if that is known."""
    written = {text: _bare(text) for text in texts}
    doubtful = {bare[-4]: text for text, bare in reversed(written.items()) if _EITHER_WAY.fullmatch(bare)}
    clear = [bare for bare in written.values() if not _EITHER_WAY.fullmatch(bare)] if doubtful else []
    for mark, text in doubtful.items():
        if any(is_grouped(bare, mark) for bare in clear):
            return mark
        if mark != (decimal or ".") and not any(mark in bare and as_number(bare) is not None for bare in clear):
            raise AmbiguousNumberError(
                text,
                "which could be a decimal or a thousand. "
                "Save the numbers without thousands separators and with decimal points.",
            )
    return ""


def as_numbers(texts: Sequence[str], decimal: str = "") -> list[float | None]:
    """A column's distinct values, read together: NaN where one is missing, and None for a word."""
    thousands = _thousands_mark(texts, decimal)
    numbers = [as_number(text, thousands) for text in texts]
    found = {text: number for text, number in zip(texts, numbers, strict=True) if number}
    if any(map(is_percentage, found)):
        bare = [text for text in found if not is_percentage(text)]
        if bare and all(abs(found[text]) <= 1 for text in bare):
            raise AmbiguousNumberError(
                bare[0], "which could be a fraction or a percentage, as others have a % sign. Write them all one way."
            )
    return [np.nan if n is None and stands_for_no_number(text) else n for text, n in zip(texts, numbers, strict=True)]


def _around_numbers(texts: Sequence[str]) -> dict[str, re.Match[str] | None]:
    return {text: _WITH_UNIT.fullmatch(plain(text)) for text in texts if not stands_for_no_number(text.split(":")[-1])}


def _unit(match: re.Match[str]) -> tuple[str | None, str]:
    """The words before and after a number."""
    return match[1], (match[3] or "").strip().removesuffix("s")


def without_unit(texts: Sequence[str]) -> list[str] | None:
    """`45 years` or GEO's `age: 45` as `45`, if every value has the same words around its number."""
    found = _around_numbers(texts)
    units = {_unit(match) if match else None for match in found.values()}
    if len(units) != 1 or units & {None, (None, "")}:
        return None
    return [match[2] if match else "" for match in map(found.get, texts)]


def mixed_units(texts: Sequence[str]) -> tuple[set[float], list[str]]:
    """If most values are a number with words around it: the numbers, and the values unlike the commonest form."""
    found = _around_numbers(texts)
    # One letter straight after a number, as in 101a, is part of a name.
    units = {
        text: _unit(match) for text, match in found.items() if match and not re.fullmatch("[a-xz]", match[3] or "")
    }
    if 2 * len(units) <= len(found):
        return set(), []
    usual = Counter(units.values()).most_common(1)[0][0]
    numbers = numbers_among(match[2] for match in found.values() if match)
    return set(numbers), [text for text in found if units.get(text) != usual]


def only_look_equal(texts: Sequence[str]) -> bool:
    """Whether some are one fraction but may be two names, like the batches 1.1 and 1.10."""
    fractions = [number for number in numbers_among(set(texts)) if number % 1]
    return len(set(fractions)) < len(fractions)


def missing_codes(values: Array) -> tuple[Array, Array]:
    """Among a column's distinct numbers, those that are surely codes for a missing value, and those that may be."""
    is_code = np.isin(np.abs(values), _MISSING_CODES)
    sure = np.zeros(len(values), bool)
    rest = values[~is_code]
    if len(rest):
        sure = is_code & ((np.abs(values) > 5 * np.abs(rest).max()) | ((values < 0) & (rest.min() >= 0)))
        sure &= (values < 0) | (len(rest) > 1)
    is_code |= np.isin(values, (9, -9, -8, -7, -3, -2, -1))
    rest = values[~is_code]
    if len(rest) < 3:
        return values[sure], values[:0]
    apart = np.maximum(values - rest.max(), rest.min() - values) > np.ptp(rest)
    # Surveys have a few negative codes, while a scale that crosses zero reaches about as far each way.
    negatives = (values[~sure] < 0).sum()
    few_negatives = len(rest) > 3 and rest.min() >= 0 and (negatives == 1 or (negatives <= 3 and rest.max() >= 10))
    return values[sure], values[is_code & ~sure & (apart | ((values < 0) & few_negatives))]
