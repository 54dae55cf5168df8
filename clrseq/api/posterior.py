from __future__ import annotations

import numpy as np
import pandas as pd

from ..errors import ClrseqError
from ..feedback import log, track
from ..io.dataset import Data, PathLike
from ..model.problem import pose
from ..options import require_range
from ..passes.runner import Runner
from ..pipeline.analyses import analyse
from ..pipeline.fitted_data import FittedData
from ..present.verdict import mixing_caveat
from ..record.record import Fit, combined
from ..resources import require_memory
from ..sampler.chains import LOADING_DRAWS, Draws, sample

_LARGEST_R_HAT = 1.05
_SMALLEST_ESS = 100


def _diagnostics(fit: Fit, drawn: Draws) -> pd.DataFrame:
    from arviz_stats.base import array_stats

    names = ["sigma2", "norm of S", "norm of W"]
    for response, genes in zip(fit.responses, drawn.watched_genes.T, strict=True):
        quantities = [
            "tau2",
            "norm of beta",
            *(f"loading of {gene}" for gene in fit.genes["gene"].iloc[genes]),
        ]
        names += [f"{quantity} ({response})" for quantity in quantities]
    moving = drawn.traces.std(axis=(0, 1)) > 0  # S is empty with no shared dimensions
    traces = drawn.traces[:, :, moving]
    return pd.DataFrame(
        {
            "quantity": np.array(names)[moving],
            "mean": traces.mean(axis=(0, 1)),
            "r_hat": array_stats.rhat(traces, chain_axis=0, draw_axis=1),
            "ess": array_stats.ess(traces, chain_axis=0, draw_axis=1),
        }
    )


def _intervals(fit: Fit, loadings: np.ndarray, response: int, level: float) -> pd.DataFrame:
    lower, upper = np.quantile(loadings, [(1 - level) / 2, (1 + level) / 2], axis=0)
    columns = {"posterior_mean": loadings.mean(axis=0), "lower": lower, "upper": upper}
    table = fit.scores(response)[["gene", "loading"]].assign(**columns, prob_positive=(loadings > 0).mean(axis=0))
    return table.sort_values("posterior_mean", key=abs, ascending=False).assign(response=fit.responses[response])


def _announce(fit: Fit) -> None:
    stored = fit.record["posterior"]
    table, genes = stored["diagnostics"], stored["genes"]
    if caveat := mixing_caveat(fit):
        log.warning("%s%s", fit.prefix, caveat)
    else:
        figures = f"largest R-hat {table['r_hat'].max():.3f}, smallest effective sample size {table['ess'].min():.0f}"
        log.info("%sThe %d chains have mixed (%s).", fit.prefix, stored["chains"], figures)
    sure = int((genes["lower"] * genes["upper"] > 0).sum())
    log.info("%s%d of %d credible intervals exclude zero.", fit.prefix, sure, len(genes))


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
) -> pd.DataFrame:
    """Sample the Bayesian variant of a fit, for credible intervals and the posterior predictive.

    Parameters
    ----------
    data
        A fitted AnnData, which gains `uns[key]["posterior"]`; or its path, where `output` or `inplace`
        stores it. The entry holds R-hat and effective sample sizes, and the draws that `predict` uses.
    draws, warmup
        Sweeps to keep and to discard, in each chain.

    Returns
    -------
    `gene`, `loading` (by maximum likelihood), `posterior_mean`, `lower`, `upper` and `prob_positive`.
    """
    require_range("--chains", chains, 2)
    require_range("--draws", draws, 10)
    require_range("--warmup", warmup, 0)
    require_range("--level", level, 0.5, 0.999)

    def run(runner: Runner, fitted: FittedData) -> dict:
        fit, n_genes = fitted.fit, len(fitted.fit.genes)
        if not fit.setting.alpha.is_integer():
            raise ClrseqError("The sampler counts each control a whole number of times. Refit with a whole --alpha.")
        rank = min(len(fitted.cohort.rows), n_genes)
        needed = n_genes * (48 * rank + 16 * LOADING_DRAWS * len(fit.responses))
        require_memory(needed, f"Sampling {n_genes:,} genes", "Refit with a lower --n-top-genes.")
        moments = fitted.gather(runner).study.moments()
        problem = pose(moments, alpha=fit.setting.alpha, center=bool(fit.params["center"]))[0]
        drawn = sample(problem, fit.model.parameters, chains=chains, draws=draws, warmup=warmup, seed=seed, track=track)
        diagnostics = _diagnostics(fit, drawn)
        kept = {
            name: np.array([vars(point)[name] for point in drawn.parameters]) for name in vars(fit.model.parameters)
        }
        return {
            "genes": combined([_intervals(fit, drawn.loadings[:, :, i], i, level) for i in range(len(fit.responses))]),
            "diagnostics": diagnostics,
            "mixed": bool(((diagnostics["r_hat"] <= _LARGEST_R_HAT) & (diagnostics["ess"] >= _SMALLEST_ESS)).all()),
            "parameters": kept | {name: kept[name].astype(np.float32) for name in ("S", "W")},
            "chains": chains,
            "draws": draws,
            "warmup": warmup,
            "level": level,
        }

    fits = analyse("posterior", run, _announce, data, key, group, seed, threads, output, inplace)
    return combined([fit.labelled(fit.record["posterior"]["genes"]) for fit in fits])
