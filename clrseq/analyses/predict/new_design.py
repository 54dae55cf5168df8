"""The rows of new data, read as the fit read its own. A row's group is the place of its fit.

All rows are cases if the data does not tell the groups apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import ClrseqError, listing
from ...core.notices import counted, log
from ...io.annotations import Annotations
from ...io.dataset import Dataset
from ...results.record import Record
from ...study.design.pools import filled, unit_codes
from ...study.design.row_table import RowTable
from ...tables.columns import level_key
from ...tables.labels import Labels
from ...tables.sheets import folded
from .observed import read_new_events, read_responses
from .request import PredictOptions

# In the fit's standard deviations.
_FAR_COVARIATE = 4


def _fit_of_rows(fits: Sequence[Record], columns: Annotations, one_group: bool) -> Array:
    split_by = fits[0].params.split_by
    if split_by is None or (one_group and split_by not in columns):
        return np.zeros(len(columns.dataset.obs_names), int)
    if split_by not in columns:
        raise ClrseqError(
            f"The fit is split by {split_by!r}, which the new data lacks. Add the column, or give --group."
        )
    labels, exact = columns.splits(split_by), {fit.group: index for index, fit in enumerate(fits)}
    loose = {folded(str(name)): index for name, index in exact.items()}
    owners = [exact.get(name, loose.get(folded(name), -1)) for name in labels.names]
    others = [labels.names[code] for code in np.unique(labels.codes) if code >= 0 and owners[code] < 0]
    if others and not one_group:
        log.warning("There is no fit for %s, so those rows are left out.", listing(others))
    return np.array([*owners, -1])[labels.codes]


def _with_label(labels: Labels, asked: Sequence[str], fitted: Sequence[str], column: str) -> Array:
    """The fit's labels need not all occur; those that the user names must."""
    if asked:
        return labels.isin(asked, f"{column!r} label")
    rows = np.zeros(len(labels.codes), bool)
    for name in fitted:
        try:
            rows |= labels.isin([name], "label")
        except ClrseqError:
            rows |= labels.isin([label for label in labels.names if level_key(label) == level_key(name)], "label")
    return rows


def _covariate_names(fit: Record, asked: Sequence[str]) -> Sequence[str]:
    own = [each.name for each in fit.covariates]
    if asked and len(asked) != len(own):
        raise ClrseqError(
            f"Give --covariate once for each of the fit's covariates, in their order: {listing(own) or 'it has none'}."
        )
    return asked or own


def _covariates(
    fits: Sequence[Record], columns: Annotations, names: Sequence[str], owner: Array, pools: Sequence[Array]
) -> tuple[pd.DataFrame, Array]:
    """The table, and the rows that have a level whose effect their fit has not seen."""
    table, unknown = pd.DataFrame(index=pd.RangeIndex(len(owner))), np.zeros(len(owner), bool)
    for position, first in enumerate(fits[0].covariates):
        encodings = [fit.covariates[position] for fit in fits]
        every_level = replace(first, levels=sorted({level for each in encodings for level in each.levels}))
        if names[position] == first.name and first.name not in columns:
            raise ClrseqError(
                f"The fit has the covariate {first.name!r}, which the new data lacks. Name its column with "
                f"--covariate (the choices are {listing(columns.names)}), or give a sheet that has it with --metadata."
            )
        column = columns.covariate(names[position], first.kind, rows=owner >= 0)
        table[first.name] = column = filled(every_level.respelled(column), pools)
        for index, each in enumerate(encodings if first.levels else ()):
            rows = (owner == index) & (column.notna() & ~column.isin(each.levels)).to_numpy()
            if rows.any():
                text = (
                    f"{fits[index].prefix}The covariate {each.name!r} has {listing(sorted(set(column[rows])))}, whose "
                    f"effect the fit has not seen (it knows {listing(each.levels)})."
                )
                unknown |= rows
                if unknown[owner >= 0].all():
                    raise ClrseqError(f"{text} Relabel those rows, or fit without this covariate.")
                log.warning("%s Left out: %s.", text, counted(rows.sum(), "row"))
    return table, unknown


def _warn_of_control_levels(fits: Sequence[Record], table: pd.DataFrame, owner: Array) -> None:
    for index, fit in enumerate(fits):
        for each in fit.covariates:
            found = sorted(set(table[each.name][owner == index]) & set(each.control_levels))
            if found:
                log.warning(
                    "%sNo fitted case had %s for %r, so its effect on the response is unknown. Those rows' "
                    "predictions may be off by that effect.",
                    *(fit.prefix, listing(found), each.name),
                )


