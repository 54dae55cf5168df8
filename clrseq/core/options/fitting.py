"""The options of `fit`: each one's name, type, default and help, and the checks that need no data."""

import os
import re
from dataclasses import dataclass, fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

from ..errors import ClrseqError
from .checks import as_tuple, number_or_word, require_choice, require_range
from .choices import Aggregate, Family, Flavor, Layout, Scale, SizeFactors, Zeros
from .described import BULK, DESIGN, GENES, MODEL, RUN, VALUES, described
from .reading import Reading

_NAMES = {"typed_as": list[str], "given_as": "str | Sequence[str]"}
_LABELS = {"typed_as": list[str], "given_as": "str | int | bool | Iterable[str | int | bool]"}
_PATH = {"typed_as": Path, "given_as": "str | PathLike | None"}
_GENE_LIST = {"typed_as": Path, "given_as": "str | PathLike | Sequence[str] | None"}

_WANTED: dict[str, tuple[Any, str]] = {
    "groupby": (str, "a column's name"),
    **dict.fromkeys(
        ["sample", "event", "id_column", "split_by", "gene_mask", "gene_symbols"], (str | None, "a column's name")
    ),
    **dict.fromkeys(["response", "covariate"], (str | list | tuple | None, "a column's name, or a list of them")),
    "metadata": (str | os.PathLike | None, "the path of a sheet (join a DataFrame to obs yourself)"),
    **dict.fromkeys(["n_top_genes", "min_cells", "seed"], (Integral, "a whole number")),
    "shared_dims": (Integral | None, "a whole number"),
    "alpha": (Real, "a number"),
}


