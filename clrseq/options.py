"""The choices that define a fit. Light to import, since the command line needs its types."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, get_args

from .errors import ClrseqError, not_found

Scale = Literal["auto", "counts", "linear", "log", "asis"]
Flavor = Literal["auto", "seurat", "seurat_v3", "scran", "variance"]
Aggregate = Literal["sum", "mean"]
Score = Literal["loading", "association", "weight"]
Direction = Literal["both", "up", "down"]
Kind = Literal["gaussian", "counts"]
Method = Literal["ora", "gsea"]
Plot = Literal["ranking", "scores", "genes", "heldout", "cv", "latent", "terms", "network", "groups"]
LabelValues = str | int | bool | Iterable[str | int | bool]


def as_tuple(value: Any) -> tuple[str, ...]:
    """One value or several, as distinct strings."""
    if value is None:
        return ()
    values = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(dict.fromkeys(str(item) for item in values))


def require_choice(name: str, value: str, choices: Any) -> None:
    if value not in get_args(choices):
        raise not_found(name, str(value), get_args(choices))


def require_range(flag: str, value: float | None, least: float, most: float = math.inf) -> None:
    if value is not None and not (least <= value <= most and math.isfinite(value)):
        limits = f"at least {least:g}" if most == math.inf else f"between {least:g} and {most:g}"
        raise ClrseqError(f"{flag} must be {limits}, not {value}.")


def _number_or_word(flag: str, value: Any, least: int, words: tuple[str, ...]) -> Any:
    if value is None or value in words:
        return value
    if not re.fullmatch(r"\d+", str(value), re.ASCII) or int(value) < least:
        raise ClrseqError(f"{flag} takes a whole number from {least} up or {' or '.join(words)}, not {value!r}.")
    return int(value)


_REPEATING = ("foreground", "background", "response", "response_order", "covariate", "exclude_sample", "exclude_genes")
_WANTED: dict[str, tuple[Any, str]] = {
    "groupby": (str, "a column's name"),
    **dict.fromkeys(["sample", "split_by", "gene_mask", "gene_symbols"], (str | None, "a column's name")),
    **dict.fromkeys(["response", "covariate"], (str | list | tuple | None, "a column's name, or a list of them")),
    "metadata": (str | os.PathLike | None, "the path of a sheet (join a DataFrame to obs yourself)"),
    **dict.fromkeys(["n_top_genes", "min_cells", "seed"], (Integral, "a whole number")),
    "shared_dims": (Integral | None, "a whole number"),
    "alpha": (Real, "a number"),
}


@dataclass(kw_only=True)
class FitOptions:
    """See `clrseq.fit`."""

    groupby: str
    foreground: tuple[str, ...]
    background: tuple[str, ...]
    response: tuple[str, ...]
    response_order: tuple[str, ...]
    covariate: tuple[str, ...]
    sample: str | None
    exclude_sample: tuple[str, ...]
    split_by: str | None
    metadata: str | None
    pseudobulk: bool
    aggregate: Aggregate
    mean_response: bool
    min_cells: int
    layer: str | None
    use_raw: bool
    input_scale: Scale
    gene_symbols: str | None
    n_top_genes: int
    hvg_flavor: Flavor
    min_detected: float | None
    genes: str | tuple[str, ...] | None
    gene_mask: str | None
    include_genes: str | tuple[str, ...] | None
    exclude_genes: tuple[str, ...]
    dims: int | Literal["auto"] | None
    shared_dims: int | None
    alpha: float
    center: bool
    contrastive_genes: int | Literal["auto", "all"]
    key_added: str
    seed: int

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> FitOptions:
        return cls(**{option.name: arguments[option.name] for option in fields(cls)})

    def _check_types(self) -> None:
        """Python users may hand over the values themselves, where a name or a path is wanted."""
        for name, (kinds, wanted) in _WANTED.items():
            value = getattr(self, name)
            if not isinstance(value, kinds):
                raise ClrseqError(f"{name} takes {wanted}, not a {type(value).__name__}.")

    def __post_init__(self) -> None:
        self._check_types()
        for name in _REPEATING:
            setattr(self, name, as_tuple(getattr(self, name)))
        for name in ("metadata", "genes", "include_genes"):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, os.fspath(value) if isinstance(value, str | os.PathLike) else as_tuple(value))
        self.dims = _number_or_word("--dims", self.dims, 1, ("auto",))
        self.contrastive_genes = _number_or_word("--contrastive-genes", self.contrastive_genes, 0, ("auto", "all"))
        require_choice("input scale", self.input_scale, Scale)
        require_choice("HVG flavor", self.hvg_flavor, Flavor)
        require_choice("way to aggregate", self.aggregate, Aggregate)
        require_range("--alpha", self.alpha, 0)
        require_range("--shared-dims", self.shared_dims, 0)
        require_range("--n-top-genes", self.n_top_genes, 0)
        require_range("--min-cells", self.min_cells, 1)
        require_range("--min-detected", self.min_detected, 0, 1)
        require_range("--seed", self.seed, 0, 2**32 - 1)
        self._check_together()

    def _check_together(self) -> None:
        if not self.foreground or not self.response:
            raise ClrseqError("Give at least one --foreground label and one --response column.")
        if not self.background and self.alpha > 0:
            raise ClrseqError("Give --background with the controls' label, or --alpha 0 to fit without controls.")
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
