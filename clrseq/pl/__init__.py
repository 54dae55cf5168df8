"""Plots of a fit. Each takes a fitted AnnData or its path, and returns matplotlib axes.

`response`, `group` and `key` pick the fit, as in `rank_genes`. Single-panel plots draw on `ax` if given.
"""

from .by_cell import genes, heldout, latent
from .by_gene import ranking, scores
from .comparisons import cv, groups
from .pathways import network, terms
from .predictions import validation

__all__ = ["cv", "genes", "groups", "heldout", "latent", "network", "ranking", "scores", "terms", "validation"]
