"""The manual's commands run as written, and show what it says."""

import inspect
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import typer.main
from helpers import DATA, ROOT, fitted, needs_data, read, run

import clrseq
from clrseq.cli import app
from clrseq.results.columns import COLUMNS

PAGES = ["README.md", *(f"docs/{path.name}" for path in sorted((ROOT / "docs").glob("*.md")))]
TUTORIALS = ["README.md", *(page for page in PAGES if "tutorial" in page)]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def follow(commands):
    """Everything that the commands printed. CI itself runs `make`, and benchmarks take too long to be tests."""
    printed = ""
    for line in "".join(commands).replace("\\\n", "").splitlines():
        program, *words = shlex.split(line, comments=True) or [None]
        if program == "clrseq":
            printed += run(shlex.join(words)).output
        elif program == "mkdir":
            Path(words[-1]).mkdir(exist_ok=True)
        elif program == "snakemake":
            subprocess.run([sys.executable, "-m", "snakemake", *words], check=True, capture_output=True)
        elif program == "make":
            assert f"\n{words[0]}:" in (ROOT / "Makefile").read_text()
        elif program == "python":
            assert words[0].startswith("benchmarks/") and (ROOT / words[0]).exists()
        else:
            assert program is None, line
    return printed


def assert_shows_table(shown, printed):
    """Each of its rows was printed, to within the rounding of the page."""
    headings, *rows = map(str.split, shown.splitlines())
    printed_rows, names = [], []
    for line in printed.splitlines():
        cells = line.split("\t")
        if cells[0] == "rank":
            names = cells
        elif len(cells) == len(names):
            printed_rows.append(dict(zip(names, cells, strict=True)))
    for row in rows:
        expected = dict(zip(headings, row, strict=True))
        found = [each for each in printed_rows if (each["rank"], each["gene"]) == (row[0], row[1])]
        assert found and found[0]["origin"] == expected["origin"], row
        for name in headings[2:-1]:
            assert float(found[0][name]) == pytest.approx(float(expected[name]), rel=0.02, abs=0), (row, name)


def assert_shows(page, printed):
    """The sentences and the tables that a page quotes were printed."""
    assert blocks(page, "text")
    for block in blocks(page, "text"):
        if block.startswith("rank"):
            for table in block.split("\n\n"):
                assert_shows_table(table, printed)
        else:
            assert " ".join(block.split()) in " ".join(printed.split())


def follow_tutorial(page):
    printed = follow(blocks(page, "sh"))
    assert_shows(page, printed)
    return printed


def first_term(path, key):
    return read(path).uns[key]["enrich"]["table"]["term"][0]


@pytest.fixture(autouse=True)
def in_a_clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "test_data", tmp_path / "test_data")
    shutil.copytree(ROOT / "workflows", tmp_path / "workflows")
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if page not in TUTORIALS and blocks(page, "sh")])
def test_the_commands_of_the_reference_pages(page):
    follow(block for block in blocks(page, "sh") if "autism.h5ad" not in block)


@pytest.mark.slow
def test_the_readme():
    follow_tutorial("README.md")


def test_the_demo_runs_the_commands_of_the_readme():
    recipe = re.search(r"^demo:.*\n((?:\t.*\n)+)", (ROOT / "Makefile").read_text(), re.MULTILINE)[1]
    assert recipe.replace("\t", "").replace("$(BIN)/", "") == blocks("README.md", "sh")[1]


def test_the_citation_has_the_version():
    assert f"\nversion: {clrseq.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.slow
def test_the_bulk_tutorial():
    assert follow_tutorial("docs/tutorial-bulk.md").count("refit with --covariate sex") == 1
    specific = pd.read_csv("demo/specific_genes.csv")["gene"]
    assert (len(specific), specific.str.startswith("SPECIFIC").sum()) == (24, 23)
    genes = pd.read_csv("demo/all_genes.csv")
    for planted, wrong in (("SHARED", "specific"), ("SPECIFIC", "shared")):
        assert not (genes["gene"].str.startswith(planted) & (genes["origin"] == wrong)).any()
    assert (pd.read_csv("demo/together.csv")["padj"] < 0.05).sum() == 114


@pytest.mark.slow
def test_the_per_cell_tutorial():
    printed = follow_tutorial("docs/tutorial-cells.md")
    assert "poor background" in printed and "give --curve" in printed
    for origin, gene in (("specific", "MYL4"), ("shared", "PRC1")):
        assert clrseq.rank_genes("demo/myoblasts.h5ad", by="score", origin=origin)["gene"][0] == gene
    assert clrseq.summary("demo/myoblasts.h5ad")["verdict"][0] == "predicts"
    assert first_term("demo/myoblasts.h5ad", "clr") == "Sarcomere"
    assert re.search("^Mitosis\t.*\tshared$", printed, re.MULTILINE)


