"""A fit as it is kept in `uns`. docs/format.md describes every field."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..design.encoding import Encoding
from ..errors import ClrseqError, listing, not_found
from ..io.dataset import Dataset
from ..model.dimensions import Dims, Setting
from ..model.parameters import Parameters
from ..model.problem import Offsets
from ..model.solver import Model

FORMAT_VERSION = 1
SCORE_COLUMNS = ("loading", "association", "weight", "marginal", "pval", "padj")


def by_response(values: Array) -> Any:
    """With one response, the last axis is dropped."""
    return values[..., 0][()] if values.shape[-1] == 1 else values


def texts(values: Any) -> list[str]:
    return [] if values is None else [str(value) for value in np.atleast_1d(values)]


def model_fields(model: Model) -> dict[str, Any]:
    found = model.parameters
    return {
        "S": found.S,
        "W": found.W,
        "beta": by_response(found.beta),
        "sigma2": found.sigma2,
        "tau2": by_response(found.tau2),
        "offsets": vars(model.offsets),
    }


def numbered(items: list[Any]) -> dict[str, Any]:
    """Users' names cannot be keys, since a `/` in a key breaks the file."""
    return {str(index): item for index, item in enumerate(items)}


def in_number_order(entries: dict[str, Any]) -> list[Any]:
    return [entries[str(index)] for index in range(len(entries))]


@dataclass(frozen=True)
class Fit:
    key: str
    record: dict[str, Any]

    @property
    def params(self) -> dict[str, Any]:
        return self.record["params"]

    @property
    def group(self) -> str | None:
        """The --split-by label."""
        return self.record.get("group")

    @property
    def prefix(self) -> str:
        """Starts a message about this fit."""
        return "" if self.group is None else f"{self.group}: "

    @property
    def responses(self) -> list[str]:
        return texts(self.params["response"])

    def response_index(self, name: str | None) -> int:
        """The first response by default."""
        if name is not None and name not in self.responses:
            raise not_found("fitted response", name, self.responses)
        return 0 if name is None else self.responses.index(name)

    @property
    def heldout_r2(self) -> Array:
        return np.atleast_1d(self.record["heldout_r2"])

    @property
    def genes(self) -> pd.DataFrame:
        """`gene` and `gene_id`, in the order of the rows of S and W."""
        return self.record["genes"]

    def scores(self, response: int = 0) -> pd.DataFrame:
        """`gene` and the score columns, in the order of `genes`."""
        count = len(self.genes)
        table = self.record["scores"].iloc[response * count : (response + 1) * count]
        return table[["gene", *SCORE_COLUMNS]].reset_index(drop=True)

    @cached_property
    def model(self) -> Model:
        record, k = self.record, len(self.responses)
        beta, tau2 = np.reshape(record["beta"], (-1, k)), np.reshape(record["tau2"], k)
        parameters = Parameters(record["S"], record["W"], beta, float(record["sigma2"]), tau2)
        return Model(parameters, Offsets(**record["offsets"]))

    @property
    def setting(self) -> Setting:
        return Setting(Dims(self.record["S"].shape[1], self.record["W"].shape[1]), float(self.params["alpha"]))

    @property
    def encodings(self) -> list[Encoding]:
        stored = in_number_order(self.record["covariates"])
        return [Encoding(each["name"], texts(each["levels"]), each["mean"], each["scale"]) for each in stored]

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table as users get it: `response` only if there are several, and `group` after --split-by."""
        if "response" in table:
            table = table.drop(columns="response").assign(
                **({"response": table["response"]} if len(self.responses) > 1 else {})
            )
        return table if self.group is None else table.assign(group=self.group)


def fit_keys(dataset: Dataset) -> list[str]:
    return [key for key in dataset.keys("uns") if dataset.uns_field(key, "clrseq_version") is not None]


def require_known_format(dataset: Dataset, key: str) -> None:
    version = dataset.uns_field(key, "format_version")
    if version is not None and int(version) > FORMAT_VERSION:
        raise ClrseqError(
            f"The fit {key!r} in {dataset.name} has format version {version}, from clrseq "
            f"{dataset.uns_field(key, 'clrseq_version')}; this clrseq reads up to {FORMAT_VERSION}. Upgrade clrseq."
        )


def _read_record(dataset: Dataset, key: str) -> dict[str, Any]:
    if dataset.uns_field(key, "clrseq_version") is None:
        if keys := fit_keys(dataset):
            raise not_found(f"fit in {dataset.name} under the key", key, keys, "Name one with --key.")
        raise ClrseqError(f"There is no fit in {dataset.name}. Run `clrseq fit`, and give its output here.")
    require_known_format(dataset, key)
    return dataset.get("uns", key)


def skipped_groups(dataset: Dataset, key: str) -> dict[str, str]:
    """The reason for each --split-by group that could not be fitted."""
    groups = dataset.uns_field(key, "groups")
    return {} if groups is None else {row.group: row.reason for row in groups.itertuples() if row.reason}


def load_fits(dataset: Dataset, key: str, group: str | None = None) -> list[Fit]:
    """The fit under a key; after --split-by, each fitted group's, or one group's."""
    record = _read_record(dataset, key)
    if "groups" not in record:
        if group is not None and group != record.get("group"):
            raise ClrseqError(f"The fit {key!r} was not split into groups. Leave out --group.")
        return [Fit(key, record)]
    groups = record["groups"]
    if group is not None:
        if group not in list(groups["group"]):
            raise not_found("group", group, groups["group"])
        groups = groups[groups["group"] == group]
        if reason := groups["reason"].iloc[0]:
            raise ClrseqError(f"The group {group!r} was skipped by the fit. {reason}")
    return [Fit(name, _read_record(dataset, name)) for name in groups.loc[groups["reason"] == "", "key"]]


def only_fit(fits: list[Fit], purpose: str) -> Fit:
    if len(fits) > 1:
        raise ClrseqError(
            f"{purpose} is for one group at a time. Give --group: {listing((f.group for f in fits), 30)}."
        )
    return fits[0]


def combined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
