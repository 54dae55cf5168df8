"""The parts of a record. docs/format.md describes every field."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from ..contrastive.parameters import Parameters
from ..contrastive.predictors.accuracy import Accuracy
from ..core.arrays import Array
from ..study.design.replication import Unit
from .codec import ByResponse


@dataclass(frozen=True, kw_only=True)
class DesignSummary:
    unit: Unit
    response_by_sample: bool
    sample_names: list[str]
    left_out: pd.DataFrame
    genes_dropped: pd.DataFrame
    cases: int
    controls: int
    case_cells: int
    control_cells: int
    case_samples: int
    control_samples: int


@dataclass(frozen=True, kw_only=True)
class PooledSamples:
    """A pseudobulk fit's rows are not the file's, so all that it has by row is kept here."""

    obs: pd.DataFrame
    design: Array
    expression: Array
    contrastive: Array
    scores: Array
    shared_scores: Array
    predicted: ByResponse


@dataclass(frozen=True, kw_only=True)
class Survival:
    event_labels: list[str]  # the values of --event that were taken as the event
    cases: pd.DataFrame  # each case unit's `name`, `time` and `event`


@dataclass(frozen=True, kw_only=True)
class Predictors:
    """The total model, and what held-out predictions say of each model."""

    weights: Array
    intercepts: Array
    accuracy: list[Accuracy]  # one for each response


@dataclass(frozen=True, kw_only=True)
class Witness:
    """What the fitted rows of the input were, by which later commands notice a change."""

    rows: Array  # hashes of their names
    is_case: Array
    signatures: Array
    genes: str  # a digest of the ids that the signatures span
    columns: pd.DataFrame  # `column` and `digest`, for the design's columns in obs
    table: str = ""  # a digest of the design in obsm
    sheet: str = ""
    # For a file without the matrix: the input's path, in full and from that file's folder.
    source_paths: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class CrossValidation:
    table: pd.DataFrame
    folds: int
    dims: int
    shared_dims: int
    alpha: float
    nested_r2: ByResponse
    seed: int | None = None


@dataclass(frozen=True, kw_only=True)
class Resampled:
    model: pd.DataFrame
    genes: pd.DataFrame
    samples: pd.DataFrame
    bootstraps: int
    top: int
    level: float
    seed: int


@dataclass(frozen=True, kw_only=True)
class ParameterDraws:
    """Each has the draws along its first axis."""

    S: Array
    W: Array
    beta: Array
    sigma2: Array
    tau2: Array

    def each(self) -> list[Parameters]:
        return [Parameters(*draw) for draw in zip(*(part.astype(float) for part in vars(self).values()), strict=True)]


@dataclass(frozen=True, kw_only=True)
class Posterior:
    genes: pd.DataFrame
    diagnostics: pd.DataFrame
    mixed: bool
    parameters: ParameterDraws
    # Where the draws are for sample means: how far a single cell's prediction strays, responses × draws.
    cell_variance: Array | None = None
    chains: int
    draws: int
    warmup: int
    level: float
    seed: int
