from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Array, Rows, row_sums, stored_values, with_intercept, with_values
from ..design.annotations import Annotations
from ..design.encoding import encode
from ..design.labels import Labels
from ..design.pools import covariates_by_unit, first_rows, unit_codes
from ..errors import ClrseqError, listing
from ..feedback import counted, log
from ..io.dataset import Data, Dataset, Expression, PathLike, open_dataset
from ..io.matrix import Matrix, MemoryMatrix
from ..model.parameters import Parameters
from ..options import Scale, require_choice, require_range
from ..passes.by_group import collect_by_group
from ..passes.runner import Runner, running
from ..passes.stream import Subset
from ..pipeline.fitted_data import align
from ..preprocess.gene_names import GeneNames
from ..preprocess.normalise import Normaliser
from ..preprocess.pooling import aggregate
from ..preprocess.scale import naming_bad_values, needs_normalising
from ..preprocess.survey import is_filled, take_survey
from ..present.verdict import grade, mixing_caveat, verdict
from ..record.record import Fit, combined, load_fits
from ..sampler.chains import mixture_quantile, predictive_parts

# A median squared distance of this many times the fitted one draws a warning.
_REMOTE = 2


class _Predictor:
    """The predictive distribution as a mixture of normals: one, or one for each posterior draw."""

    def __init__(self, fit: Fit, genes: GeneNames, posterior: bool, level: float, min_overlap: float) -> None:
        self.normaliser: Normaliser
        self.normaliser, present = align(fit, genes)
        _report_overlap(fit, genes, present, min_overlap)
        model, self.level = fit.model.for_genes(present), level
        self.offsets, self.scale = model.offsets, fit.record["preprocessing"]["scale"]
        found = model.parameters
        self.variation = np.vdot(found.S, found.S) + np.vdot(found.W, found.W) + found.sigma2 * len(found.S)
        draws, n_cases = [found], np.inf
        if posterior:
            if "posterior" not in fit.record:
                raise ClrseqError(f"{fit.prefix}The fit has no posterior. Run `clrseq posterior --inplace` first.")
            stored = fit.record["posterior"]["parameters"]
            values = zip(*(stored[name].astype(float) for name in vars(found)), strict=True)
            draws, n_cases = (
                [Parameters(*each).for_genes(present) for each in values],
                fit.record["design"]["cases"],
            )
        self.weights, self.deviations = predictive_parts(draws, n_cases)

    def __call__(self, values: Rows, covariates: Array) -> tuple[Array, ...]:
        design, flat = with_intercept(covariates), self.weights.reshape(len(self.weights), -1)
        rows = self.normaliser(values)
        means = rows @ flat - design @ (self.offsets.foreground @ flat)
        means = means.reshape(len(design), *self.deviations.shape) + (design @ self.offsets.response)[:, :, None]
        means[~is_filled(self.normaliser.depth(values), self.scale)] = np.nan
        spread = np.sqrt(means.var(axis=-1) + (self.deviations**2).mean(axis=-1))
        bounds = (mixture_quantile(means, self.deviations, (1 + side * self.level) / 2) for side in (-1, 1))
        return means.mean(axis=-1), spread, *bounds, self._remoteness(rows, design)

    def _remoteness(self, rows: Rows, design: Array) -> Array:
        """Each row's squared distance from the fitted cases' centre, relative to what the model expects."""
        centre = self.offsets.foreground
        squares = row_sums(with_values(rows, stored_values(rows) ** 2))
        return (
            squares + ((design @ (centre @ centre.T) - 2 * (rows @ centre.T)) * design).sum(axis=1)
        ) / self.variation


def _report_overlap(fit: Fit, genes: GeneNames, present: Array, min_overlap: float) -> None:
    missing = fit.genes["gene"][~present]
    if not present.any() or present.mean() < min_overlap:
        raise ClrseqError(
            f"{fit.prefix}The new data has only {present.sum():,} of the {len(present):,} fitted genes. The fit has "
            f"names like {listing(missing, 3)}, and the new data {listing(genes.names[:3])}. "
            "If the names are in a var column, give --gene-symbols COL; to accept fewer, lower --min-overlap."
        )
    if len(missing):
        log.warning(
            "%sThe new data lacks %d of the %d fitted genes (%s). They are marginalised out.",
            *(fit.prefix, len(missing), len(present), listing(missing, 5)),
        )


