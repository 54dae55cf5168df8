"""What the report shows of one fit, apart from what needs the matrix."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..analyses.views.curves import curves_of
from ..analyses.views.dimensions import CLEAR_PVAL, genes_at_ends
from ..analyses.views.gene_table import of_response, whole_table
from ..core.options.choices import Score
from ..io.dataset import PathLike
from ..messages.caveats import all_caveats, driver_caveats, quality_caveat
from ..messages.description import description, row_noun
from ..messages.verdict import size_cautions
from ..pl.by_sample import quality_measures
from ..pl.words import column_label, fault_text, measure_names, subject
from ..results.rankings import count_findings
from ..results.record import Record
from .answer import answer
from .charts import attempt
from .evidence_charts import dimension_chart, heldout_chart, pvalue_chart, set_chart
from .figures import Gallery
from .gene_charts import fraction_chart
from .gene_data import GeneData
from .gene_values import has_signature
from .meanings import column_meanings
from .methods import paragraph
from .sample_charts import quality_chart
from .tables import table

_DIMENSION_GENES = 6
_MOST_TERMS = 200
_SET_COLUMNS = ["term", "direction", "origin", "shared_fraction", "shared_lower", "shared_upper"]


@dataclass(frozen=True, kw_only=True)
class Choices:
    by: Score
    genes: list[str]  # those that the reader asked for
    most_rows: int  # in a table of samples
    most_points: int  # in a chart of samples or cells
    source: PathLike | None
    threads: int | None


def _dimensions(fit: Record) -> pd.DataFrame:
    links, rows = fit.diagnostics.dimensions, []
    clear = links[links["pval"] < CLEAR_PVAL].sort_values("r2", ascending=False).to_dict("records")
    for name, (high, low) in genes_at_ends(fit, _DIMENSION_GENES).items():
        rows.append({"dimension": name, "genes_at_one_end": ", ".join(high), "genes_at_the_other": ", ".join(low)})
        if len(links):
            own = [
                f"{column_label(fit, link['column'])} {link['r2']:.2f}" for link in clear if link["dimension"] == name
            ]
            rows[-1]["follows_(R²)"] = ", ".join(own[:3])
    return pd.DataFrame(rows)


def _samples(fit: Record) -> pd.DataFrame:
    """Outliers first, and without the columns that say nothing."""
    samples = fit.diagnostics.samples
    if not len(samples):
        return pd.DataFrame()
    samples = samples.assign(outlier=[fault_text(fit, str(text)) for text in samples["outlier"]])
    samples = samples.assign(is_odd=samples["outlier"] != "").sort_values(["is_odd", "distance"], ascending=False)
    columns = ["sample", "role"]
    if samples["is_odd"].any():
        columns.append("outlier")
    if (samples["n_cells"] > 1).any():
        columns.append("n_cells")
    names = {"outlier": "stands_apart_by", "n_cells": f"{row_noun(fit)}s", **measure_names(fit)}
    return samples[[*columns, *quality_measures(fit)]].rename(columns=names)


def _gene_sets(gallery: Gallery, fit: Record, index: int, choices: Choices) -> dict[str, Any]:
    assert fit.enrich
    sets = of_response(fit.enrich.table, fit.responses[index])
    first = [name for name in _SET_COLUMNS if name in sets and sets[name].notna().any()]
    sets = sets[["term", "padj", *first[1:], "score", "pval", "overlap", "size", "genes"]]
    figure = attempt(set_chart, fit, index)
    links = gallery.draw("network", key=fit.key, response=fit.responses[index]) if figure.chart else []
    return {"figures": [figure], "links": links, "table": table(sets, min(_MOST_TERMS, choices.most_rows // 4))}


def _of_response(gallery: Gallery, fit: Record, index: int, choices: Choices) -> dict[str, Any]:
    by, genes = choices.by, whole_table(fit, index, choices.by)
    where = {"key": fit.key, "response": fit.responses[index]}
    part: dict[str, Any] = {
        "name": subject(fit, index),
        "answer": answer(fit, index, by, genes),
        "genes": genes,
        "data": GeneData(),
        "meanings": column_meanings(fit, list(genes)),
        "has_curves": curves_of(fit, index) is not None,
        "has_signature": has_signature(fit, index),
        "fractions": None,
        "evidence": [attempt(heldout_chart, fit, index, choices.most_points)],
        "enrich": fit.enrich and _gene_sets(gallery, fit, index, choices),
        "cv": None,
    }
    if part["has_signature"] and count_findings(fit, index):
        part["fractions"] = attempt(fraction_chart, fit, index, "score" if by == "curve" else by)
    if fit.has("effect"):
        part["evidence"].append(attempt(pvalue_chart, fit, index))
    else:
        named = [gene for gene in choices.genes if gene in set(genes["gene"])]
        options = {"gene": named, "by": by, "source": choices.source, "threads": choices.threads}
        part["evidence"] += gallery.draw("genes", **options, **where)
    if fit.cv:
        part["cv"] = {
            "figures": gallery.draw("cv", **where),
            "table": table(of_response(fit.cv.table, fit.responses[index])),
            "nested": fit.cv.nested_r2[index],
        }
    kinds = {"ranking": {"by": by}, "scores": {}, "latent": {}}
    return part | {"model": [each for kind, more in kinds.items() for each in gallery.draw(kind, **more, **where)]}


def _resampled(fit: Record, choices: Choices) -> dict[str, Any]:
    assert fit.test
    model = fit.test.model.assign(response="risk") if fit.survival and len(fit.test.model) else fit.test.model
    return {**vars(fit.test), "model": table(model), "samples": table(fit.test.samples, choices.most_rows)}


def section(gallery: Gallery, fit: Record, choices: Choices) -> dict[str, Any]:
    samples, posterior, odd = _samples(fit), fit.posterior, quality_caveat(fit)
    cautions = all_caveats(fit) + [remark.text for remark in size_cautions(fit)]
    return {
        "record": fit,
        "cautions": [fault_text(fit, text) if text == odd else text for text in cautions],
        "design": description(fit),
        "responses": [_of_response(gallery, fit, index, choices) for index in range(len(fit.responses))],
        "dimensions": {
            "figures": [attempt(dimension_chart, fit)] if len(fit.diagnostics.dimensions) else [],
            "table": table(_dimensions(fit)),
            "drivers": driver_caveats(fit),
        },
        "samples": {
            "figures": [quality_chart(fit, choices.most_points)] if len(samples) else [],
            "table": table(samples, choices.most_rows),
            "odd": odd and fault_text(fit, odd),
        },
        "test": fit.test and _resampled(fit, choices),
        "posterior": posterior and {**vars(posterior), "diagnostics": table(posterior.diagnostics)},
        "methods": paragraph(fit),
        "left_out": gallery.left_out,
    }
