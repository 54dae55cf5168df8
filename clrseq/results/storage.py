"""The one reader and the one writer of records."""

from __future__ import annotations

import platform
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .. import __version__
from ..core.errors import ClrseqError, not_found
from ..core.options.fitting import FitOptions
from ..io.dataset import Dataset, PathLike
from ..io.update import Update
from .codec import decoded, encoded, texts
from .fit_set import FitSet, Joint
from .locations import INPUT, Location, locations_of, source_paths
from .migration import FORMAT_VERSION, migrated
from .record import Provenance, Record


def provenance(dataset: Dataset, options: FitOptions, fit_file: PathLike | None) -> Provenance:
    libraries = {name: version(name) for name in ("anndata", "numpy", "scipy")}
    return Provenance(
        format_version=FORMAT_VERSION,
        clrseq_version=__version__,
        versions={"python": platform.python_version(), **libraries},
        params=options,
        source=Path(dataset.name).name if dataset.path else None,
        locations=locations_of(dataset, options, fit_file),
    )


def add_records(update: Update, header: Provenance, records: FitSet) -> None:
    """Call this last: it lists the slots."""
    for record in records:
        update.add[f"uns/{record.key}"] = encoded(record) | {"key": None, "input_path": None}
    top = f"uns/{header.params.key_added}"
    if records.joint is not None:
        update.add[top] = encoded(header) | encoded(records.joint)
    update.add[top]["slots"] = [*update.add, *(f"layers/{layer.name}" for layer in update.layers)]


def section_update(records: Sequence[Record], name: str) -> Update:
    """Stores what a later command added to each record, and leaves the rest as it was written."""
    return Update(add={f"uns/{record.key}/{name}": encoded(getattr(record, name)) for record in records})


def keep_records(update: Update, dataset: Dataset, output: PathLike | None) -> None:
    """For a copy without the matrix: keep every fit, and tell each where its matrix is."""
    update.keep = sorted(slots_of_all_fits(dataset))
    for key in fit_keys(dataset):
        witness = dataset.uns_field(key, "witness")
        if witness is not None and not len(witness["source_paths"]):
            update.add[f"uns/{key}/witness/source_paths"] = source_paths(dataset.path, output)


def remember_paths(update: Update, fits: Sequence[Record], source: PathLike | None, fit_file: PathLike | None) -> None:
    """Stores each file's path as it is now, and as seen from the file that is written. `source` is a moved input."""
    for fit in fits:
        paths = {each.role: getattr(fit.params, each.role) for each in fit.locations if each.role != INPUT}
        if fit.locations and (source or fit.input_path):
            paths[INPUT] = source or fit.input_path
        if paths:
            locations = [Location.of(role, path, fit_file) for role, path in paths.items()]
            update.add[f"uns/{fit.key}/locations"] = encoded(locations, list[Location])
        if source is not None and len(fit.witness.rows):
            update.add[f"uns/{fit.key}/witness/source_paths"] = source_paths(source, fit_file)


def _record(dataset: Dataset, key: str, stored: dict[str, Any]) -> Record:
    """Its options name their files as they can be found from here."""
    record = decoded(migrated(stored) | {"key": key}, Record, len(texts(stored["params"]["response"])))
    paths: dict[str, Any] = {each.role: each.found_from(dataset.path) for each in record.locations}
    return replace(record, input_path=paths.pop(INPUT, None), params=replace(record.params, **paths))


def fit_keys(dataset: Dataset) -> list[str]:
    return [key for key in dataset.keys("uns") if dataset.uns_field(key, "clrseq_version") is not None]


def _require_known_format(dataset: Dataset, key: str) -> None:
    number = dataset.uns_field(key, "format_version")
    if number is not None and int(number) > FORMAT_VERSION:
        raise ClrseqError(
            f"The fit {key!r} in {dataset.name} has format version {number}, from clrseq "
            f"{dataset.uns_field(key, 'clrseq_version')}; this clrseq reads up to {FORMAT_VERSION}. Upgrade clrseq."
        )


def slots_of(dataset: Dataset, key: str) -> list[str]:
    """What an earlier fit under this key wrote."""
    if dataset.uns_field(key, "clrseq_version") is None:
        return []
    _require_known_format(dataset, key)
    return texts(dataset.uns_field(key, "slots"))


def slots_of_all_fits(dataset: Dataset) -> set[str]:
    return {slot for key in fit_keys(dataset) for slot in texts(dataset.uns_field(key, "slots"))}


def _require_fit(dataset: Dataset, key: str) -> None:
    if dataset.uns_field(key, "clrseq_version") is None:
        if keys := fit_keys(dataset):
            raise not_found(f"fit in {dataset.name} under the key", key, keys, "Name one with --key.")
        raise ClrseqError(f"There is no fit in {dataset.name}. Run `clrseq fit`, and give its output here.")
    _require_known_format(dataset, key)


def load_fits(dataset: Dataset, key: str, group: str | None = None, allow_skipped: bool = False) -> FitSet:
    """The fit under a key; after --split-by, each fitted group's, or one group's."""
    _require_fit(dataset, key)
    stored = dataset.get("uns", key)
    if "groups" not in stored:
        if group is not None and group != stored.get("group"):
            raise ClrseqError(f"The fit {key!r} was not split into groups. Leave out --group.")
        return FitSet([_record(dataset, key, stored)])
    joint = decoded(stored, Joint)
    groups = joint.groups
    if group is not None:
        if group not in list(groups["group"]):
            raise not_found("group", group, groups["group"])
        groups = groups[groups["group"] == group]
        joint = Joint(groups=groups)
        if groups["reason"].iloc[0] and not allow_skipped:
            raise ClrseqError(f"The group {group!r} was skipped by the fit. {groups['reason'].iloc[0]}")
    keys = list(groups.loc[groups["reason"] == "", "key"])
    for name in keys:
        _require_fit(dataset, name)
    entries = zip(keys, dataset.uns_entries(keys), strict=True)
    return FitSet([_record(dataset, name, entry) for name, entry in entries], joint)
