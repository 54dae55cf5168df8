import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from helpers import ROOT, write

pytest.importorskip("snakemake")
pytestmark = pytest.mark.slow

SNAKEFILE = ROOT / "workflows" / "Snakefile"
CONTRAST = {"groupby": "condition", "foreground": ["case"], "background": ["control"], "response": ["severity"]}


def snakemake(folder, *words, snakefile=SNAKEFILE, status=0):
    command = [sys.executable, "-m", "snakemake", "-s", snakefile, "--cores", "2", *words]
    result = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert result.returncode == status, result.stdout
    return result.stdout


def test_the_default_config_runs_once(tmp_path):
    shutil.copytree(ROOT / "test_data", tmp_path / "test_data")
    snakemake(tmp_path)
    table = pd.read_csv(tmp_path / "results/summary.tsv", sep="\t").fillna({"group": "myoblasts"}).set_index("group")
    expected = {"myoblasts": "predicts", "Astrocytes": "predicts", "L2/3 neurons": "none", "Microglia": "none"}
    assert table["verdict"].dropna().to_dict() == expected and table.loc["Astrocytes", "permutation_pval"] < 0.05
    assert table.loc["Pericytes", "status"] == "skipped" and "min-cells" in table.loc["Pericytes", "reason"]
    groups = tmp_path / "results/donors/severity/groups"
    assert "L2/3 neurons" in (groups / "L2-3-neurons/report.html").read_text()
    assert pd.read_csv(groups / "Astrocytes/enrichment.tsv", sep="\t")["term"][0] == "PLANTED"
    assert "Nothing to be done" in snakemake(tmp_path)


def test_as_a_module_with_awkward_text(cells, tmp_path):
    label = "-it's $(touch ran) {x}"
    cells.obs["condition"] = cells.obs["condition"].cat.rename_categories({"case": label})
    cells.obs.groupby("donor", observed=True)["severity"].first().to_csv(tmp_path / "my scores.csv")
    del cells.obs["severity"]
    write(cells, tmp_path / "my cells.h5ad")
    dataset = {"path": "my cells.h5ad", "sample": "donor", "metadata": "my scores.csv"}
    config = {
        "outdir": "my results",
        "datasets": {"study": dataset | {"contrasts": {"main": CONTRAST | {"foreground": [label]}}}},
        "test": {"permutations": 19, "bootstraps": 0, "no_influence": True},
    }
    module = f"settings = {config!r}\nmodule clr:\n    snakefile: {str(SNAKEFILE)!r}\n    config: settings\n"
    (tmp_path / "Snakefile").write_text(module + "use rule * from clr as clr_*\n")
    snakemake(tmp_path, snakefile=tmp_path / "Snakefile")
    assert pd.read_csv(tmp_path / "my results/summary.tsv", sep="\t")["case_samples"].tolist() == [12]
    assert not (tmp_path / "ran").exists()


def test_the_config_is_validated(tmp_path):
    config = {"datasets": {"study": {"path": "x.h5ad", "pseudobulk": True, "contrasts": {"main": CONTRAST}}}}
    (tmp_path / "config.json").write_text(json.dumps(config))
    assert "'sample' is a required property" in snakemake(tmp_path, "--configfile", "config.json", status=1)
