"""The posterior of a stored fit, on its unit of replication."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from ...contrastive.dimensions import Dims, comfortable
from ...contrastive.parameters import Parameters
from ...contrastive.problem import Problem, pose
from ...contrastive.sampler.chains import LOADING_DRAWS, Draws, sample
from ...contrastive.solver import solve
from ...core.arrays import Array
from ...core.errors import ClrseqError
from ...core.resources import require_memory
from ...io.passes.runner import Runner
from ...results.record import Record, combined
from ...results.reopening import FittedData
from ...results.sections import ParameterDraws, Posterior
from ...study.gather import study_of_means

_LARGEST_R_HAT = 1.05
_SMALLEST_ESS = 100


def _diagnostics(fit: Record, drawn: Draws) -> pd.DataFrame:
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


def _intervals(fit: Record, loadings: np.ndarray, response: int, level: float) -> pd.DataFrame:
    lower, upper = np.quantile(loadings, [(1 - level) / 2, (1 + level) / 2], axis=0)
    columns = {"posterior_mean": loadings.mean(axis=0), "lower": lower, "upper": upper}
    table = fit.fitted_scores(response)[["gene", "loading"]].assign(
        **columns, prob_positive=(loadings > 0).mean(axis=0)
    )
    return table.sort_values("posterior_mean", key=abs, ascending=False).assign(response=fit.responses[response])


def _cell_variance(cells: Problem, means: Problem, draws: Sequence[Parameters]) -> Array:
    """How much more the predictions of single cells vary than those of their samples' means."""
    weights = np.hstack([draw.predictive()[0] for draw in draws])
    spreads = [
        sum((weights * group.scatter.dot(weights)).sum(axis=0) for group in problem.foreground) / problem.n_cases
        for problem in (cells, means)
    ]
    return np.maximum(spreads[0] - spreads[1], 0).reshape(len(draws), -1).T


def sample_posterior(
    runner: Runner, fitted: FittedData, *, chains: int, draws: int, warmup: int, level: float, seed: int
) -> Posterior:
    fit, design, n_genes = fitted.fit, fitted.design, len(fitted.fit.genes)
    if not fit.setting.alpha.is_integer():
        raise ClrseqError("The sampler counts each control a whole number of times. Refit with a whole --alpha.")
    needed = n_genes * (48 * min(len(design.rows), n_genes) + 16 * LOADING_DRAWS * len(fit.responses))
    require_memory(needed, f"Sampling {n_genes:,} genes", "Refit with a lower --n-top-genes.")
    gathered, posed = fitted.gather(runner), partial(pose, alpha=fit.setting.alpha, center=fit.params.center)
    problem = cells = posed(gathered.blocks.moments())[0]
    start = fit.model.parameters
    if design.tested_by_means:
        problem = posed(study_of_means(design, gathered, 0 * design.rows).moments())[0]
        start = solve(
            problem, Dims(*map(min, fit.setting.dims, comfortable(problem, max(fit.setting.dims)))), seed=seed
        ).parameters
    drawn = sample(problem, start, chains=chains, draws=draws, warmup=warmup, seed=seed)
    diagnostics = _diagnostics(fit, drawn)
    kept = {name: np.array([vars(point)[name] for point in drawn.parameters]) for name in vars(start)}
    return Posterior(
        genes=combined([_intervals(fit, drawn.loadings[:, :, i], i, level) for i in range(len(fit.responses))]),
        diagnostics=diagnostics,
        mixed=bool(((diagnostics["r_hat"] <= _LARGEST_R_HAT) & (diagnostics["ess"] >= _SMALLEST_ESS)).all()),
        parameters=ParameterDraws(**kept | {name: kept[name].astype(np.float32) for name in ("S", "W")}),
        cell_variance=_cell_variance(cells, problem, drawn.parameters) if design.tested_by_means else None,
        chains=chains,
        draws=draws,
        warmup=warmup,
        level=level,
        seed=seed,
    )