def _require_same_scale(fit: Fit, found: Scale, asked: Scale, expression: Expression) -> None:
    fitted = fit.record["preprocessing"]["scale"]
    if found == fitted or (asked != "auto" and needs_normalising(found) == needs_normalising(fitted)):
        return
    others = "".join(f"{flag} if that has the right values, or " for flag in expression.alternatives[:1])
    raise ClrseqError(
        f"The fit was made on the scale {fitted!r}, but the new data's {expression.name} is on {found!r}. "
        f"Give {others}--input-scale {fitted} if the scales really are the same."
    )


@dataclass(frozen=True)
class _NewRows:
    """The cells to predict, or their pseudobulks."""

    matrix: Matrix
    table: pd.DataFrame  # what identifies each row in the output
    fit: Array  # the index of each row's fit, or -1
    covariates: pd.DataFrame
    scale: Scale


def _fit_of_cells(fits: list[Fit], columns: Annotations, count: int, one_group: bool) -> Array:
    split_by = fits[0].params.get("split_by")
    if split_by is None or (one_group and split_by not in columns):
        return np.zeros(count, int)
    if split_by not in columns:
        raise ClrseqError(
            f"The fit is split by {split_by!r}, which the new data lacks. Add the column, or give --group."
        )
    labels, index = (
        columns.splits(split_by),
        {fit.group: i for i, fit in enumerate(fits)},
    )
    if not one_group and (others := [name for name in labels.names if name not in index]):
        log.warning("There is no fit for %s, so those cells are left out.", listing(others))
    return np.array([*(index.get(name, -1) for name in labels.names), -1])[labels.codes]


def _new_rows(
    runner: Runner,
    dataset: Dataset,
    expression: Expression,
    columns: Annotations,
    fits: list[Fit],
    fit: Array,
    scale: Scale,
) -> _NewRows:
    params, names = fits[0].params, np.asarray(dataset.obs_names, dtype=object)
    covariates = pd.DataFrame(index=pd.RangeIndex(len(names)))
    for each in fits[0].encodings:
        covariates[each.name] = columns.covariate(each.name, each.kind)
    if (lacking := covariates.isna().any(axis=1).to_numpy() & (fit >= 0)).any():
        log.warning("Left out: %s with a missing covariate.", counted(lacking.sum(), "cell"))
    used, table = (fit >= 0) & ~lacking, pd.DataFrame({"name": names})
    groups = Labels(np.zeros(len(names), int), [])
    if params["groupby"] in columns:
        groups = columns.groups(params["groupby"])
        table["label"] = groups.texts()
    samples = columns.samples(columns.sample or "") if params["pseudobulk"] else None
    if samples and (unnamed := used & (samples.codes < 0)).any():
        log.warning("Left out: %s with no sample.", counted(unnamed.sum(), "cell"))
        used &= ~unnamed
    if not used.any():
        raise ClrseqError(f"No cell of {dataset.name} is left to predict. Check its groups and covariates.")
    if samples is None:
        found = take_survey(runner, expression, [Subset(np.flatnonzero(used))], scale, "variance").scale
        return _NewRows(expression.matrix, table, np.where(used, fit, -1), covariates, found)

    unit = unit_codes(used, fit, samples.codes, groups.codes + 1)
    bulk, first = aggregate(runner, expression, unit, fit, scale, params["aggregate"]), first_rows(unit)
    n_cells = bulk.n_cells
    if "n_cells" in columns and n_cells.max() == 1:  # the rows are pseudobulks already
        n_cells = pd.to_numeric(columns.typed("n_cells"), errors="coerce").to_numpy()[first]
    table = table.iloc[first].assign(name=samples.take(first).texts(), n_cells=n_cells)
    if few := int((n_cells < params["min_cells"]).sum()):
        log.warning(
            "%d of the pseudobulks have under %d cells, so are noisier than the fit's.",
            few,
            params["min_cells"],
        )
    covariates = covariates_by_unit(covariates, unit, table["name"].to_numpy())
    return _NewRows(MemoryMatrix(bulk.values), table, fit[first], covariates, bulk.scale)


