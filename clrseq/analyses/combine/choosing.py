"""The fits to combine: what each is called, which of its responses counts, and which of their groups go together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...core.errors import ClrseqError, listing, not_found
from ...core.notices import log
from ...io.dataset import Dataset
from ...results.combination_storage import holds_combination
from ...results.excerpts import Excerpt, excerpts_of


@dataclass(frozen=True, kw_only=True)
class Choice:
    """One group and one response of a fit."""

    name: str
    fit: Excerpt
    response: int
    is_reversed: bool


@dataclass(frozen=True, kw_only=True)
class Request:
    datasets: list[Dataset]
    names: list[str]
    keys: list[str]
    responses: list[str]
    reverse: list[str]
    group: str | None


def _default_names(datasets: Sequence[Dataset], keys: Sequence[str]) -> list[str]:
    """The files' names; or if those repeat, the nearest folders or the keys that tell them apart."""
    numbered = [f"cohort{number}" for number in range(1, len(datasets) + 1)]
    paths = [(dataset.path or Path(name)).absolute() for dataset, name in zip(datasets, numbered, strict=True)]
    folders = zip(*(path.parent.parts[::-1] for path in paths), strict=False)
    options = [[path.stem for path in paths], *folders, keys, numbered]
    return next(list(names) for names in options if len(set(names)) == len(names))


def _names(request: Request, keys: Sequence[str]) -> list[str]:
    names = request.names or _default_names(request.datasets, keys)
    if len(names) != len(request.datasets):
        raise ClrseqError(f"There are {len(request.datasets)} fits, so give --name that many times, not {len(names)}.")
    if len(set(names)) < len(names) or not all(name.strip() for name in names):
        raise ClrseqError(f"Each cohort needs a name of its own, and they are {listing(names)}. Give others.")
    return names


def _reversed_names(request: Request, names: Sequence[str]) -> set[str]:
    by_path = {dataset.path: name for dataset, name in zip(request.datasets, names, strict=True)}
    found = set()
    for wanted in request.reverse:
        if wanted not in names and Path(wanted) not in by_path:
            raise not_found("cohort to reverse named", wanted, names)
        found.add(wanted if wanted in names else by_path[Path(wanted)])
    return found


def _responses(wanted: Sequence[str], names: Sequence[str], fitted: Sequence[list[str]]) -> list[int]:
    """`wanted` has one for each fit, or else any that settle the choice in the fits with several."""
    if len(wanted) == len(fitted) and all(name in own for name, own in zip(wanted, fitted, strict=True)):
        return [own.index(name) for name, own in zip(wanted, fitted, strict=True)]
    known = list(dict.fromkeys(name for own in fitted for name in own))
    for name in wanted:
        if name not in known:
            raise not_found("fitted response", name, known)
    places = []
    for cohort, own in zip(names, fitted, strict=True):
        chosen = [place for place, name in enumerate(own) if name in wanted or len(own) == 1]
        if len(chosen) != 1:
            raise ClrseqError(
                f"{cohort} has several responses: {listing(own)}. Choose one with --response, or give --response once "
                "for each fit, in their order."
            )
        places += chosen
    return places


def _matched_groups(fits: dict[str, dict[str | None, Excerpt]], wanted: str | None) -> list[str | None]:
    labels = list(dict.fromkeys(label for groups in fits.values() for label in groups if label is not None))
    whole = [name for name, groups in fits.items() if None in groups]
    if not labels:
        if wanted is not None:
            raise ClrseqError("None of the fits was split into groups. Leave out --group.")
        return [None]
    if wanted is not None and wanted not in labels:
        raise not_found("group", wanted, labels)
    if whole and wanted is None:
        raise ClrseqError(
            f"Some fits were split into groups, and {listing(whole)} not. Give --group to choose which goes with "
            f"the whole: {listing(labels, 30)}."
        )
    labels = labels if wanted is None else [wanted]
    alone = [label for label in labels if sum(label in groups for groups in fits.values()) + len(whole) < 2]
    if alone == labels:
        found = "; ".join(f"{name} has {listing(groups, 5)}" for name, groups in fits.items())
        raise ClrseqError(f"No group to combine is in two of the fits: {found}. Label them alike, and refit.")
    if alone:
        log.warning("Skipped the groups that only one fit has: %s.", listing(alone))
    return [label for label in labels if label not in alone]


def choices_by_group(request: Request) -> dict[str | None, list[Choice]]:
    count = len(request.datasets)
    if len(request.keys) not in (1, count):
        raise ClrseqError(f"Give --key once, or once for each of the {count} fits.")
    for dataset in request.datasets:
        if holds_combination(dataset):
            raise ClrseqError(f"{dataset.name} is a combination already. Give the fits that it was made from.")
    keys = request.keys if len(request.keys) == count else request.keys * count
    names = _names(request, keys)
    to_reverse = _reversed_names(request, names)
    fits = dict(zip(names, map(excerpts_of, request.datasets, keys), strict=True))
    responses = _responses(request.responses, names, [next(iter(each.values())).responses for each in fits.values()])
    return {
        label: [
            Choice(name=name, fit=groups.get(label) or groups[None], response=response, is_reversed=name in to_reverse)
            for (name, groups), response in zip(fits.items(), responses, strict=True)
            if label in groups or None in groups
        ]
        for label in _matched_groups(fits, request.group)
    }
