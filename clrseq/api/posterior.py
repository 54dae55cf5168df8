from __future__ import annotations

from functools import partial

import pandas as pd

from ..analyses.model.sampling import sample_posterior
from ..core.options.checks import require_range
from ..core.options.docstrings import documented
from ..io.dataset import Data, PathLike
from ..messages.announcements import announce_posterior
from ..pipeline.stored_fits import Target, analyse
from ..results.record import combined


@documented
def posterior(
    data: Data,
    *,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    level: float = 0.95,
    group: str | None = None,
    key: str = "clr",
    seed: int = 0,
    threads: int | None = None,
    output: PathLike | None = None,
    inplace: bool = False,
    results_only: bool = False,
    source: PathLike | None = None,
) -> pd.DataFrame:
    """Sample the Bayesian variant of a fit, for credible intervals and the posterior predictive.

    Parameters
    ----------
    data
        A fitted AnnData, which gains `uns[key]["posterior"]`; or its path, where `output` or `inplace`
        stores it. The entry holds R-hat and effective sample sizes, and the draws that `predict` uses.
    draws, warmup
        Sweeps to keep and to discard, in each chain.
    chains
        How many chains, each from its own start.
    output
        Write a copy of the file, with the result stored in it.

    Returns
    -------
    `gene`, `loading` (by maximum likelihood), `posterior_mean`, `lower`, `upper` and `prob_positive`.
    """
    require_range("--chains", chains, 2)
    require_range("--draws", draws, 10)
    require_range("--warmup", warmup, 0)
    require_range("--level", level, 0.5, 0.999)

    run = partial(sample_posterior, chains=chains, draws=draws, warmup=warmup, level=level, seed=seed)
    fits = analyse(
        "posterior",
        run,
        announce_posterior,
        Target(data, key, group, output, inplace, results_only, threads, source),
        seed,
    )
    return combined([fit.labelled(fit.posterior.genes) for fit in fits if fit.posterior])
