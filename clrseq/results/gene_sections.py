"""The parts of a record that the gene tests give. Arrays have an entry for each tested gene."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..linear_model.ratios import Mean


@dataclass(frozen=True, kw_only=True)
class Profiles:
    """The leading genes in the units that were tested, or in a random selection of very many cells."""

    genes: list[str]
    rows: pd.DataFrame  # `name`, `case` and `response`; where the fit has them, `signature` and `control_response`
    before: Array  # rows × genes; NaN where missing
    after: Array  # without the covariates' effects and what the shared scores explain


@dataclass(frozen=True, kw_only=True)
class Covariances(Mean):
    """Of the standardised genes with the signature's score, in one group."""

    sketch: Array  # of the units' parts in their errors


@dataclass(frozen=True, kw_only=True)
class Sharing:
    cases: Covariances
    controls: Covariances
    # Of the whole signature.
    fraction: float
    lower: float
    upper: float


@dataclass(frozen=True, kw_only=True)
class Curves:
    knots: Array
    coefficients: Array  # of `natural_spline`'s columns


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What one response's tests found beyond the gene table."""

    correlation: Array  # with the response, given the covariates
    df: Array  # its residual degrees of freedom
    sketch: Array  # of the residuals, which shows how genes move together
    sharing: Sharing | None = None
    controls_needed: float = np.nan
    # What a typical gene would need, to be found four times in five.
    detectable_effect: float = np.nan
    detectable_correlation: float = np.nan
    bent_share: float = np.nan  # of the genes, whether or not curves were asked for
    curves: Curves | None = None


@dataclass(frozen=True, kw_only=True)
class GeneTests:
    table: pd.DataFrame  # every tested gene, response after response
    is_log2: bool
    shared_dims: int
    has_own_slopes: bool = False  # whether slopes within and between samples were used together
    # One of each for each response, where the fit has them.
    profiles: list[Profiles]
    evidence: list[Evidence] = field(default_factory=list)
