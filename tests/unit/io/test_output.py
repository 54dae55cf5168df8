"""No file is ever damaged, and what a release stored still opens."""

import os
import resource
import shutil
import signal
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import DESIGN, FLAGS, ROOT, fitted, read, refused, run, write

import clrseq
from clrseq.io.update import Update

FORMAT_1 = ROOT / "tests" / "data" / "format1.h5ad"


def contents(path):
    found = {}

    def visit(name, element):
        attributes = {key: repr(value) for key, value in element.attrs.items() if key != "column-order"}
        found[name] = attributes, repr(np.asarray(element[()]).tolist()) if isinstance(element, h5py.Dataset) else None

    with h5py.File(path) as file:
        file.visititems(visit)
    return found


def in_process(code, *words, **options):
    """The command line in a process of its own, after running `code`."""
    script = f"import os, signal\nfrom clrseq.io.update import Update\n{code}\nfrom clrseq.cli import main\nmain()"
    return subprocess.run([sys.executable, "-c", script, *map(str, words)], capture_output=True, text=True, **options)


def test_every_element_survives_even_those_anndata_cannot_handle(cells_file, out):
    with h5py.File(cells_file, "r+") as file:
        file["uns/exotic"] = np.array([(1, 2.5)], dtype=[("a", "i2"), ("b", "f4")])
        file["uns/exotic"].attrs.update({"encoding-type": "from-the-future", "encoding-version": "9"})
        file["not_anndata/at_all"] = [1, 2]
    before = cells_file.read_bytes()
    run("fit", cells_file, FLAGS, "-o", out)
    assert cells_file.read_bytes() == before
    assert contents(cells_file).items() <= contents(out).items()
    run("rank-genes", out)


def test_refitting_replaces_all_of_a_keys_results_and_no_others(cells_file, out):
    run("fit", cells_file, FLAGS, "--key-added clr_other --inplace")
    options = "--sample donor --pseudobulk"
    run("fit", cells_file, FLAGS, options, "-o", out)
    run("fit", cells_file, FLAGS, "--split-by cell_type --inplace")
    run("test", cells_file, "--permutations 19 --bootstraps 0 --no-influence --inplace")
    run("fit", cells_file, FLAGS, options, "--inplace")
    assert contents(cells_file).keys() == contents(out).keys()
    assert list(read(cells_file).var) == list(read(out).var)
    assert "clr_other_contrastive" in read(cells_file).layers


def test_refitting_in_memory(cells):
    again = fitted(fitted(cells, split_by="cell_type"), contrastive_genes=0)
    assert repr(again) == repr(fitted(cells, contrastive_genes=0))


def test_a_users_own_element_is_not_overwritten(cells):
    cells.obsm["X_clr"] = np.ones((cells.n_obs, 2))
    with refused("X_clr.*--key-added"):
        fitted(cells)


def test_inplace_follows_a_symlink_and_keeps_the_mode(cells_file, tmp_path):
    cells_file.chmod(0o640)
    (link := tmp_path / "link.h5ad").symlink_to(cells_file)
    run("fit", link, FLAGS, "--inplace")
    assert link.is_symlink() and cells_file.stat().st_mode & 0o777 == 0o640
    assert "clr" in read(cells_file).uns


def test_a_reader_keeps_the_old_file(cells_file):
    with h5py.File(cells_file) as reader:
        run("fit", cells_file, FLAGS, "--inplace")
        assert "clr" not in reader["uns"] and reader["X/data"][:].sum() > 0
    assert "clr" in read(cells_file).uns


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_signal_while_writing_leaves_the_old_file(cells_file, number):
    before = cells_file.read_bytes()
    code = "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    code += f"Update._fill_layers = lambda *_: os.kill(os.getpid(), {int(number)})"
    result = in_process(code, "fit", cells_file, *FLAGS.split(), "--inplace")
    assert result.returncode in (-number, 128 + number) and "Traceback" not in result.stderr
    assert cells_file.read_bytes() == before
    assert number == signal.SIGKILL or list(cells_file.parent.iterdir()) == [cells_file]


