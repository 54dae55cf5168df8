"""Whole commands on large files, against scanpy, each in a process of its own.

Run: python benchmarks/scale.py [--cells 200000] [--large 2000000] [--scratch DIR]

The files hold rows resampled from the autism data. The large ones need about 45 GB of scratch disk.
clrseq's times are of the whole command; scanpy's leave out its imports unless they say otherwise.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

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
PER_CELL = [*DESIGN, "--dims", "5", "--n-top-genes", "2000"]
NO_LAYER = [*PER_CELL, "--contrastive-genes", "0"]
PSEUDOBULK = [*DESIGN, "--pseudobulk", "--split-by", "cell_type"]

TIMED = """
import sys, time, scanpy as sc
began = time.perf_counter()
adata = sc.read_h5ad(sys.argv[1])
{}
print(time.perf_counter() - began)
"""
SCANPY_PCA = TIMED.format("""
sc.pp.normalize_total(adata)
sc.pp.log1p(adata)
sc.pp.highly_variable_genes(adata, n_top_genes=2000)
sc.pp.pca(adata, svd_solver="covariance_eigh")
adata.write_h5ad(sys.argv[2])
""")
SCANPY_AGGREGATE = TIMED.format('sc.get.aggregate(adata, by=["donor", "cell_type"], func="sum")')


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


def measure(arguments, repeats, output=None, with_imports=False):
    """Median seconds and peak GB. A script's own time, which it prints, leaves out its imports."""
    times, peak = [], 0
    for _ in range(repeats):
        os.sync()
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        printed = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
        elapsed = time.perf_counter() - began
        if status:
            raise SystemExit(printed)
        times.append(float(printed.split()[-1]) if arguments[0] == "-c" and not with_imports else elapsed)
        peak = max(peak, usage.ru_maxrss * 1024 / 1e9)
        if output:
            output.unlink(missing_ok=True)
    return sorted(times)[len(times) // 2], peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=200_000)
    parser.add_argument("--large", type=int, default=2_000_000, help="0 skips the large files")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scratch", type=Path, default=ROOT / "benchmarks" / "scratch")
    options = parser.parse_args()
    scratch, cells, repeats = options.scratch.resolve(), options.cells, options.repeats
    scratch.mkdir(exist_ok=True)
    out, base = scratch / "out.h5ad", resampled(scratch, cells)
    print_machine()

    def fit(path, flags, repeats=repeats):
        return measure(["-m", "clrseq", "fit", path, "-o", out, "-q", *flags], repeats, out)

    def table(title, reference, runs):
        rows = [[name, f"{seconds:.1f}", seconds / reference, peak] for name, (seconds, peak) in runs.items()]
        print_table(title, ["Run", "Seconds", "Ratio to the first", "Peak GB"], rows)

    scanpy, ours = measure(["-c", SCANPY_PCA, base, out], repeats, out), fit(base, NO_LAYER)
    runs = {"scanpy: read to PCA, write": scanpy, "fit, no layer": ours, "fit, default layer": fit(base, PER_CELL)}
    runs |= {
        f"fit, no layer, {layout}": fit(resampled(scratch, cells, layout), NO_LAYER, 1) for layout in ("gzip", "csc")
    }
    runs["fit, no layer, --workers 2"] = fit(base, [*NO_LAYER, "--workers", "2"], 1)
    table(f"{cells:,} cells", scanpy[0], runs)

    scanpy = measure(["-c", SCANPY_AGGREGATE, base], repeats)
    whole = measure(["-c", SCANPY_AGGREGATE, base], repeats, with_imports=True)
    sums = ["-m", "clrseq", "pseudobulk", base, "-o", out, "-q", "--sample", "donor", "--split-by", "cell_type"]
    runs = {"scanpy: import, read, aggregate": whole, "scanpy, without its import": scanpy}
    runs |= {"fit, three cell types": fit(base, PSEUDOBULK), "pseudobulk": measure(sums, repeats, out)}
    table("Pseudobulk", whole[0], runs)

    helps = [[" ".join(words), measure(["-m", "clrseq", *words], 9)[0]] for words in (["--help"], ["fit", "--help"])]
    print_table("Help", ["Command", "Seconds"], helps)

    if options.large:
        runs = {f"{cells:,} cells": ours}
        for layout in ("csr", "gzip", "csc"):
            path = resampled(scratch, options.large, layout)
            runs[f"{options.large:,} cells, {layout}"] = fit(path, NO_LAYER, 1)
            path.unlink()
        table("Growth", ours[0], runs)


if __name__ == "__main__":
    main()
