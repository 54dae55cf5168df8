"""From a stored fit back to the rows that it was made from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.arrays import Array, dense, gaps_as_zeros, row_sums
from ..core.errors import ClrseqError
from ..io.annotations import Annotations
from ..io.dataset import Dataset, PathLike
from ..io.matrix import Matrix, MemoryMatrix
from ..io.passes.by_group import collect_by_group
from ..io.passes.runner import Runner
from ..io.passes.stream import Piece, Subset
from ..io.sources import open_study
from ..study.design.design import Design
from ..study.gather import Form, Gathered, gather, request_for
from ..study.held import pool_sums
from ..study.preprocess.normalise import Normaliser
from ..study.preprocess.source import Source
from ..study.tested_values import (
    TestedValues,
    is_pooled_for_tests,
    pooled_values,
    precision_for,
    rows_to_hold,
    tested_values,
)
from .changes import ChangedError, changed, fitted_source, notice_changes, places_of, witnessed
from .contrastive_expression import Contraster, design_subset
from .record import Record


def _recorded_inputs(dataset: Dataset, fit: Record) -> list[Path]:
    recorded = fit.witness.source_paths
    if not recorded:
        return []
    return [(dataset.path.parent if dataset.path else Path()) / recorded[1], Path(recorded[0])]


def require_input_kept(dataset: Dataset, fit: Record, source: PathLike | None, output: PathLike | None) -> None:
    """A copy of a file of results only must not replace the one file that has the matrix."""
    if output is None or not Path(output).exists():
        return
    inputs = [*_recorded_inputs(dataset, fit), *([] if source is None else [Path(source)])]
    if any(path.exists() and path.samefile(output) for path in inputs):
        raise ClrseqError(
            f"{output} is the input of this fit, and would lose its matrix. Choose another name, or give --inplace."
        )


def _input_of(dataset: Dataset, fit: Record, source: PathLike | None) -> Dataset:
    """The file that has the matrix: this one, or for --results-only the fit's input."""
    recorded = _recorded_inputs(dataset, fit)
    if source is None and not recorded:
        if not dataset.has_matrix(fit.params.layer, fit.params.use_raw):
            raise ClrseqError(f"{dataset.name} no longer has the fitted matrix. Give --source with a file that has.")
        return dataset
    if source is None:
        source = next((path for path in recorded if path.exists()), None)
    if source is None:
        raise ClrseqError(
            f"{dataset.name} holds results only, and its input is no longer at {recorded[-1]}. "
            "Give --source with the input's path."
        )
    sheet = fit.params.metadata if Path(fit.params.metadata or "").is_file() else None
    found = open_study(source, replace(fit.params.reading, metadata=sheet), list(fit.genes["gene_id"]))
    if not found.obs_names.equals(dataset.obs_names):
        raise ChangedError(
            f"{found.name} is not the input of this fit as it was: its set or order of rows differs. Give --source "
            "with the input's path, or run `clrseq fit` again."
        )
    notice_changes(found, [replace(fit, witness=replace(fit.witness, table=""))], expression=False)
    return found


