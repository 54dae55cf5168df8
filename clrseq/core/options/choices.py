"""The words that options take."""

from collections.abc import Iterable
from typing import Literal

Scale = Literal["auto", "counts", "linear", "log", "asis"]
SizeFactors = Literal["auto", "tmm", "total"]
Flavor = Literal["auto", "seurat", "seurat_v3", "scran", "variance"]
Layout = Literal["auto", "genes-in-rows", "samples-in-rows"]
Aggregate = Literal["sum", "mean"]
Family = Literal["auto", "gaussian", "binomial", "poisson"]
Score = Literal["loading", "association", "weight", "score", "effect", "pval", "curve"]
Origin = Literal["specific", "shared", "unclear"]
Shape = Literal["rising", "falling", "peak", "dip"]
Zeros = Literal["auto", "missing", "measured"]
Direction = Literal["both", "up", "down"]
ModelName = Literal["clr", "total"]
Recenter = Literal["controls", "cases"]
Kind = Literal["gaussian", "counts"]
Method = Literal["ora", "gsea"]
LabelValues = str | int | bool | Iterable[str | int | bool]
