import contextlib
import inspect
import os
import pty
import re
import subprocess
import sys

import h5py
import pandas as pd
import pytest
from helpers import FLAGS, SCORES, TESTS, bulk_counts, fitted, printed_table, read, run, write

import clrseq
from clrseq.cli import app

HEAVY = {"scanpy", "sklearn", "matplotlib", "numba", "gseapy", "arviz_stats", "openpyxl", "distributed", "scipy.stats"}


@pytest.fixture
def fit_file(cells, out):
    return write(fitted(cells), out)


def on_terminal(*words, before=""):
    leader, follower = pty.openpty()
    command = [sys.executable, "-c", f"{before}\nfrom clrseq.cli import main; main()", *map(str, words)]
    with subprocess.Popen(
        command, stdout=follower, stderr=follower, env=os.environ | {"COLUMNS": "120", "TERM": "xterm"}
    ):
        os.close(follower)
        screen = b""
        with contextlib.suppress(OSError):
            while more := os.read(leader, 4096):
                screen += more
    os.close(leader)
    return screen.decode()


def imported_by(code, *words):
    script = f"import atexit, sys; atexit.register(lambda: print(*sys.modules)); {code}"
    return set(subprocess.check_output([sys.executable, "-c", script, *map(str, words)], text=True).split())


def test_version():
    assert run("--version").stdout == f"clrseq {clrseq.__version__}\n"


def test_help_and_a_default_fit_import_only_what_they_use(cells_file, out):
    main = "from clrseq.cli import main; main()"
    assert "numpy" not in imported_by(main, "fit", "--help")
    # Some versions of anndata bring in packages of their own accord.
    assert not HEAVY & imported_by(main, "fit", cells_file, *FLAGS.split(), "-o", out) - imported_by("import anndata")


def test_fit_reports_on_stderr_and_says_when_it_does_not_predict(cells_file, out):
    flags = [cells_file, FLAGS, "--sample donor --pseudobulk --split-by cell_type -o", out]
    result = run("fit", *flags)
    assert not result.stdout
    for expected in (
        "holds counts",
        "12 samples from",
        "converged",
        "Top by score",
        "Unit of replication     each donor",
        "is cut to 2 shared",
        "A: The model predicts",
    ):
        assert expected in result.stderr
    quiet = run("fit", *flags, "--quiet").stderr
    assert "L2/3: The model does not predict" in quiet and "Top by loading" not in quiet
    assert "association" not in result.stderr
    assert "--inplace" in run("fit", cells_file, FLAGS, status=2).stderr


def test_rank_genes_orders_and_does_not_read_the_matrix(fit_file):
    with h5py.File(fit_file, "r+") as file:
        del file["X"], file["layers"]
    table = printed_table("rank-genes", fit_file)
    assert list(table)[:18] == ["rank", "gene", *SCORES, *TESTS, "origin", "gene_id"]
    assert list(table["rank"]) == list(range(1, 81))
    assert table["loading"].abs().is_monotonic_decreasing
    down = printed_table("rank-genes", fit_file, "--by weight --direction down --top 5")
    assert list(down["gene"]) == list(table.nsmallest(5, "weight")["gene"])
    second = printed_table("rank-genes", fit_file, "--component 2 --top 1")
    assert second["loading"][0] == pytest.approx(read(fit_file).varm["clr_W"][:, 1].max())
    assert "between 1 and 2" in run("rank-genes", fit_file, "--component 3", status=2).stderr
    assert "Did you mean 'clr'" in run("rank-genes", fit_file, "--key cl", status=2).stderr


def test_table_files(cells, out, tmp_path):
    names = ["=1+1", "@SUM(A1)", "-x", 'a,"b"', *cells.var_names[4:]]
    cells.var_names = names
    write(fitted(cells, split_by="cell_type"), out)
    for suffix in ("tsv", "csv", "rnk"):
        run("rank-genes", out, "--group L2/3 -o", tmp_path / f"genes.{suffix}")
    exact, safe = pd.read_csv(tmp_path / "genes.tsv", sep="\t"), pd.read_csv(tmp_path / "genes.csv")
    assert set(exact["gene"]) == set(names) and set(exact["group"]) == {"L2/3"}
    assert set(safe["gene"]) - set(names) == {"'=1+1", "'@SUM(A1)", "'-x"} and safe["loading"].equals(exact["loading"])
    ranking = pd.read_csv(tmp_path / "genes.rnk", sep="\t", header=None)
    assert list(ranking[0]) == list(exact.sort_values("loading", ascending=False)["gene"])
    assert "--group" in run("rank-genes", out, "-o", tmp_path / "all.rnk", status=2).stderr
    assert "End the name" in run("rank-genes", out, "-o", out, status=2).stderr


