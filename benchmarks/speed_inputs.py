"""The inputs of the speed benchmarks, which are all made from the public data.

Run: python benchmarks/speed_inputs.py PATH, where the file's name says what it is to hold.
"""

import subprocess
import sys
from pathlib import Path

from common import DATA

AUTISM = DATA / "velmeshev_autism_pfc.h5ad"
LIVERS = DATA / "govaere_nafld_counts.h5ad"


def _read(path):
    import anndata

    anndata.settings.allow_write_nullable_strings = True
    return anndata.read_h5ad(path)


def _livers():
    """Counts as samples × genes, and a sheet with `condition` and `response`."""
    import pandas as pd

    livers = _read(LIVERS)
    condition = livers.obs["condition"].map({"NAFLD": "case", "control": "control"})
    sheet = pd.DataFrame({"condition": condition, "response": livers.obs["fibrosis_stage"]})
    return livers.to_df().astype(int), sheet


def liver_table(path):
    counts, sheet = _livers()
    counts.T.to_csv(path, sep="\t", index_label="gene")
    sheet.to_csv(path.with_suffix(".csv"), index_label="sample")


def _like_livers(rows, n_genes, depth, rng):
    """New counts around those of some livers. More genes than the livers have are drawn as repeats."""
    import numpy as np

    counts = _livers()[0]
    genes = np.resize(np.arange(counts.shape[1]), n_genes)
    names = [name if place < counts.shape[1] else f"{name}.{place}" for place, name in enumerate(counts.columns[genes])]
    source = counts.to_numpy()[:, genes]
    values = np.empty((len(rows), n_genes), np.float32)
    for place, row in enumerate(rows):
        values[place] = rng.poisson(depth[place] * source[row] * rng.gamma(20, 1 / 20, n_genes))
    return values, names


def _draw_livers(n_cases, n_controls, rng):
    """Places among the livers, and their rows of the sheet."""
    import numpy as np

    sheet = _livers()[1]
    cases, controls = (np.flatnonzero(sheet["condition"] == role) for role in ("case", "control"))
    rows = np.r_[rng.choice(cases, n_cases), rng.choice(controls, n_controls)]
    return rows, sheet.iloc[rows]


def _write(path, values, obs, genes):
    import anndata
    import pandas as pd

    anndata.AnnData(values, obs, pd.DataFrame(index=genes)).write_h5ad(path)


def bulk(path, n_samples, n_genes):
    import numpy as np

    rng = np.random.default_rng(0)
    n_controls = 3 * n_samples // 10
    rows, sheet = _draw_livers(n_samples - n_controls, n_controls, rng)
    values, genes = _like_livers(rows, n_genes, np.ones(n_samples), rng)
    _write(path, values, sheet.set_axis([f"sample{place}" for place in range(n_samples)]), genes)


def types(path, n_types):
    """Pseudobulks of 20 cases and 10 controls in each cell type, and beside them the same for R."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(0)
    rows, sheet = _draw_livers(20, 10, rng)
    sheet = sheet.assign(donor=[f"donor{place}" for place in range(len(rows))])
    obs = pd.concat([sheet.assign(cell_type=f"type{number}") for number in range(n_types)])
    obs.index = (obs["cell_type"] + "_" + obs["donor"]).to_numpy()
    values, genes = _like_livers(np.tile(rows, n_types), 15_000, rng.lognormal(-1.5, 0.5, len(obs)), rng)
    _write(path, values, obs, genes)
    obs.to_csv(path.with_suffix(".csv"), index_label="sample")
    values.tofile(path.with_suffix(".bin"))
    script = """
    stem <- commandArgs(trailingOnly = TRUE)
    names <- read.csv(paste0(stem, ".csv"))$sample
    counts <- matrix(readBin(paste0(stem, ".bin"), "double", 15000 * length(names), size = 4), ncol = length(names))
    dimnames(counts) <- list(paste0("gene", 1:15000), names)
    saveRDS(counts, paste0(stem, ".rds"), compress = FALSE)
    """
    subprocess.run(["Rscript", "-e", ";".join(script.strip().splitlines()), path.with_suffix("")], check=True)
    path.with_suffix(".bin").unlink()


def _resampled_cells(path, n_cells, layout):
    """Written in blocks, so that a file larger than memory can be made."""
    import anndata
    import h5py
    import numpy as np

    source = _read(AUTISM)
    counts = source.X.astype(np.float32)
    rng = np.random.default_rng(0)
    rows = rng.integers(source.n_obs, size=n_cells)
    obs = source.obs.iloc[rows].set_axis([f"cell{index}" for index in range(n_cells)])
    obs["pseudotime"] = rng.random(n_cells)
    anndata.AnnData(obs=obs, var=source.var).write_h5ad(path)
    if layout == "csc":
        blocks = (counts[:, start : start + 200][rows].tocsc() for start in range(0, source.n_vars, 200))
    else:
        blocks = (counts[rows[start : start + 20_000]] for start in range(0, n_cells, 20_000))
    size = int(np.diff(counts.indptr)[rows].sum(dtype=np.int64))
    offsets = [np.zeros(1, np.int64)]
    options = {"compression": "gzip", "compression_opts": 1} if layout == "gzip" else {}
    with h5py.File(path, "r+") as file:
        file.pop("X", None)
        group = file.create_group("X")
        kind = "csc_matrix" if layout == "csc" else "csr_matrix"
        group.attrs.update({"encoding-type": kind, "encoding-version": "0.1.0", "shape": (n_cells, source.n_vars)})
        data = group.create_dataset("data", (size,), np.float32, **options)
        indices = group.create_dataset("indices", (size,), np.int32, **options)
        for block in blocks:
            start = offsets[-1][-1]
            data[start : start + block.nnz] = block.data
            indices[start : start + block.nnz] = block.indices
            offsets.append(start + block.indptr[1:].astype(np.int64))
        group["indptr"] = np.concatenate(offsets).astype(np.int32 if size < 2**31 else np.int64)


def write(path):
    """`liver_table.tsv`, `bulk_2000_20000.h5ad`, `types_40.h5ad`, or cells as in `gzip_200000.h5ad`."""
    kind, *numbers = path.stem.split("_")
    if path.stem == "liver_table":
        liver_table(path)
    elif kind in ("csr", "csc", "gzip"):
        _resampled_cells(path, int(numbers[0]), kind)
    else:
        {"bulk": bulk, "types": types}[kind](path, *map(int, numbers))


def made(path):
    """The path, once its file is there."""
    if not path.exists():
        try:
            # In a child, since a process's peak memory starts from its parent's.
            subprocess.run([sys.executable, __file__, path], check=True)
        except BaseException:
            path.unlink(missing_ok=True)
            raise
    return path


if __name__ == "__main__":
    write(Path(sys.argv[1]))
