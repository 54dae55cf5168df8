from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..analyses.combine.choosing import Request
from ..analyses.combine.combining import combine_fits
from ..core.errors import ClrseqError
from ..core.options.checks import require_range
from ..core.options.docstrings import documented
from ..core.resources import at_most_threads
from ..io.atomic import check_writable
from ..io.dataset import Data, Dataset, PathLike, open_dataset
from ..io.output import check_new_anndata
from ..messages.combination import announce_combination
from ..results.combination_storage import as_table, save_combination


def _texts(value: Any) -> list[str]:
    """One value or several, which may repeat."""
    if value is None:
        return []
    return [str(each) for each in value] if isinstance(value, Iterable) and not isinstance(value, str) else [str(value)]


def _check_output(path: Path, datasets: Sequence[Dataset]) -> None:
    if path.suffix.lower() in (".html", ".htm"):
        check_writable(path)
    elif path.suffix.lower() == ".h5ad":
        for dataset in datasets:
            check_new_anndata(path, dataset.path)
    else:
        raise ClrseqError(f"An output is an .h5ad file or an .html page, not {path.name!r}. The table is returned.")


@documented
def combine(
    fits: Sequence[Data] | Mapping[str, Data],
    *,
    names: Sequence[str] | None = None,
    response: str | Sequence[str] | None = None,
    reverse: str | Sequence[str] | None = None,
    top: int | None = None,
    group: str | None = None,
    key: str | Sequence[str] = "clr",
    output: PathLike | Sequence[PathLike] | None = None,
) -> pd.DataFrame:
    """Pool the genes of independent cohorts, and test whether each bears out the others. It needs no matrix.

    Parameters
    ----------
    fits
        Two or more fitted AnnData or paths, or a mapping from names to those.
    names
        A name for each cohort. By default, those of the files.
    response
        The response to use from fits with several; or one for each fit.
    reverse
        The names of cohorts whose response runs the other way.
    top
        How many of the others' top genes to check in each cohort. By default 100, or a tenth of a small panel.
    group
        Only this group of `split_by` fits. Fits that were not split are combined with it.
    key
        The `key_added` of the fits, or one for each.
    output
        An .h5ad file to keep the result in, an .html page about it, or both.

    Returns
    -------
    `rank`, `gene`, `score`, `correlation`, `correlation_se`, `pval`, `padj`, `cohorts`, `agreeing`,
    `heterogeneity_pval`, `shared_fraction`, `origin` and the other columns that the manual lists. `enrich`, `report`
    and the plots of cohorts take this table. `pandas.DataFrame(table.attrs["replication"])` has each cohort's verdict.
    """
    require_range("--top", top, 1)
    if isinstance(fits, Mapping):
        names = list(fits) if names is None else names
        fits = list(fits.values())
    is_one = isinstance(fits, str | os.PathLike) or hasattr(fits, "shape")
    datasets = [] if is_one else [open_dataset(data) for data in fits]
    if len(datasets) < 2:
        raise ClrseqError("Give two or more fits to combine, each from a cohort of its own.")
    outputs = [Path(path) for path in _texts(output)]
    for path in outputs:
        _check_output(path, datasets)
    request = Request(
        datasets=datasets,
        names=_texts(names),
        keys=_texts(key),
        responses=_texts(response),
        reverse=_texts(reverse),
        group=group,
    )
    with at_most_threads(1):
        combination = combine_fits(request, top)
    announce_combination(combination)
    table = as_table(combination)
    for path in outputs:
        if path.suffix.lower() == ".h5ad":
            save_combination(combination, path)
        else:
            from ..reporting.combined_page import write_combined_page

            write_combined_page(table, path)
    return table