def predict(
    fitted: Data,
    new: Data,
    *,
    level: float = 0.95,
    posterior: bool = False,
    sample: str | None = None,
    metadata: PathLike | None = None,
    layer: str | None = None,
    use_raw: bool = False,
    input_scale: Scale = "auto",
    gene_symbols: str | None = None,
    min_overlap: float = 0.5,
    group: str | None = None,
    key: str = "clr",
    threads: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Apply a stored fit to new data, with the fit's preprocessing. Every row is treated as a case.

    Parameters
    ----------
    fitted, new
        AnnData objects or paths. Neither is changed.
    posterior
        Use the posterior predictive that `posterior` stored, which allows for uncertain parameters.
    sample, gene_symbols
        The new data's columns, if their names differ from the fit's.
    layer, use_raw
        The new data's matrix. By default, the one that the fit used if it is there, or else X.
    min_overlap
        The least share of the fitted genes that must be found. The others are marginalised out.

    Returns
    -------
    `name` (a cell, or a sample for a pseudobulk fit), `predicted`, `sd`, `lower` and `upper`; with `label`
    if the new data has the fit's group column, and `n_cells` for pseudobulks. Empty cells get NaN.
    """
    require_range("--level", level, 0.5, 0.999)
    require_range("--min-overlap", min_overlap, 0, 1)
    require_choice("input scale", input_scale, Scale)
    fits, dataset = load_fits(open_dataset(fitted), key, group), open_dataset(new)
    params = fits[0].params
    if layer is None and not use_raw:
        layer = params.get("layer") if params.get("layer") in dataset.keys("layers") else None
        use_raw = bool(params["use_raw"]) and dataset.has("raw/X")
    expression = dataset.expression(layer, use_raw)
    if gene_symbols is None and params.get("gene_symbols") in expression.var:
        gene_symbols = params["gene_symbols"]
    genes = GeneNames.of(expression.var, gene_symbols)
    predictors = [_Predictor(fit, genes, posterior, level, min_overlap) for fit in fits]
    wanted = [params["groupby"], params.get("split_by"), *(each.name for each in fits[0].encodings)]
    columns = Annotations(dataset, metadata, sample or params.get("sample"), wanted)
    owner = _fit_of_cells(fits, columns, len(dataset.obs_names), group is not None)
    # Values fitted as they are can look like anything, so there is nothing to detect.
    as_given = input_scale == "auto" and params["input_scale"] == "asis"

    with running(threads, scheduler, workers) as runner, naming_bad_values(expression, dataset.obs_names):
        rows = _new_rows(runner, dataset, expression, columns, fits, owner, "asis" if as_given else input_scale)
        _require_same_scale(fits[0], rows.scale, input_scale, expression)
        members = [np.flatnonzero(rows.fit == index) for index in range(len(fits))]
        subsets = [
            Subset(mine, (encode(fit.encodings, rows.covariates.iloc[mine]),))
            for fit, mine in zip(fits, members, strict=True)
        ]
        results = collect_by_group(runner, rows.matrix, subsets, predictors, "Predicting")

    tables = []
    for text in columns.warnings:
        log.warning("%s", text)
    for fit, mine, arrays in zip(fits, members, results, strict=True):
        if posterior and (caveat := mixing_caveat(fit)):
            log.warning("%s%s", fit.prefix, caveat)
        if not len(mine):
            continue
        *estimates, distances = arrays
        if (remoteness := np.median(distances)) > _REMOTE:
            log.warning(
                "%sThe new rows lie %.1f times as far from the fitted cases' mean as those cases do. If they were "
                "logged, centred or sequenced differently, or are not cases, the predictions will be off.",
                fit.prefix,
                np.sqrt(remoteness),
            )
        for index, name in enumerate(fit.responses):
            if grade(fit, index) != "predicts":
                log.warning("%s%s", fit.prefix, verdict(fit, index))
            values = dict(zip(("predicted", "sd", "lower", "upper"), (a[:, index] for a in estimates), strict=True))
            tables.append(fit.labelled(rows.table.iloc[mine].assign(**values, response=name)))
    return combined(tables)
