"""Contrastive linear regression on AnnData: the genes that track a case-only response."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import ClrseqError

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .estimator import ContrastiveRegression

# Imported on first use, so that `clrseq --help` does not wait for NumPy.
_HOMES = {
    "ContrastiveRegression": "estimator",
}
__all__ = ["ClrseqError", "ContrastiveRegression"]


def __getattr__(name: str) -> Any:
    if name == "pl":
        return import_module(".pl", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module 'clrseq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