@pytest.mark.parametrize("room", [0.5, 1.02, 1.6])  # too little for the copy, our elements, or the layer
def test_a_full_disk_leaves_the_old_file(cells_file, room):
    before = cells_file.read_bytes()
    code = f"import resource; resource.setrlimit({resource.RLIMIT_FSIZE}, ({int(room * len(before))},) * 2)"
    result = in_process(code, "fit", cells_file, *FLAGS.split(), "--inplace")
    assert result.returncode == 2 and "no room" in result.stderr and "Traceback" not in result.stderr
    assert cells_file.read_bytes() == before and list(cells_file.parent.iterdir()) == [cells_file]


def test_an_unwritable_output_fails_before_the_fit(cells_file, tmp_path, monkeypatch):
    monkeypatch.setattr("clrseq.pipeline.fitting.read_inputs", lambda *_: pytest.fail("the fit began"))
    (tmp_path / "folder.h5ad").mkdir()
    causes = {
        "absent/out.h5ad": "no folder",
        "folder.h5ad": "is a folder",
        "cells.h5ad": "--inplace",
        "out.csv": ".h5ad",
    }
    for name, cause in causes.items():
        assert cause in run("fit", cells_file, FLAGS, "-o", tmp_path / name, status=2).stderr
    monkeypatch.setattr(os, "access", lambda _, mode: mode != os.W_OK)  # root may write anything
    assert "read-only" in run("fit", cells_file, FLAGS, "--inplace", status=2).stderr


def test_a_change_by_another_program_is_not_overwritten(cells_file, monkeypatch):
    monkeypatch.setattr(Update, "apply_in_file", lambda *_: cells_file.write_bytes(b"theirs"))
    assert "Another program" in run("fit", cells_file, FLAGS, "--inplace", status=2).stderr
    assert cells_file.read_bytes() == b"theirs"


def test_a_locked_file_names_the_remedy(cells_file):
    environment = {name: value for name, value in os.environ.items() if name != "HDF5_USE_FILE_LOCKING"}
    with h5py.File(cells_file, "r+", locking=True):
        result = in_process("", "rank-genes", cells_file, env=environment)
    assert result.returncode == 2 and "HDF5_USE_FILE_LOCKING=FALSE" in result.stderr


def test_results_survive_anndatas_own_round_trip(cells, tmp_path):
    fit = fitted(cells, sample="donor", covariate="sex", split_by="cell_type")
    clrseq.test(fit, permutations=0, bootstraps=0, influence=False)
    again = read(write(fit, tmp_path / "again.h5ad"))
    pd.testing.assert_frame_equal(clrseq.predict(again, cells), clrseq.predict(fit, cells))


