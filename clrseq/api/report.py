from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..analyses.views.curves import curves_of
from ..analyses.views.gene_values import named_genes
from ..core.errors import ClrseqError
from ..core.options.checks import as_tuple, require_choice
from ..core.options.choices import Score
from ..core.options.docstrings import documented
from ..io.atomic import check_writable, replacing
from ..io.dataset import PathLike, open_dataset
from ..reporting.combined_page import write_combined_page
from ..reporting.page import page
from ..results.changes import notice_changes
from ..results.combination_storage import Combined, holds_combination
from ..results.rankings import best_order, genes_for
from ..results.storage import load_fits


@documented
def report(
    data: Combined,
    output: PathLike,
    *,
    by: Score | None = None,
    group: str | None = None,
    key: str = "clr",
    source: PathLike | None = None,
    threads: int | None = None,
    gene: str | Sequence[str] = (),
) -> None:
    """Write one self-contained HTML page about a fit, with whatever later commands stored in it.

    Parameters
    ----------
    output
        The page to write. Its name must end in .html.
    by
        The order of the gene table and of the plotted genes: score, effect, pval, curve, loading, association or
        weight. By default, score; but curve for a fit with curves, and loading for one that has no scores.
    group
        Report on one `split_by` group. By default, all of them, with a comparison.
    gene
        The names or ids of genes to label, and to keep in the page when not all genes fit.
    """
    if by is not None:
        require_choice("order", by, Score)
    path = Path(output)
    if path.suffix.lower() not in (".html", ".htm"):
        raise ClrseqError(f"The report is a web page, so its name must end in .html, not {path.name!r}.")
    check_writable(path)
    if holds_combination(data):
        if by not in (None, "score"):
            raise ClrseqError("The report on a combination is ordered by score. Leave out --by.")
        return write_combined_page(data, path, group)
    dataset = open_dataset(data)
    fits = load_fits(dataset, key, group)
    # The page reads the matrix once for all groups, and notices there if the expression has changed.
    notice_changes(dataset, fits, expression=False)
    by = by or ("curve" if curves_of(fits[0], 0) else best_order(fits[0]))
    genes_for(fits[0], 0, by)  # refuses an order that the fit lacks, before anything is drawn
    text = page(dataset, fits, by, named_genes(fits, as_tuple(gene)), source, threads)
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")
