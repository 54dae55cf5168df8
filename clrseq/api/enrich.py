from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import ClrseqError, UnfittableError, listing
from ..feedback import counted, log
from ..genetests.fdr import benjamini_hochberg
from ..io.dataset import Data, PathLike
from ..io.gene_sets import read_gene_sets
from ..io.store import quiet_anndata
from ..options import Direction, Method, Score, require_choice, require_range
from ..passes.runner import Runner
from ..pipeline.analyses import analyse
from ..pipeline.fitted_data import FittedData
from ..present.verdict import grade, verdict
from ..record.record import Fit, combined
from .rank_genes import ranked

_COLUMNS = ["term", "score", "pval", "padj", "overlap", "size", "genes"]
_POOR_MATCH = 0.1


def _sets_of_fitted(fit: Fit, sets: Mapping[str, Sequence[str]], min_size: int, max_size: int) -> dict[str, list[int]]:
    """Each set as rows of the fit's gene table, matched on names or ids, in any letter case."""
    rows: dict[str, list[int]] = {}
    for row, spellings in enumerate(zip(fit.genes["gene"], fit.genes["gene_id"], strict=True)):
        for spelling in {name.casefold() for name in spellings}:
            rows.setdefault(spelling, []).append(row)
    found = {term: sorted({r for gene in genes for r in rows.get(gene.casefold(), ())}) for term, genes in sets.items()}
    matched, known = len(set().union(*found.values())), set().union(*sets.values())
    if matched < _POOR_MATCH * min(len(fit.genes), len(known)):
        message = (
            f"{fit.prefix}Only {matched} of the {len(fit.genes):,} fitted genes are in any gene set. The fit has "
            f"names like {listing(fit.genes['gene'][:3])}, and the sets {listing(sorted(known)[:3])}. If the ids "
            "do not match, refit with --gene-symbols COL, or use sets for this species and kind of id."
        )
        if not matched:
            raise ClrseqError(message)
        log.warning("%s", message)
    sized = {term: members for term, members in found.items() if min_size <= len(members) <= max_size}
    if not sized:
        remedy = "Change --min-size or --max-size"
        log.warning("%sNo gene set has %d to %d of the fitted genes. %s.", fit.prefix, min_size, max_size, remedy)
    return sized


def _over_representation(order: list[int], sets: dict[str, list[int]], top: int) -> pd.DataFrame:
    import gseapy

    chosen = set(order[:top])
    hits = {term: [row for row in order[:top] if row in members] for term, members in sets.items()}
    table = pd.DataFrame({"term": list(sets), "rows": list(hits.values())}, dtype=object).assign(pval=1.0)
    if any(hits.values()):
        result = gseapy.enrich(
            [f"G{row}" for row in chosen],
            _coded(sets),
            background=[f"G{row}" for row in order],
            outdir=None,
            no_plot=True,
            cutoff=1,
        ).results
        table.loc[result["Term"].astype(int), "pval"] = result["P-value"].to_numpy(float)
    expected = [len(members) * len(chosen) / len(order) for members in sets.values()]
    # gseapy corrects only among the sets that have a hit, but every set was tested.
    return table.assign(
        score=np.divide([len(rows) for rows in hits.values()], expected),
        padj=benjamini_hochberg(table["pval"].to_numpy()),
    )


def _preranked(
    scores: np.ndarray, sets: dict[str, list[int]], permutations: int, seed: int, threads: int
) -> pd.DataFrame:
    import gseapy

    ranking = pd.Series(scores, index=[f"G{row}" for row in range(len(scores))]).sort_values(ascending=False)
    result = gseapy.prerank(
        ranking,
        _coded(sets),
        min_size=1,
        max_size=len(scores),
        permutation_num=permutations,
        seed=seed,
        threads=threads,
        outdir=None,
        no_plot=True,
    ).res2d
    terms = list(sets)
    return pd.DataFrame(
        {
            "term": [terms[int(code)] for code in result["Term"]],
            "score": result["NES"].to_numpy(float),
            # A count of zero permutations means "fewer than one", not "impossible".
            "pval": np.maximum(result["NOM p-val"].to_numpy(float), 1 / (permutations + 1)),
            "padj": np.maximum(result["FDR q-val"].to_numpy(float), 1 / (permutations + 1)),
            "rows": [[int(code[1:]) for code in codes.split(";") if code] for codes in result["Lead_genes"]],
        }
    )


