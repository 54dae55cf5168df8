from __future__ import annotations

import inspect
from dataclasses import MISSING, fields
from typing import TYPE_CHECKING, Any

from ..core.errors import ClrseqError
from ..core.options.described import description_of
from ..core.options.docstrings import F, documented
from ..core.options.fitting import FIT_OPTIONS, FitOptions, RunOptions
from ..io.dataset import Data, MemoryDataset
from ..io.sources import open_study
from ..messages.announcements import announce_fit
from ..pipeline.fitting import run_fit

if TYPE_CHECKING:
    from anndata import AnnData


def _with_options(function: F) -> F:
    """Show each option in the signature, where `help` and editors look for it."""
    data, copy, _ = (signature := inspect.signature(function)).parameters.values()
    options = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=inspect.Parameter.empty if option.default is MISSING else option.default,
            annotation=description_of(option).given_as or option.type,
        )
        for name, option in FIT_OPTIONS.items()
    ]
    function.__signature__ = signature.replace(parameters=[data, *options, copy])  # type: ignore[attr-defined]
    return function


@documented
@_with_options
def fit(data: Data, *, copy: bool = False, **options: Any) -> AnnData | None:
    """Test every gene against the response and fit the models. The results are added to the AnnData or its file.

    Parameters
    ----------
    data
        An AnnData, which gains the results; or the path of one or of a count table, with `output` or `inplace`.
    copy
        Return a copy of the AnnData with the results, and leave `data` as it is.

    Returns
    -------
    The copy if `copy`, and otherwise None. Under the default key, it sets:

    `varm["clr_W"]`, `varm["clr_S"]`
        Loadings, zero outside the fitted genes.
    `var["clr_score"]`, `var["clr_effect"]`, `var["clr_origin"]`, `var["clr_loading"]`, ...
        The gene table.
    `obsm["X_clr"]`, `obsm["X_clr_shared"]`, `obsm["clr_design"]`
        Case-specific and shared scores, and the design as fitted. NaN for cells that were left out.
    `obs["clr_predicted"]`
        The predicted response of each case.
    `layers["clr_contrastive"]`
        Contrastive expression.
    `uns["clr"]`
        The model, its held-out R², and all that `predict` needs. A pseudobulk fit keeps what it has
        for each sample here, and sets nothing in obs, obsm or layers.
    """
    inspect.signature(fit).bind(data, **options)
    run = RunOptions(**{each.name: options.pop(each.name) for each in fields(RunOptions) if each.name in options})
    chosen = FitOptions(**options)
    dataset = open_study(data, chosen.reading)
    if copy and (dataset.path is not None or getattr(data, "isbacked", False)):
        raise ClrseqError("copy=True needs an AnnData in memory. Read the file first, or give its path and output=.")
    if dataset.path is not None and run.output is None and not run.inplace:
        in_place = "" if dataset.is_table or run.results_only else ", or --inplace to add them to the input"
        raise ClrseqError(f"Say where the results go: -o OUT.h5ad{in_place}.")
    copied = dataset.adata.copy() if copy and isinstance(dataset, MemoryDataset) else None
    announce_fit(run_fit(dataset if copied is None else MemoryDataset(copied), chosen, run))
    return copied
