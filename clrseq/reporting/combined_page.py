"""The page about a combination."""

from __future__ import annotations

import base64
import io
from itertools import combinations, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..io.atomic import replacing
from ..io.dataset import Dataset
from ..messages.combination import findings, replication_remarks, response_text
from ..pl.canvas import render
from ..pl.cohorts import effects, forest
from ..results.combination import GENE_COLUMNS, CombinedGroup
from ..results.combination_storage import Combined, open_combination
from .figures import Figure
from .page import _templates
from .tables import table

# These are shared out among the groups, to keep the page small.
_TABLE_ROWS = 1000
_PAIRS = 6
_INTERVALS = 200_000
_FEWEST_ROWS = 40
_DPI = 110
_PIXELS_PER_INCH = 88
_NOT_IN_TABLE = ["gene_id", "shared_lower", "shared_upper"]
_FOREST = (
    "The top genes. Each cohort has a square, with its number of cases in brackets, and the diamond is their pooled "
    "figure. These genes were picked for being strong, so a new cohort will tend to show less."
)


def _figure(drawn: Any, caption: str, is_wide: bool = False) -> Figure:
    width = round(np.ravel(drawn)[0].figure.get_figwidth() * _PIXELS_PER_INCH)
    image = io.BytesIO()
    render(drawn, image, "png", _DPI)
    return Figure(caption, base64.b64encode(image.getvalue()).decode(), width, is_wide)


def _cohort_table(group: CombinedGroup) -> pd.DataFrame:
    about = [
        {
            "cohort": each.name,
            "file": each.source,
            "response": response_text(each),
            "cases": each.cases,
            "controls": each.controls,
            "genes": len(each.z),
        }
        for each in group.cohorts
    ]
    return pd.DataFrame(about).merge(group.replication, on="cohort")


def _lookup(group: CombinedGroup, count: int) -> dict[str, Any]:
    """For the forest plot of any gene: each line's correlation and bounds, in hundredths."""
    hundredths = np.rint(100 * group.intervals()[:, :, :count]).transpose(2, 0, 1)
    return {
        "lines": [*(each.name for each in group.cohorts), "Together"],
        "genes": list(group.genes["gene"][:count]),
        "padj": [f"{value:.2g}" for value in group.genes["padj"][:count]],
        "intervals": [
            [[] if np.isnan(line[0]) else [*map(int, line)] for line in gene] for gene in hundredths.tolist()
        ],
    }


def _pair_figures(data: Combined | Dataset, group: CombinedGroup, most: int) -> list[Figure]:
    pairs = (pair for pair in combinations(group.cohorts, 2) if ((pair[0].columns >= 0) & (pair[1].columns >= 0)).any())
    return [
        _figure(
            effects(data, [first.name, second.name], group=group.group),
            f"Each gene's effect in {first.name} and in {second.name}. Where the cohorts agree, the cloud rises.",
        )
        for first, second in islice(pairs, most)
    ]


def _section(data: Combined | Dataset, group: CombinedGroup, n_groups: int) -> dict[str, Any]:
    rows = max(_TABLE_ROWS // n_groups, _FEWEST_ROWS)
    genes = group.gene_table().drop(columns=[*_NOT_IN_TABLE, *(f"{each.name}_effect" for each in group.cohorts)])
    if genes["shared_fraction"].isna().all():
        genes = genes.drop(columns=["shared_fraction", "origin"])
    return {
        "group": group,
        "findings": findings(group),
        "replication": replication_remarks(group),
        "cohorts": table(_cohort_table(group)),
        "genes": table(genes, rows),
        "meanings": {name: text for name, text in GENE_COLUMNS.items() if name in genes},
        "lookup": _lookup(group, max(_INTERVALS // n_groups // (len(group.cohorts) + 1), rows)),
        "forest": [_figure(forest(data, group=group.group), _FOREST, is_wide=True)] if n_groups <= _PAIRS else [],
        "pairs": _pair_figures(data, group, max(_PAIRS // n_groups, 1)),
        "sets": table(group.enrich.table.drop(columns="genes"), rows // 4) if group.enrich else None,
    }


def write_combined_page(data: Combined | Dataset, path: Path, group: str | None = None) -> None:
    combination = open_combination(data)
    groups = combination.chosen(group)
    sections = [_section(data, each, len(groups)) for each in groups]
    text = _templates().get_template("combined.html").render(sections=sections, version=combination.written_by)
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")
