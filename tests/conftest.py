import gc
import os

# Tests run side by side, so each keeps to one thread.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import pytest
from helpers import write

import clrseq
from clrseq.io import by_columns, matrix

# As in the command line: frequent sweeps for cycles only cost time.
gc.set_threshold(50_000)


def pytest_collection_modifyitems(items):
    # Slow tests go first, so that no core is left waiting for one at the end.
    items.sort(key=lambda item: item.get_closest_marker("slow") is None)


@pytest.fixture
def gaussian():
    return clrseq.simulate(cases=80, controls=60, n_genes=30)


@pytest.fixture
def cells():
    """Counts from 12 + 8 donors, in two cell types, of which the first responds."""
    return clrseq.simulate("counts", cases=12, controls=8, n_genes=80, cells=36, cell_type=["A", "L2/3"])


@pytest.fixture
def cells_file(cells, tmp_path):
    return write(cells, tmp_path / "cells.h5ad")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.h5ad"


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(matrix, "CHUNK_VALUES", 3000)
    monkeypatch.setattr(by_columns, "SLAB_VALUES", 9000)
