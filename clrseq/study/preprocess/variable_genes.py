"""Highly variable genes. Each function gives a mask over the genes it is handed."""

import numpy as np
import pandas as pd

from ...core.arrays import Array, Rows
from ...core.errors import UnfittableError, missing_extra
from ...io.store import quiet_anndata

_SEURAT_BINS = 20


def by_score(score: Array, count: int) -> Array:
    """Genes that tie with the last are kept too, so that gene order plays no part."""
    known = np.sort(score[~np.isnan(score)])
    if not len(known):
        return np.zeros(len(score), bool)
    last = known[-min(count, len(known))]
    return score >= last - 1e-10 * abs(last)


def seurat(mean: Array, variance: Array, count: int) -> Array:
    """scanpy's `seurat` flavor, from the mean and variance of unlogged values.

    scanpy's own function needs the whole matrix in memory; the tests hold the two to the same choice.
    """
    with np.errstate(invalid="ignore"):
        dispersion = pd.Series(np.log(variance / mean))
        bins = dispersion.groupby(pd.cut(np.log1p(mean), _SEURAT_BINS, labels=False))
    centre, spread = bins.transform("mean"), bins.transform("std")
    # A gene alone in its bin scores 1.
    return by_score(((dispersion - centre) / spread).where(spread.notna(), 1).to_numpy(), count)


def scran(mean: Array, variance: Array, count: int) -> Array:
    """The largest positive residuals from scran's trend of variance on mean, as in `getTopHVGs`."""
    try:
        import scranpy
    except ImportError:
        raise missing_extra("--hvg-flavor scran", "hvg") from None
    try:
        residual = np.asarray(scranpy.fit_variance_trend(mean, variance)["residual"])
    except RuntimeError as error:
        raise UnfittableError(f"scran could not fit its trend ({error}). Try --hvg-flavor variance.") from error
    return by_score(residual, count) & (residual > 0)


def seurat_v3(counts: Rows, count: int) -> Array:
    import anndata
    import scanpy

    try:
        with quiet_anndata():
            adata = anndata.AnnData(counts)
            scanpy.pp.highly_variable_genes(adata, flavor="seurat_v3", n_top_genes=count)
    except ImportError:
        raise missing_extra("--hvg-flavor seurat_v3", "hvg") from None
    except ValueError as error:
        raise UnfittableError(f"seurat_v3 could not fit its trend ({error}). Try --hvg-flavor seurat.") from error
    return adata.var["highly_variable"].to_numpy()