@dataclass(kw_only=True)
class FitOptions:
    """The choices that decide a fit's result. They are stored with it."""

    groupby: str = described("The column that tells cases from controls.", "COL", DESIGN)
    foreground: tuple[str, ...] = described("The cases' label.", "LABEL", DESIGN, **_LABELS)
    background: tuple[str, ...] = described(
        "The controls' label. With no controls, give --alpha 0 instead.", "LABEL", DESIGN, (), **_LABELS
    )
    response: tuple[str, ...] = described(
        "The column of severity, dose, stage or time. Words need --response-order.", "COL", DESIGN, **_NAMES
    )
    response_order: tuple[str, ...] = described(
        "The response's values from lowest to highest, as in mild,moderate,severe.", "LIST", DESIGN, (), **_NAMES
    )
    event: str | None = described(
        "For survival: the column that says whether the event happened. The response is then the time.",
        "COL",
        DESIGN,
        None,
    )
    event_value: tuple[str, ...] = described(
        "The value of --event that means the event, where its coding does not show it.", "LABEL", DESIGN, (), **_LABELS
    )
    curve: bool = described("Also fit each gene with a curve, as for dose or time.", None, DESIGN, False)
    control_response: bool = described(
        "The controls have the response too: test whether each gene's slope differs in them.", None, DESIGN, False
    )
    covariate: tuple[str, ...] = described(
        "A column to adjust for, such as sex or batch. Add :numeric or :categorical to set its kind.",
        "COL",
        DESIGN,
        (),
        **_NAMES,
    )
    sample: str | None = described(
        "The column of donors. Give it whenever several rows or cells come from one person.", "COL", DESIGN, None
    )
    exclude_sample: tuple[str, ...] = described(
        "Leave out this sample, or with no --sample this row.", "ID", DESIGN, (), **_LABELS
    )
    split_by: str | None = described("Fit each value of this column, such as cell type, apart.", "COL", DESIGN, None)
    metadata: str | None = described(
        "A sheet that describes the samples, such as a CSV, TSV or Excel file.",
        "SHEET",
        DESIGN,
        None,
        **_PATH,
    )

    id_column: str | None = described(
        "The sheet's column that names the samples. By default, the one that matches best.", "COL", DESIGN, None
    )

    pseudobulk: bool = described("Sum the cells of each --sample and group first.", None, BULK, False)
    aggregate: Aggregate = described("Sum counts, or average values on any scale.", "sum|mean", BULK, "sum")
    mean_response: bool = described("Average a response that varies within samples.", None, BULK, False)
    min_cells: int = described("Leave out a pseudobulk of fewer cells.", "N", BULK, 10)

    layer: str | None = described("Read this layer instead of X.", "NAME", VALUES, None)
    use_raw: bool = described("Read raw instead of X.", None, VALUES, False)
    orientation: Layout = described(
        "For a table: auto, genes-in-rows or samples-in-rows. auto goes by the sheet's ids.", "WAY", VALUES, "auto"
    )
    input_scale: Scale = described(
        "auto, counts, linear (FPKM, TPM), log or asis. counts and linear are normalised and logged.",
        "SCALE",
        VALUES,
        "auto",
    )
    zeros: Zeros = described(
        "auto, missing or measured. auto takes zeros among intensities as not measured.", "MEANING", VALUES, "auto"
    )
    size_factors: SizeFactors = described(
        "tmm resists a few abundant genes; total is the plain sum. auto is tmm for samples, and total for cells.",
        "auto|tmm|total",
        VALUES,
        "auto",
    )
    gene_symbols: str | None = described("The var column of gene names, if the index holds ids.", "COL", VALUES, None)

    n_top_genes: int = described(
        "Fit the model to this many variable genes; 0 for all. Every expressed gene is tested.", "N", GENES, 2000
    )
    hvg_flavor: Flavor = described(
        "seurat, seurat_v3, scran or variance. auto is seurat, or variance for centred data.", "FLAVOR", GENES, "auto"
    )
    min_detected: float | None = described(
        "Drop genes seen in a smaller share of rows. Default: 0.01 when choosing variable genes, else 0.",
        "SHARE",
        GENES,
        None,
    )
    genes: str | tuple[str, ...] | None = described(
        "Fit the genes in this list instead.", "FILE", GENES, None, **_GENE_LIST
    )
    gene_mask: str | None = described("Fit the genes marked in this var column instead.", "COL", GENES, None)
    include_genes: str | tuple[str, ...] | None = described(
        "Fit these genes as well, whatever the filters say.", "FILE", GENES, None, **_GENE_LIST
    )
    exclude_genes: tuple[str, ...] = described(
        "Neither fit nor test the genes that match, as in '^(MT-|RP[SL])'.", "REGEX", GENES, (), **_NAMES
    )

    dims: int | Literal["auto"] | None = described(
        "Case-specific dimensions, or auto to cross-validate. Default: 5, or fewer in a small study.",
        "N|auto",
        MODEL,
        None,
        typed_as=str,
    )
    shared_dims: int | None = described(
        "Shared dimensions; 0 also turns off the adjusted test. Default: as --dims.", "N", MODEL, None
    )
    alpha: float = described("The weight of the controls; 0 ignores them.", "A", MODEL, 1.0)
    center: bool = described("Centre each group, and the response, on its own mean.", None, MODEL, True)
    family: Family = described(
        "auto, gaussian, binomial or poisson (a count). auto is binomial for a response with two values.",
        "FAMILY",
        MODEL,
        "auto",
    )
    contrastive_genes: int | Literal["auto", "all"] = described(
        "Genes in the contrastive layer: all, the top N, 0 for no layer, or auto to stay in 2 GB.",
        "N",
        MODEL,
        "auto",
        typed_as=str,
    )
    key_added: str = described("Names the results. Refitting a key replaces them.", "KEY", None, "clr")
    seed: int = described("The seed for folds, resamples and draws.", "N", RUN, 0)

    @property
    def reading(self) -> Reading:
        return Reading(self.metadata, self.sample, self.id_column, self.orientation)

    def _check_types(self) -> None:
        """Python users may hand over the values themselves, where a name or a path is wanted."""
        for name, (kinds, wanted) in _WANTED.items():
            value = getattr(self, name)
            if not isinstance(value, kinds):
                raise ClrseqError(f"{name} takes {wanted}, not a {type(value).__name__}.")

    def __post_init__(self) -> None:
        self._check_types()
        for option in fields(self):
            if option.type == tuple[str, ...]:
                setattr(self, option.name, as_tuple(getattr(self, option.name)))
        for name in ("metadata", "genes", "include_genes"):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, os.fspath(value) if isinstance(value, str | os.PathLike) else as_tuple(value))
        self.dims = number_or_word("--dims", self.dims, 1, ("auto",))
        self.contrastive_genes = number_or_word("--contrastive-genes", self.contrastive_genes, 0, ("auto", "all"))
        require_choice("input scale", self.input_scale, Scale)
        require_choice("kind of size factor", self.size_factors, SizeFactors)
        require_choice("meaning of zeros", self.zeros, Zeros)
        require_choice("family", self.family, Family)
        require_choice("HVG flavor", self.hvg_flavor, Flavor)
        require_choice("way to aggregate", self.aggregate, Aggregate)
        require_range("--alpha", self.alpha, 0)
        require_range("--shared-dims", self.shared_dims, 0)
        require_range("--n-top-genes", self.n_top_genes, 0)
        require_range("--min-cells", self.min_cells, 1)
        require_range("--min-detected", self.min_detected, 0, 1)
        require_range("--seed", self.seed, 0, 2**32 - 1)
        self._check_together()

    def _check_survival(self) -> None:
        if len(self.response) > 1:
            raise ClrseqError("--event goes with one --response, the time. Fit each under its own --key-added.")
        others = {
            "--curve": self.curve,
            "--control-response": self.control_response,
            "--response-order": self.response_order,
            "--family": self.family != "auto",
        }
        for flag, is_given in others.items():
            if is_given:
                raise ClrseqError(f"{flag} does not apply to survival. Leave out either it or --event.")

    def _check_together(self) -> None:
        if not self.foreground or not self.response:
            raise ClrseqError("Give at least one --foreground label and one --response column.")
        if not self.background and self.alpha > 0:
            raise ClrseqError("Give --background with the controls' label, or --alpha 0 to fit without controls.")
        if self.control_response and not self.background:
            raise ClrseqError("--control-response needs controls. Give --background with their label.")
        if self.event_value and self.event is None:
            raise ClrseqError("--event-value needs --event, the column that holds it.")
        if self.event is not None:
            self._check_survival()
        if self.zeros == "missing" and (self.pseudobulk or self.input_scale == "counts"):
            raise ClrseqError(
                "Zeros in counts are measurements. Leave out --zeros missing, or fit intensities as rows."
            )
        if self.pseudobulk and self.sample is None:
            raise ClrseqError("--pseudobulk needs --sample, the obs column that names each cell's sample.")
        if not self.pseudobulk and (self.mean_response or self.aggregate != "sum"):
            raise ClrseqError("--aggregate and --mean-response apply only with --pseudobulk.")
        if self.genes is not None and self.gene_mask is not None:
            raise ClrseqError("Give --genes or --gene-mask, not both.")
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]*", self.key_added):
            raise ClrseqError(f"--key-added takes letters, digits, '_', '.' and '-' only, not {self.key_added!r}.")
        try:
            for pattern in self.exclude_genes:
                re.compile(pattern)
        except re.error as error:
            raise ClrseqError(
                f"--exclude-genes {pattern!r} is not a regular expression ({error}). For example: '^(MT-|RP[SL])'."
            ) from None


@dataclass(kw_only=True)
class RunOptions:
    """Where a fit runs and where it goes. None of this changes the result."""

    output: str | os.PathLike | None = described(
        "The file to write: a copy of the input, with the results.", "OUT.h5ad", None, None, **_PATH
    )
    inplace: bool = described("Store the result in the input file.", None, None, False)
    results_only: bool = described(
        "Write obs, var and the results to a small file, without the matrix.", None, None, False
    )
    threads: int | None = described("The most threads to use. Default: the cores, up to 8.", "N", RUN, None)
    scheduler: str | None = described("Read the matrix on this Dask cluster.", "ADDRESS", RUN, None)
    workers: int | None = described("Read the matrix on a local Dask cluster of N processes.", "N", RUN, None)


FIT_OPTIONS = {option.name: option for option in (*fields(FitOptions), *fields(RunOptions))}
