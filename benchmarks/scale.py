"""Whole commands on large files, against scanpy, each in a process of its own.

Run: python benchmarks/scale.py [--cells 200000] [--large 2000000] [--scratch DIR]

The files hold rows resampled from the autism data. The large ones need about 40 GB of scratch disk.
Every time is that of a whole process, imports included.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from common import DATA, ROOT, print_machine, print_table

DESIGN = [
    "--groupby",
    "diagnosis",
    "--foreground",
    "ASD",
    "--background",
    "Control",
    "--response",
    "adir_a",
    "--sample",
    "donor",
]
NO_LAYER = [*DESIGN, "--contrastive-genes", "0"]
PSEUDOBULK = [*DESIGN, "--pseudobulk", "--split-by", "cell_type"]
LIVERS = ["--groupby", "condition", "--foreground", "NAFLD", "--background", "control", "--response", "fibrosis_stage"]

SCANPY_PCA = """
import sys, scanpy as sc
adata = sc.read_h5ad(sys.argv[1])
sc.pp.normalize_total(adata)
sc.pp.log1p(adata)
sc.pp.highly_variable_genes(adata, n_top_genes=2000)
sc.pp.pca(adata, svd_solver="covariance_eigh")
adata.write_h5ad(sys.argv[2])
"""
READ = "import sys, anndata; anndata.read_h5ad(sys.argv[1])"


def write_resampled(path, n_cells, layout):
    """Written in blocks, so that a file larger than memory can be made."""
    import anndata
    import h5py
    import numpy as np

    anndata.settings.allow_write_nullable_strings = True
    source = anndata.read_h5ad(DATA / "velmeshev_autism_pfc.h5ad")
    counts = source.X.astype(np.float32)
    rows = np.random.default_rng(0).integers(source.n_obs, size=n_cells)
    obs = source.obs.iloc[rows].set_axis([f"cell{index}" for index in range(n_cells)])
    anndata.AnnData(obs=obs, var=source.var).write_h5ad(path)
    if layout == "csc":
        blocks = (counts[:, start : start + 200][rows].tocsc() for start in range(0, source.n_vars, 200))
    else:
        blocks = (counts[rows[start : start + 20_000]] for start in range(0, n_cells, 20_000))
    size, offsets = int(np.diff(counts.indptr)[rows].sum(dtype=np.int64)), [np.zeros(1, np.int64)]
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
            data[start : start + block.nnz], indices[start : start + block.nnz] = block.data, block.indices
            offsets.append(start + block.indptr[1:].astype(np.int64))
        group["indptr"] = np.concatenate(offsets).astype(np.int32 if size < 2**31 else np.int64)


def resampled(scratch, n_cells, layout="csr"):
    path = scratch / f"{layout}_{n_cells}.h5ad"
    if not path.exists():
        # In a child, since a process's peak memory starts from its parent's.
        code = f"from scale import write_resampled; write_resampled({str(path)!r}, {n_cells}, {layout!r})"
        subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parent)
    return path


class Run(NamedTuple):
    seconds: float
    gigabytes: float  # the peak of the largest process
    written: float


def measure(arguments, repeats, output=None):
    """The median of several runs. The last one's output is kept."""
    times, peak = [], 0
    for _ in range(repeats):
        if output:
            output.unlink(missing_ok=True)
        os.sync()
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        printed = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
        times.append(time.perf_counter() - began)
        if status:
            raise SystemExit(printed)
        peak = max(peak, usage.ru_maxrss * 1024 / 1e9)
    return Run(sorted(times)[len(times) // 2], peak, output.stat().st_size / 1e9 if output else 0)


def table(title, comparisons):
    """Each is a name, a run, and the name and run that it is set against."""
    rows = [
        [
            name,
            f"{run.seconds:.1f}",
            other,
            f"{base.seconds:.1f}",
            run.seconds / base.seconds,
            run.gigabytes,
            run.written or "",
        ]
        for name, run, other, base in comparisons
    ]
    print_table(title, ["Run", "Seconds", "Against", "Seconds", "Ratio", "Memory, GB", "Output, GB"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=200_000)
    parser.add_argument("--large", type=int, default=2_000_000, help="0 skips the large file")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scratch", type=Path, default=ROOT / "benchmarks" / "scratch")
    options = parser.parse_args()
    scratch, cells, repeats = options.scratch.resolve(), options.cells, options.repeats
    scratch.mkdir(exist_ok=True)
    out, (plain, gzip, csc) = scratch / "out.h5ad", (resampled(scratch, cells, each) for each in ("csr", "gzip", "csc"))
    print_machine()

    def fit(path, flags, repeats=repeats):
        return measure(["-m", "clrseq", "fit", path, "-o", out, "-q", *flags], repeats, out)

    def on_fit(command, repeats=repeats):
        return measure(["-m", "clrseq", command, out, "-q"], repeats)

    scanpy_gzip, scanpy_plain = (measure(["-c", SCANPY_PCA, path, out], 1, out) for path in (gzip, plain))
    lean = fit(plain, NO_LAYER)
    tested = on_fit("test", 1)
    table(
        f"{cells:,} cells (scanpy takes {scanpy_gzip.gigabytes:.1f} GB)",
        [
            ("`fit`, gzip, default flags", fit(gzip, DESIGN), "scanpy to PCA", scanpy_gzip),
            ("`fit --results-only`, gzip", fit(gzip, [*DESIGN, "--results-only"], 1), "scanpy to PCA", scanpy_gzip),
            ("`fit --contrastive-genes 0`, uncompressed", lean, "scanpy to PCA", scanpy_plain),
            ("The same, CSC", fit(csc, NO_LAYER, 1), "CSR", lean),
            (
                "`fit --pseudobulk --split-by`, gzip",
                fit(gzip, PSEUDOBULK),
                "`read_h5ad`",
                measure(["-c", READ, gzip], repeats),
            ),
            ("`test`, by donor", tested, "Its `fit`", lean),
        ],
    )
    livers = fit(DATA / "govaere_nafld.h5ad", LIVERS)
    table("194 livers", [(f"`{command}`", on_fit(command), "Their `fit`", livers) for command in ("cv", "test")])
    print(f"\n`clrseq --help` takes {measure(['-m', 'clrseq', '--help'], 9).seconds:.2f} s.")

    if options.large:
        path = resampled(scratch, options.large)
        threads, workers = (fit(path, [*NO_LAYER, flag, "2"], 1) for flag in ("--threads", "--workers"))
        table(
            f"{options.large:,} cells, uncompressed",
            [
                ("`fit --contrastive-genes 0`", threads, f"{cells:,} cells", lean),
                ("With two Dask workers", workers, "Two threads", threads),
            ],
        )
        path.unlink()
    out.unlink()


if __name__ == "__main__":
    main()
