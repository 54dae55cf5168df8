"""The result of one fit. docs/format.md describes every field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from ..contrastive.dimensions import Dims, Setting
from ..contrastive.fitted import Model
from ..contrastive.parameters import Parameters
from ..contrastive.predictors.accuracy import Accuracy
from ..contrastive.problem import Offsets
from ..core.arrays import Array
from ..core.errors import ClrseqError, not_found
from ..core.options.fitting import FitOptions
from ..study.design.encoding import Encoding
from ..study.preprocess.preprocessing import Preprocessing
from .codec import ByResponse
from .sections import (
    CrossValidation,
    DesignSummary,
    Diagnostics,
    Enrichment,
    GeneTests,
    PooledSamples,
    Posterior,
    Predictors,
    Resampled,
    Witness,
)

# The released columns of the gene table, for the fitted genes.
SCORE_COLUMNS = ("loading", "association", "weight", "marginal", "pval", "padj")
# Those that follow them, for every tested gene.
TEST_COLUMNS = (
    *("effect", "effect_se", "effect_pval", "effect_padj", "specific_effect", "specific_se"),
    *("case_control", "score", "origin", "gene_id"),
)
CONTROL_COLUMNS = ("control_effect", "interaction_pval", "interaction_padj")


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What wrote a record, and from what."""

    format_version: int
    clrseq_version: str
    versions: dict[str, str]
    params: FitOptions
    source: str | None = None


@dataclass(frozen=True, kw_only=True)
class Record(Provenance):
    key: str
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
    samples: PooledSamples | None = None

    # Format 1 lacks these.
    gene_tests: GeneTests | None = None
    predictors: Predictors | None = None
    diagnostics: Diagnostics | None = None
    witness: Witness | None = None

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
        return self.predictors.accuracy[response] if self.predictors else Accuracy()

    def _of_response(self, table: pd.DataFrame, response: int) -> pd.DataFrame:
        count = len(table) // len(self.responses)
        return table.iloc[response * count : (response + 1) * count].drop(columns="response").reset_index(drop=True)

    def fitted_scores(self, response: int = 0) -> pd.DataFrame:
        """`gene` and the released columns, in the order of `genes`."""
        return self._of_response(self.scores, response)[["gene", *SCORE_COLUMNS]]

    def gene_table(self, response: int = 0) -> pd.DataFrame:
        """Every column for every tested gene, in the input's order. Format 1 has the fitted genes alone."""
        if self.gene_tests is None:
            return self.fitted_scores(response)
        if response not in self._gene_tables:
            self._gene_tables[response] = self._joined(self.gene_tests, response)
        return self._gene_tables[response].copy()

    @cached_property
    def _gene_tables(self) -> dict[int, pd.DataFrame]:
        return {}

    def _joined(self, gene_tests: GeneTests, response: int) -> pd.DataFrame:
        fitted = self.fitted_scores(response).drop(columns=["pval", "padj"])
        tests = self._of_response(gene_tests.table, response)
        return tests[["gene"]].merge(fitted, how="left").join(tests.drop(columns="gene")).astype({"origin": object})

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
