from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from ..analyses.enrich.combined_sets import TABLE_SUFFIXES, read_combined_table, sets_of_table
from ..analyses.enrich.enrichment import enriched_sets
from ..analyses.enrich.query import GeneSets, Query
from ..core.errors import ClrseqError
from ..core.options.checks import require_choice, require_range
from ..core.options.choices import Direction, Method, Score
from ..core.options.docstrings import documented
from ..io.dataset import Data, PathLike, open_dataset
from ..io.passes.runner import running
from ..messages.gene_sets import announce_combined_sets, announce_enrich
from ..pipeline.stored_fits import Target, analyse, enrich_combination
from ..results.combination_storage import holds_combination
from ..results.enrichment import FIRST_SET_COLUMNS, LATER_SET_COLUMNS, Enrichment
from ..results.record import combined


def _of_combination(results: dict[str | None, Enrichment]) -> pd.DataFrame:
    for group, result in results.items():
        announce_combined_sets(group, result)
    table = combined([result.table.assign(group=group) for group, result in results.items()])
    return table[[*FIRST_SET_COLUMNS, *([] if None in results else ["group"]), *LATER_SET_COLUMNS]]


@documented
def enrich(
    data: Data | pd.DataFrame,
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
    results_only: bool = False,
) -> pd.DataFrame:
    """Find gene sets that are enriched in a fit's ranking, with no network.

    A set must stand out among the genes, and must track the response by a test that allows for its genes moving
    together. Its p-value is the larger of those two tests'.

    Parameters
    ----------
    data
        A fitted AnnData, which gains `uns[key]["enrich"]`; or its path, where `output` or `inplace` stores it.
        Or a result of `combine`, which is ordered by score unless `by` is effect or pval.
    gene_sets
        One GMT or GMX file or several, or a mapping from terms to genes.
    method
        `ora` tests the `top` genes for over-representation, among all that the order covers.
        `gsea` runs preranked GSEA on the signed scores.
    min_size, max_size
        Test the sets that have this many of those genes.
    top
        For `ora`: how many top genes to test.
    direction
        Look for sets that rise with the response (up), that fall (down), or both.
    permutations
        For `gsea`: how many permutations of the genes.
    output
        Write a copy of the file, with the result stored in it.

    Returns
    -------
    `term`, `score` (fold enrichment, or the normalised enrichment score), `pval`, `padj`, `overlap`, `size`
    and `genes` (the hits, or the leading edge, joined by `;`); `response` and `group` where they apply; then the
    `direction` of those genes, and the set's `shared_fraction`, `shared_lower`, `shared_upper` and `origin`.
    """
    require_choice("method", method, Method)
    require_choice("order", by, Score)
    require_choice("direction", direction, Direction)
    for flag, value in {"--top": top, "--min-size": min_size, "--permutations": permutations}.items():
        require_range(flag, value, 1)
    require_range("--seed", seed, 0, 2**32 - 1)
    paths = [gene_sets] if isinstance(gene_sets, str | os.PathLike) else gene_sets
    files = [] if isinstance(paths, Mapping) else [Path(path) for path in paths]

    query = Query(
        sets=GeneSets(files, paths if isinstance(paths, Mapping) else None),
        method=method,
        by=by,
        top=top,
        direction=direction,
        min_size=min_size,
        max_size=max_size,
        permutations=permutations,
        seed=seed,
    )
    if isinstance(data, str | os.PathLike) and Path(data).suffix.lower() in TABLE_SUFFIXES:
        data = read_combined_table(Path(data))
    if isinstance(data, pd.DataFrame):
        if output is not None or inplace or results_only:
            raise ClrseqError("A table cannot store gene sets. Give the .h5ad file that `clrseq combine` writes.")
        with running(threads):
            return _of_combination(sets_of_table(query, data, group))
    target = Target(
        data=open_dataset(data),
        key=key,
        group=group,
        output=output,
        inplace=inplace,
        results_only=results_only,
        threads=threads,
    )
    if holds_combination(target.data):
        return _of_combination(enrich_combination(query, target))
    fits = analyse("enrich", partial(enriched_sets, query), announce_enrich, target, seed)
    return combined([fit.labelled(fit.enrich.table, LATER_SET_COLUMNS) for fit in fits if fit.enrich])
