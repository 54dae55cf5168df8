"""From the cells' columns to cases, controls and the reasons for leaving the rest out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import ClrseqError, UnfittableError, listing
from ..feedback import counted
from ..io.dataset import Dataset
from ..io.sheets import folded
from ..options import FitOptions
from .annotations import Annotations
from .confounding import confounding
from .covariates import split_kind
from .design import Design
from .encoding import Encoding, encode
from .labels import Labels

FEWEST_CASES = 4
FEWEST_CONTROLS = 3
# Hundreds of cells to a response value suggest scores that were given to donors.
_CELLS_PER_VALUE_TO_WARN = 50


@dataclass(frozen=True)
class Roster:
    """The design over every row of a matrix. `used` shrinks as rows are left out."""

    names: Array
    used: Array
    is_case: Array
    responses: Array
    response_levels: list[list[str]]
    covariates: pd.DataFrame
    samples: Labels | None
    groups: Labels  # of --split-by; one unnamed group without it
    left_out: dict[str, Array]  # reason: cells in each group, then cells in none
    warnings: list[str]

    def leave_out(self, rows: Array, reason: str) -> None:
        rows = rows & self.used
        if rows.any():
            size = len(self.groups.names) + 1
            counts = np.bincount(self.groups.codes[rows] % size, minlength=size)
            self.left_out[reason] = self.left_out.get(reason, 0) + counts
            self.used[rows] = False

    def members(self, group: int) -> Array:
        return np.flatnonzero(self.used & (self.groups.codes == group))

    def left_out_of(self, group: int) -> dict[str, int]:
        return {reason: int(counts[group]) for reason, counts in self.left_out.items() if counts[group]}


def _letters(label: str) -> str:
    return folded(label).strip(".")


def _roles(columns: Annotations, options: FitOptions) -> tuple[Array, Array, list[str]]:
    """The cases, the controls, and the labels of the rest."""
    labels = columns.groups(options.groupby)
    is_case = labels.isin(options.foreground, f"{options.groupby!r} label")
    is_control = labels.isin(options.background, f"{options.groupby!r} label")
    if (both := is_case & is_control).any():
        name = labels.names[labels.codes[both.argmax()]]
        raise ClrseqError(f"{name!r} is in both --foreground and --background. Keep it in one.")
    chosen = {_letters(labels.names[code]) for code in np.unique(labels.codes[is_case | is_control])}
    others = [[*labels.names, ""][code] for code in np.unique(labels.codes[~is_case & ~is_control])]
    if twins := [name for name in others if _letters(name) in chosen]:
        columns.warnings.append(
            f"Cells labelled {listing(twins)} are left out, though that looks like a chosen label. "
            "To use them, add it to --foreground or --background."
        )
    return is_case, is_control, others


def read_roster(dataset: Dataset, options: FitOptions) -> Roster:
    covariates = dict(map(split_kind, options.covariate))
    wanted = [options.groupby, *options.response, *covariates, options.split_by]
    columns = Annotations(dataset, options.metadata, options.sample, wanted)
    is_case, is_control, others = _roles(columns, options)

    responses, levels = np.full((len(is_case), len(options.response)), np.nan), []
    for index, name in enumerate(options.response):
        responses[is_case, index], found = columns.response(name, is_case, options.response_order)
        levels.append(found)
        if np.isnan(responses[:, index]).all():
            raise ClrseqError(
                f"No case has a value for {name!r}. Check --response, and that --foreground and --background "
                "are not swapped."
            )
    table = pd.DataFrame(
        {name: columns.covariate(name, kind) for name, kind in covariates.items()},
        index=pd.RangeIndex(len(is_case)),
    )
    samples = columns.samples(options.sample) if options.sample else None
    groups = Labels(np.zeros(len(is_case), np.int32), [""])
    if options.split_by:
        groups = columns.splits(options.split_by)
    names = np.asarray(dataset.obs_names, dtype=object)
    roster = Roster(
        names,
        np.ones(len(names), bool),
        is_case,
        responses,
        levels,
        table,
        samples,
        groups,
        {},
        columns.warnings,
    )

    roster.leave_out(~is_case & ~is_control, f"in neither group ({listing(others, 4)})")
    roster.leave_out(groups.codes < 0, f"with no {options.split_by}")
    if options.exclude_sample:
        ids = samples or Labels.of(dataset.obs_names, keep_missing_words=True)
        what = "sample" if samples else "row (with no --sample, --exclude-sample names rows)"
        roster.leave_out(ids.isin(options.exclude_sample, what), "in excluded samples")
    if samples:
        roster.leave_out(samples.codes < 0, f"with no {options.sample}")
    roster.leave_out(is_case & np.isnan(responses).all(axis=1), "of cases with no response")
    for name in table:
        missing = table[name].isna().to_numpy()
        # A covariate that only cases have, such as years of illness, costs no controls.
        roster.leave_out(missing & is_case if missing[is_control].all() else missing, f"with no {name}")
    require_cases(roster)
    return roster


def require_cases(roster: Roster) -> None:
    if not (roster.used & roster.is_case).any():
        reasons = "; ".join(f"{counted(n.sum(), 'cell')} {reason}" for reason, n in roster.left_out.items())
        raise ClrseqError(f"No case is left to fit. Left out: {reasons}.")


def _require_enough(is_case: Array, responses: Array, left_out: dict[str, int], options: FitOptions) -> None:
    cases, controls = int(is_case.sum()), int((~is_case).sum())
    if not len(is_case) and not left_out:
        raise UnfittableError("No row has this label. An earlier step, such as pseudobulk's --min-cells, removed them.")
    if cases < FEWEST_CASES or (options.alpha > 0 and controls < FEWEST_CONTROLS):
        noun = " sample" if options.pseudobulk else ""
        raise UnfittableError(
            f"Too few to fit: {counted(cases, 'case' + noun)} and {counted(controls, 'control' + noun)}, "
            f"where at least {FEWEST_CASES} and {FEWEST_CONTROLS} are needed."
            + "".join(f" Left out: {counted(count, 'cell')} {reason}." for reason, count in left_out.items())
        )
    for name, values in zip(options.response, responses.T, strict=True):
        known = values[~np.isnan(values)]
        if len(known) < FEWEST_CASES:
            raise UnfittableError(f"Only {len(known)} of the cases have {name!r}; at least {FEWEST_CASES} must.")
        if known.min() == known.max():
            raise UnfittableError(f"The response {name!r} is {known[0]:g} in every case. Give one that varies.")


def design_of(roster: Roster, group: int, options: FitOptions) -> tuple[Design, list[Encoding], list[str]]:
    """One group's rows, its covariates' encodings, and warnings about its design."""
    rows = roster.members(group)
    is_case, responses = roster.is_case[rows], roster.responses[rows]
    _require_enough(is_case, responses, roster.left_out_of(group), options)
    table = roster.covariates.iloc[rows]
    encodings = [Encoding.learn(table[name]) for name in table]
    samples = roster.samples.take(rows).compact() if roster.samples else None
    cohort = Design(rows, roster.names[rows], is_case, responses, encode(encodings, table), samples)

    named = dict(zip(options.response, responses[is_case].T, strict=True))
    unit = None if cohort.case_sample is None else cohort.case_sample[is_case]
    warnings = [text for each in encodings for text in confounding(each, table[each.name], is_case, named, unit)]
    by_samples = [cohort.belongs_to_samples(index) for index in range(len(named))]
    if any(by_samples) and not all(by_samples):
        raise UnfittableError(
            f"The response {options.response[by_samples.index(True)]!r} belongs to samples, while "
            f"{options.response[by_samples.index(False)]!r} varies within them, so they have different units of "
            "replication. Fit them apart, each under its own --key-added."
        )
    for name, values in named.items() if samples is None else ():
        known = values[~np.isnan(values)]
        if len(known) >= _CELLS_PER_VALUE_TO_WARN * (distinct := len(np.unique(known))):
            warnings.append(
                f"{len(known):,} cases share only {distinct} values of {name!r}. If these are cells and the response "
                "belongs to donors or wells, give --sample: without it, p-values and R² are far too optimistic."
            )
    return cohort, encodings, warnings
