"""Tests of gene sets in a ranking, through gseapy. Genes go by their rows in the gene table."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...linear_model.fdr import benjamini_hochberg


def over_representation(order: list[int], sets: dict[str, list[int]], top: int) -> pd.DataFrame:
    import gseapy

    chosen = {row: place for place, row in enumerate(order[:top])}
    hits = {term: sorted(chosen.keys() & members, key=chosen.__getitem__) for term, members in sets.items()}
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


def preranked(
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
