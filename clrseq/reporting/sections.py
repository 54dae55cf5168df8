"""What the report shows of one fit."""

from __future__ import annotations

import base64
import io
from typing import Any

import numpy as np
import pandas as pd

from .. import pl
from ..errors import ClrseqError
from ..io.dataset import Dataset
from ..options.choices import Score
from ..pl.canvas import render
from ..present.caveats import all_caveats
from ..present.description import description
from ..present.gene_lists import ranked
from ..present.verdict import grade, signal_verdict
from ..record.record import Record
from . import methods

_CAPTIONS = {
    "heldout": "Each point was predicted by a model that never saw it. A useful model follows the diagonal.",
    "ranking": "Every fitted gene, in order. A positive score means that the gene rises along the response's axis.",
    "scores": "A gene far from the diagonal changes most when variation shared with the controls is removed.",
    "genes": "The top genes before (above) and after (below) shared variation is removed.",
    "latent": "The first case-specific dimension is the response's axis. Each group is centred on its own mean.",
    "cv": "Ridge may predict better, since it also uses the variation that cases share with controls.",
    "terms": "The gene sets with the smallest adjusted p-values.",
    "network": "The genes behind those sets.",
    "groups": "Held-out R² of each group, and how its leading genes score in the others.",
}
_WIDE = ("genes", "latent", "groups", "terms", "network")
_MOST_TERMS = 200


def figure(kind: str, dataset: Dataset, **options: Any) -> dict[str, Any]:
    """A plot as an embedded image; or the reason there is none, which should not cost the whole report."""
    try:
        drawn = getattr(pl, kind)(dataset, **options)
    except ClrseqError as error:
        return {"missing": str(error)}
    render(drawn, image := io.BytesIO(), "png", 130)
    return {
        "png": base64.b64encode(image.getvalue()).decode(),
        "caption": _CAPTIONS[kind],
        "wide": kind in _WIDE,
    }


def _text(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return f"{value:.3g}" if isinstance(value, float) and abs(value) < 1000 else str(value)


def table(frame: pd.DataFrame, response: str | None = None) -> dict[str, Any]:
    if response is not None and "response" in frame:
        frame = frame[frame["response"] == response].drop(columns="response")
    numeric = [pd.api.types.is_numeric_dtype(kind) and not pd.api.types.is_bool_dtype(kind) for kind in frame.dtypes]
    rows = [[_text(value) for value in row] for row in frame.itertuples(index=False)]
    return {"columns": list(frame), "numeric": numeric, "rows": rows}


def _of_response(dataset: Dataset, fit: Record, index: int, by: Score, threads: int | None) -> dict[str, Any]:
    name, record = fit.responses[index], fit
    where = {"key": fit.key, "response": name}
    genes = ranked(fit, index, by)
    if len(resampled := fit.test.genes if fit.test else pd.DataFrame()):
        columns = ["loading_lower", "loading_upper", "loading_top_frequency", "association_top_frequency"]
        genes = genes.merge(resampled[["gene", "response", *columns]], how="left")
    if record.posterior:
        credible = record.posterior.genes[["gene", "response", "lower", "upper"]]
        genes = genes.merge(credible.rename(columns={"lower": "credible_lower", "upper": "credible_upper"}), how="left")
    part: dict[str, Any] = {
        "name": name,
        "figures": [
            figure("heldout", dataset, **where),
            figure("ranking", dataset, by=by, **where),
            figure("scores", dataset, **where),
            figure("genes", dataset, by=by, threads=threads, **where),
            figure("latent", dataset, **where),
        ],
        "genes": table(genes, name),
    }
    if record.cv:
        nested = np.atleast_1d(record.cv.nested_r2)[index]
        part["cv"] = {
            "figures": [figure("cv", dataset, **where)],
            "table": table(record.cv.table, name),
            "nested": nested,
        }
    if record.enrich:
        terms = record.enrich.table.groupby("response").head(_MOST_TERMS)
        part["enrich"] = {
            "figures": [figure(kind, dataset, **where) for kind in ("terms", "network")],
            "table": table(terms, name),
        }
    return part


def section(dataset: Dataset, fit: Record, by: Score, threads: int | None) -> dict[str, Any]:
    record, indices = fit, range(len(fit.responses))
    test, posterior = record.test, record.posterior
    return {
        "group": fit.group,
        "verdicts": [(grade(fit, index), signal_verdict(fit, index).text) for index in indices],
        "caveats": all_caveats(fit),
        "design": description(fit),
        "responses": [_of_response(dataset, fit, index, by, threads) for index in indices],
        "test": test and {**vars(test), "model": table(test.model), "samples": table(test.samples)},
        "posterior": posterior and {**vars(posterior), "diagnostics": table(posterior.diagnostics)},
        "methods": methods.paragraph(fit),
    }
