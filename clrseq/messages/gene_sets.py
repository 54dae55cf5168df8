"""What `enrich` says when its work is done."""

import pandas as pd

from ..core.notices import counted, log
from ..linear_model.fdr import FDR
from ..results.enrichment import Enrichment
from ..results.record import Record
from .announcements import warn_of_gene_list

_UNROTATED = "so these p-values take the genes to be independent, and can be far too small."


def _count_of_sets(result: Enrichment, table: pd.DataFrame, subject: str) -> str:
    found = counted((table["padj"] < FDR).sum(), "gene set")
    among = f"the top {result.top} genes" if result.method == "ora" else "the ranking"
    return f"{found} of {len(table):,} at padj < 0.05 for {subject}, in {among} by {result.by}."


def announce_enrich(fit: Record) -> None:
    assert fit.enrich is not None
    for name, table in fit.enrich.table.groupby("response", sort=False):
        log.info("%s%s", fit.prefix, _count_of_sets(fit.enrich, table, name))
        warn_of_gene_list(fit, fit.response_index(name))
    if not fit.enrich.rotated:
        log.warning(
            "%sThis fit did not store how its genes move together, and the values that it tested are out of reach, %s "
            "Refit it with `clrseq fit`.",
            fit.prefix,
            _UNROTATED,
        )


def announce_combined_sets(group: str | None, result: Enrichment) -> None:
    prefix = "" if group is None else f"{group}: "
    log.info("%s%s", prefix, _count_of_sets(result, result.table, "the cohorts together"))
    if not result.rotated:
        log.warning(
            "%sA table alone does not show how its genes move together, %s Give the file that `clrseq combine` writes "
            "with -o OUT.h5ad.",
            prefix,
            _UNROTATED,
        )
