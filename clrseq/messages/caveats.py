"""What to be wary of in a fit."""

from __future__ import annotations

import shlex

from ..analyses.diagnostics.relations import DEPTH, DRIVING_PVAL, DRIVING_R2
from ..core.errors import listing
from ..linear_model.fdr import FDR
from ..results.rankings import ranked
from ..results.record import Record
from .study_faults import copy_caveats, patient_id_caveats, study_faults

_MOST_DRIVERS = 3
_TOP = 20
_FEW_DEGREES = 5


def driver_caveats(fit: Record) -> list[str]:
    caveats = []
    for row in fit.diagnostics.drivers.head(_MOST_DRIVERS).itertuples():
        text = (
            f"The column {row.column!r} is not in the model, yet it drives {row.drives}, with R² = {row.r2:.2f}. "
            f"If it is a nuisance, refit with --covariate {shlex.quote(row.column)}."
        )
        if not fit.preprocessing.rows_are_samples and not fit.params.split_by:
            text += f" If it names kinds of cell, fit each apart with --split-by {shlex.quote(row.column)}."
        caveats.append(text)
    return caveats


def depth_caveat(fit: Record) -> str | None:
    """Depth is no column of the user's, so it cannot be among the drivers."""
    table = fit.diagnostics.dimensions
    by_response = table[table["column"].isin(fit.responses)].groupby("dimension")["r2"].max()
    rows = table[(table["column"] == DEPTH) & table["dimension"].isin(by_response.index)]
    rows = rows[rows["dimension"].str.startswith("Case") & (rows["r2"] >= DRIVING_R2) & (rows["pval"] < DRIVING_PVAL)]
    rows = rows[rows["r2"].to_numpy() > by_response[rows["dimension"]].to_numpy()]
    if not len(rows):
        return None
    row = rows.nlargest(1, "r2").iloc[0]
    kind, number = row["dimension"].rsplit(" ", 1)
    return (
        f"{kind} dimension {number} follows sequencing depth (R² = {row['r2']:.2f}) more than the response. "
        "Its loadings may show depth, so go by score."
    )


def depth_link_caveats(fit: Record) -> list[str]:
    measures = {"depth": "Sequencing depth", "cells": "The number of cells", "detected": "The number of detected genes"}
    if fit.params.pseudobulk:
        measures["depth"] = "The depth of the pseudobulks, which grows with their cells,"
    caveats = []
    for link in fit.diagnostics.depth.itertuples():
        how = f"follows {link.column} (r = {link.r:.2f})"
        if link.column not in fit.responses:
            how = f"is {'higher' if link.r > 0 else 'lower'} in cases than in controls (r = {link.r:.2f})"
        if fit.preprocessing.scale == "counts":
            advice = "The gene tests allow for that, but the model's loadings and predictions do not."
        elif fit.preprocessing.has_gaps:
            advice = "Faint values are the ones that go missing, so take findings with many gaps as leads."
        else:
            advice = "The gene tests can allow for depth only in raw counts, so give those if you have them."
        caveats.append(f"{measures[link.measure]} {how}. {advice}")
    return caveats


def quality_caveat(fit: Record) -> str | None:
    odd = fit.diagnostics.samples.query("outlier != ''")
    if not len(odd):
        return None
    names = ", ".join(f"{row.sample} ({row.outlier})" for row in odd.head(5).itertuples())
    more = f" and {len(odd) - 5} more" if len(odd) > 5 else ""
    return (
        f"Samples that stand apart: {names}{more}. To see whether the result holds without one, give --exclude-sample."
    )


def independence_caveats(fit: Record) -> list[str]:
    """Repeated by every command whose figures rest on it."""
    texts = [*fit.warnings, *patient_id_caveats(fit), *copy_caveats(fit)]
    return [text for text in texts if "as independent" in text or "as an independent" in text]


def fit_caveats(fit: Record) -> list[str]:
    """What `fit` itself has to warn of, apart from the verdict."""
    caveats = [
        *fit.warnings,
        *study_faults(fit),
        *driver_caveats(fit),
        *depth_link_caveats(fit),
        *filter(None, [depth_caveat(fit), quality_caveat(fit)]),
    ]
    if not fit.converged:
        caveats.append(f"The fit did not converge in {fit.steps:,} steps. Try fewer --dims.")
    floors = {"sigma2": "expression", "tau2": "the response"}
    caveats += [
        f"The model's noise in {floors[name]} ({name}) sits on its floor, a sign of overfitting. Try fewer --dims."
        for name in fit.at_floor
    ]
    units = fit.design.cases if fit.design.case_samples == 1 else fit.design.case_samples
    spent = 1 if fit.design.unit == "within_samples" else 1 + len(fit.offsets.response)
    if units - spent < _FEW_DEGREES and (fit.scores["padj"] < FDR).any():
        caveats.append(f"Gene p-values rest on under {_FEW_DEGREES} degrees of freedom. Confirm any hit in other data.")
    tests = fit.gene_tests.table
    if fit.params.control_response and not tests.groupby("response", observed=True)["interaction_pval"].count().all():
        caveats.append("The response varies among too few controls to give them a slope, so interactions are blank.")
    return caveats


def outlier_caveat(fit: Record) -> str | None:
    table = fit.test.samples if fit.test else None
    if table is None or not table["outlier"].any():
        return None
    names = table.loc[table["outlier"], "sample"]
    return f"Outlying samples: {listing(names)}. Refit with --exclude-sample to see whether the result holds."


def mixing_caveat(fit: Record) -> str | None:
    stored = fit.posterior
    if stored is None or stored.mixed:
        return None
    table = stored.diagnostics
    return (
        f"The chains have not mixed (largest R-hat {table['r_hat'].max():.2f}, smallest effective sample size "
        f"{table['ess'].min():.0f}), so the credible intervals are unreliable. Raise --draws, or fit fewer --dims."
    )


def all_caveats(fit: Record) -> list[str]:
    return fit_caveats(fit) + [text for text in (outlier_caveat(fit), mixing_caveat(fit)) if text]


def loading_doubt(fit: Record, response: int) -> str | None:
    """Said when most of the top loadings have no evidence behind them."""
    if not fit.has("effect"):
        return None
    top = ranked(fit, response).head(_TOP)
    unsupported = top.loc[~((top["effect_padj"] < FDR) | (top["padj"] < FDR)), "gene"]
    if 4 * len(unsupported) <= len(top):
        return None
    return (
        f"For {fit.responses[response]}, {len(unsupported)} of the top {len(top)} genes by loading have no evidence "
        f"behind them ({listing(unsupported, 4)}): loadings favour genes that vary most. For the genes that are "
        "likeliest to hold in another cohort, use --by score."
    )
