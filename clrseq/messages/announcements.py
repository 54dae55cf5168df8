"""What each command says when its work is done."""

from __future__ import annotations

from dataclasses import replace

from ..core.notices import counted, log
from ..core.options.choices import ModelName
from ..linear_model.fdr import FDR
from ..pipeline.fitting import Outcome
from ..results.grades import grade, total_grade
from ..results.record import Record
from .caveats import fit_caveats, independence_caveats, mixing_caveat, outlier_caveat
from .description import row_noun, summary_text
from .remarks import Remark, say
from .verdict import closing_remarks, gene_list_warning, model_verdict, signal_verdict, size_cautions


def announce_fit(outcome: Outcome) -> None:
    """What holds for every group is said once, at the end."""
    fits = outcome.fits
    if outcome.replaced:
        log.info(
            "This replaces the earlier fit under the key %r, and whatever was stored in it.", fits[0].params.key_added
        )
    remarks = [
        [*map(Remark, notes), *(Remark(text, True) for text in fit_caveats(fit)), *size_cautions(fit)]
        for fit, notes in zip(fits, outcome.notes, strict=True)
    ]
    common = [each for each in remarks[0] if len(fits) > 1 and all(each in others for others in remarks)]
    for fit, own in zip(fits, remarks, strict=True):
        log.info("%s", summary_text(fit))
        closing = [remark for index in range(len(fit.responses)) for remark in closing_remarks(fit, index)]
        for remark in [*(each for each in own if each not in common), *closing]:
            say(fit, remark)
    for remark in common:
        say(replace(fits[0], group=None), remark)
    if fits.joint and fits.joint.composition:
        for row in fits.joint.composition.tests.query(f"padj < {FDR}").itertuples():
            way = "rises" if row.effect > 0 else "falls"
            log.info(
                "The share of %s among a sample's cells %s with %s (padj = %.2g).",
                row.group,
                way,
                row.response,
                row.padj,
            )
    for reason, count in outcome.ungrouped.items():
        log.info("Also left out: %s %s.", counted(count, row_noun(fits[0])), reason)
    for group, reason in fits.skipped.items():
        log.warning("Skipped %s. %s", group, reason)


def _warn(fit: Record, *texts: str | None) -> None:
    for text in filter(None, texts):
        log.warning("%s%s", fit.prefix, text)


def warn_of_gene_list(fit: Record, response: int) -> None:
    _warn(fit, *independence_caveats(fit))
    say(fit, gene_list_warning(fit, response))


def announce_cv(fit: Record) -> None:
    assert fit.cv is not None
    flags = f"--dims {fit.cv.dims} --shared-dims {fit.cv.shared_dims} --alpha {fit.cv.alpha:g}"
    log.info("%sOn %d folds, the choice is %s.", fit.prefix, fit.cv.folds, flags)
    _warn(fit, *independence_caveats(fit))
    for index, (name, r2) in enumerate(zip(fit.responses, fit.cv.nested_r2, strict=True)):
        say(fit, Remark(f"Held-out R² for {name}, with the choice made anew inside each fold: {r2:.2f}.", not r2 > 0))
        for remark in closing_remarks(fit, index):
            say(
                fit,
                remark._replace(text=f"As fitted: {remark.text}") if remark == signal_verdict(fit, index) else remark,
            )
    for remark in size_cautions(fit)[:1]:
        say(fit, remark if remark.is_warning else None)


def announce_test(fit: Record) -> None:
    assert fit.test is not None
    _warn(fit, *independence_caveats(fit))
    for row in fit.test.model.itertuples():
        figures = f"p = {row.pval:.2g}, from {counted(row.permutations, 'permutation')} of {row.permuted}"
        how = "beyond chance" if row.pval <= 0.05 else "no stronger than chance"
        say(fit, Remark(f"The model's link to {row.response} is {how} ({figures}).", row.pval > 0.05))
    for name, table in fit.test.genes.groupby("response", sort=False) if len(fit.test.genes) else []:
        for score in table.columns.intersection(["loading", "association", "score"])[::-1]:
            best = table.nlargest(5, f"{score}_top_frequency")
            shares = zip(best["gene"], best[f"{score}_top_frequency"], strict=True)
            genes = ", ".join(f"{gene} {share:.0%}" for gene, share in shares)
            log.info("  Most often in the top %d by %s for %s: %s", fit.test.top, score, name, genes)
    _warn(fit, outlier_caveat(fit))
    if len(fit.test.samples) and not outlier_caveat(fit):
        log.info("  No sample is an outlier.")


def announce_posterior(fit: Record) -> None:
    assert fit.posterior is not None
    table, genes = fit.posterior.diagnostics, fit.posterior.genes
    _warn(fit, *independence_caveats(fit), mixing_caveat(fit))
    if fit.posterior.cell_variance is not None:
        log.info(
            "%sThe posterior is that of the means of each %s, the unit of replication.", fit.prefix, fit.params.sample
        )
    elif fit.design.unit == "within_samples":
        _warn(
            fit,
            "The sampler counts each row as independent, so its intervals are too narrow if samples differ in their "
            "slopes. The gene tests and the bootstrap of `clrseq test` allow for that.",
        )
    if fit.posterior.mixed:
        figures = f"largest R-hat {table['r_hat'].max():.3f}, smallest effective sample size {table['ess'].min():.0f}"
        log.info("%sThe %d chains have mixed (%s).", fit.prefix, fit.posterior.chains, figures)
    sure = int((genes["lower"] * genes["upper"] > 0).sum())
    log.info("%s%d of %d credible intervals exclude zero.", fit.prefix, sure, len(genes))


def warn_of_predictor(fit: Record, model: ModelName, posterior: bool) -> None:
    """Says so if the model that `predict` used did poorly in the fit itself."""
    if posterior:
        _warn(fit, mixing_caveat(fit))
    for response, name in enumerate(fit.responses):
        total = fit.accuracy(response).heldout_r2_total
        total_predicts = total_grade(fit, response) == "predicts"
        if model == "total" and not total_predicts:
            _warn(fit, f"The total model predicted held-out {name} poorly or not at all (R² = {total:.2f}).")
        elif model == "clr" and grade(fit, response) != "predicts":
            better = f" --model total does better (R² = {total:.2f})." if total_predicts else ""
            _warn(fit, model_verdict(fit, response).text + better)
