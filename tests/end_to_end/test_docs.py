"""The manual's commands run as written, and show what it says."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from helpers import DATA, ROOT, needs_data, read, run

import clrseq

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


def assert_shows(page, printed):
    """The sentences that a page quotes were printed, and so were the genes of its tables."""
    for block in blocks(page, "text"):
        if block.startswith("rank"):
            for rank, gene, *_, origin in map(str.split, block.splitlines()[1:]):
                assert re.search(f"^{rank}\t{gene}\t.*\t{origin}\t", printed, re.MULTILINE), gene
        elif "R²" in block:
            assert " ".join(block.split()) in " ".join(printed.split())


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
    follow(blocks(page, "sh"))


@pytest.mark.slow
def test_the_readme():
    assert_shows("README.md", follow(blocks("README.md", "sh")))


@pytest.mark.slow
def test_the_bulk_tutorial():
    assert_shows(page := "docs/tutorial-bulk.md", printed := follow(blocks(page, "sh")))
    assert printed.count("refit with --covariate sex") == 1
    assert pd.read_csv("demo/specific_genes.csv")["gene"].str.startswith("SPECIFIC").sum() == 33


@pytest.mark.slow
def test_the_per_cell_tutorial():
    assert "poor background" in follow(blocks("docs/tutorial-cells.md", "sh"))
    genes = clrseq.rank_genes("demo/myoblasts.h5ad").set_index("gene")
    assert genes.loc["MYLPF", "association"] > 2 * abs(genes.loc["ACTC1", "association"])
    assert clrseq.summary("demo/myoblasts.h5ad")["verdict"][0] == "predicts"
    assert first_term("demo/myoblasts.h5ad", "clr") == "Sarcomere"


@pytest.mark.slow
def test_the_pseudobulk_tutorial():
    follow(blocks("docs/tutorial-pseudobulk.md", "sh")[:-1])
    for name in ("donors", "pooled_fit"):
        assert list(clrseq.summary(f"demo/{name}.h5ad")["verdict"].dropna()) == ["predicts", "none", "none"]
    assert first_term("demo/donors.h5ad", "clr_Astrocytes") == "PLANTED"


@needs_data
def test_the_autism_protocol(tmp_path):
    (tmp_path / "autism.h5ad").symlink_to(DATA / "velmeshev_autism_pfc.h5ad")
    follow(["mkdir -p demo\n", blocks("docs/tutorial-pseudobulk.md", "sh")[-1]])
    assert list(clrseq.summary("demo/autism.h5ad")["verdict"]) == ["none"] * 3


@pytest.mark.filterwarnings("ignore:::(scanpy|anndata|matplotlib)")
def test_the_python_examples():
    names = {}
    exec("\n".join(blocks("docs/python.md", "python")), names)
    plt.close("all")
    assert len(names["genes"]) == 10 and names["scores"].shape == (200, 2)


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", ROOT / "test_data" / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            headings = re.findall("^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else []
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ], anchor
