"""Plots of a fit. Each takes a fitted AnnData or its path, and returns matplotlib axes.

`response`, `group` and `key` pick the fit, as in `rank_genes`. Single-panel plots draw on `ax` if given.
`validation` is the exception: it takes the table that `predict` returns.
"""

from .by_dimension import dimensions, latent
from .by_gene import ranking, scores
from .by_group import composition, groups, overlap
from .by_sample import pca, samples
from .cohorts import effects, forest
from .comparisons import cv
from .gene_heatmap import heatmap
from .gene_tests import pvalues, volcano
from .origins import fractions, signature
from .pathways import network, terms
from .predictions import heldout
from .single_genes import expression, genes
from .validation_plot import validation

__all__ = [
    "composition",
    "cv",
    "dimensions",
    "effects",
    "expression",
    "forest",
    "fractions",
    "genes",
    "groups",
    "heatmap",
    "heldout",
    "latent",
    "network",
    "overlap",
    "pca",
    "pvalues",
    "ranking",
    "samples",
    "scores",
    "signature",
    "terms",
    "validation",
    "volcano",
]
