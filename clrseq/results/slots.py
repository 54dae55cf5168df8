"""The elements that a fit adds beside `uns`, for scanpy and for users' own code."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.errors import ClrseqError
from ..core.options.fitting import FitOptions
from ..io.dataset import Dataset
from ..io.update import Deferred
from ..tables.labels import safe_names
from .columns import COLUMNS, FIRST_NAMES
from .record import Record
from .storage import slots_of


def group_keys(key: str, labels: Sequence[str]) -> list[str]:
    return [f"{key}_{name}" for name in safe_names(labels)]


def _suffixes(responses: Sequence[str]) -> list[str]:
    return ["", *(f"_{name}" for name in safe_names(responses)[1:])]


def ranks(scores: Array, names: Array) -> Array:
    """From 1 for the largest. Ties go by name, so that the order of genes plays no part."""
    order = np.argsort(-scores)
    ordered = scores[order]
    is_next_alike = (ordered[1:] == ordered[:-1]) | np.isnan(ordered[:-1])
    is_tied = np.append(is_next_alike, False)[: len(order)] | np.append(False, is_next_alike)[: len(order)]
    tied = np.sort(order[is_tied])
    order[is_tied] = tied[np.lexsort((np.asarray(names[tied], dtype=str), -scores[tied]))]
    found = np.empty(len(order), int)
    found[order] = np.arange(1, len(order) + 1)
    return found


def _spread(size: int, places: Array, values: Array, fill: float) -> Array:
    """Values at their places along an axis. A place of -1 has none."""
    whole = np.full((size, *values.shape[1:]), fill, values.dtype)
    whole[places[places >= 0]] = values[places >= 0]
    return whole


def cell_slots(
    fit: Record, n_obs: int, rows: Array, design: Array, latent: Array, predicted: Array
) -> dict[str, Deferred]:
    """Made only as they are written, since each spans every cell of the file."""
    key, shared = fit.key, fit.setting.dims.shared
    values = {
        f"obsm/X_{key}": latent[:, shared:],
        f"obsm/X_{key}_shared": latent[:, :shared],
        f"obsm/{key}_design": design,
        **{f"obs/{key}_predicted{suffix}": predicted[:, i] for i, suffix in enumerate(_suffixes(fit.responses))},
    }
    return {
        slot: Deferred(partial(_spread, n_obs, rows, value, np.nan), n_obs * value[:1].nbytes)
        for slot, value in values.items()
    }


def gene_slots(fit: Record, n_vars: int, fitted: Array, tested: Array) -> dict[str, Any]:
    """`fitted` and `tested` hold those genes' places in var."""
    key, found = fit.key, fit.model.parameters
    slots = {
        f"varm/{key}_W": _spread(n_vars, fitted, found.W, 0),
        f"varm/{key}_S": _spread(n_vars, fitted, found.S, 0),
        f"var/{key}_fitted": _spread(n_vars, fitted, np.ones(len(fitted), bool), False),
    }
    for response, suffix in enumerate(_suffixes(fit.responses)):
        table = fit.gene_table(response)
        loading, rank = table["loading"].to_numpy(), np.full(len(table), np.nan)
        is_fitted = ~np.isnan(loading)
        rank[is_fitted] = ranks(np.abs(loading[is_fitted]), table["gene"].to_numpy()[is_fitted])
        table.insert(1 + len(FIRST_NAMES), "rank", rank)
        for name in table.columns.drop("gene"):
            column = COLUMNS.get(name)
            if column is None or column.words is None:
                slots[f"var/{key}_{name}{suffix}"] = _spread(n_vars, tested, table[name].to_numpy(float), np.nan)
            elif column.in_var:
                words = pd.Index(column.words or sorted(set(table[name]) - {""}), dtype=object)
                codes = _spread(n_vars, tested, words.get_indexer(table[name]), -1)
                slots[f"var/{key}_{name}{suffix}"] = pd.Categorical.from_codes(codes, words)
    return slots


def slots_to_replace(dataset: Dataset, new_keys: Sequence[str], options: FitOptions) -> list[str]:
    """What an earlier fit under this key wrote. Refuses to overwrite anything else."""
    key, suffixes = options.key_added, _suffixes(options.response)
    old = slots_of(dataset, key)
    names = ["rank", *(name for name, column in COLUMNS.items() if column.in_var and column.applies(options))]
    patterns = {
        "uns": ["{}"],
        "varm": ["{}_W", "{}_S"],
        "var": ["{}_fitted", *(f"{{}}_{name}{suffix}" for suffix in suffixes for name in names)],
        "obsm": ["X_{}", "X_{}_shared", "{}_design"],
        "obs": [f"{{}}_predicted{suffix}" for suffix in suffixes],
        "layers": ["{}_contrastive"],
    }
    for container, forms in patterns.items():
        wanted = {form.format(new) for form in forms for new in new_keys} | ({key} if container == "uns" else set())
        for name in sorted(wanted & set(dataset.keys(container))):
            if f"{container}/{name}" not in old:
                raise ClrseqError(
                    f"{container}[{name!r}] is already in {dataset.name}, and no earlier fit under {key!r} wrote it. "
                    f"To keep it safe, choose another key, such as --key-added {key}2."
                )
    return old
