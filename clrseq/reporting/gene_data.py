"""One response's gene table and the genes' values: as many as fit their share of the page."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..analyses.views.gene_table import by_priority
from ..analyses.views.gene_tests import volcano_of
from ..analyses.views.gene_values import even_rows, stored_values, values_with
from ..core.notices import counted
from ..core.options.choices import Score
from ..linear_model.fdr import FDR
from ..pl.words import tested_noun
from ..results.record import Record
from ..results.reopening import FittedData
from ..study.tested_values import TestedValues
from .figures import Figure
from .gene_charts import heatmap_chart, volcano_frame, volcano_points
from .gene_values import has_signature, packed_values
from .packing import ThreeDigits, packed_data
from .tables import is_numeric

_HEATMAP_GENES = 30
_LEADING_GENES = 60
_FEWEST_ROWS = 60
# Rows are left out until about this many genes can be drawn.
_GENES_BEFORE_ROWS = 500
# About what the page takes, for a first guess.
_BYTES_FOR_CELL = 2.7
_BYTES_FOR_VALUE = 1.0
_BYTES_FOR_LINES = 30
_WHOLE_NUMBERS = ("rank", "observed")


class GeneData(NamedTuple):
    packed: str = ""
    notes: tuple[str, ...] = ()  # on what was left out
    heatmap: Figure | None = None

    @property
    def size(self) -> int:
        return len(self.packed) + (len(self.heatmap.chart) if self.heatmap else 0)


def _main_columns(fit: Record, index: int, table: pd.DataFrame, by: Score) -> list[str]:
    """Those shown until the reader asks for all."""
    if not fit.has("effect"):
        return list(table)
    names = ["rank", "gene"]
    if by == "curve":
        names += ["shape", "half_response", "curve_padj", "bend_padj"]
    names += ["score", by, "hazard_ratio" if fit.survival else "effect", "effect_padj", "global_padj"]
    if has_signature(fit, index):
        names += ["origin", "shared_fraction", "shared_lower", "shared_upper"]
    elif fit.is_outdated:
        names += ["origin", "specific_effect", "padj"]
    if by == "pval":
        names += ["specific_effect", "padj"]
    names += ["control_effect", "interaction_padj", f"{by}_top_frequency"]
    if fit.preprocessing.has_gaps:
        names.append("observed")
    if "driven_by" in table and (table["driven_by"].head(_LEADING_GENES) != "").any():
        names.append("driven_by")
    return [name for name in dict.fromkeys(names) if name in table]


def _columns(table: pd.DataFrame) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name, column in table.items():
        if name in _WHOLE_NUMBERS:
            columns[name] = column.to_numpy(float) if column.hasnans else column.to_numpy(int)
        else:
            columns[name] = ThreeDigits(column) if is_numeric(column) else list(map(str, column))
    return columns


def _counts(room: float, genes: int, for_table: float, for_values: float, fewest: int) -> tuple[int, int]:
    """How many genes are listed, and how many of those can be drawn. The list may take half of the room."""
    listed = int(np.clip(max(room / 2 / for_table, room / (for_table + for_values)), min(fewest, genes), genes))
    return listed, int(np.clip((room - listed * for_table) / max(for_values, 1e-9), min(fewest, listed), listed))


def _notes(genes: int, listed: int, drawn: int | None) -> list[str]:
    parts = []
    if listed < genes:
        parts.append(f"the table and its download hold {listed:,} of the {genes:,} genes")
    if drawn is not None and drawn < listed:
        parts.append(f"{drawn:,} of the {listed if parts else genes:,} genes can be drawn")
    if not parts:
        return []
    return [
        f"To keep this page small, {', and '.join(parts)}, with the top genes and the findings first. To add another, "
        "give `clrseq report --gene NAME`. `clrseq rank-genes` lists them all."
    ]


def gene_data(
    fitted: FittedData,
    index: int,
    by: Score,
    table: pd.DataFrame,
    chosen: Sequence[str],
    tested: TestedValues | None,
    room: float,
) -> GeneData:
    """`table` has every gene, in order. Without `tested`, only the genes whose values the fit kept can be drawn."""
    fit = fitted.fit
    if "gene_id" in table and (table["gene_id"] == table["gene"]).all():
        table = table.drop(columns="gene_id")
    chosen = list(table["gene"][table["gene"].isin(chosen)])
    main = _main_columns(fit, index, table, by)
    table = table[[*main, *table.columns.drop(main)]]
    content: dict[str, Any] = {"main": main, "values": None}
    leading = [*chosen, *table["gene"][:_LEADING_GENES]]
    for_table, for_values = _BYTES_FOR_CELL * table.shape[1], 0.0
    values = heatmap = None
    notes = []
    if fit.has("effect") and table["effect_pval"].notna().any():
        volcano, values = volcano_of(fit, index, by), stored_values(fitted, index)
        frame, labelled = volcano_frame(fit, index, by, volcano, chosen)
        leading += [*labelled, *values.genes]
        rows = even_rows(values, max(_FEWEST_ROWS, int(room / 2 / _GENES_BEFORE_ROWS)))
        for_values = _BYTES_FOR_VALUE * len(rows) + _BYTES_FOR_LINES
    leading = list(dict.fromkeys(leading))
    priority = by_priority(table, leading)
    if values is not None:
        names = table["gene"].to_numpy()[priority[: len(leading) + int(2 * room / for_values)]]
        values = (values if tested is None else values_with(fitted, index, tested, names)).of_genes(names)
        rows = even_rows(values, max(_FEWEST_ROWS, int(room / 2 / _GENES_BEFORE_ROWS)))
        heatmap = heatmap_chart(fit, index, by, values.of_genes(values.genes[:_HEATMAP_GENES]).of_rows(rows))
        room -= len(heatmap.chart)
        if values.is_selection or len(rows) < len(values.rows):
            some = counted(len(rows), tested_noun(fit))
            notes.append(f"The charts of single genes and the heatmap show a selection of {some}.")

    def with_genes(listed: int, drawn: int) -> str:
        shown = table.iloc[np.sort(priority[:listed])]
        content["columns"] = _columns(shown)
        if fit.has("effect"):  # three digits of a p-value cannot tell
            content["isFinding"] = (shown["effect_padj"] < FDR).to_numpy(np.uint8)
        if values is not None:
            some = values.of_genes(values.genes[:drawn])
            places = pd.Index(shown["gene"]).get_indexer(some.genes)
            content["values"] = packed_values(fit, index, some, rows, len(leading)) | {"tableRows": places}
            content["volcano"] = frame | volcano_points(volcano, shown["gene"])
            content["first"] = next(name for name in (*chosen, *some.genes) if name in some.genes)
        return packed_data(content)

    budget, counts = room, None
    while True:
        fewer = _counts(budget, len(table), for_table, for_values if tested else 0, len(leading))
        if fewer == counts:
            break
        counts = fewer
        text = with_genes(*counts)
        if len(text) <= room:
            break
        budget = 0.96 * (counts[0] * for_table + counts[1] * (for_values if tested else 0)) * room / len(text)
    drawn = min(counts[1], len(values.genes)) if tested and values else None
    return GeneData(text, (*_notes(len(table), counts[0], drawn), *notes), heatmap)
