"""How time and memory grow when an input is ten times as large, and what other layouts and Dask cost.

Run: python benchmarks/scale.py [PART ...] [--scratch DIR]

The inputs need about 40 GB of scratch disk. Every time is that of one run of a whole process, imports included.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from common import ROOT, print_machine, print_table
from speed_inputs import made
from timing import BY_DONOR, GENERIC, clrseq, python, table

NO_LAYER = [*BY_DONOR, "--contrastive-genes", "0"]
READ = "import sys, anndata; anndata.read_h5ad(sys.argv[1])"
OWN_AND_WORKERS = """
import os, sys
from clrseq.cli import app
app(sys.argv[1:], standalone_mode=False)
times = os.times()
print(times.user + times.system, times.children_user + times.children_system)
"""


def fit(scratch, name, flags):
    out = scratch / "out.h5ad"
    return clrseq("fit", made(scratch / f"{name}.h5ad"), *flags, "-o", out, output=out).run()


def layouts(scratch):
    by_rows = fit(scratch, "csr_200000", NO_LAYER)
    tested = clrseq("test", scratch / "out.h5ad").run()
    pooled = fit(scratch, "gzip_200000", [*BY_DONOR, "--pseudobulk", "--split-by", "cell_type"])
    read = python("-c", READ, scratch / "gzip_200000.h5ad").run()
    rows = [
        ("`fit --contrastive-genes 0`, CSC", fit(scratch, "csc_200000", NO_LAYER), "CSR", by_rows),
        ("`test`, by donor", tested, "Its `fit`", by_rows),
        ("`fit --pseudobulk --split-by`, gzipped", pooled, "`read_h5ad`", read),
    ]
    table("200,000 cells", rows)


def cells(scratch):
    flags = [*BY_DONOR, "--results-only"]
    small, large = (fit(scratch, f"csr_{count}", flags) for count in (200_000, 2_000_000))
    workers = fit(scratch, "csr_2000000", [*flags, "--workers", "2"])
    rows = [
        ("`fit --results-only`", large, "200,000 cells", small),
        ("With two Dask workers", workers, "Threads", large),
    ]
    table("2,000,000 cells, uncompressed", rows)


def caller(scratch):
    """What stays in the calling process is what more workers cannot shorten."""
    rows = []
    for count in (200_000, 2_000_000):
        path = made(scratch / f"csr_{count}.h5ad")
        words = ["fit", path, *BY_DONOR, "--results-only", "--workers", "2", "-q", "-o", scratch / "out.h5ad"]
        printed = subprocess.check_output([sys.executable, "-c", OWN_AND_WORKERS, *words], stderr=subprocess.DEVNULL)
        rows.append([f"{count:,}", *map(float, printed.split())])
    print_table("Seconds of CPU with Dask", ["Cells", "The calling process", "The workers"], rows)


def types(scratch):
    few, many = (fit(scratch, f"types_{count}", [*GENERIC, "--split-by", "cell_type"]) for count in (40, 400))
    table("400 cell types", [("`fit`", many, "40 cell types", few)])


def bulk(scratch):
    few, many = (fit(scratch, f"bulk_{count}_20000", GENERIC) for count in (2000, 20_000))
    table("20,000 samples × 20,000 genes", [("`fit`", many, "2,000 samples", few)])


def main():
    parts = {part.__name__: part for part in (layouts, cells, caller, types, bulk)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"any of {', '.join(parts)}; by default, all")
    parser.add_argument("--scratch", type=Path, default=ROOT / "benchmarks" / "scratch")
    options = parser.parse_args()
    if not set(options.parts) <= set(parts):
        parser.error(f"The parts are {', '.join(parts)}.")
    scratch = options.scratch.resolve()
    scratch.mkdir(exist_ok=True)
    print_machine()
    for name in options.parts:
        parts[name](scratch)
    (scratch / "out.h5ad").unlink()


if __name__ == "__main__":
    main()