def _warn_of_other_units(fits: Sequence[Record], table: pd.DataFrame, owner: Array) -> None:
    for index, fit in enumerate(fits):
        for each in (each for each in fit.covariates if not each.levels):
            mean = table[each.name][owner == index].mean()
            if abs(mean - each.mean) > _FAR_COVARIATE * each.scale:
                log.warning(
                    "%sThe covariate %r averages %.4g in the new data and %.4g in the fit. Check that it has the same "
                    "unit and no code for missing, since the predictions depend on it.",
                    *(fit.prefix, each.name, mean, each.mean),
                )


def read_new_design(fits: Sequence[Record], dataset: Dataset, options: PredictOptions) -> RowTable:
    params = fits[0].params
    groupby, sample = options.groupby or params.groupby, options.sample or params.sample
    names = _covariate_names(fits[0], options.covariate)
    wanted = [groupby, params.split_by, *names, *options.observed_columns(fits[0]), options.event_column(fits[0])]
    columns = Annotations(dataset, options.reading(fits[0]), wanted)
    owner = _fit_of_rows(fits, columns, options.group is not None)
    texts = None
    is_case, is_control = np.ones(len(owner), bool), np.zeros(len(owner), bool)
    if groupby in columns or options.groupby or options.foreground or options.background:
        labels = columns.groups(groupby)
        texts = labels.texts()
        is_control = _with_label(labels, options.background, params.background, groupby)
        is_case = _with_label(labels, options.foreground, params.foreground, groupby) & ~is_control
        # Another cohort may have its own word for the disease.
        is_case = is_case if is_case.any() else ~is_control

    samples = columns.samples(sample) if sample and (sample in columns or options.sample) else None
    pools = [samples.codes, owner] if samples and fits[0].preprocessing.pooling else []
    if pools and texts is not None:
        pools.append(labels.codes)
    covariates, unknown = _covariates(fits, columns, names, owner, pools)
    missing = covariates.isna()
    lacking = missing.any(axis=1).to_numpy() & (owner >= 0)
    if (lacking & ~unknown).any():
        log.warning("Left out: %s with a missing covariate.", counted((lacking & ~unknown).sum(), "row"))
    # A covariate that only cases have does not keep the controls from anchoring the cohort.
    anchors = is_control & ~missing.loc[:, ~missing[is_control].all()].any(axis=1).to_numpy()
    owner = np.where(unknown | (lacking & ~anchors), -1, owner)
    _warn_of_control_levels(fits, covariates, np.where(is_control, -1, owner))
    _warn_of_other_units(fits, covariates, owner)

    observed = read_responses(fits[0], columns, is_case, options.response)
    events, event_labels = read_new_events(fits[0], columns, observed[:, 0], options)
    if texts is not None and not is_control.any():
        compared = pd.unique(texts[~np.isnan(observed).all(axis=1)])
        if len(compared) > 1 and not options.foreground and not _with_label(labels, (), params.foreground, "").any():
            log.warning(
                "No row has the fit's labels, so %s all count as cases. Name the groups with --foreground and "
                "--background.",
                listing(compared),
            )
    for text in columns.warnings:
        log.warning("%s", text)
    if not (owner[~lacking] >= 0).any():
        raise ClrseqError(f"No row of {dataset.name} is left to predict. Check its groups and covariates.")
    return RowTable(
        names=np.asarray(dataset.obs_names, dtype=object),
        used=owner >= 0,
        is_case=is_case,
        is_control=is_control,
        responses=observed,
        events=events,
        event_labels=event_labels,
        covariates=covariates,
        samples=samples,
        groups=Labels(owner, [fit.group or "" for fit in fits]),
        labels=texts,
    )


def is_predicted(table: RowTable) -> Array:
    """False for controls that lack a covariate which only cases have. They still anchor the cohort."""
    return table.covariates.notna().all(axis=1).to_numpy()


def pool_of_cells(cells: RowTable) -> Array:
    """As in a fit, a sample's case labels are pooled, and so are its controls'."""
    assert cells.samples is not None
    unnamed = cells.used & (cells.samples.codes < 0)
    if unnamed.any():
        log.warning("Left out: %s with no sample.", counted(unnamed.sum(), "cell"))
    codes, labels = pd.factorize(np.zeros(len(unnamed)) if cells.labels is None else cells.labels, sort=True)
    # A role goes by its first label, so that the pools keep the order of the labels.
    role = codes.copy()
    for members in (cells.is_case, cells.is_control):
        role[members] = codes[members].min(initial=len(labels))
    return unit_codes(cells.used & ~unnamed, cells.groups.codes, cells.samples.codes, role, is_predicted(cells))
