"""Gene tests that would not fit in memory."""

import tracemalloc

import numpy as np
import pytest
from helpers import assert_same_genes, fitted, refused, study

from clrseq.study import held

SMALL_MODEL = {"n_top_genes": 20, "dims": 1, "hvg_flavor": "variance", "threads": 1}


@pytest.fixture
def wide():
    rng = np.random.default_rng(0)
    return study(rng.normal(20, 1, (600, 3000)), 400, rng.normal(size=400))


def test_rows_that_do_not_fit_are_streamed(wide, monkeypatch):
    expected = fitted(wide, **SMALL_MODEL)
    for module in ("core.resources", "study.tested_values"):
        monkeypatch.setattr(f"clrseq.{module}.available_memory", lambda: 4e7)
    assert_same_genes(fitted(wide, **SMALL_MODEL), expected, 1e-9, ["effect", "case_control"])


def test_rows_with_gaps_are_refused_from_an_estimate_that_covers_them(wide, monkeypatch):
    wide.X[np.random.default_rng(0).random(wide.shape) < 0.1] = np.nan
    fitted(wide[::20, :100], **SMALL_MODEL)  # so that imports do not count
    tracemalloc.start()
    fitted(wide, **SMALL_MODEL)
    peak = tracemalloc.get_traced_memory()[1] - wide.X.nbytes
    tracemalloc.stop()
    assert peak < held._bytes_to_test([wide.X.size], has_gaps=True) < 2 * peak

    monkeypatch.setattr("clrseq.core.resources.available_memory", lambda: peak)
    with refused(r"Testing 3,000 genes in 600 rows needs about [\d.]+ [MG]B.*--exclude-genes"):
        fitted(wide, **SMALL_MODEL)
