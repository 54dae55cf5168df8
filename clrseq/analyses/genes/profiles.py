"""The leading genes' values, kept so that plots need no matrix."""

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...results.gene_sections import Profiles
from .table import ResponseResult, Tester

_MOST_ROWS = 1000
# How many leading genes are kept, in each order.
_LARGEST = {"score": 60, "effect": 10}
_SMALLEST = {"pval": 20, "curve_pval": 30}


def _leading(columns: dict[str, Array], also: Array) -> Array:
    best = [np.argsort(-np.abs(columns[name]), kind="stable")[:count] for name, count in _LARGEST.items()]
    best += [np.argsort(columns[name], kind="stable")[:count] for name, count in _SMALLEST.items() if name in columns]
    return pd.unique(np.concatenate([*best, also]))


def profiles_of(tester: Tester, response: int, result: ResponseResult, names: Array, also: Array) -> Profiles:
    """`names` are the tested genes', and `also` holds the places of further genes to keep."""
    tested, design = tester.tested, tester.tested.design
    genes = _leading(result.columns, also)
    kept = np.sort(np.argsort(np.argsort(design.shuffled)[tested.held_rows])[:_MOST_ROWS])
    rows, values = tested.held_rows[kept], tested.held[np.ix_(kept, genes)] + tested.mean[genes]
    observed, is_case = design.responses[rows, response], design.is_case[rows]
    known = ~np.isnan(observed)
    # Without the adjusted test's shrinking, a few cases can spare only a few scores.
    nuisance = np.hstack([design.covariates[rows], tester.shared[rows, : known.sum() // 4]])
    for group in (is_case, ~is_case):
        nuisance[group] -= nuisance[group].sum(axis=0) / max(group.sum(), 1)
    beyond = values[known] - np.outer(observed[known], np.nan_to_num(result.columns["specific_effect"][genes]))
    beyond -= np.nansum(beyond, axis=0) / np.maximum((~np.isnan(beyond)).sum(axis=0), 1)
    effects = np.linalg.lstsq(nuisance[known], np.nan_to_num(beyond), rcond=1e-9)[0]
    table = pd.DataFrame({"name": design.names[rows].astype(str), "case": is_case, "response": observed})
    table["signature"] = result.signature[rows]
    if design.control_responses is not None:
        table["control_response"] = design.control_responses[rows, response]
    return Profiles(
        genes=list(names[genes]),
        rows=table,
        before=values.astype(np.float32),
        after=(values - nuisance @ effects).astype(np.float32),
    )
