"""The sentences of the methods paragraph on the gene tests, as the release that made the fit ran them."""

from collections.abc import Iterator

from ..analyses.views.curves import curves_of
from ..core.notices import counted
from ..messages.description import row_noun
from ..messages.verdict import unit_noun
from ..pl.words import tested_noun
from ..results.origins import THRESHOLD
from ..results.record import Record
from .gene_values import has_signature


def _replication(fit: Record) -> Iterator[str]:
    sample, design = fit.params.sample, fit.design
    opening = f"The unit of replication was the {sample}"
    are_pooled = design.unit == "samples" or fit.is_outdated or tested_noun(fit) != row_noun(fit)
    if design.unit == "rows" or (design.unit == "within_samples" and design.case_samples == 1):
        yield f"Each {row_noun(fit)} was taken as an independent unit of replication."
    elif design.unit == "within_samples" and fit.is_outdated:
        yield f"{opening}: slopes were estimated within each, and their mean was tested."
    elif design.unit == "within_samples" or (design.unit == "between_samples" and not are_pooled):
        yield (
            f"{opening}: the mean of their own slopes, and the regression of their means if those differed in the "
            "response, were weighed by their precision in the typical gene."
        )
    elif fit.params.pseudobulk or design.cases == design.case_samples:
        yield f"{opening}."
    elif fit.preprocessing.target_sum:
        how = "their totals" if fit.params.size_factors == "total" else "TMM"
        yield f"{opening}: for the gene tests, the {row_noun(fit)}s of each were summed, and normalised by {how}."
    else:
        yield f"{opening}: for the gene tests, its {row_noun(fit)}s were averaged."


def _total_test(fit: Record) -> Iterator[str]:
    steps, given = fit.preprocessing, ", given the covariates" if fit.covariates else ""
    genes = f"{len(fit.gene_tests.table) // len(fit.responses):,} genes"
    if steps.scale == "counts" and not fit.is_outdated:
        weights = "" if fit.survival else ", and weighted by its precision under a negative binomial model"
        yield (
            "For the gene tests, each count was replaced by its expected value on a log2 scale after thinning to a "
            f"common depth{weights}."
        )
    if fit.survival:
        yield (
            f"Each of {genes} had a Cox model among cases{given}, with Efron's handling of ties and Wald's test. "
            "A gene whose values were clearly not normal was also tested by its slope on the martingale residual, "
            "and got the larger p-value."
        )
        return
    is_logged_cells = steps.scale == "log" and not steps.rows_are_samples and not fit.is_outdated
    trend = " with a mean-variance trend" if steps.target_sum or is_logged_cells else ""
    yield (
        f"The total effect of each of {genes} is its slope on the response among cases{given}, tested by a moderated t "
        f"(Smyth 2004){trend}."
    )
    if not fit.is_outdated and fit.design.unit != "within_samples":
        yield "Where a gene and the response were both skewed, the test allowed for its longer tail (Pitman 1937)."


def _curves(fit: Record) -> Iterator[str]:
    curves = curves_of(fit, 0)
    if curves is None:
        return
    spline = f"A natural cubic spline of the response with {len(curves.knots) - 1} degrees of freedom"
    if fit.gene_tests.has_own_slopes and tested_noun(fit) == row_noun(fit):
        yield (
            f"{spline} was tested for any dependence and for a bend, by testing each of its terms as a slope and "
            "joining those tests by Simes's method."
        )
    else:
        yield (
            f"{spline} was tested for any dependence and for a bend by moderated F tests. Where F fell by over half "
            f"without the few {tested_noun(fit)}s at either end, the larger p-value stood."
        )
    yield "A curve that bent, and came back by a third of its range, was called a peak or a dip."


def _origins(fit: Record) -> Iterator[str]:
    if any(has_signature(fit, index) for index in range(len(fit.responses))):
        yield (
            f"Every {tested_noun(fit)} was scored for the response's signature, and each case by the signature that "
            "other cases gave. A gene's shared fraction is its covariance with that score among controls, divided by "
            f"the same among cases. A finding was called specific or shared if its fraction lay below or above "
            f"{THRESHOLD} with 90% confidence, by Fieller's method, and otherwise unclear."
        )
    if fit.gene_tests.shared_dims:
        how = (
            "as covariates"
            if fit.design.unit == "within_samples" and fit.design.case_samples > 1
            else "as random effects"
        )
        components = counted(fit.gene_tests.shared_dims, "leading principal component")
        yield f"The adjusted test, which plays no part in the origins, added the controls' {components} {how}."


def _outdated_origins(fit: Record) -> Iterator[str]:
    if fit.gene_tests.shared_dims:
        yield (
            f"The adjusted test added {counted(fit.gene_tests.shared_dims, 'shared score')} to the regression, "
            "estimated from the controls' variation on standardised genes, apart from the contrastive model. A finding "
            "was called specific if it also passed the adjusted test, with the same sign, unless it covaried with the "
            "other such genes among controls (p < 0.05) at least half as much as among cases. It was called shared if "
            "the shared scores carried its effect (Sobel's test, p < 0.05) and under half of it remained, or under a "
            "quarter if the remainder passed; this call took precedence. Any other gene that passed either test was "
            "called unclear."
        )


def gene_test_sentences(fit: Record) -> Iterator[str]:
    if not fit.has("effect"):
        yield (
            f"Each of the model's genes was tested by regressing it on the model's shared scores and the response "
            f"across {unit_noun(fit)}s, with Benjamini–Hochberg correction."
        )
        return
    yield from _replication(fit)
    yield from _total_test(fit)
    yield from _curves(fit)
    if fit.params.control_response:
        yield "Each gene's slope among controls was compared with its slope among cases by a moderated t."
    scope = f" within each {fit.params.split_by}" if fit.params.split_by else ""
    if fit.has("global_padj"):
        scope += ", and for global_padj over all of them"
    yield (
        f"P-values were corrected by the Benjamini–Hochberg method{scope}. A finding is a gene that passed the total "
        "test at a false discovery rate of 5%."
    )
    yield from _outdated_origins(fit) if fit.is_outdated else _origins(fit)
    statistic = "the moderated t of the slope on the martingale residual" if fit.survival else "the total effect's t"
    prior = ", shrunk towards what the case-control difference predicts, and" if fit.design.controls else ","
    gaps = " or have gaps" if fit.preprocessing.has_gaps else ""
    yield f"The score is {statistic}{prior} marked down for genes that vary little{gaps}."