@dataclass(frozen=True)
class FittedData:
    dataset: Dataset
    fit: Record
    source: PathLike | None = None

    @cached_property
    def design(self) -> Design:
        fit, slot = self.fit, f"{self.fit.key}_design"
        if fit.samples:
            table, names = fit.samples.design, fit.samples.obs["sample"]
        elif slot in self.dataset.keys("obsm"):
            table, names = self.dataset.get("obsm", slot), self.dataset.obs_names
        else:
            raise changed(self.dataset, f"element obsm[{slot!r}]")
        design = Design.unpack(
            np.asarray(table),
            np.asarray(names, dtype=object),
            fit.design.sample_names,
            len(fit.responses),
            fit.design.unit,
        )
        if len(design.rows) != fit.design.cases + fit.design.controls:
            raise changed(self.dataset, "set of cells")
        return design

    @cached_property
    def _input(self) -> tuple[Dataset, Source]:
        dataset = _input_of(self.dataset, self.fit, self.source)
        return dataset, fitted_source(dataset, self.fit)

    def _pools_of_cells(self, dataset: Dataset) -> Design:
        """For a fit of pseudobulks: a design of the cells behind them."""
        fit, design = self.fit, self.design
        cells = places_of(dataset, fit.witness)
        if not len(cells) or (cells < 0).any() or design.samples is None:
            raise changed(dataset, "set of cells") if len(cells) else fit.needs_refit("the cells behind each sample")
        assert fit.params.sample is not None
        sheet = None if fit.params.sample in dataset.keys("obs") else fit.params.metadata
        columns = Annotations(dataset, replace(fit.params.reading, metadata=sheet), [], quiet=True)
        names = columns.samples(fit.params.sample).take(cells).texts()
        pools = pd.MultiIndex.from_arrays([design.samples.texts(), design.is_case])
        order = np.argsort(cells)
        row = pools.get_indexer(pd.MultiIndex.from_arrays([names, fit.witness.is_case]))[order]
        if (row < 0).any() or len(np.unique(row)) < len(pools):
            raise changed(dataset, f"column {fit.params.sample!r}")
        return replace(design.take(row), rows=cells[order])

    def tested_values(self, runner: Runner) -> TestedValues:
        """Every tested gene's values as the gene tests had them, in the order of the gene table.

        Of very many cells, it gives the selection that was held, as a study of its own.
        """
        fit, steps = self.fit, self.fit.preprocessing
        fit.require("gene_id", "the tests of every gene")
        dataset, source = self._input
        columns = source.genes.match(fit.gene_table(0))
        if (columns < 0).any():
            raise changed(dataset, "set of genes")
        matrix = witnessed(dataset, source, fit)
        by_totals = fit.params.size_factors == "total"
        if fit.samples:
            cells = self._pools_of_cells(dataset)
            return pooled_values(cells, steps, columns, pool_sums(runner, matrix, cells, False), by_totals)
        design = self.design
        if is_pooled_for_tests(design):
            return pooled_values(design, steps, columns, pool_sums(runner, matrix, design, steps.has_gaps), by_totals)
        design = design.take(rows_to_hold(design, len(columns)))
        depth = steps.normaliser(source.genes, source.genes.match(fit.genes)).depth

        def read(piece: Piece) -> tuple[Array, Array, Array]:
            totals = row_sums(gaps_as_zeros(piece.values))
            return dense(piece.values[:, columns]), depth(piece) if steps.target_sum else totals, totals

        ((stored, depths, totals),) = collect_by_group(runner, matrix, [Subset(design.rows)], [read], "Reading genes")
        stored = stored.astype(precision_for(stored.size), copy=False)
        return tested_values(design, steps, columns, np.arange(len(stored)), stored, depths, totals)

    @cached_property
    def _rows(self) -> tuple[Matrix, Normaliser]:
        fit = self.fit
        if fit.samples:
            return MemoryMatrix(fit.samples.expression), Normaliser(None)
        dataset, source = self._input
        places = source.genes.match(fit.genes)
        if (places < 0).any():
            raise changed(dataset, "set of genes")
        return witnessed(dataset, source, fit), fit.preprocessing.normaliser(source.genes, places)

    def _require_same_mean(self, mean: Array, stored: Array | None, genes: Array | slice = slice(None)) -> None:
        """The check that is left where rows have no signatures, or genes that were not fitted have been removed."""
        if stored is not None and not np.allclose(mean, stored[genes], rtol=1e-4, atol=1e-4 * np.sqrt(self.fit.sigma2)):
            raise changed(self.dataset, "expression")

    def gather(self, runner: Runner, block: Array | None = None, form: Form = "either") -> Gathered:
        """Read the matrix once. Every refit then works from what this gives."""
        (matrix, normaliser), steps, design = self._rows, self.fit.preprocessing, self.design
        block = np.zeros(len(design.rows), int) if block is None else block
        request = request_for(design, normaliser, len(self.fit.genes), steps.density, block)
        with np.errstate(invalid="ignore"):
            (gathered,) = gather(runner, matrix, [replace(request, form=form)])
        moments = gathered.blocks.moments()
        self._require_same_mean(moments.case_mean, steps.case_mean)
        if moments.background:
            self._require_same_mean(moments.background.mean, steps.control_mean)
        return gathered

    def expression_of(self, runner: Runner, genes: Array) -> list[Array]:
        """Expression and contrastive expression of some fitted genes, for the design's rows."""
        (matrix, normaliser), design = self._rows, self.design
        contraster = Contraster(self.fit.model, normaliser, genes, design)
        with np.errstate(invalid="ignore"):
            (both,) = collect_by_group(runner, matrix, [design_subset(design)], [contraster.both], "Reading genes")
        self._require_same_mean(both[0][design.is_case].mean(axis=0), self.fit.preprocessing.case_mean, genes)
        return both

    def latent(self) -> tuple[Array, Array]:
        """The shared and the case-specific scores of the design's rows."""
        if samples := self.fit.samples:
            return samples.shared_scores, samples.scores
        shared, specific = (np.asarray(self.dataset.get("obsm", f"X_{self.fit.key}{end}")) for end in ("_shared", ""))
        return shared[self.design.rows], specific[self.design.rows]
