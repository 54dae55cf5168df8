"""The result of one fit. docs/format.md describes every field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..contrastive.dimensions import Dims, Setting
from ..contrastive.fitted import Model
from ..contrastive.parameters import Parameters
from ..contrastive.predictors.accuracy import Accuracy
from ..contrastive.problem import Offsets
from ..core.arrays import Array
from ..core.errors import ClrseqError, not_found
from ..core.options.fitting import FitOptions
from ..io.gene_names import GeneNames
from ..study.design.encoding import Encoding
from ..study.preprocess.preprocessing import Preprocessing
from .codec import ByResponse
from .columns import COLUMNS, FIRST_NAMES
from .diagnostics import Diagnostics
from .enrichment import Enrichment
from .gene_sections import Evidence, GeneTests
from .locations import Location
from .sections import (
    CrossValidation,
    DesignSummary,
    PooledSamples,
    Posterior,
    Predictors,
    Resampled,
    Survival,
    Witness,
)


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What wrote a record, and from what."""

    format_version: int
    clrseq_version: str
    versions: dict[str, str]
    params: FitOptions
    source: str | None = None  # the input's name
    locations: list[Location] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Record(Provenance):
    key: str
    input_path: str | None = None  # where the input is now; like the key, it is not stored
    group: str | None = None  # the --split-by label

    S: Array
    W: Array
    beta: ByResponse
    sigma2: float
    tau2: ByResponse
    offsets: Offsets
    log_likelihood: float
    converged: bool
    steps: int
    at_floor: list[str]

    heldout_r2: ByResponse
    heldout_folds: int
    heldout: pd.DataFrame
    genes: pd.DataFrame  # `gene` and `gene_id`, in the order of the rows of S and W
    scores: pd.DataFrame
    preprocessing: Preprocessing
    covariates: list[Encoding]
    response_levels: list[list[str]]
    design: DesignSummary
    warnings: list[str]
    gene_tests: GeneTests
    predictors: Predictors
    diagnostics: Diagnostics
    witness: Witness
    samples: PooledSamples | None = None
    survival: Survival | None = None
    # Each is added by the command of its name.
    cv: CrossValidation | None = None
    test: Resampled | None = None
    posterior: Posterior | None = None
    enrich: Enrichment | None = None

    @property
    def prefix(self) -> str:
        """Starts a message about this fit."""
        return "" if self.group is None else f"{self.group}: "

    @property
    def responses(self) -> list[str]:
        return list(self.params.response)

    def response_index(self, name: str | None) -> int:
        """The first response by default."""
        if name is not None and name not in self.responses:
            raise not_found("fitted response", name, self.responses)
        return 0 if name is None else self.responses.index(name)

    @cached_property
    def model(self) -> Model:
        return Model(Parameters(self.S, self.W, self.beta, self.sigma2, self.tau2), self.offsets)

    @property
    def setting(self) -> Setting:
        return Setting(Dims(self.S.shape[1], self.W.shape[1]), float(self.params.alpha))

    def accuracy(self, response: int) -> Accuracy:
        return self.predictors.accuracy[response]

    def evidence(self, response: int) -> Evidence | None:
        return self.gene_tests.evidence[response] if self.gene_tests.evidence else None

    @property
    def is_outdated(self) -> bool:
        """Whether its gene tests are those of an earlier release, which a refit corrects."""
        return not self.gene_tests.evidence

    def _of_response(self, table: pd.DataFrame, response: int) -> dict[str, Any]:
        """Its columns, which are not copied."""
        count = len(table) // len(self.responses)
        return {name: column.values[response * count : (response + 1) * count] for name, column in table.items()}

    def fitted_scores(self, response: int = 0) -> pd.DataFrame:
        """`gene` and the released columns, in the order of `genes`."""
        columns = self._of_response(self.scores, response)
        return pd.DataFrame({name: columns[name] for name in ("gene", *FIRST_NAMES)})

    def gene_table(self, response: int = 0) -> pd.DataFrame:
        """Every column that the fit has, for every tested gene, in the input's order."""
        return pd.DataFrame({name: values.copy() for name, values in self._gene_columns[response].items()}, copy=False)

    def gene_column(self, response: int, name: str) -> pd.Series:
        return pd.Series(self._gene_columns[response][name], name=name, copy=True)

    @cached_property
    def _gene_columns(self) -> list[dict[str, Any]]:
        tables = []
        for response in range(len(self.responses)):
            tests = self._of_response(self.gene_tests.table, response)
            fitted = self._of_response(self.scores, response)
            places = pd.Index(fitted["gene"]).get_indexer(tests["gene"])
            columns = {"gene": tests["gene"]}
            for name, column in COLUMNS.items():
                if column.of_model:
                    columns[name] = np.append(fitted[name], np.nan)[places]
                elif name in tests:
                    columns[name] = tests[name] if column.words is None else np.asarray(tests[name], dtype=object)
            tables.append(columns)
        return tables

    @property
    def gene_names(self) -> GeneNames:
        """Of the tested genes."""
        table = self.gene_table(0)
        return GeneNames.from_table(table if "gene_id" in table else self.genes)

    def has(self, column: str) -> bool:
        """Which columns a fit has depends on its options, and on the release that made it."""
        return column in self.gene_tests.table or COLUMNS[column].of_model

    def require(self, column: str, wanted: str) -> None:
        if not self.has(column):
            raise self.needs_refit(wanted)

    @property
    def has_total_model(self) -> bool:
        return bool(self.predictors.weights.size)

    def needs_refit(self, wanted: str) -> ClrseqError:
        return ClrseqError(
            f"{self.prefix}This fit has format version {self.format_version}, which lacks {wanted}. "
            "Refit it with `clrseq fit`."
        )

    def labelled(self, table: pd.DataFrame, later: Sequence[str] = ()) -> pd.DataFrame:
        """The table as users get it: `response` only if there are several, and `group` after --split-by.

        The columns in `later` follow those, so that each column keeps the place in which it was released.
        """
        table = table if self.group is None else table.assign(group=self.group)
        labels = ["response"] * (len(self.responses) > 1) + ["group"]
        own = [name for name in table if name not in ("response", "group", *later)]
        return table[[name for name in (*own, *labels, *later) if name in table]]


def combined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