def test_format_version_1_still_opens(tmp_path):
    stored = read(FORMAT_1)
    assert stored.uns["clr"]["format_version"] == 1
    genes = clrseq.rank_genes(FORMAT_1).set_index("gene")
    np.testing.assert_array_equal(genes["loading"][stored.var_names], stored.var["clr_loading"])
    cases = (stored.obs["condition"] == "case").to_numpy()
    predicted = clrseq.predict(FORMAT_1, FORMAT_1)["predicted"]
    np.testing.assert_allclose(predicted[cases], stored.obs["clr_predicted"][cases], rtol=1e-9)
    assert np.corrcoef(clrseq.predict(FORMAT_1, FORMAT_1, posterior=True)["predicted"], predicted)[0, 1] > 0.8
    assert list(clrseq.summary(FORMAT_1, key="bulk")["group"]) == ["A", "L2/3"]
    assert len(clrseq.cv(FORMAT_1, key="bulk", dims=[1], folds=3)) == 6
    clrseq.report(FORMAT_1, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(title in page for title in ("Gene sets", "Cross-validation", "Permutation test", "Posterior"))
    assert "A plot is missing" not in page


def test_a_newer_format_is_refused(cells, out):
    fit = fitted(cells)
    fit.uns["clr"]["format_version"] += 1
    assert "Upgrade clrseq" in run("rank-genes", write(fit, out), status=2).stderr
    with refused("Upgrade clrseq"):
        clrseq.fit(fit, **DESIGN)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_under_a_memory_cap(tmp_path, out):
    """Every gene of a wide file takes the lean path; a pseudobulk for each cell is refused."""
    import anndata
    from scipy import sparse

    rng, n, p = np.random.default_rng(0), 6000, 30_000
    counts = sparse.csr_matrix((np.ones(20 * n), (np.repeat(np.arange(n), 20), rng.integers(p, size=20 * n))), (n, p))
    names = [f"c{i}" for i in range(n)]
    obs = pd.DataFrame(
        {"condition": np.resize(["case", "control"], n), "severity": rng.normal(size=n), "id": names}, names
    )
    counts = sparse.hstack([counts, rng.poisson(rng.gamma(1, 3, (n, 2)).repeat(10, axis=1))], format="csr")
    words = [
        "fit",
        write(anndata.AnnData(counts, obs), tmp_path / "wide.h5ad"),
        *FLAGS.split(),
        "-o",
        out,
        "--threads",
        1,
    ]
    cap = "import anndata, psutil, resource\n"
    cap += "resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 1200 * 2**20,) * 2)"
    lean = in_process(cap, *words, "--n-top-genes", 0, "--dims", 1, "--contrastive-genes", 0)
    assert lean.returncode == 0, lean.stderr
    assert len(clrseq.rank_genes(out)) > 29_000
    result = in_process(cap, *words, "--pseudobulk", "--sample", "id", "--min-cells", 1)
    assert result.returncode == 2 and "needs about 3.6 GB" in result.stderr


@pytest.mark.parametrize("way", ["link", "virtual", "external"])
def test_the_output_holds_a_matrix_that_the_input_keeps_elsewhere(gaussian, way, tmp_path, out):
    (folder := tmp_path / "input").mkdir()
    with h5py.File(path := write(gaussian, folder / "in.h5ad"), "r+") as file, h5py.File(folder / "x.h5", "w") as other:
        file.copy("X", other)
        attributes = dict(file.pop("X").attrs)
        if way == "link":
            file["X"] = h5py.ExternalLink("x.h5", "/X")
        elif way == "virtual":
            layout = h5py.VirtualLayout(gaussian.shape, "f4")
            layout[:] = h5py.VirtualSource("x.h5", "X", gaussian.shape)
            file.create_virtual_dataset("X", layout).attrs.update(attributes)
        else:
            file.create_dataset("X", data=gaussian.X, external=folder / "x.bin").attrs.update(attributes)
    run("fit", path, FLAGS, "-o", out)
    shutil.rmtree(folder)
    np.testing.assert_array_equal(read(out).X, gaussian.X)


def test_a_closed_terminal_leaves_no_hidden_copy(cells_file, out):
    hang_up = (
        "signal.signal(signal.SIGHUP, signal.SIG_DFL)\nUpdate.apply_in_file = lambda *_: os.kill(os.getpid(), "
        "signal.SIGHUP)"
    )
    assert in_process(hang_up, "fit", cells_file, *FLAGS.split(), "-o", out).returncode == 128 + signal.SIGHUP
    assert list(out.parent.iterdir()) == [cells_file]


def test_the_layers_indices_take_next_to_no_room(cells_file, out, monkeypatch):
    monkeypatch.setattr("clrseq.analyses.model.layer._LARGE_LAYER_BYTES", 0)
    assert "The contrastive layer will take" in run("fit", cells_file, FLAGS, "-o", out).stderr
    with h5py.File(out) as file:
        data, indices = (file[f"layers/clr_contrastive/{name}"].id.get_storage_size() for name in ("data", "indices"))
    assert indices < data / 20


def test_a_copy_of_results_only_never_replaces_the_input(cells_file, out):
    run("fit", cells_file, "-o", out, FLAGS, "--sample donor --results-only")
    before = cells_file.read_bytes()
    assert "would lose its matrix" in run("cv", out, "-o", cells_file, status=2).output
    assert cells_file.read_bytes() == before