def test_a_terminal_gets_a_short_table_in_which_names_stay_text(cells, out):
    best = clrseq.rank_genes(fitted(cells), top=2)["gene"]
    cells.var = cells.var.rename(index=dict(zip(best, ["[/bold]:smile:", "\x1b]0;title\x07"], strict=True)))
    screen = on_terminal("rank-genes", write(fitted(cells), out))
    assert "[/bold]:smile:" in screen and "\x1b]0;" not in screen and "20 of 80 rows" in screen


def test_a_wide_summary_is_listed_on_a_terminal(fit_file):
    assert re.search(r"\n  heldout_r2 +0\.\d+\r", on_terminal("summary", fit_file))


def test_long_work_shows_progress(fit_file):
    impatient = "import clrseq.core.notices; clrseq.core.notices._PATIENCE_SECONDS = 0"
    words = ["test", fit_file, "--permutations", 20, "--bootstraps", 0]
    assert "Permuting" in on_terminal(*words, before=impatient)


def test_simulate_stores_the_truth(out):
    run("simulate --cases 500 --controls 10 --n-genes 30 -o", out)
    adata = read(out)
    noise = adata.X - adata.obsm["true_z"] @ adata.varm["true_S"].T - adata.obsm["true_t"] @ adata.varm["true_W"].T
    assert noise.var() == pytest.approx(adata.uns["truth"]["sigma2"], rel=0.05)


@pytest.mark.parametrize("command", [each.callback for each in app.registered_commands], ids=lambda f: f.__name__)
def test_every_argument_has_a_flag_with_the_same_default(command):
    text = run(command.__name__.replace("_", "-"), "--help").stdout + run("--help").stdout
    assert "Usage" in text and "<bool" not in text and "BOOL" not in text
    function = clrseq.pl.ranking if command.__name__ == "plot" else getattr(clrseq, command.__name__)
    flags = inspect.signature(command).parameters
    for name, theirs in inspect.signature(function).parameters.items():
        if theirs.default is True:
            assert flags[f"no_{name}"].default is False
        elif name not in ("copy", "ax"):
            assert flags[name].default in (None, theirs.default) or name == "output"


def test_the_help_of_fit_begins_with_examples_and_what_everyone_needs():
    text = run("fit --help").stdout
    landmarks = ["clrseq fit counts.tsv", "clrseq fit cells.h5ad", "─ Options", "─ Single cells", "--hvg-flavor"]
    places = [text.index(each) for each in landmarks]
    assert places == sorted(places)
    first_panel = text[places[2] : places[3]]
    needed = "output groupby foreground background response metadata covariate sample help"
    assert re.findall(r"^│ [* ]  --([a-z-]+)", first_panel, re.MULTILINE) == needed.split()


def test_a_default_that_the_manual_advises_against_is_named(fit_file, cells_file, tmp_path):
    sets = tmp_path / "sets.gmt"
    sets.write_text("\t".join(["set", "", *read(fit_file).var_names[:10]]))
    for words, choice, advice in (
        (["rank-genes", fit_file], "--by loading", "advise --by score"),
        (["enrich", fit_file, "--top 10 --gene-sets", sets], "--by loading", "advise --by score"),
        (["predict", fit_file, cells_file], "--model clr", "--model total usually"),
    ):
        by_default = run(*words)
        chosen = run(*words, choice)
        assert by_default.stderr.count(advice) == 1 and advice not in chosen.stderr
        assert by_default.stdout == chosen.stdout


def test_a_flag_given_twice_takes_the_last_value_with_a_warning(fit_file):
    result = run("rank-genes", fit_file, "--top 3 --top 5 --origin specific --origin unclear")
    assert "--top takes one value, and was given 2. The last is used: 5" in result.stderr
    assert "--origin takes" not in result.stderr and len(result.stdout.splitlines()) == 6


def test_a_log_gets_lines_of_progress_with_the_time_left(fit_file, monkeypatch):
    monkeypatch.setattr("clrseq.core.notices._SECONDS_BETWEEN_LINES", 0)
    words = ["test", fit_file, "--permutations 20 --bootstraps 0"]
    assert re.search(r"Permuting: \d+%, about \d+ s left", run(*words).stderr)
    assert "Permuting" not in run(*words, "--quiet").stderr


def test_bulk_rows_are_called_samples(tmp_path, out):
    adata = bulk_counts()
    adata.obs.loc["r0", "severity"] = None
    said = run("fit", write(adata, tmp_path / "in.h5ad"), FLAGS, "-o", out).stderr
    assert "29 samples" in said and "Samples left out" in said and not re.search("[Cc]ell", said)
