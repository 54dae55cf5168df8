"""Whole studies, each set against a peer or against its own fit in the same run.

Run: python benchmarks/speed.py [PART ...] [--release DIR] [--repeats 3] [--scratch DIR]

It needs the public data, and R with edgeR. `--release` names a checkout of another version to compare fits with.
Every time is that of a whole process, imports included. Short commands take turns with what they are set against, and
their median counts. Long ones run once.
"""

import argparse
from pathlib import Path

from common import DATA, ROOT, print_machine
from speed_inputs import made
from timing import BY_DONOR, GENERIC, LIVERS, SCANPY_PCA, Command, clrseq, in_turns, python, table

VOOM = Path(__file__).with_name("voom.R")


class Parts:
    def __init__(self, options):
        self.scratch = options.scratch.resolve()
        self.repeats = options.repeats
        self.release = options.release
        self.out = self.scratch / "out.h5ad"

    def fit(self, path, flags, package=ROOT):
        return clrseq("fit", path, *flags, "-o", self.out, package=package, output=self.out)

    def beside_release(self, title, path, flags, repeats):
        """The run of this version."""
        packages = [ROOT] if self.release is None else [self.release.resolve(), ROOT]
        *earlier, run = in_turns([self.fit(path, flags, package) for package in packages], repeats)
        table(title, [("`fit`", run, "The other release" if earlier else "Itself", earlier[0] if earlier else run)])
        return run

    def voom(self, counts, sheet):
        return Command(["Rscript", VOOM, counts, sheet, self.scratch / "voom.out"])

    def table(self):
        counts = made(self.scratch / "liver_table.tsv")
        sheet = counts.with_suffix(".csv")
        commands = [
            self.voom(counts, sheet),
            self.fit(counts, [*GENERIC, "--metadata", sheet]),
            clrseq("rank-genes", self.out, "--by", "score", "-o", self.scratch / "genes.tsv"),
        ]
        voom, fit, ranking = in_turns(commands, self.repeats)
        table("216 livers, from a count table", [("`fit`, then `rank-genes`", fit.then(ranking), "limma-voom", voom)])

    def livers(self):
        if self.release:
            self.beside_release("216 livers, as counts", DATA / "govaere_nafld_counts.h5ad", LIVERS, self.repeats)
        enrich = ["enrich", self.out, "--gene-sets", DATA / "h.all.v7.5.1.symbols.gmt", "--method"]
        commands = {
            "`fit`": self.fit(DATA / "govaere_nafld.h5ad", LIVERS),
            "`test`": clrseq("test", self.out),
            "`enrich --method gsea`": clrseq(*enrich, "gsea"),
            "`enrich --method ora`": clrseq(*enrich, "ora"),
        }
        runs = dict(zip(commands, in_turns(list(commands.values()), self.repeats), strict=True))
        fit = runs.pop("`fit`")
        table("194 livers", [(name, run, "Their `fit`", fit) for name, run in runs.items()])

    def types(self):
        path = made(self.scratch / "types_40.h5ad")
        ranking = ["rank-genes", self.out, "-o", self.scratch / "genes.tsv"]
        commands = [
            self.voom(path.with_suffix(".rds"), path.with_suffix(".csv")),
            self.fit(path, [*GENERIC, "--split-by", "cell_type"]),
            clrseq(*ranking),
            clrseq(*ranking, "--by", "score"),
            clrseq("report", self.out, "-o", self.scratch / "report.html"),
        ]
        voom, fit, by_loading, by_score, report = in_turns(commands, 1)
        rows = [
            ("`fit`", fit, "A loop of voom", voom),
            ("`rank-genes`", by_loading, "The `fit`", fit),
            ("`rank-genes --by score`", by_score, "The `fit`", fit),
            ("`report`", report, "The `fit`", fit),
        ]
        table("40 cell types × 30 donors × 15,000 genes", rows)

    def bulk(self):
        self.beside_release("2,000 samples × 20,000 genes", made(self.scratch / "bulk_2000_20000.h5ad"), GENERIC, 1)

    def cells(self):
        path = made(self.scratch / "gzip_200000.h5ad")
        (scanpy,) = in_turns([python("-c", SCANPY_PCA, path, self.out, output=self.out)], 1)
        runs = in_turns([self.fit(path, BY_DONOR)] * self.repeats, 1)
        rows = [(f"`fit`, run {number}", run, "scanpy to PCA", scanpy) for number, run in enumerate(runs, 1)]
        if self.release:
            (earlier,) = in_turns([self.fit(path, BY_DONOR, self.release.resolve())], 1)
            rows.append(("`fit`, the median run", sorted(runs)[len(runs) // 2], "The other release", earlier))
        table("200,000 gzipped cells", rows)


def main():
    names = ["table", "livers", "types", "bulk", "cells"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=names, help=f"any of {', '.join(names)}; by default, all")
    parser.add_argument("--release", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scratch", type=Path, default=ROOT / "benchmarks" / "scratch")
    options = parser.parse_args()
    if not set(options.parts) <= set(names):
        parser.error(f"The parts are {', '.join(names)}.")
    options.scratch.mkdir(exist_ok=True)
    print_machine()
    parts = Parts(options)
    for name in options.parts:
        getattr(parts, name)()
    parts.out.unlink(missing_ok=True)


if __name__ == "__main__":
    main()
