"""From the rows' columns to cases, controls and the reasons for leaving the rest out."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import ClrseqError, listing
from ...core.notices import counted
from ...core.options.fitting import FitOptions
from ...io.annotations import Annotations
from ...tables.covariates import split_kind
from ...tables.labels import Labels
from ...tables.sheets import folded
from .families import require_family
from .gaps import filled
from .replication import odd_rows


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
    left_out: dict[str, Array]  # reason: rows in each group, then rows in none
    warnings: list[str]
    control_responses: Array | None
    n_cells: Array | None  # behind each row, where the rows are pseudobulks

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
    return re.sub(r"[._]", "", folded(label))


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
            f"Rows labelled {listing(twins)} are left out, though that looks like a chosen label. "
            "To use them, add it to --foreground or --background."
        )
    return is_case, is_control, others


def _responses(columns: Annotations, rows: Array, options: FitOptions) -> tuple[Array, list[list[str]]]:
    values, levels = np.full((len(rows), len(options.response)), np.nan), []
    for index, name in enumerate(options.response):
        values[rows, index], found = columns.response(name, rows, options.response_order)
        levels.append(found)
    return values, levels


def _require_responses(cases: Array, controls: Array | None, options: FitOptions) -> None:
    for index, name in enumerate(options.response):
        if np.isnan(cases[:, index]).all():
            raise ClrseqError(
                f"No case has a value for {name!r}. Check --response, and that --foreground and --background "
                "are not swapped."
            )
        require_family(name, cases[:, index], options.family)
    if controls is not None and not (pd.DataFrame(controls).nunique() > 1).any():
        raise ClrseqError(
            f"--control-response needs a response that varies among the controls, and {listing(options.response)} "
            "does not. Leave out the flag, or fill in their values."
        )


def _settle_odd_rows(roster: Roster, samples: Labels, options: FitOptions) -> None:
    for name, values in zip(options.response, roster.responses.T, strict=True):
        rows, usual = odd_rows(np.where(roster.used, samples.codes, -1), values)
        if len(rows):
            roster.warnings.append(
                f"{name!r} has one value in each {options.sample}, but for {counted(len(rows), 'cell')} within "
                f"{listing(dict.fromkeys(samples.take(rows).texts()), 4)}: {str(roster.names[rows[0]])!r} has "
                f"{values[rows[0]]:g} where the rest have {usual[0]:g}. Each was given its sample's value; correct "
                "the column if that is wrong."
            )
            values[rows] = usual


def read_roster(columns: Annotations, options: FitOptions, n_cells: Array | None = None) -> Roster:
    is_case, is_control, others = _roles(columns, options)
    responses, levels = _responses(columns, is_case, options)
    control_responses = _responses(columns, is_control, options)[0] if options.control_response else None
    _require_responses(responses, control_responses, options)
    kinds = dict(map(split_kind, options.covariate))
    table = pd.DataFrame(
        {name: columns.covariate(name, kind, rows=is_case | is_control) for name, kind in kinds.items()},
        index=pd.RangeIndex(len(is_case)),
    )
    samples = columns.samples(options.sample) if options.sample else None
    groups = columns.splits(options.split_by) if options.split_by else Labels(np.zeros(len(is_case), np.int32), [""])
    if options.pseudobulk and samples:
        pools = samples.codes, groups.codes, columns.groups(options.groupby).codes
        for name in table:
            table[name] = filled(table[name], pools)
        for values in responses.T:
            values[:] = filled(pd.Series(values), pools, "mean" if options.mean_response else "median")
    row_names = columns.dataset.obs_names
    roster = Roster(
        names=np.asarray(row_names, dtype=object),
        used=np.ones(len(is_case), bool),
        is_case=is_case,
        responses=responses,
        response_levels=levels,
        covariates=table,
        samples=samples,
        groups=groups,
        left_out={},
        warnings=list(columns.warnings),
        control_responses=control_responses,
        n_cells=n_cells,
    )

    roster.leave_out(~is_case & ~is_control, f"in neither group ({listing(others, 4)})")
    roster.leave_out(groups.codes < 0, f"with no {options.split_by}")
    if options.exclude_sample:
        ids = samples or Labels.of(row_names, keep_missing_words=True)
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
    if samples and not options.mean_response:
        _settle_odd_rows(roster, samples, options)
    return roster


def design_columns(options: FitOptions) -> list[str]:
    """The columns that a fit reads, apart from the samples'."""
    names = [options.groupby, *options.response, *(split_kind(each)[0] for each in options.covariate), options.split_by]
    return [name for name in dict.fromkeys(names) if name]


def require_cases(roster: Roster) -> None:
    if not (roster.used & roster.is_case).any():
        reasons = "; ".join(f"{counted(n.sum(), 'row')} {reason}" for reason, n in roster.left_out.items())
        raise ClrseqError(f"No case is left to fit. Left out: {reasons}.")
