"""The tutorials run as written, and show what they say."""

import re
import shutil

import matplotlib.pyplot as plt
import pytest
from helpers import DATA, ROOT, needs_data, read, run

import clrseq


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def follow(commands):
    for line in "".join(commands).replace("\\\n", "").splitlines():
        if line != "mkdir -p demo":
            run(line.removeprefix("clrseq "))


@pytest.fixture(autouse=True)
def in_a_clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "test_data", tmp_path / "test_data")
    (tmp_path / "demo").mkdir()
    monkeypatch.chdir(tmp_path)


def first_term(path, key):
    return read(path).uns[key]["enrich"]["table"]["term"][0]


@pytest.mark.slow
def test_the_per_cell_tutorial():
    follow(blocks("tutorial-cells.md", "sh"))
    genes = clrseq.rank_genes("demo/myoblasts.h5ad").set_index("gene")
    assert genes.loc["MYLPF", "association"] > 2 * abs(genes.loc["ACTC1", "association"])
    assert clrseq.summary("demo/myoblasts.h5ad")["verdict"][0] == "predicts"
    assert first_term("demo/myoblasts.h5ad", "clr") == "Sarcomere"


@pytest.mark.slow
def test_the_pseudobulk_tutorial():
    follow(blocks("tutorial-pseudobulk.md", "sh")[:-1])
    assert list(clrseq.summary("demo/donors.h5ad")["verdict"].dropna()) == ["predicts", "none", "none"]
    assert first_term("demo/donors.h5ad", "clr_Astrocytes") == "PLANTED"


@needs_data
def test_the_autism_protocol(tmp_path):
    (tmp_path / "autism.h5ad").symlink_to(DATA / "velmeshev_autism_pfc.h5ad")
    follow(blocks("tutorial-pseudobulk.md", "sh")[-1:])
    assert list(clrseq.summary("demo/autism.h5ad")["verdict"]) == ["none"] * 3


@pytest.mark.filterwarnings("ignore:::(scanpy|anndata|matplotlib)")
def test_the_python_examples():
    names = {}
    exec("\n".join(blocks("python.md", "python")), names)
    plt.close("all")
    assert len(names["genes"]) == 10 and names["scores"].shape == (200, 2)


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", ROOT / "test_data" / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            headings = re.findall("^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else []
            assert not anchor or anchor in [heading.lower().replace(" ", "-") for heading in headings], anchor
