"""Records of older formats, as those of the current one. Nothing else in clrseq knows one format from another."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .codec import texts

Stored = dict[str, Any]


def _empty(*columns: str) -> pd.DataFrame:
    return pd.DataFrame({name: [] for name in columns})


def _from_format_1(stored: Stored) -> Stored:
    """Format 1 tested the fitted genes alone, and normalised by totals. The parts that it lacks are empty."""
    design, steps = stored["design"], stored["preprocessing"]
    unit = "samples" if design["response_by_sample"] else "within_samples" if len(design["sample_names"]) else "rows"
    responses = texts(stored["params"]["response"])
    # No detection rates were kept, but a mean log near 1 or above is not that of a rare gene.
    detected = -np.expm1(-np.abs(steps["case_mean"]))
    return stored | {
        "design": design | {"unit": unit},
        "params": stored["params"] | {"size_factors": "total"},
        "preprocessing": steps | {"detected": detected, "rows_are_samples": None},
        "gene_tests": {
            "table": stored["scores"][["gene", "pval", "padj", "response"]],
            "is_log2": False,
            "shared_dims": np.shape(stored["S"])[1],
            "profiles": {},
        },
        "predictors": {
            "weights": np.empty(0),
            "intercepts": np.empty(0),
            "accuracy": {str(index): {} for index in range(len(responses))},
        },
        "diagnostics": {
            "dimensions": _empty("dimension", "column", "r2", "pval").astype({"dimension": object}),
            "drivers": _empty("column", "drives", "r2"),
            "samples": _empty("sample", "role", "n_cells", "depth", "detected", "distance", "outlier"),
        },
        "witness": {
            "rows": np.empty(0, np.uint64),
            "is_case": np.empty(0, bool),
            "signatures": np.empty(0),
            "genes": "",
            "columns": _empty("column", "digest"),
        },
    }


def _from_format_2(stored: Stored) -> Stored:
    """Format 3 only added parts, which are empty by default."""
    return stored


# Each takes a record to the next format.
_STEPS = {1: _from_format_1, 2: _from_format_2}
FORMAT_VERSION = len(_STEPS) + 1


def migrated(stored: Stored) -> Stored:
    """`format_version` stays as it was written, and so does every number."""
    for number in range(int(stored["format_version"]), FORMAT_VERSION):
        stored = _STEPS[number](stored)
    return stored
