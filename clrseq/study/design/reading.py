"""From the rows' columns to cases, controls and the reasons for leaving the rest out."""

from __future__ import annotations

import re
from dataclasses import replace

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
from .pools import filled
from .replication import odd_rows
from .row_table import RowTable
from .survival import read_events, require_times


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


def _settled_responses(table: RowTable, samples: Labels, options: FitOptions, warnings: list[str]) -> Array:
    """The few cells that contradict their sample's one score get that score."""
    responses = table.responses.copy()
    for name, values in zip(options.response, responses.T, strict=True):
        rows, usual = odd_rows(np.where(table.used, samples.codes, -1), values)
        if len(rows):
            warnings.append(
                f"{name!r} has one value in each {options.sample}, but for {counted(len(rows), 'cell')} within "
                f"{listing(dict.fromkeys(samples.take(rows).texts()), 4)}: {str(table.names[rows[0]])!r} has "
                f"{values[rows[0]]:g} where the rest have {usual[0]:g}. Each was given its sample's value; correct "
                "the column if that is wrong."
            )
            values[rows] = usual
    return responses


def _usable(table: RowTable, other_labels: list[str], options: FitOptions) -> RowTable:
    table = table.without(~table.is_case & ~table.is_control, f"in neither group ({listing(other_labels, 4)})")
    table = table.without(table.groups.codes < 0, f"with no {options.split_by}")
    if options.exclude_sample:
        ids = table.samples or Labels.of(pd.Index(table.names), keep_missing_words=True)
        what = "sample" if table.samples else "row (with no --sample, --exclude-sample names rows)"
        table = table.without(ids.isin(options.exclude_sample, what), "in excluded samples")
    if table.samples:
        table = table.without(table.samples.codes < 0, f"with no {options.sample}")
    table = table.without(table.is_case & np.isnan(table.responses).all(axis=1), "of cases with no response")
    if table.events is not None:
        table = table.without(table.is_case & np.isnan(table.events), f"with no {options.event}")
    for name, column in table.covariates.items():
        missing = column.isna().to_numpy()
        # A covariate that only cases have, such as years of illness, costs no controls.
        is_of_cases = missing[table.is_control].all()
        table = table.without(missing & table.is_case if is_of_cases else missing, f"with no {name}")
    table.require_cases()
    return table


def read_table(columns: Annotations, options: FitOptions, n_cells: Array | None = None) -> RowTable:
    """Warnings are added to those of `columns`."""
    is_case, is_control, other_labels = _roles(columns, options)
    responses, levels = _responses(columns, is_case, options)
    control_responses = _responses(columns, is_control, options)[0] if options.control_response else None
    _require_responses(responses, control_responses, options)
    kinds = dict(map(split_kind, options.covariate))
    covariates = pd.DataFrame(
        {name: columns.covariate(name, kind, rows=is_case | is_control) for name, kind in kinds.items()},
        index=pd.RangeIndex(len(is_case)),
    )
    samples = columns.samples(options.sample) if options.sample else None
    groups = columns.splits(options.split_by) if options.split_by else Labels(np.zeros(len(is_case), np.int32), [""])
    if options.pseudobulk and samples:
        pools = samples.codes, groups.codes, columns.groups(options.groupby).codes
        for name in covariates:
            covariates[name] = filled(covariates[name], pools)
        for values in responses.T:
            values[:] = filled(pd.Series(values), pools, "mean" if options.mean_response else "median")
    table = RowTable(
        names=np.asarray(columns.dataset.obs_names, dtype=object),
        used=np.ones(len(is_case), bool),
        is_case=is_case,
        is_control=is_control,
        responses=responses,
        response_levels=levels,
        covariates=covariates,
        samples=samples,
        groups=groups,
        control_responses=control_responses,
        n_cells=n_cells,
    )
    if options.event is not None:
        require_times(options.response[0], responses[:, 0], table.names)
        events, event_labels = read_events(columns, options.event, is_case, options.event_value)
        table = replace(table, events=events, event_labels=event_labels)
    table = _usable(table, other_labels, options)
    if samples and not options.mean_response:
        table = replace(table, responses=_settled_responses(table, samples, options, columns.warnings))
    return table


def design_columns(options: FitOptions) -> list[str]:
    """The columns that a fit reads, apart from the samples'."""
    covariates = [split_kind(each)[0] for each in options.covariate]
    names = [options.groupby, *options.response, options.event, *covariates, options.split_by]
    return [name for name in dict.fromkeys(names) if name]
