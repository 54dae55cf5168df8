from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from ..analyses.model.cross_validation import SELECTION_FOLDS, compare_dimensions
from ..contrastive.resampling.selection import GRID
from ..core.options.checks import require_range
from ..core.options.docstrings import documented
from ..io.dataset import Data, PathLike
from ..messages.announcements import announce_cv
from ..pipeline.stored_fits import Target, analyse
from ..results.record import combined


@documented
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
    results_only: bool = False,
    source: PathLike | None = None,
) -> pd.DataFrame:
    """Cross-validate dimensions on a fit's rows and genes, beside PCA + regression and ridge.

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
    folds
        How many folds; fewer if there are fewer case samples.
    output
        Write a copy of the file, with the result stored in it.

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
    run = partial(compare_dimensions, grid=grid, shared=shared_dims, alphas=alphas, count=folds, seed=seed)
    fits = analyse(
        "cv", run, announce_cv, Target(data, key, group, output, inplace, results_only, threads, source), seed
    )
    return combined([fit.labelled(fit.cv.table) for fit in fits if fit.cv])
