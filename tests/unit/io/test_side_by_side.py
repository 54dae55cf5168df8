"""Work that is shared among processes gives what it gives in turn."""

import os
import pickle
from functools import partial

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import fitted

import clrseq
from clrseq.core.resources import granting_threads
from clrseq.io import tall_chunks
from clrseq.io.by_columns import stored_matrix
from clrseq.io.hdf5_reads import read_span
from clrseq.io.passes.runner import Job, Runner
from clrseq.io.passes.stream import Subset


@pytest.fixture
def eager_forks(monkeypatch):
    monkeypatch.setattr("clrseq.core.processes._SECONDS_WORTH_FORKING", 0)


def test_jobs_come_back_in_order_and_few_are_made_ahead(eager_forks):
    made = []

    def jobs():
        for number in range(9):
            made.append(number)
            yield Job(partial(lambda number: (number, os.getpid()), number), 6e7)

    with granting_threads(2):
        results = [(*result, len(made)) for result in Runner(2).each(jobs(), 9, "Working")]
    numbers, processes, n_made = zip(*results, strict=True)
    assert numbers == tuple(range(9)) and n_made[0] == 4
    assert len(set(processes)) > 1 or os.uname().sysname != "Linux"


@pytest.mark.slow
def test_groups_on_two_cores_give_the_same_fit_and_page(cells, eager_forks, tmp_path, monkeypatch):
    monkeypatch.setattr("clrseq.reporting.page._MOST_FITS_IN_TURN", 1)
    cells.obs["part"] = cells.obs["cell_type"].astype(str) + np.resize(["x", "y"], cells.n_obs)
    cells.obs.loc[cells.obs["part"] == "Ay", "severity"] = 1.0  # so this group is skipped
    cells.obs.loc[cells.obs_names[::3], "part"] = "mixed"
    alone, forked = (fitted(cells, split_by="part", threads=threads) for threads in (1, 2))
    pd.testing.assert_frame_equal(forked.var, alone.var, check_exact=True)
    pd.testing.assert_frame_equal(forked.uns["clr"]["groups"], alone.uns["clr"]["groups"])
    assert (alone.uns["clr"]["groups"]["reason"] != "").sum() == 1
    for threads in (1, 2):
        clrseq.report(alone, tmp_path / f"{threads}.html", threads=threads)
    assert (tmp_path / "1.html").read_text() == (tmp_path / "2.html").read_text()


class CopyingCluster:
    """Each task gets a copy of its own, as on a worker."""

    def slots(self):
        return 3

    def sharing(self, function):
        import cloudpickle

        def submit(*arguments):
            result = pickle.loads(cloudpickle.dumps(function))(*arguments)
            return type("Done", (), {"result": lambda _: result})()

        return submit


@pytest.mark.parametrize("height", [720, 250])
def test_workers_inflate_each_tall_chunk_once(cells, height, tmp_path, small_chunks, monkeypatch):
    pytest.importorskip("dask")
    values, starts = cells.X.toarray().astype(np.float32), []

    def counting(element, start, stop):
        starts.append(start)
        return read_span(element, start, stop)

    monkeypatch.setattr(tall_chunks, "read_span", counting)
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file.create_dataset("X", data=values, chunks=(height, 7), compression="gzip")
    matrix, rows = stored_matrix(tmp_path / "in.h5", "X"), [Subset(np.arange(len(values)))]
    pieces = list(Runner(1, CopyingCluster()).map(matrix, rows, lambda piece: piece.values, "Reading"))
    np.testing.assert_array_equal(np.vstack(pieces), values)
    assert len(pieces) > 15 and starts == list(range(0, len(values), height))
