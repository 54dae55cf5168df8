"""A methods paragraph, from what the record says was done."""

from collections.abc import Iterator

from ..core.notices import counted
from ..messages.description import row_noun
from ..messages.verdict import unit_noun
from ..results.codec import texts
from ..results.rankings import TESTED_ORDERS
from ..results.record import Record

_FLAVORS = {
    "seurat": "normalised dispersion (scanpy's seurat flavor)",
    "seurat_v3": "standardised variance (scanpy's seurat_v3 flavor)",
    "scran": "their residual from scran's mean-variance trend",
    "variance": "variance",
}


def _values(fit: Record) -> Iterator[str]:
    params, steps = fit.params, fit.preprocessing
    if params.pseudobulk:
        verb = "summed" if params.aggregate == "sum" else "averaged"
        yield (
            f"Expression was {verb} within each {params.sample} and group, "
            f"keeping those with at least {params.min_cells} cells."
        )
    if not steps.target_sum:
        yield "Values were used as given, without further normalisation."
        return
    how = "by their totals and TMM factors" if steps.size_factors == "tmm" else "by their totals"
    rows = "sample" if params.pseudobulk else row_noun(fit)
    yield f"The {rows}s were scaled {how} to a common depth of {steps.target_sum:,.0f}, and transformed by log1p."


def _model(fit: Record) -> Iterator[str]:
    dims, flavor = fit.setting.dims, fit.preprocessing.hvg_flavor
    chosen = f", the most variable by {_FLAVORS[flavor]}," if flavor in _FLAVORS else ""
    yield (
        f"Contrastive linear regression (Zhang et al., arXiv:2401.03106) of {' and '.join(fit.responses)} on "
        f"{len(fit.genes):,} genes{chosen} was fitted by maximum likelihood with clrseq {fit.clrseq_version}, "
        f"using {dims.shared} shared and {counted(dims.specific, 'case-specific dimension')} and a background weight "
        f"of {fit.setting.alpha:g}."
    )
    if fit.params.center:
        yield "Each group, and the response, was centred on its own mean."
    if fit.covariates:
        yield f"The effects of {', '.join(each.name for each in fit.covariates)} were removed within each group."


def _replication(fit: Record) -> Iterator[str]:
    sample, unit = fit.params.sample, fit.design.unit
    if unit == "within_samples" and fit.design.case_samples > 1:
        yield f"The unit of replication was the {sample}: slopes were estimated within each, and their mean was tested."
    elif unit in ("rows", "within_samples"):
        yield f"Each {row_noun(fit)} was taken as an independent unit of replication."
    elif fit.params.pseudobulk or fit.design.cases == fit.design.case_samples:
        yield f"The unit of replication was the {sample}."
    elif fit.preprocessing.target_sum:
        how = "their totals" if fit.params.size_factors == "total" else "TMM"
        yield (
            f"The unit of replication was the {sample}: for the gene tests, the {row_noun(fit)}s of each were summed, "
            f"and the sums were normalised by {how} and logged."
        )
    else:
        yield f"The unit of replication was the {sample}: for the gene tests, its {row_noun(fit)}s were averaged."


def _gene_tests(fit: Record) -> Iterator[str]:
    tests = fit.gene_tests
    if not fit.has("effect"):
        yield (
            f"Each gene was tested by regressing it on the shared scores and the response across {unit_noun(fit)}s, "
            "with Benjamini–Hochberg correction."
        )
        return
    yield from _replication(fit)
    trend = " with a mean-variance trend" * bool(fit.preprocessing.target_sum)
    yield (
        f"The total effect of each of {len(tests.table) // len(fit.responses):,} genes is its slope on the response "
        f"among cases{', given the covariates' * bool(fit.covariates)}, tested by a moderated t (Smyth 2004){trend}."
    )
    if tests.shared_dims:
        yield (
            f"Its specific effect is that slope adjusted for {counted(tests.shared_dims, 'shared score')}, estimated "
            "from the controls' variation on standardised genes, apart from the contrastive model."
        )
    yield "P-values were corrected by the Benjamini–Hochberg method."
    if tests.shared_dims:
        yield (
            "A gene with a total effect at a false discovery rate of 5% was called specific if its specific effect "
            "also passed, with the same sign, unless it covaried with the other such genes among controls (p < 0.05) "
            "at least half as much as among cases. It was called shared if the shared scores carried its effect "
            "(Sobel's test, p < 0.05) and under half of it remained, or under a quarter if the remainder passed; this "
            "call took precedence. Any other gene that passed either test was called unclear."
        )
    prior = ", shrunk towards what the case-control difference predicts, and" if fit.design.controls else ","
    yield f"The score is the total effect's t{prior} marked down for genes that vary little."
    if fit.params.control_response:
        yield "Each gene's slope among controls was compared with its slope among cases by a moderated t."


def _prediction(fit: Record) -> Iterator[str]:
    if fit.has_total_model:
        yield (
            "The total predictor is a ridge regression on the model's genes, with one penalty for shared variation and "
            "one for the rest, weighed by marginal likelihood among the training cases; the shared predictor uses "
            "shared variation alone."
        )
        for name, accuracy in zip(fit.responses, fit.predictors.accuracy, strict=True):
            if curve := {"binomial": "logistic", "poisson": "Poisson"}.get(accuracy.link.family):
                yield f"The total predictor of {name} was calibrated by {curve} regression on held-out predictions."
    if fit.heldout_folds:
        nested = ", with the dimensions chosen anew within each" if fit.params.dims == "auto" else ""
        whole = f", each {fit.params.sample} kept whole" if fit.params.sample else ""
        yield f"R² was measured on held-out {unit_noun(fit)}s in {fit.heldout_folds} folds{whole}{nested}."


def _later_commands(fit: Record) -> Iterator[str]:
    if test := fit.test:
        for row in test.model.head(1).itertuples():
            yield f"The model was tested against {row.permutations:,} permutations of {row.permuted}."
        if test.bootstraps:
            yield f"Gene intervals come from {test.bootstraps:,} bootstrap resamples."
    if drawn := fit.posterior:
        yield f"Credible intervals come from {drawn.chains} Gibbs chains of {drawn.draws:,} draws."
    if sets := fit.enrich:
        how = "preranked GSEA" if sets.method == "gsea" else f"over-representation of the top {sets.top} genes"
        source = f" from {', '.join(names)}" if (names := texts(sets.files)) else ""
        among = "tested" if sets.by in TESTED_ORDERS else "fitted"
        yield f"Gene sets{source} were tested with gseapy by {how}, ranked by {sets.by}, among the {among} genes."


def paragraph(fit: Record) -> str:
    return " ".join(text for part in (_values, _model, _gene_tests, _prediction, _later_commands) for text in part(fit))
