"""Real worker processes on loopback."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest
from helpers import DESIGN, FLAGS, assert_same_genes, fitted, read, refused, run, write
from scipy import sparse

import clrseq
from clrseq.io.matrix import StoredMatrix

distributed = pytest.importorskip("distributed")
# Dask leaves sockets and coroutines to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning", "ignore::ResourceWarning")


@pytest.fixture(scope="module")
def address():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster:
        yield cluster.scheduler_address


def assert_same_output(out, expected):
    result = read(out)
    assert_same_genes(result, expected, 1e-6)
    for name in expected.obsm:
        np.testing.assert_allclose(result.obsm[name], expected.obsm[name], atol=1e-5)
    for name in filter(None, expected.layers):
        assert abs(result.layers[name] - expected.layers[name]).max() < 1e-5


@pytest.mark.parametrize("name", ["in.h5ad", "in.zarr"])
@pytest.mark.parametrize("options", [{"n_top_genes": 50, "hvg_flavor": "variance"}, {"pseudobulk": True}])
def test_a_cluster_gives_the_local_result(cells, address, name, options, tmp_path, out, small_chunks):
    path = write(cells, tmp_path / name)
    clrseq.fit(path, **DESIGN, sample="donor", dims=2, **options, scheduler=address, output=out)
    assert_same_output(out, fitted(cells, sample="donor", **options))
    np.testing.assert_allclose(
        clrseq.predict(out, path, scheduler=address)["predicted"], clrseq.predict(out, cells)["predicted"]
    )


def test_a_worker_is_killed_on_the_way(cells, cells_file, address, tmp_path, out, small_chunks, monkeypatch):
    marker, parent = str(tmp_path / "killed"), os.getpid()

    class Deadly(StoredMatrix):
        def read(self, start, stop):
            if start > 300 and os.getpid() != parent and not Path(marker).exists():
                Path(marker).touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return super().read(start, stop)

    monkeypatch.setattr("clrseq.io.dataset.stored_matrix", lambda path, name: Deadly(path, name, cells.shape))
    clrseq.fit(cells_file, **DESIGN, dims=2, scheduler=address, output=out)
    assert Path(marker).exists()
    assert_same_output(out, fitted(cells))


def test_a_workers_error_reaches_the_user(cells, address, tmp_path, out):
    cells.X = cells.X.astype(float)
    cells.X.data[-1] = np.nan
    with refused("holds nan for cell 'cell720'"):
        clrseq.fit(write(cells, tmp_path / "in.h5ad"), **DESIGN, scheduler=address, output=out)


@pytest.mark.slow
def test_workers_starts_a_cluster(cells, tmp_path, out, small_chunks):
    cells.X = cells.X.tocsc()
    variables = set(os.environ)
    run("fit", write(cells, tmp_path / "in.h5ad"), FLAGS, "--dims 2 --workers 2 -o", out)
    assert set(os.environ) == variables
    assert_same_output(out, fitted(cells))


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("remote", [False, True])
def test_a_dask_backed_anndata(cells, address, is_sparse, remote):
    import dask.array

    expected, blocks = fitted(cells), dask.array.from_array(cells.X.toarray(), chunks=(100, 80 if is_sparse else 30))
    cells.X = blocks.map_blocks(sparse.csr_matrix, meta=cells.X[:0, :0]) if is_sparse else blocks
    fit = fitted(cells, scheduler=address if remote else None)
    assert_same_genes(fit, expected, 1e-6)
    assert abs(fit.layers["clr_contrastive"] - expected.layers["clr_contrastive"]).max() < 1e-5
