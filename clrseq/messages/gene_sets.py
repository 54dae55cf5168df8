"""What `enrich` says when its work is done."""

from ..core.notices import counted, log
from ..linear_model.fdr import FDR
from ..results.record import Record
from .announcements import warn_of_gene_list


def announce_enrich(fit: Record) -> None:
    assert fit.enrich is not None
    for name, table in fit.enrich.table.groupby("response", sort=False):
        found = counted((table["padj"] < FDR).sum(), "gene set")
        among = f"the top {fit.enrich.top} genes" if fit.enrich.method == "ora" else "the ranking"
        log.info(
            "%s%s of %d at padj < 0.05 for %s, in %s by %s.", fit.prefix, found, len(table), name, among, fit.enrich.by
        )
        warn_of_gene_list(fit, fit.response_index(name))
