"""A scheduler and workers that are started apart on loopback, each with a working folder and a TMPDIR of its own."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import DESIGN, FLAGS, ROOT, assert_same_genes, fitted, read, refused, run, write

import clrseq

distributed = pytest.importorskip("distributed")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="a worker's view of a file is changed through /proc"),
    # Dask leaves sockets and coroutines to the garbage collector.
    pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning", "ignore::ResourceWarning"),
]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Site:
    def __init__(self, folder):
        self.folder = folder
        self.processes = {}
        self.start("scheduler", ["scheduler", "--port", "0", "--scheduler-file", "contact.json"], ROOT)
        contact = folder / "scheduler" / "contact.json"
        self.wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
        self.address = json.loads(contact.read_text())["address"]
        self.client = distributed.Client(self.address, set_as_default=False)

    def start(self, name, arguments, package):
        home = self.folder / name
        (home / "tmp").mkdir(parents=True)
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        variables = os.environ | {"TMPDIR": str(home / "tmp"), "PYTHONPATH": str(package)}
        self.processes[name] = subprocess.Popen(command, cwd=home, env=variables, stderr=subprocess.DEVNULL)

    def wait_for(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.1)

    def add_workers(self, *names, package=ROOT):
        count = len(self.client.nthreads()) + len(names)
        for name in names:
            self.start(name, ["worker", self.address, "--nthreads", "1", "--no-nanny", "--name", name], package)
        self.wait_for(lambda: len(self.client.nthreads()) == count)

    def address_of(self, name):
        names = self.client.run(lambda dask_worker: dask_worker.name)
        return next(address for address in names if names[address] == name)

    def stop(self, name):
        self.processes[name].kill()
        self.processes[name].wait()

    def close(self):
        self.client.close(timeout=2)
        for name in self.processes:
            self.stop(name)


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path / "site")
    yield site
    site.close()


def count_group_fits():
    from clrseq.analyses.model import estimate

    def counting(*arguments, inner=estimate._estimate):
        with Path("fits").open("a") as file:
            file.write("x")
        time.sleep(0.5)  # so that one worker cannot take them all
        return inner(*arguments)

    estimate._estimate = counting


def die_at_second_read():
    from clrseq.io.matrix import StoredMatrix

    def deadly(self, start, stop, inner=StoredMatrix.read, reads=[]):  # noqa: B006
        reads.append(start)
        if len(reads) == 2:
            os.kill(os.getpid(), 9)
        return inner(self, start, stop)

    StoredMatrix.read = deadly


def on_worker(site, name, function):
    """The workers cannot import this file, so the function goes by value."""
    import cloudpickle

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    site.client.run(
        lambda pickled: cloudpickle.loads(pickled)(), cloudpickle.dumps(function), workers=[site.address_of(name)]
    )


def assert_same_groups(out, expected):
    found = read(out)
    for name in expected.var.select_dtypes(float):
        np.testing.assert_allclose(found.var[name], expected.var[name], rtol=1e-4, atol=1e-5, err_msg=name)


def test_workers_share_groups_and_outlive_one_another(site, cells, tmp_path, out, small_chunks, monkeypatch):
    site.add_workers("first", "second")
    monkeypatch.chdir(tmp_path)
    cells.obs["part"] = cells.obs["cell_type"].astype(str) + np.resize(["x", "y"], cells.n_obs)
    write(cells, tmp_path / "in.h5ad")
    for name in ("first", "second"):
        on_worker(site, name, count_group_fits)
    run("fit in.h5ad", FLAGS, "--sample donor --split-by part --dims 2 --scheduler", site.address, "-o", out)
    assert_same_groups(out, fitted(cells, sample="donor", split_by="part"))
    counts = [len((site.folder / name / "fits").read_text()) for name in ("first", "second")]
    assert sum(counts) == 4

    on_worker(site, "second", die_at_second_read)
    clrseq.fit("in.h5ad", **DESIGN, dims=2, scheduler=site.address, output=out)
    assert site.processes["second"].wait(5) == -9
    assert_same_genes(read(out), fitted(cells), 1e-6)

    out.unlink()
    on_worker(site, "first", die_at_second_read)
    monkeypatch.setattr("clrseq.io.passes.remote._SECONDS_WITHOUT_WORKERS", 1)
    with refused("has had no workers.*dask worker"):
        clrseq.fit("in.h5ad", **DESIGN, dims=2, scheduler=site.address, output=out)
    assert not out.exists()


def test_a_worker_with_another_clrseq_or_input_is_named(site, cells, cells_file, tmp_path, out, monkeypatch):
    other = shutil.copytree(ROOT / "clrseq", tmp_path / "other" / "clrseq")
    (other / "core" / "build.py").unlink()
    (other / "__init__.py").write_text('__version__ = "0.0.1"')
    site.add_workers("old", package=other.parent)
    with refused(r"worker at tcp://127.0.0.1:\d+ has clrseq 0.0.1, and this is clrseq .*Install the same"):
        clrseq.fit(cells_file, **DESIGN, scheduler=site.address, output=out)
    site.stop("old")
    site.wait_for(lambda: not site.client.nthreads())

    # This path leads into each process's own working folder, as a local disk's does on each machine.
    site.add_workers("apart")
    monkeypatch.chdir(tmp_path)
    local = Path("/proc/self/cwd") / cells_file.name
    with refused("A Dask worker on .* cannot read .*cells.h5ad.*same path"):
        clrseq.fit(local, **DESIGN, scheduler=site.address, output=out)
    cells.X.data += 1
    write(cells, site.folder / "apart" / cells_file.name)
    with refused("has another file at"):
        clrseq.fit(local, **DESIGN, scheduler=site.address, output=out)

    def lose_scheduler(runner, inputs, inner=clrseq.pipeline.fitting.build_study):
        study = inner(runner, inputs)
        site.stop("scheduler")
        return study

    monkeypatch.setattr("clrseq.pipeline.fitting.build_study", lose_scheduler)
    monkeypatch.setattr("clrseq.io.passes.remote._SECONDS_TO_CONNECT", 2)
    with refused("connection to the Dask scheduler .* was lost"):
        clrseq.fit(cells_file, **DESIGN, scheduler=site.address, output=out)
    assert not out.exists()