@pytest.mark.slow
def test_the_pseudobulk_tutorial():
    assert "Skipped Pericytes" in follow_tutorial("docs/tutorial-pseudobulk.md")
    for name in ("donors", "pooled_fit"):
        summary = clrseq.summary(f"demo/{name}.h5ad")
        assert list(summary["verdict"].dropna()) == ["predicts", "none", "none"]
        assert list(summary["effect_genes"].dropna()) == [15, 0, 0]
    assert first_term("demo/donors.h5ad", "clr_Astrocytes") == "PLANTED"


@pytest.mark.slow
def test_the_tutorial_on_curves():
    follow_tutorial("docs/tutorial-curves.md")
    genes = pd.read_csv("demo/curves.csv").set_index("gene")
    assert list(genes.loc[["CDK1", "MYOG", "ACTC1"], "shape"]) == ["falling", "rising", "rising"]
    assert genes.loc["CDK1", "half_response"] < 30 and genes.loc["MYOG", "half_response"] > 60
    assert len(genes.query("curve_padj < 0.05 <= effect_padj")) == pytest.approx(200, abs=20)


@pytest.mark.slow
def test_the_tutorial_on_survival():
    assert "24 genes of 1,500 track risk" in follow_tutorial("docs/tutorial-survival.md")


@needs_data
def test_the_autism_protocol(tmp_path):
    (tmp_path / "autism.h5ad").symlink_to(DATA / "velmeshev_autism_pfc.h5ad")
    follow(blocks("docs/method.md", "sh"))
    assert list(clrseq.summary("autism_fit.h5ad")["verdict"]) == ["none"] * 3


@pytest.mark.filterwarnings("ignore:::(scanpy|anndata|matplotlib)")
def test_the_python_examples():
    names = {}
    exec("\n".join(blocks("docs/python.md", "python")), names)
    plt.close("all")
    assert len(names["genes"]) == 10 and names["scores"].shape == (200, 2)


@pytest.fixture(scope="module")
def reference():
    return runpy.run_path(str(ROOT / "docs" / "reference.py"))


def test_the_page_of_columns_is_current(reference):
    page = (ROOT / "docs" / "columns.md").read_text()
    assert page == reference["columns_page"](), "Run `make docs`."
    assert all(f"\n| `{name}` | " in page for name in COLUMNS)


def test_the_manual_lists_every_column_of_every_table():
    fit, other = (fitted(clrseq.simulate(cases=20, controls=20, n_genes=30, seed=seed), dims=1) for seed in (0, 1))
    combined = clrseq.combine([fit, other])
    tables = {
        "columns": [
            clrseq.rank_genes(fit),
            clrseq.summary(fit),
            clrseq.cv(fit, dims=[1], folds=3),
            clrseq.posterior(fit, draws=10, warmup=0),
            *clrseq.test(fit, permutations=19, bootstraps=3),
        ],
        "prediction": [clrseq.predict(fit, other)],
        "gene-sets": [clrseq.enrich(fit, gene_sets={"set": list(fit.var_names[:8])}, top=5)],
        # Each cohort's own columns start with its name.
        "combine": [combined.filter(regex="^(?!.*_(effect|correlation)$)")],
    }
    for page, own in tables.items():
        text = (ROOT / "docs" / f"{page}.md").read_text()
        assert [name for table in own for name in table if f"`{name}`" not in text] == [], page


def test_the_site_gets_every_command_and_function(reference):
    commands, api = (
        reference["on_page_markdown"]((ROOT / "docs" / name).read_text()) for name in ("commands.md", "python.md")
    )
    for name, command in typer.main.get_command(app).commands.items():
        section = commands.split(f"### clrseq {name}\n")[1].split("###")[0]
        flags = [each.opts[0] for each in command.params if each.param_type_name == "option"]
        assert [flag for flag in flags if not re.search(f"^\\| `{flag}[ ,`]", section, re.MULTILINE)] == []
    assert all(f"### clrseq.pl.{name}\n" in api for name in clrseq.pl.__all__)
    section = api.split("### clrseq.fit\n")[1].split("###")[0]
    assert all(f"| `{name}` | " in section for name in inspect.signature(clrseq.fit).parameters)


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", ROOT / "test_data" / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            headings = re.findall("^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else []
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ], anchor
