"""Timing whole commands, each in a process of its own."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from common import ROOT, print_table


def _design(column, cases, controls, response):
    return ["--groupby", column, "--foreground", cases, "--background", controls, "--response", response]


GENERIC = _design("condition", "case", "control", "response")
LIVERS = _design("condition", "NAFLD", "control", "fibrosis_stage")
BY_DONOR = [*_design("diagnosis", "ASD", "Control", "adir_a"), "--sample", "donor"]

SCANPY_PCA = """
import sys, scanpy as sc
adata = sc.read_h5ad(sys.argv[1])
sc.pp.normalize_total(adata)
sc.pp.log1p(adata)
sc.pp.highly_variable_genes(adata, n_top_genes=2000)
sc.pp.pca(adata, svd_solver="covariance_eigh")
adata.write_h5ad(sys.argv[2])
"""


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    gigabytes: float  # the peak of the largest process
    written: float

    def then(self, other):
        return Run(
            seconds=self.seconds + other.seconds,
            cpu_seconds=self.cpu_seconds + other.cpu_seconds,
            gigabytes=max(self.gigabytes, other.gigabytes),
            written=self.written + other.written,
        )


class Command(NamedTuple):
    words: list
    package: Path = ROOT  # the folder that holds the clrseq to use
    output: Path | None = None

    def run(self):
        if self.output:
            self.output.unlink(missing_ok=True)
        os.sync()
        with tempfile.TemporaryFile() as printed:
            began = time.perf_counter()
            process = subprocess.Popen(list(map(str, self.words)), cwd=self.package, stdout=printed, stderr=printed)
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - began
            if status:
                printed.seek(0)
                raise SystemExit(printed.read().decode())
        return Run(
            seconds=seconds,
            cpu_seconds=usage.ru_utime + usage.ru_stime,
            gigabytes=usage.ru_maxrss * 1024 / 1e9,
            written=self.output.stat().st_size / 1e9 if self.output else 0.0,
        )


def python(*words, **options):
    return Command([sys.executable, *words], **options)


def clrseq(*words, **options):
    return python("-m", "clrseq", *words, "-q", **options)


def in_turns(commands, repeats):
    """Each command's median run. Taking turns spreads a change in the machine's load over them all."""
    rounds = [[command.run() for command in commands] for _ in range(repeats)]
    return [sorted(runs)[repeats // 2] for runs in zip(*rounds, strict=True)]


def table(title, comparisons):
    """Each is a name, a run, and the name and run that it is set against."""
    measures = ["Seconds", "CPU seconds", "Memory, GB"]
    rows = [
        [name, *run[:3], run.written or "", other, *base[:3], run.seconds / base.seconds]
        for name, run, other, base in comparisons
    ]
    print_table(title, ["Run", *measures, "Output, GB", "Against", *measures, "Ratio of seconds"], rows)
