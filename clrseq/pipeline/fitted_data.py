"""From a stored fit back to expression: in a new file, or in the one it was fitted to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..arrays import Array
from ..design.design import Design
from ..errors import ClrseqError
from ..io.dataset import Dataset, Expression
from ..io.matrix import Matrix, MemoryMatrix
from ..passes.by_group import collect_by_group
from ..passes.runner import Runner
from ..preprocess.gene_names import GeneNames
from ..preprocess.normalise import Normaliser
from ..record.record import Fit, texts
from .contrastive import Contraster, design_subset
from .cross_validation import fold_request
from .gather import Gathered, gather


def align(fit: Fit, genes: GeneNames) -> tuple[Normaliser, Array]:
    """The fit's preprocessing for a matrix with these genes, and which fitted genes the matrix has."""
    ours, theirs = [pd.Index(names, dtype=object) for names in (genes.ids, genes.names)], ["gene_id", "gene"]

    def columns(table: pd.DataFrame, index: pd.Index, spelling: str) -> Array:
        return index.get_indexer(pd.Index(table[spelling], dtype=object))

    pairs = [(index, spelling) for index in ours for spelling in theirs]
    pair = max(pairs, key=lambda pair: (columns(fit.genes, *pair) >= 0).sum())
    places, stored, weights = columns(fit.genes, *pair), fit.record["preprocessing"], None
    if "depth" in stored:
        shared = columns(stored["depth"], *pair)
        if (shared < 0).any() or len(shared) != len(genes.ids):
            # Depth counts the genes that both have, scaled up by the share they had in the fit.
            weights = np.zeros(len(genes.ids))
            weights[shared[shared >= 0]] = 1 / max(stored["depth"]["share"][shared >= 0].sum(), 1e-300)
    return Normaliser(places[places >= 0], float(stored["target_sum"]), weights), places >= 0


def _changed(dataset: Dataset, what: str) -> ClrseqError:
    return ClrseqError(f"The {what} in {dataset.name} changed after the fit. Run `clrseq fit` again.")


@dataclass(frozen=True)
class FittedData:
    """The rows that a fit was made from."""

    dataset: Dataset
    fit: Fit

    @cached_property
    def cohort(self) -> Design:
        record, slot = self.fit.record, f"{self.fit.key}_design"
        if "samples" in record:
            table, names = record["samples"]["design"], record["samples"]["obs"]["sample"]
        elif slot in self.dataset.keys("obsm"):
            table, names = self.dataset.get("obsm", slot), self.dataset.obs_names
        else:
            raise _changed(self.dataset, f"element obsm[{slot!r}]")
        design = record["design"]
        cohort = Design.unpack(
            np.asarray(table),
            np.asarray(names, dtype=object),
            texts(design["sample_names"]),
            len(self.fit.responses),
        )
        if len(cohort.rows) != design["cases"] + design["controls"]:
            raise _changed(self.dataset, "set of cells")
        return cohort

    @cached_property
    def _expression(self) -> Expression:
        return self.dataset.expression(self.fit.params.get("layer"), bool(self.fit.params["use_raw"]))

    @cached_property
    def _source(self) -> tuple[Matrix, Normaliser]:
        if "samples" in self.fit.record:
            return MemoryMatrix(self.fit.record["samples"]["expression"]), Normaliser(None, 0)
        normaliser, present = align(self.fit, GeneNames.of(self._expression.var, None))
        if not present.all():
            raise _changed(self.dataset, "set of genes")
        return self._expression.matrix, normaliser

    def gather(self, runner: Runner, block: Array | None = None, needs_rows: bool = False) -> Gathered:
        """Read the matrix once. Every refit then works from what this gives."""
        (matrix, normaliser), fit, cohort = self._source, self.fit, self.cohort
        block = np.zeros(len(cohort.rows), int) if block is None else block
        request = fold_request(cohort, normaliser, len(fit.genes), fit.record["preprocessing"]["density"], block)
        with np.errstate(invalid="ignore"):
            (gathered,) = gather(runner, matrix, [replace(request, needs_rows=needs_rows)])
        mean, stored = gathered.study.moments().case_mean, fit.record["preprocessing"]["case_mean"]
        if not np.allclose(mean, stored, rtol=1e-4, atol=1e-4 * np.sqrt(fit.record["sigma2"])):
            raise _changed(self.dataset, "expression")
        return gathered

    def expression_of(self, runner: Runner, genes: Array) -> list[Array]:
        """Expression and contrastive expression of some fitted genes, for the cohort's rows."""
        matrix, normaliser = self._source
        contraster = Contraster(self.fit.model, normaliser, genes, self.cohort)
        return collect_by_group(runner, matrix, [design_subset(self.cohort)], [contraster.both], "Reading genes")[0]

    def latent(self) -> tuple[Array, Array]:
        """The shared and the case-specific scores of the cohort's rows."""
        if samples := self.fit.record.get("samples"):
            return samples["shared_scores"], samples["scores"]
        shared, specific = (np.asarray(self.dataset.get("obsm", f"X_{self.fit.key}{end}")) for end in ("_shared", ""))
        return shared[self.cohort.rows], specific[self.cohort.rows]
