"""Options that several commands take, so that each means the same everywhere."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .. import options

DESIGN, BULK, VALUES, GENES, MODEL, RUN = (
    "Design",
    "Pseudobulk",
    "Expression values",
    "Genes",
    "Model",
    "Running",
)


def option(text: str, metavar: str | None = None, panel: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def output(text: str, metavar: str = "FILE") -> Any:
    return option(text, metavar, None, "--output", "-o")


def flag(name: str, text: str, panel: str | None = None) -> Any:
    return option(text, "", panel, name)


Input = Annotated[Path, typer.Argument(metavar="IN.h5ad", help="An .h5ad file, or a zarr folder or zip.")]
Fitted = Annotated[Path, typer.Argument(metavar="FIT.h5ad", help="The output of 'clrseq fit'.")]
TableOutput = Annotated[Path | None, output("Write a .tsv or .csv file instead of printing.")]
TablesOrCopy = Annotated[
    list[Path] | None,
    output("A .tsv or .csv file for the table, or an .h5ad copy of the fit with the result. Repeats."),
]
InPlace = Annotated[bool, flag("--inplace", "Store the result in the input file.")]
Key = Annotated[str, option("The --key-added of the fit.", "KEY")]
Group = Annotated[str | None, option("Only this group of a --split-by fit.", "LABEL")]
Response = Annotated[str | None, option("Only this response of a fit with several.", "COL")]
By = Annotated[options.Score, option("The score that orders genes.")]
Direction = Annotated[options.Direction, option("Order by absolute score, highest first, or lowest first.")]
Level = Annotated[float, option("The coverage of the intervals.", "P")]

Metadata = Annotated[
    Path | None,
    option("A CSV, TSV or xlsx table of further columns, joined on --sample or cell names.", "SHEET", DESIGN),
]
MinCells = Annotated[int, option("Leave out a pseudobulk of fewer cells.", "N", BULK)]
Aggregate = Annotated[options.Aggregate, option("Sum counts, or average values on any scale.", None, BULK)]
Layer = Annotated[str | None, option("Read this layer instead of X.", "NAME", VALUES)]
UseRaw = Annotated[bool, flag("--use-raw", "Read raw instead of X.", VALUES)]
InputScale = Annotated[
    options.Scale,
    option(
        "auto, counts, linear (FPKM, TPM), log or asis. counts and linear are normalised and logged.",
        "SCALE",
        VALUES,
    ),
]
GeneSymbols = Annotated[str | None, option("The var column of gene names, if the index holds ids.", "COL", VALUES)]

Seed = Annotated[int, option("Seeds folds, resamples and draws.", "N", RUN)]
Threads = Annotated[int | None, option("Bounds every thread pool. Default: the cores, up to 8.", "N", RUN)]
Scheduler = Annotated[str | None, option("Read the matrix on this Dask cluster.", "ADDRESS", RUN)]
Workers = Annotated[int | None, option("Read the matrix on a local Dask cluster of N processes.", "N", RUN)]
Quiet = Annotated[bool, option("Print only warnings and errors.", "", RUN, "--quiet", "-q")]
NewFile = Annotated[Path, output("The file to write.", "OUT.h5ad")]
