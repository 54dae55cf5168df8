"""The part of a record that the checks on a study give."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True, kw_only=True)
class ExtremeResponse:
    response: str
    case: str  # a sample, or a row if the response belongs to rows
    value: float
    share: float  # of the response's sum of squares
    others_lowest: float
    others_highest: float


@dataclass(frozen=True, kw_only=True)
class DrivingSample:
    response: str
    sample: str
    genes: int  # whose `driven_by` it is
    findings: int  # those of them that pass even after the correction for skew


@dataclass(frozen=True, kw_only=True)
class Copies:
    samples: list[str]
    is_exact: bool


@dataclass(frozen=True, kw_only=True)
class PatientId:
    column: str
    is_paired: bool  # whether it links each case to a control


@dataclass(frozen=True, kw_only=True)
class Confounder:
    response: str
    column: str
    r2: float  # of the response on the column, adjusted
    explained: int  # of the leading findings
    leading: int
    holds_codes: bool  # whether its numbers are labels
    is_inseparable: bool = False  # from the response


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    dimensions: pd.DataFrame  # `dimension`, `column`, `r2` and `pval`
    drivers: pd.DataFrame  # unmodelled columns that matter: `column`, `drives` and `r2`
    samples: pd.DataFrame  # `sample`, `role`, `n_cells`, `depth`, `detected`, `distance` and `outlier`
    # Where depth follows a response or the group: `measure`, `column`, `r` and `pval`.
    depth: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["measure", "column", "r", "pval"]))
    driving_samples: list[DrivingSample] = field(default_factory=list)
    confounders: list[Confounder] = field(default_factory=list)
    # These are of the whole study, and so the same in every --split-by group.
    extreme_responses: list[ExtremeResponse] = field(default_factory=list)
    copies: list[Copies] = field(default_factory=list)
    patient_id: PatientId | None = None
