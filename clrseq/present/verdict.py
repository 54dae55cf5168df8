"""Plain sentences about a fit, for the terminal and the report."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd

from ..errors import listing
from ..feedback import counted
from ..record.record import Fit, texts

Grade = Literal["predicts", "weak", "none", "unknown"]

_WEAK_R2 = 0.1
_FEW_UNITS = 20
_FEW_DEGREES = 5
_TOP = 20


def unit_noun(fit: Fit) -> str:
    """What was held out."""
    design = fit.record["design"]
    return "sample" if design["response_by_sample"] else "case"


def grade(fit: Fit, response: int) -> Grade:
    r2 = fit.heldout_r2[response]
    if np.isnan(r2):
        return "unknown"
    if r2 <= 0:
        return "none"
    return "weak" if r2 < _WEAK_R2 or permutation_p(fit, response) > 0.05 else "predicts"


def permutation_p(fit: Fit, response: int) -> float:
    table = fit.record.get("test", {}).get("model")
    return np.nan if table is None or not len(table) else float(table["pval"].iloc[response])


def verdict(fit: Fit, response: int) -> str:
    name, units = fit.responses[response], f"held-out {unit_noun(fit)}s"
    figures = f"R² = {fit.heldout_r2[response]:.2f}, {fit.record['heldout_folds']} folds"
    if not np.isnan(p := permutation_p(fit, response)):
        figures += f"; permutation p = {p:.2g}"
    return {
        "predicts": f"The model predicts {name} in {units} ({figures}).",
        "weak": f"The evidence that the model predicts {name} in {units} is weak ({figures}).",
        "none": f"The model does not predict {name} in {units} ({figures}): it does no better than the mean. "
        "The gene ranking may be noise.",
        "unknown": f"Whether the model predicts {name} could not be tested: too few samples to hold any out.",
    }[grade(fit, response)]


def top_genes(table: pd.DataFrame, by: str, count: int) -> list[str]:
    return list(table["gene"].iloc[np.argsort(-table[by].abs().to_numpy(), kind="stable")[:count]])


def disagreement(fit: Fit, response: int) -> str | None:
    table = fit.scores(response)
    count = min(_TOP, len(table))
    leading = top_genes(table, "loading", count)
    shared = len(set(leading) & set(top_genes(table, "association", count)))
    if 2 * shared >= count:
        return None
    turned = set(table.loc[table["loading"] * table["association"] < 0, "gene"])
    opposed = [gene for gene in leading if gene in turned]
    return (
        f"For {fit.responses[response]}, the top {count} genes by loading and by association have {shared} in common. "
        "Loadings favour genes that vary most; for those that track the response most closely, use --by association."
        + (f" The two differ in sign for {listing(opposed, 4)}." if opposed else "")
    )


def fit_caveats(fit: Fit) -> list[str]:
    """What `fit` itself has to warn of, apart from the verdict."""
    record, design = fit.record, fit.record["design"]
    caveats = texts(record["warnings"])
    if not record["converged"]:
        caveats.append(f"The fit did not converge in {record['steps']:,} steps. Try fewer --dims.")
    floors = {"sigma2": "expression", "tau2": "the response"}
    caveats += [
        f"The noise in {floors[name]} ({name}) sits on its floor, a sign of overfitting. Try fewer --dims."
        for name in texts(record["at_floor"])
    ]
    units = design["case_samples"] if design["response_by_sample"] else design["cases"]
    freedom = units - fit.setting.dims.shared - 1 - len(record["offsets"]["response"])
    if record["scores"]["pval"].isna().any():
        caveats.append("There are too few samples for gene p-values at these dimensions. Lower --shared-dims.")
    elif freedom < _FEW_DEGREES and (record["scores"]["padj"] < 0.05).any():
        caveats.append(f"Gene p-values rest on under {_FEW_DEGREES} degrees of freedom. Confirm any hit in other data.")
    if units < _FEW_UNITS and "test" not in record and (fit.heldout_r2 > 0).any():
        caveats.append(f"With {counted(units, unit_noun(fit))}, a positive R² can be luck. Run `clrseq test`.")
    return caveats


def outlier_caveat(fit: Fit) -> str | None:
    table = fit.record.get("test", {}).get("samples")
    if table is None or not table["outlier"].any():
        return None
    names = table.loc[table["outlier"], "sample"]
    return f"Outlying samples: {listing(names)}. Refit with --exclude-sample to see whether the result holds."


def mixing_caveat(fit: Fit) -> str | None:
    stored = fit.record.get("posterior")
    if stored is None or stored["mixed"]:
        return None
    table = stored["diagnostics"]
    return (
        f"The chains have not mixed (largest R-hat {table['r_hat'].max():.2f}, smallest effective sample size "
        f"{table['ess'].min():.0f}), so the credible intervals are unreliable. Raise --draws, or fit fewer --dims."
    )


def all_caveats(fit: Fit) -> list[str]:
    later = [
        *(disagreement(fit, i) for i in range(len(fit.responses))),
        outlier_caveat(fit),
        mixing_caveat(fit),
    ]
    return fit_caveats(fit) + [text for text in later if text]


def _reasons(table: pd.DataFrame) -> str:
    return "; ".join(f"{count:,} {reason}" for reason, count in zip(table["reason"], table["count"], strict=True))


def description(fit: Fit) -> dict[str, str]:
    """What was used and dropped, and how the fit went, as labelled lines."""
    record, params, design = fit.record, fit.params, fit.record["design"]

    def size(role: str, labels: str) -> str:
        text = f"{design[role + 's']:,}"
        if params["pseudobulk"]:
            text = f"{counted(design[role + 's'], 'sample')} from {counted(design[role + '_cells'], 'cell')}"
        elif "sample" in params:
            text = f"{counted(design[role + 's'], 'cell')} in {counted(design[role + '_samples'], 'sample')}"
        return f"{text} ({params['groupby']}: {', '.join(texts(params[labels])) or 'none'})"

    lines = {"Cases": size("case", "foreground"), "Controls": size("control", "background")}
    if len(design["left_out"]):
        lines["Cells left out"] = _reasons(design["left_out"])
    lines["Genes"] = f"{len(fit.genes):,}"
    if (flavor := record["preprocessing"]["hvg_flavor"]) != "none":
        lines["Genes"] += f", the most variable by the {flavor} flavor"
    if len(design["genes_dropped"]):
        lines["Genes dropped"] = _reasons(design["genes_dropped"])
    for index, name in enumerate(fit.responses):
        if levels := texts(record["response_levels"][str(index)]):
            lines[f"Order of {name}"] = ", ".join(f"{level} = {value}" for value, level in enumerate(levels))
    if fit.encodings:
        lines["Covariates"] = ", ".join(encoding.describe() for encoding in fit.encodings)
    dims, chosen = fit.setting.dims, " (by cross-validation)" if params.get("dims") == "auto" else ""
    ending = f"converged in {record['steps']:,} steps" if record["converged"] else "not converged"
    lines["Model"] = f"{dims.shared} shared and {dims.specific} case-specific dimensions{chosen}, {ending}"
    return lines


def summary_text(fit: Fit) -> str:
    lines = description(fit)
    for index, name in enumerate(fit.responses):
        table, which = fit.scores(index), f" ({name})" if len(fit.responses) > 1 else ""
        lines[f"Top by loading{which}"] = ", ".join(top_genes(table, "loading", 6))
        lines[f"Top by association{which}"] = ", ".join(top_genes(table, "association", 6))
        lines[f"Genes at padj < 0.05{which}"] = f"{(table['padj'] < 0.05).sum():,}"
    width = max(map(len, lines))
    heading = "" if fit.group is None else f"\n{fit.group} (key {fit.key})\n"
    return heading + "\n".join(f"  {label:<{width}}  {text}" for label, text in lines.items())