def _coded(sets: dict[str, list[int]]) -> dict[str, list[str]]:
    """gseapy changes the case of names and joins them with ';', so it gets codes in their place."""
    return {str(index): [f"G{row}" for row in members] for index, members in enumerate(sets.values())}


def _announce(fit: Fit) -> None:
    for name, table in fit.record["enrich"]["table"].groupby("response", sort=False):
        found = counted((table["padj"] < 0.05).sum(), "gene set")
        log.info("%s%s of %d at padj < 0.05 for %s.", fit.prefix, found, len(table), name)
        if grade(fit, index := fit.response_index(name)) == "none":
            log.warning("%s%s", fit.prefix, verdict(fit, index))


def enrich(
    data: Data,
    *,
    gene_sets: PathLike | Sequence[PathLike] | Mapping[str, Sequence[str]],
    method: Method = "ora",
    by: Score = "loading",
    top: int = 100,
    direction: Direction = "both",
    min_size: int = 5,
    max_size: int = 500,
    permutations: int = 1000,
    group: str | None = None,
    key: str = "clr",
    seed: int = 0,
    threads: int | None = None,
    output: PathLike | None = None,
    inplace: bool = False,
) -> pd.DataFrame:
    """Find gene sets that are enriched in a fit's ranking, through gseapy and with no network.

    Parameters
    ----------
    data
        A fitted AnnData, which gains `uns[key]["enrich"]`; or its path, where `output` or `inplace` stores it.
    gene_sets
        One GMT file or several, or a mapping from terms to genes.
    method
        `ora` tests the `top` genes for over-representation, with the fitted genes as the universe.
        `gsea` runs preranked GSEA on the signed scores.
    min_size, max_size
        Test the sets that have this many of the fitted genes.

    Returns
    -------
    `term`, `score` (fold enrichment, or the normalised enrichment score), `pval`, `padj`, `overlap`, `size`
    and `genes` (the hits, or the leading edge, joined by `;`).
    """
    require_choice("method", method, Method)
    require_choice("score", by, Score)
    require_choice("direction", direction, Direction)
    for flag, value in {"--top": top, "--min-size": min_size, "--permutations": permutations}.items():
        require_range(flag, value, 1)
    paths = [gene_sets] if isinstance(gene_sets, str | os.PathLike) else gene_sets
    files = [] if isinstance(paths, Mapping) else [Path(path) for path in paths]
    sets = paths if isinstance(paths, Mapping) else read_gene_sets(files)

    def run(runner: Runner, fitted: FittedData) -> dict:
        fit, names = fitted.fit, fitted.fit.genes["gene"].to_numpy()
        members, tables = _sets_of_fitted(fit, sets, min_size, min(max_size, len(names) - 1)), []
        if method == "ora" and top >= len(names):
            raise UnfittableError(
                f"--top {top} takes all {len(names)} fitted genes, leaving none to compare. Lower it."
            )
        for index, name in enumerate(fit.responses):
            with quiet_anndata():
                if method == "ora" or not members:
                    order = pd.Index(names).get_indexer(ranked(fit, index, by, direction)["gene"])
                    table = _over_representation(order.tolist(), members, top)
                else:
                    table = _preranked(fit.scores(index)[by].to_numpy(), members, permutations, seed, runner.threads)
            table["overlap"] = np.array([len(rows) for rows in table["rows"]], int)
            table["size"] = np.array([len(members[term]) for term in table["term"]], int)
            table["genes"] = np.array([";".join(names[rows]) for rows in table["rows"]], object)
            table = table.assign(strength=-table["score"].abs()).sort_values(["padj", "pval", "strength", "term"])
            tables.append(table[_COLUMNS].assign(response=name))
        settings = {"method": method, "by": by, "top": top, "direction": direction}
        return {"table": combined(tables), "files": [path.name for path in files], **settings}

    fits = analyse("enrich", run, _announce, data, key, group, seed, threads, output, inplace)
    return combined([fit.labelled(fit.record["enrich"]["table"]) for fit in fits])
