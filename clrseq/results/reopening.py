"""From a stored fit back to the rows that it was made from."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.errors import ClrseqError
from ..io.dataset import Dataset, PathLike
from ..io.matrix import Matrix, MemoryMatrix
from ..io.passes.by_group import collect_by_group
from ..io.passes.runner import Runner
from ..io.sources import open_study
from ..study.design.design import Design
from ..study.gather import Form, Gathered, gather, request_for
from ..study.preprocess.normalise import Normaliser
from .changes import ChangedError, changed, fitted_source, notice_changes, witnessed
from .contrastive_expression import Contraster, design_subset
from .record import Record


def source_paths(dataset: Dataset, output: PathLike | None) -> list[str]:
    """By which a file of results only finds its input, also after both have moved together."""
    assert dataset.path is not None and output is not None
    whole = dataset.path.resolve()
    with suppress(ValueError):  # another drive has no relative path
        return [str(whole), os.path.relpath(whole, Path(output).resolve().parent)]
    return [str(whole)] * 2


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
    def _rows(self) -> tuple[Matrix, Normaliser]:
        fit = self.fit
        if fit.samples:
            return MemoryMatrix(fit.samples.expression), Normaliser(None)
        dataset = _input_of(self.dataset, fit, self.source)
        source = fitted_source(dataset, fit)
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
