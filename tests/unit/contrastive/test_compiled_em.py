"""The compiled climb against the one in NumPy."""

import numpy as np
import pytest
from helpers import arrays

from clrseq.contrastive import compiled_em, em
from clrseq.contrastive.blocks import RowBlocks
from clrseq.contrastive.dimensions import Dims
from clrseq.contrastive.problem import pose
from clrseq.contrastive.solver import solve, starts
from clrseq.contrastive.subspace import Subspace


def problem_of(adata, alpha):
    cases, controls, response = arrays(adata)
    rows = 30 * np.vstack([cases, controls])
    responses = np.r_[response / 70, np.full(len(controls), np.nan)][:, None]
    study = RowBlocks(rows, responses, np.empty((len(rows), 0)), np.zeros(len(rows), int))
    return pose(study.moments(), alpha=alpha, center=True)[0]


@pytest.mark.parametrize(("alpha", "dims"), [(1, Dims(2, 3)), (0.3, Dims(1, 1)), (0, Dims(2, 1)), (1, Dims(0, 2))])
def test_it_takes_the_same_steps(gaussian, alpha, dims):
    small = Subspace(problem_of(gaussian, alpha), sum(dims), 0).projected()
    for start in starts(small, dims):
        expected = em.climb(small, start, max_steps=10)
        found = em.Solution(*compiled_em.climb(small, start, em.TOLERANCE, 10, em.VARIANCE_FLOOR))
        assert found.steps == expected.steps
        np.testing.assert_allclose(found.history, expected.history, rtol=1e-10)
        for name, value in vars(expected.parameters).items():
            np.testing.assert_allclose(getattr(found.parameters, name), value, rtol=1e-6, atol=1e-8)


def test_many_fits_use_it_and_reach_the_same_maximum(gaussian, monkeypatch):
    problem = problem_of(gaussian, 1)
    expected = solve(problem, Dims(2, 2))
    monkeypatch.delattr(em, "step")
    with em.expecting_fits(1000):
        found = solve(problem, Dims(2, 2))
    assert found.converged and found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-5)
