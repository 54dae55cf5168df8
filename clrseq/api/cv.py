from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..feedback import log
from ..io.dataset import Data, PathLike
from ..model.problem import pose
from ..options import require_range
from ..passes.runner import Runner
from ..pipeline.analyses import analyse
from ..pipeline.cross_validation import SELECTION_FOLDS, cross_validate, folds_of
from ..pipeline.fitted_data import FittedData
from ..record.record import Fit, combined
from ..resampling.selection import GRID


def _announce(fit: Fit) -> None:
    stored = fit.record["cv"]
    flags = f"--dims {stored['dims']} --shared-dims {stored['shared_dims']} --alpha {stored['alpha']:g}"
    log.info("%sOn %d folds, the choice is %s.", fit.prefix, stored["folds"], flags)
    for name, r2 in zip(fit.responses, np.atleast_1d(stored["nested_r2"]), strict=True):
        if r2 > 0:
            log.info(
                "%sHeld-out R² for %s, with the choice made anew inside each fold: %.2f.",
                fit.prefix,
                name,
                r2,
            )
        else:
            log.warning(
                "%sEven with this choice, the model does not predict %s (nested R² = %.2f).",
                fit.prefix,
                name,
                r2,
            )


def cv(
    data: Data,
    *,
    dims: Sequence[int] = GRID,
    shared_dims: int | None = None,
    alpha: Sequence[float] = (),
    folds: int = SELECTION_FOLDS,
    group: str | None = None,
    key: str = "clr",
    seed: int = 0,
    threads: int | None = None,
    output: PathLike | None = None,
    inplace: bool = False,
) -> pd.DataFrame:
    """Cross-validate dimensions on a fit's cells and genes, beside PCA + regression and ridge.

    Parameters
    ----------
    data
        A fitted AnnData, which gains `uns[key]["cv"]`; or its path, where `output` or `inplace` stores it.
    dims
        Case-specific dimensions to try. Each is cut down to about a third of the cases.
    shared_dims
        Fix the shared dimensions. By default the likelihood of held-out controls chooses them.
    alpha
        Background weights to try. By default, the fit's own.

    Returns
    -------
    `method` (`clr`, `pca` or `ridge`), `dims`, `shared_dims`, `alpha`, `train_r2`, `heldout_r2` and `chosen`.
    The chosen row's R² is a little flattered by the choice; `uns[key]["cv"]["nested_r2"]` is not.
    """
    grid, alphas = np.atleast_1d(dims).tolist() or list(GRID), np.atleast_1d(alpha).astype(float).tolist()
    require_range("--dims", min(grid), 1)
    require_range("--shared-dims", shared_dims, 0)
    require_range("--folds", folds, 3)
    for weight in alphas:
        require_range("--alpha", weight, 0)

    def run(runner: Runner, fitted: FittedData) -> dict:
        fit, fold = fitted.fit, fitted.cohort.folds(folds, seed)
        weights, center = list(dict.fromkeys(alphas)) or [fit.setting.alpha], bool(fit.params["center"])
        parts = folds_of(fitted.cohort, fitted.gather(runner, fold), fold, center, seed)
        problem = pose(parts.study.moments(), alpha=max(weights), center=center)[0]
        return cross_validate(parts, problem, grid, shared_dims, weights, fit.responses)[1]

    fits = analyse("cv", run, _announce, data, key, group, seed, threads, output, inplace)
    return combined([fit.labelled(fit.record["cv"]["table"]) for fit in fits])
