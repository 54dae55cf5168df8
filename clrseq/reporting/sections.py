"""What the report shows of one fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..core.options.choices import Score
from ..io.dataset import PathLike
from ..messages.caveats import all_caveats, driver_caveats, quality_caveat
from ..messages.description import description, row_noun
from ..messages.verdict import size_cautions
from ..pl.by_dimension import CLEAR_PVAL, dimension_loadings
from ..pl.by_sample import quality_measures
from ..results.columns import COLUMNS
from ..results.record import Record
from .answer import answer
from .figures import Gallery
from .gene_data import GeneData
from .methods import paragraph
from .tables import of_response, table

_DIMENSION_GENES = 6
_MOST_TERMS = 200


@dataclass(frozen=True)
class Choices:
    by: Score
    most_rows: int  # in a table of samples
    source: PathLike | None
    threads: int | None


def _dimensions(fit: Record) -> pd.DataFrame:
    rows = []
    for name, loadings in dimension_loadings(fit).items():
        high, low = (side[side > 0].nlargest(_DIMENSION_GENES).index for side in (loadings, -loadings))
        rows.append({"dimension": name, "genes_at_one_end": ", ".join(high), "genes_at_the_other": ", ".join(low)})
        if len(fit.diagnostics.dimensions):
            links = fit.diagnostics.dimensions
            links = links[(links["dimension"] == name) & (links["pval"] < CLEAR_PVAL)].nlargest(3, "r2")
            rows[-1]["follows_(R²)"] = ", ".join(f"{link.column} ({link.r2:.2f})" for link in links.itertuples())
    return pd.DataFrame(rows)


def _samples(fit: Record) -> pd.DataFrame:
    """Outliers first, and without the columns that say nothing."""
    if not len(fit.diagnostics.samples):
        return pd.DataFrame()
    samples = fit.diagnostics.samples.astype({"outlier": str})
    samples = samples.assign(is_odd=samples["outlier"] != "").sort_values(["is_odd", "distance"], ascending=False)
    columns = ["outlier"] * bool(samples["is_odd"].any()) + ["n_cells"] * bool((samples["n_cells"] > 1).any())
    names = {"outlier": "stands_apart_by", "n_cells": f"{row_noun(fit)}s", "detected": "detected_genes"}
    return samples[["sample", "role", *columns, *quality_measures(fit, samples)]].rename(columns=names)


def _of_response(gallery: Gallery, fit: Record, index: int, choices: Choices) -> dict[str, Any]:
    name = fit.responses[index]
    where = {"key": fit.key, "response": name}
    part: dict[str, Any] = {
        "name": name,
        "answer": answer(fit, index, choices.by),
        "data": GeneData(),
        "meanings": {name: column.meaning for name, column in COLUMNS.items() if fit.has(name)},
        "cv": None,
        "enrich": None,
    }
    part["evidence"] = gallery.draw("heldout", **where) + (
        gallery.draw("pvalues", **where) if fit.has("effect") else []
    )
    if not fit.has("effect"):
        part["evidence"] += gallery.draw(
            "genes", by=choices.by, source=choices.source, threads=choices.threads, **where
        )
    return part


def _later_results(gallery: Gallery, fit: Record, index: int, choices: Choices) -> dict[str, Any]:
    """Drawn last, so that these are the plots to go when room is short."""
    name, part = fit.responses[index], {}
    where = {"key": fit.key, "response": name}
    if fit.enrich:
        part["enrich"] = {
            "figures": gallery.draw("terms", **where) + gallery.draw("network", **where),
            "table": table(of_response(fit.enrich.table, name), min(_MOST_TERMS, choices.most_rows // 4)),
        }
    if fit.cv:
        part["cv"] = {
            "figures": gallery.draw("cv", **where),
            "table": table(of_response(fit.cv.table, name)),
            "nested": fit.cv.nested_r2[index],
        }
    figures = gallery.draw("ranking", by=choices.by, **where) + gallery.draw("scores", **where)
    return part | {"model": figures + gallery.draw("latent", **where)}


def section(gallery: Gallery, fit: Record, choices: Choices) -> dict[str, Any]:
    parts = [_of_response(gallery, fit, index, choices) for index in range(len(fit.responses))]
    samples, test, posterior = _samples(fit), fit.test, fit.posterior
    dimension_figures = gallery.draw("dimensions", key=fit.key) if len(fit.diagnostics.dimensions) else []
    sample_figures = gallery.draw("samples", key=fit.key) if len(samples) else []
    return {
        "record": fit,
        "cautions": all_caveats(fit) + [remark.text for remark in size_cautions(fit)],
        "design": description(fit),
        "responses": [part | _later_results(gallery, fit, index, choices) for index, part in enumerate(parts)],
        "dimensions": {"figures": dimension_figures, "table": table(_dimensions(fit)), "drivers": driver_caveats(fit)},
        "samples": {"figures": sample_figures, "table": table(samples, choices.most_rows), "odd": quality_caveat(fit)},
        "test": test and {**vars(test), "model": table(test.model), "samples": table(test.samples, choices.most_rows)},
        "posterior": posterior and {**vars(posterior), "diagnostics": table(posterior.diagnostics)},
        "methods": paragraph(fit),
        "left_out": gallery.left_out,
    }
