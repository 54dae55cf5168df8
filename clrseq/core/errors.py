"""The errors a user can put right."""

from collections.abc import Iterable
from difflib import get_close_matches

# Of more than this, such as all genes, the first few dozen would not help.
_MOST_CHOICES = 200


class ClrseqError(ValueError):
    """Bad input or an impossible request. The message names the cause and the remedy."""


class UnfittableError(ClrseqError):
    """The data cannot support a fit. Under `split_by`, only the group at fault is skipped."""


def listing(values: Iterable[object], limit: int = 8) -> str:
    """Quote the first few values, and count the rest."""
    names = [repr(str(value)) for value in values]
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def not_found(what: str, wanted: str, choices: Iterable[object], hint: str = "") -> ClrseqError:
    """An error for a mistyped name, with the closest match and the choices."""
    names = [str(choice) for choice in choices]
    by_folded = {name.casefold(): name for name in names}
    close = get_close_matches(wanted.casefold(), by_folded, n=1)
    guess = f" Did you mean {by_folded[close[0]]!r}?" if close else ""
    if "," in wanted and set(wanted.split(",")) <= set(names):
        guess = " To give several, repeat the option."
    options = f" Choices: {listing(names, 30)}." if names else " There are none to choose from."
    if len(names) > _MOST_CHOICES:
        options = f" There are {len(names):,}, with names like {listing(names[:3])}."
    return ClrseqError(f"There is no {what} {wanted!r}.{guess}{options} {hint}".rstrip())


def missing_extra(feature: str, extra: str) -> ClrseqError:
    return ClrseqError(
        f"{feature} needs clrseq's optional '{extra}' packages. In the clrseq folder, run: pip install '.[{extra}]'"
    )
