"""Contrastive linear regression on AnnData: the genes that track a case-only response."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .core.errors import ClrseqError

__version__ = "0.3.0"
__all__ = [
    "ClrseqError",
    "ContrastiveRegression",
    "combine",
    "cv",
    "enrich",
    "fit",
    "pl",
    "posterior",
    "predict",
    "pseudobulk",
    "rank_genes",
    "report",
    "simulate",
    "summary",
    "test",
]

if TYPE_CHECKING:
    from . import pl
    from .api.combine import combine
    from .api.cv import cv
    from .api.enrich import enrich
    from .api.fit import fit
    from .api.posterior import posterior
    from .api.predict import predict
    from .api.pseudobulk import pseudobulk
    from .api.rank_genes import rank_genes
    from .api.report import report
    from .api.simulate import simulate
    from .api.summary import summary
    from .api.test import test
    from .estimator import ContrastiveRegression


def __getattr__(name: str) -> Any:
    """Import on first use, so that `clrseq --help` does not wait for NumPy."""
    if name not in __all__:
        raise AttributeError(f"module 'clrseq' has no attribute {name!r}")
    if name == "pl":
        return import_module(".pl", __name__)
    home = ".estimator" if name == "ContrastiveRegression" else f".api.{name}"
    return getattr(import_module(home, __name__), name)


def __dir__() -> list[str]:
    return __all__
