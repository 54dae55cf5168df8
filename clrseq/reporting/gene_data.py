"""The gene table and the leading genes' values, packed for the page's scripts."""

from __future__ import annotations

import base64
import gzip
import json
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.options.choices import Score
from ..pl.canvas import BLUE, ORANGE, ORIGIN_COLOURS
from ..pl.gene_heatmap import REACH, heat
from ..pl.gene_tests import fdr_height
from ..pl.labels import effect_label, expression_label, response_ticks, tested_noun
from ..results.rankings import TESTED_ORDERS, genes_for, ranked
from ..results.record import Record
from .tables import is_numeric, of_response

_HEATMAP_GENES = 30
_FEWEST_GENES = 100
_FEWEST_ROWS = 60
_PROFILE_SHARE = 0.4  # of the room
_TRIAL_GENES = 2000
_FIRST_COLUMNS = ("rank", "gene", "origin", "score", "effect", "effect_padj", "specific_effect", "padj")


class GeneData(NamedTuple):
    packed: str = ""
    notes: tuple[str, ...] = ()  # on what was left out


def packed(content: bytes) -> str:
    """Base64 has no character that means anything in HTML, so users' text cannot end the tag that holds it."""
    return base64.b64encode(gzip.compress(content, 6, mtime=0)).decode()


def _packed_json(value: Any) -> str:
    return packed(json.dumps(value, separators=(",", ":"), allow_nan=False).encode())


def _numbers(values: Any, form: str = ".3g") -> list[float | None]:
    return [float(format(value, form)) if np.isfinite(value) else None for value in np.asarray(values, float)]


def _all_genes(fit: Record, response: int, by: Score) -> pd.DataFrame:
    """In order. The genes that the order does not cover follow, with no rank."""
    table, name = ranked(fit, response, by).drop(columns="response"), fit.responses[response]
    if fit.has("effect") and by not in TESTED_ORDERS:
        others = genes_for(fit, response, "score").sort_values("score", key=abs, ascending=False)
        table = pd.concat([table, others[~others["gene"].isin(table["gene"])]], ignore_index=True)
    if fit.test and len(fit.test.genes):
        columns = ["gene", "loading_lower", "loading_upper", "loading_top_frequency", "association_top_frequency"]
        table = table.merge(of_response(fit.test.genes, name)[columns], how="left")
    if fit.posterior:
        credible = of_response(fit.posterior.genes, name)[["gene", "lower", "upper"]]
        table = table.merge(credible.rename(columns={"lower": "credible_lower", "upper": "credible_upper"}), how="left")
    if not fit.has("effect"):
        return table
    if (table["gene_id"] == table["gene"]).all():
        table = table.drop(columns="gene_id")
    return table[[*_FIRST_COLUMNS, *table.columns.drop(list(_FIRST_COLUMNS))]]


def _main_columns(table: pd.DataFrame, by: Score) -> list[str]:
    """Those shown until the reader asks for all."""
    if "score" not in table:
        return list(table)
    wanted = {*_FIRST_COLUMNS, by, "case_control", "control_effect", "interaction_padj", "loading_top_frequency"}
    return [name for name in table if name in wanted]


def _columns(table: pd.DataFrame) -> dict[str, list]:
    return {
        name: _numbers(column, ".0f" if name == "rank" else ".3g") if is_numeric(column) else list(map(str, column))
        for name, column in table.items()
    }


def _evenly(rows: Array, is_case: Array, most: int) -> Array:
    """Even steps through the controls and the cases, in proportion, so that the response keeps its range."""
    sides = [rows[is_case[rows] == role] for role in (False, True)]
    counts = [min(len(side), max(10, most * len(side) // len(rows))) for side in sides]
    return np.concatenate([s[np.linspace(0, len(s) - 1, n).astype(int)] for s, n in zip(sides, counts, strict=True)])


def _profiles(fit: Record, response: int, by: Score, room: float) -> tuple[dict[str, Any], list[str]]:
    stored, (genes, everyone, _) = fit.gene_tests.profiles[response], heat(fit, response, by, _HEATMAP_GENES)
    is_case, observed = stored.rows["case"].to_numpy(bool), stored.rows["response"].to_numpy(float)
    # Two decimals, or more for values on a very small scale.
    decimals = max(2, 2 - int(np.log10(max(float(np.nanmedian(pd.DataFrame(stored.before).std())), 1e-12))))

    def values_in(rows: Array) -> dict[str, Any]:
        return {
            "names": list(map(str, stored.rows["name"].iloc[rows])),
            "isCase": is_case[rows].tolist(),
            "response": _numbers(observed[rows], ".6g"),
            "before": [_numbers(column, f".{decimals}f") for column in stored.before[rows].T],
            "after": [_numbers(column, f".{decimals}f") for column in stored.after[rows].T],
        }

    values, notes = values_in(rows := everyone), []
    if (size := len(_packed_json(values))) > room and len(rows) > _FEWEST_ROWS:
        values = values_in(rows := _evenly(rows, is_case, max(_FEWEST_ROWS, int(len(rows) * room / size))))
    noun = tested_noun(fit)
    whole = fit.design.cases + fit.design.controls if noun == "cell" else len(everyone)
    if len(rows) < whole:
        notes.append(f"The plots of single genes and the heatmap show {len(rows):,} of {whole:,} {noun}s.")
    ticks = response_ticks(fit, response, observed)
    return values | {"genes": stored.genes, "heatmap": genes, "reach": REACH, "ticks": ticks, "noun": noun}, notes


def _by_priority(table: pd.DataFrame, profiled: list[str]) -> Array:
    """Leading genes come first, then findings, and then the rest, each in the table's order."""
    leads = table["gene"].isin(profiled) | (table.index < _FEWEST_GENES)
    is_finding = table["origin"] != "" if "origin" in table else leads
    return np.lexsort((~is_finding, ~leads))


def gene_data(fit: Record, response: int, by: Score, room: float) -> GeneData:
    """As much as fits in `room` bytes."""
    table = _all_genes(fit, response, by)
    notes: list[str] = []
    content: dict[str, Any] = {"main": _main_columns(table, by), "response": fit.responses[response], "profiles": None}
    if fit.has("effect") and table["effect_pval"].notna().any():
        content["profiles"], notes = _profiles(fit, response, by, _PROFILE_SHARE * room)
        content["labels"] = {"effect": effect_label(fit, response), "expression": expression_label(fit)}
        content["colours"] = {"origins": ORIGIN_COLOURS, "case": BLUE, "control": ORANGE}
        content["fdrHeight"] = fdr_height(table)
    priority = _by_priority(table, content["profiles"]["genes"] if content["profiles"] else [])

    def with_genes(count: int) -> str:
        return _packed_json(content | {"columns": _columns(table.iloc[np.sort(priority[:count])])})

    # A trial gives the bytes for each gene. It overstates them, since leading genes have the most columns filled.
    fixed, count = len(with_genes(0)), min(len(table), _TRIAL_GENES)
    each = (len(with_genes(count)) - fixed) / count
    count = min(len(table), max(2 * _FEWEST_GENES, int(1.2 * (room - fixed) / each)))
    while len(text := with_genes(count)) > room and count > 2 * _FEWEST_GENES:
        count = max(2 * _FEWEST_GENES, int(0.97 * count * (room - fixed) / (len(text) - fixed)))
    if count < len(table):
        notes.append(
            f"To keep this page small, the volcano plot, the table and its download hold the leading {count:,} of "
            f"{len(table):,} genes, with findings first. `clrseq rank-genes` lists them all."
        )
    return GeneData(text, tuple(notes))
