"""A methods paragraph, from what the record says was done."""

from collections.abc import Iterator

from ..analyses.views.gene_table import accuracies
from ..core.notices import counted
from ..messages.description import row_noun
from ..messages.verdict import unit_noun
from ..results.codec import texts
from ..results.rankings import TESTED_ORDERS
from ..results.record import Record
from .gene_methods import gene_test_sentences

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
    if steps.has_gaps:
        zeros = " Zeros were taken as missing." if steps.zeros_are_missing else ""
        yield (
            f"Of the values, {steps.missing_share:.1%} were missing.{zeros} Each gene was tested on its observed "
            "values; the contrastive model left out genes with many gaps, and filled other gaps with the cases' mean."
        )
    if not steps.target_sum:
        yield "Values were used as given, without further normalisation."
        return
    how = "by their totals and TMM factors" if steps.size_factors == "tmm" else "by their totals"
    rows = "sample" if params.pseudobulk else row_noun(fit)
    yield f"The {rows}s were scaled {how} to a common total of {steps.target_sum:,.0f}, and transformed by log1p."


def _model(fit: Record) -> Iterator[str]:
    dims, flavor = fit.setting.dims, fit.preprocessing.hvg_flavor
    responses = "the martingale residual" if fit.survival else " and ".join(fit.responses)
    chosen = f", the most variable by {_FLAVORS[flavor]}," if flavor in _FLAVORS else ""
    yield (
        f"Contrastive linear regression (Zhang et al., arXiv:2401.03106) of {responses} on "
        f"{len(fit.genes):,} genes{chosen} was fitted by maximum likelihood with clrseq {fit.clrseq_version}, "
        f"using {dims.shared} shared and {dims.specific} case-specific dimensions, and a background weight "
        f"of {fit.setting.alpha:g}."
    )
    if fit.params.center:
        yield "Each group, and the response, was centred on its own mean."
    if fit.covariates:
        yield f"The covariates ({', '.join(each.name for each in fit.covariates)}) were removed within each group."


def _survival(fit: Record) -> Iterator[str]:
    if fit.survival:
        events = fit.survival.cases["event"]
        model = "of the covariates alone" if fit.covariates else "without genes"
        yield (
            f"The outcome was {fit.responses[0]}, with {counted(events.sum(), 'event')} among {len(events):,} cases "
            f"({fit.params.event}: {', '.join(fit.survival.event_labels)}); the other times were censored. Except in "
            f"each gene's Cox model, the response was the martingale residual of a Cox model {model}."
        )


def _prediction(fit: Record) -> Iterator[str]:
    if fit.has_total_model:
        if fit.params.alpha and fit.setting.dims.shared:
            penalties = "one penalty for shared variation and one for the rest, weighed"
        else:
            penalties = "penalties weighed"
        yield (
            f"The total predictor is a ridge regression on the model's genes, with {penalties} by marginal likelihood "
            "among the training cases."
        )
        if "shared" in accuracies(fit, 0):
            yield "The shared predictor uses shared variation alone."
        for name, accuracy in zip(fit.responses, fit.predictors.accuracy, strict=True):
            curve = {"binomial": "logistic", "poisson": "Poisson"}.get(accuracy.link.family)
            if curve:
                yield f"The total predictor of {name} was calibrated by {curve} regression on held-out predictions."
    if fit.heldout_folds:
        nested = ", with the dimensions chosen anew within each" if fit.params.dims == "auto" else ""
        whole = f", each {fit.params.sample} kept whole" if fit.params.sample else ""
        measure = "Harrell's concordance" if fit.survival else "R²"
        yield f"{measure} was measured on held-out {unit_noun(fit)}s in {fit.heldout_folds} folds{whole}{nested}."


def _later_commands(fit: Record) -> Iterator[str]:
    test, drawn, sets = fit.test, fit.posterior, fit.enrich
    if test:
        for row in test.model.head(1).itertuples():
            yield f"The model was tested against {row.permutations:,} permutations of {row.permuted}."
        if test.bootstraps:
            yield f"The genes' stability and the loadings' intervals come from {test.bootstraps:,} bootstrap resamples."
    if drawn:
        yield f"Credible intervals come from {drawn.chains} Gibbs chains of {drawn.draws:,} draws."
    if sets:
        how = "preranked GSEA" if sets.method == "gsea" else f"over-representation of the top {sets.top} genes"
        files = texts(sets.files)
        source = f" from {', '.join(files)}" if files else ""
        among = "tested" if sets.by in TESTED_ORDERS else "fitted"
        yield f"Gene sets{source} were tested by {how}, ranked by {sets.by}, among the {among} genes."
        if sets.rotated:
            yield (
                "Each set also had to pass a rotation test (Langsrud 2005), which allows for the correlation between "
                "genes, and got the larger of the two p-values."
            )
        else:
            yield "That test takes the genes to be independent, so its p-values can be far too small."


def paragraph(fit: Record) -> str:
    parts = (_values, _survival, gene_test_sentences, _model, _prediction, _later_commands)
    return " ".join(text for part in parts for text in part(fit))
