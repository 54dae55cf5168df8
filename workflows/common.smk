"""From the config to each rule's files and flags."""

import csv
import os
import re
import subprocess
import sys
from functools import cache
from importlib.util import find_spec

from snakemake.exceptions import WorkflowError

# The clrseq beside Snakemake if there is one, so that no environment has to be activated.
CLRSEQ = [sys.executable, "-m", "clrseq"] if find_spec("clrseq") else ["clrseq"]
CONTRAST = config["outdir"] + "/{dataset}/{contrast}"
GROUP = CONTRAST + "/groups/{group}"
COMBINED = config["outdir"] + "/combined/{combination}"
UNSPLIT = "all"
# Of a contrast's options, those that `clrseq pseudobulk` takes too.
POOLING_OPTIONS = (
    "id_column", "orientation", "layer", "use_raw", "input_scale", "min_cells", "aggregate", "response_order"
)


@cache
def flags_of(command):
    """From the help, since clrseq may live in another environment."""
    wide = os.environ | {"COLUMNS": "200", "NO_COLOR": "1", "TERM": "dumb"}
    page = subprocess.run([*CLRSEQ, command, "--help"], capture_output=True, text=True, check=True, env=wide).stdout
    return set(re.findall(r"--[a-z][a-z-]*", page))


def switch(command, name, is_on):
    """What is on by default has only a --no- flag. A name that the command lacks is passed on, to be refused."""
    on, off = f"--{name}", f"--no-{name}"
    wanted, opposite = (on, off) if is_on else (off, on)
    return [] if opposite in flags_of(command) and wanted not in flags_of(command) else [wanted]


def as_flags(command, options):
    """`--flag=value` keeps a value that starts with a hyphen from being read as a flag."""
    words = []
    for key, value in options.items():
        name = key.replace("_", "-")
        if isinstance(value, bool):
            words += switch(command, name, value)
        elif value is not None:
            words += [f"--{name}={item}" for item in (value if isinstance(value, list) else [value])]
    return words


def dataset_of(wildcards):
    return config["datasets"][wildcards.dataset]


def contrast_of(wildcards):
    return dataset_of(wildcards)["contrasts"][wildcards.contrast]


def cell_inputs(wildcards):
    dataset = dataset_of(wildcards)
    return {"data": dataset["path"]} | ({"metadata": dataset["metadata"]} if "metadata" in dataset else {})


def fit_options(wildcards):
    """Exactly what a user would give `clrseq fit`."""
    dataset, contrast = dataset_of(wildcards), contrast_of(wildcards)
    options = {name: contrast.get(name) for name in ("groupby", "foreground", "background", "response", "event", "curve")}
    options |= {name: dataset.get(name) for name in ("sample", "split_by", "pseudobulk", "metadata")}
    # A fit of pseudobulks keeps all that it needs, so the cells are not copied.
    return options | {"results_only": dataset.get("pseudobulk")} | contrast.get("options", {})


def pseudobulk_flags(wildcards):
    options = fit_options(wildcards)
    chosen = {name: options.get(name) for name in ("sample", "groupby", "split_by", "metadata", *POOLING_OPTIONS)}
    return as_flags("pseudobulk", chosen | {"mean_response": options["response"] if options.get("mean_response") else None})


def fit_inputs(wildcards):
    options = fit_options(wildcards)
    return cell_inputs(wildcards) | {name: options[name] for name in ("genes", "include_genes") if name in options}


def pseudobulk_files(_):
    pooled = [each for each in contrasts() if config["datasets"][each["dataset"]].get("pseudobulk")]
    return [CONTRAST.format(**each) + "/pseudobulk.h5ad" for each in pooled]


def order_of(wildcards):
    return {"by": contrast_of(wildcards).get("by", config.get("by"))}


def combination_of(wildcards):
    return config["combine"][wildcards.combination]


def fit_named(name):
    """The file of DATASET/CONTRAST, or of the only contrast of DATASET."""
    known = {f"{each['dataset']}/{each['contrast']}": each for each in contrasts()}
    matches = [each for full, each in known.items() if name in (full, each["dataset"])]
    if len(matches) != 1:
        raise WorkflowError(f"Under `combine`, {name!r} does not name one fit. Choose from: {', '.join(known)}.")
    return CONTRAST.format(**matches[0]) + "/fit.h5ad"


def combine_flags(wildcards):
    combination = combination_of(wildcards)
    return as_flags("combine", {"name": combination["fits"]} | combination.get("options", {}))


def combined_files():
    files = []
    for name, combination in config.get("combine", {}).items():
        for fit in combination["fits"]:
            fit_named(fit)  # so that a mistyped name stops the run before any fit starts
        folder = COMBINED.format(combination=name)
        files.append(f"{folder}/report.html")
        if combination.get("gene_sets"):
            files.append(f"{folder}/enrichment.tsv")
    return files


def key_of(wildcards):
    return f"clr_{wildcards.group}" if "split_by" in dataset_of(wildcards) else "clr"


def final_fit(wildcards):
    return GROUP.format(**wildcards) + ("/enriched.h5ad" if dataset_of(wildcards).get("gene_sets") else "/tested.h5ad")


def read_rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def contrasts():
    datasets = config["datasets"].items()
    return [{"dataset": name, "contrast": contrast} for name, dataset in datasets for contrast in dataset["contrasts"]]


def folder_of(row):
    """A fitted group's key is already safe as a file name, whatever its label."""
    return UNSPLIT if row["key"] == "clr" else row["key"].removeprefix("clr_")


def fitted_groups():
    """Known only once each fit has found its cell types."""
    found = []
    for contrast in contrasts():
        rows = read_rows(checkpoints.list_groups.get(**contrast).output[0])
        folders = dict.fromkeys(folder_of(row) for row in rows if row["status"] == "fitted")
        found += [GROUP.format(**contrast, group=folder) for folder in folders]
    return found


def write_summary(listings, metrics, path):
    """Each fitted group's metrics, which include its test, and each skipped group's reason."""
    rows = []
    for contrast, listing in zip(contrasts(), listings):
        own = [name for name in metrics if Path(name).parents[2] == Path(listing).parent]
        skipped = [row for row in read_rows(listing) if row["status"] == "skipped"]
        rows += [contrast | row for row in [row for name in own for row in read_rows(name)] + skipped]
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]), delimiter="\t", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
