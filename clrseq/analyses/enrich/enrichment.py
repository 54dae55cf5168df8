"""The gene sets that lead a ranking."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import ClrseqError, UnfittableError
from ...io.gene_names import GeneNames
from ...io.passes.runner import Runner
from ...linear_model.fdr import FDR, benjamini_hochberg
from ...results.enrichment import FIRST_SET_COLUMNS, LATER_SET_COLUMNS, Enrichment
from ...results.gene_sections import Evidence
from ...results.origins import origin_of
from ...results.rankings import genes_for, signed
from ...results.record import combined
from ...results.reopening import FittedData
from ...results.slots import ranks
from .fractions import fraction_columns, sums_of
from .methods import Contest, over_representation, preranked
from .older_fits import evidence_of
from .query import Query, members_of
from .rotation import Rotations, pooled_z, rotation_pval, z_of_correlation

# A set goes one way if this share of its leading genes do.
_MOSTLY = 0.8


@dataclass(frozen=True)
class Support:
    """One cohort behind a ranking."""

    evidence: Evidence
    columns: Array  # each ranked gene's place in it, or -1
    sharing_weight: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Ranking:
    names: Array
    values: Array  # positive for genes that rise with the response
    supports: list[Support]  # none, if how the genes move together is not known


def _contest(query: Query, ranking: Ranking, sets: Sequence[Array]) -> Contest:
    values = ranking.values
    if query.method == "gsea":
        return preranked(values, sets, query.direction, query.permutations, query.seed)
    strength = {"both": np.abs(values), "up": values, "down": -values}[query.direction]
    return over_representation(np.argsort(ranks(strength, ranking.names)), sets, query.top)


def _membership(sets: Sequence[Array], n_genes: int) -> sparse.csr_matrix:
    starts = np.cumsum([0, *map(len, sets)])
    return sparse.csr_matrix((np.ones(starts[-1]), np.concatenate(sets), starts), (len(sets), n_genes))


def _direction(values: Array) -> str:
    if not len(values):
        return ""
    return "up" if np.mean(values > 0) >= _MOSTLY else "down" if np.mean(values < 0) >= _MOSTLY else "mixed"


def _fractions(supports: Sequence[Support], sets: sparse.csr_matrix) -> dict[str, Array]:
    z, information = [], []
    for each in supports:
        df = each.evidence.df[each.columns]
        z.append(z_of_correlation(each.evidence.correlation[each.columns], df))
        information.append(np.where((each.columns >= 0) & np.isfinite(z[-1]), df, 0))
    # The cube leaves the say to the genes that track the response, as the signature's threshold does.
    weights = sets @ sparse.diags(pooled_z(z, information) ** 3) if supports else sets
    sums = [
        sums_of(each.evidence.sharing, each.columns, weights * each.sharing_weight)
        for each in supports
        if each.evidence.sharing is not None
    ]
    return fraction_columns(sums, sets.shape[0])


def set_table(query: Query, ranking: Ranking, members: dict[str, Array]) -> pd.DataFrame:
    """A set has to pass two tests, so its p-value is the larger of theirs."""
    names, sets = ranking.names, list(members.values())
    if query.method == "ora" and query.top >= len(names):
        raise UnfittableError(
            f"--top {query.top} takes all {len(names)} ranked genes, leaving none to compare. Lower it."
        )
    if not sets:
        texts = dict.fromkeys(("term", "genes", "direction", "origin"), object)
        return pd.DataFrame(columns=[*FIRST_SET_COLUMNS, *LATER_SET_COLUMNS], dtype=float).astype(texts)
    contest, membership = _contest(query, ranking, sets), _membership(sets, len(names))
    pval = contest.pval
    if ranking.supports:
        # A gene that peaks has no correlation with the response, so curves are judged by their own test.
        z = ranking.values if query.by == "curve" else None
        cohorts = [Rotations.of(each.evidence, each.columns, z) for each in ranking.supports]
        pval = np.maximum(pval, rotation_pval(cohorts, membership))
    padj = benjamini_hochberg(pval)
    fractions = _fractions(ranking.supports, membership)
    table = pd.DataFrame(
        {
            "term": np.array(list(members), object),
            "score": contest.score,
            "pval": pval,
            "padj": padj,
            "overlap": [len(rows) for rows in contest.leading],
            "size": [len(rows) for rows in sets],
            "genes": [";".join(names[rows]) for rows in contest.leading],
            "direction": [_direction(ranking.values[rows]) for rows in contest.leading],
            **fractions,
            "origin": np.where(padj < FDR, origin_of(fractions["shared_lower"], fractions["shared_upper"]), ""),
        }
    )
    table["strength"] = -table["score"].abs()
    return table.sort_values(["padj", "pval", "strength", "term"], ignore_index=True).drop(columns="strength")


def as_enrichment(query: Query, table: pd.DataFrame, rotated: bool) -> Enrichment:
    settings = {name: getattr(query, name) for name in ("files", "method", "by", "top", "direction", "seed")}
    return Enrichment(table=table, rotated=rotated, **settings)


def enriched_sets(query: Query, runner: Runner, fitted: FittedData) -> Enrichment:
    fit, by = fitted.fit, query.by
    genes = GeneNames.from_table(genes_for(fit, 0, by) if fit.has("gene_id") else fit.genes)
    members = members_of(query, genes, fit.prefix)
    try:
        evidence = evidence_of(runner, fitted)
    except ClrseqError:  # the matrix is gone or has changed, and the announcement says what that means
        evidence = []
    columns = pd.Index(fit.gene_table(0)["gene"]).get_indexer(genes.names)
    tables = []
    for index, name in enumerate(fit.responses):
        values = signed(genes_for(fit, index, by), by).to_numpy(float)
        if np.isnan(values).all():
            raise UnfittableError(
                f"There were too few samples to test genes, so they have no {by}. Choose another --by."
            )
        supports = [Support(evidence[index], columns)] if evidence else []
        ranking = Ranking(names=genes.names, values=values, supports=supports)
        tables.append(set_table(query, ranking, members).assign(response=name))
    return as_enrichment(query, combined(tables), rotated=bool(evidence))
