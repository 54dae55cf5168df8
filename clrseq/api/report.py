from __future__ import annotations

from pathlib import Path

from ..core.errors import ClrseqError
from ..core.options.checks import require_choice
from ..core.options.choices import Score
from ..core.options.docstrings import documented
from ..io.atomic import check_writable, replacing
from ..io.dataset import Data, PathLike, open_dataset
from ..reporting.page import page
from ..results.changes import open_fits
from ..results.rankings import best_order, genes_for


@documented
def report(
    data: Data,
    output: PathLike,
    *,
    by: Score | None = None,
    group: str | None = None,
    key: str = "clr",
    source: PathLike | None = None,
    threads: int | None = None,
) -> None:
    """Write one self-contained HTML page about a fit, with whatever later commands stored in it.

    Parameters
    ----------
    output
        The page to write. Its name must end in .html.
    by
        The order of the gene table and of the plotted genes: score, effect, pval, loading, association or weight.
        By default, score; or loading for a fit that has no scores.
    group
        Report on one `split_by` group. By default, all of them, with a comparison.
    """
    if by is not None:
        require_choice("order", by, Score)
    if (path := Path(output)).suffix.lower() not in (".html", ".htm"):
        raise ClrseqError(f"The report is a web page, so its name must end in .html, not {path.name!r}.")
    check_writable(path)
    dataset = open_dataset(data)
    fits = open_fits(dataset, key, group)
    by = by or best_order(fits[0])
    genes_for(fits[0], 0, by)  # refuses an order that the fit lacks, before anything is drawn
    text = page(dataset, fits.fits, fits.skipped, key, by, source, threads)
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")
