"""The elements that a fit adds beside `uns`, for scanpy and for users' own code."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..design.labels import safe_names
from ..errors import ClrseqError
from ..io.dataset import Dataset
from .record import SCORE_COLUMNS, Fit, require_known_format, texts


def group_keys(key: str, labels: Sequence[str]) -> list[str]:
    return [f"{key}_{name}" for name in safe_names(labels)]


def _suffixes(responses: Sequence[str]) -> list[str]:
    return ["", *(f"_{name}" for name in safe_names(responses)[1:])]


def ranks(scores: Array, names: Array) -> Array:
    """From 1 for the largest. Ties go by name, so that the order of genes plays no part."""
    return np.argsort(np.lexsort((np.asarray(names, dtype=str), -scores))) + 1


def _spread(size: int, places: Array, values: Array, fill: float) -> Array:
    """Values at their places along an axis. A place of -1 has none."""
    whole = np.full((size, *values.shape[1:]), fill, values.dtype)
    whole[places[places >= 0]] = values[places >= 0]
    return whole


def gene_slots(fit: Fit, n_vars: int, places: Array) -> dict[str, Any]:
    key, found = fit.key, fit.model.parameters
    slots = {
        f"varm/{key}_W": _spread(n_vars, places, found.W, 0),
        f"varm/{key}_S": _spread(n_vars, places, found.S, 0),
        f"var/{key}_fitted": _spread(n_vars, places, np.ones(len(places), bool), False),
    }
    for response, suffix in enumerate(_suffixes(fit.responses)):
        table = fit.scores(response)
        table["rank"] = ranks(table["loading"].abs().to_numpy(), table["gene"].to_numpy())
        for column in (*SCORE_COLUMNS, "rank"):
            slots[f"var/{key}_{column}{suffix}"] = _spread(n_vars, places, table[column].to_numpy(float), np.nan)
    return slots


def cell_slots(
    fit: Fit, n_obs: int, rows: Array, design: Array, latent: Array, predicted: Array
) -> dict[str, Callable[[], Array]]:
    """Made only as they are written, since each spans every cell of the file."""
    key, shared = fit.key, fit.setting.dims.shared
    values = {
        f"obsm/X_{key}": latent[:, shared:],
        f"obsm/X_{key}_shared": latent[:, :shared],
        f"obsm/{key}_design": design,
        **{f"obs/{key}_predicted{suffix}": predicted[:, i] for i, suffix in enumerate(_suffixes(fit.responses))},
    }
    return {slot: partial(_spread, n_obs, rows, value, np.nan) for slot, value in values.items()}


def slots_to_replace(dataset: Dataset, key: str, new_keys: Sequence[str], responses: Sequence[str]) -> list[str]:
    """What an earlier fit under this key wrote. Refuses to overwrite anything else."""
    old: list[str] = []
    if dataset.uns_field(key, "clrseq_version") is not None and dataset.uns_field(key, "group") is None:
        require_known_format(dataset, key)
        old = texts(dataset.uns_field(key, "slots"))
    columns = [f"{name}{suffix}" for suffix in _suffixes(responses) for name in (*SCORE_COLUMNS, "rank")]
    patterns = {
        "uns": ["{}"],
        "varm": ["{}_W", "{}_S"],
        "var": [f"{{}}_{name}" for name in ("fitted", *columns)],
        "obsm": ["X_{}", "X_{}_shared", "{}_design"],
        "obs": [f"{{}}_predicted{suffix}" for suffix in _suffixes(responses)],
        "layers": ["{}_contrastive"],
    }
    for container, names in patterns.items():
        wanted = {name.format(new) for name in names for new in new_keys} | ({key} if container == "uns" else set())
        for name in sorted(wanted & set(dataset.keys(container))):
            if f"{container}/{name}" not in old:
                raise ClrseqError(
                    f"{container}[{name!r}] is already in {dataset.name}, and no earlier fit under {key!r} wrote it. "
                    f"To keep it safe, choose another key, such as --key-added {key}2."
                )
    return old
