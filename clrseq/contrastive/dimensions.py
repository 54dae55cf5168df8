"""How many dimensions a study can support."""

from typing import NamedTuple

from ..core.errors import UnfittableError
from .problem import Problem

DEFAULT_DIMS = 5


class Dims(NamedTuple):
    shared: int
    specific: int


def _obstacle(problem: Problem, dims: Dims) -> str | None:
    cases, controls, total = problem.foreground_rank, problem.background_rank, sum(dims)
    if dims.specific >= cases:
        return f"the cases span only {cases} dimensions, so any response would be fitted exactly"
    if problem.background and dims.shared > controls:
        return f"the controls span only {controls} dimensions"
    if total >= cases + controls:
        return f"the data span only {cases + controls} dimensions, so no noise would be left"
    # A background pins the noise down even when the cases use every gene's dimension.
    if total > problem.n_genes - (problem.background is None):
        return f"there are only {problem.n_genes} genes"
    return None


def is_supported(problem: Problem, dims: Dims) -> bool:
    return _obstacle(problem, dims) is None


def require_support(problem: Problem, dims: Dims) -> None:
    if obstacle := _obstacle(problem, dims):
        remedy = "Lower --dims or --shared-dims, or leave them out."
        if not is_supported(problem, Dims(0, 1)):
            remedy = "The study is too small: add cases or genes, or drop covariates."
        raise UnfittableError(
            f"Cannot fit {dims.shared} shared and {dims.specific} case-specific dimensions: {obstacle}. {remedy}"
        )


def clip(problem: Problem, dims: Dims) -> Dims:
    """The nearest supported dimensions, for a fold or a resample that is smaller than the study."""
    shared = min(dims.shared, problem.background_rank) if problem.background else dims.shared
    specific = max(1, min(dims.specific, problem.foreground_rank - 1))
    while not is_supported(problem, Dims(shared, specific)) and shared + specific > 1:
        if shared >= specific:
            shared -= 1
        else:
            specific -= 1
    return Dims(shared, specific)


def comfortable(problem: Problem, most: int) -> Dims:
    """Up to `most` dimensions of each kind, and about a third of what each group spans."""
    specific = min(most, max(1, (problem.foreground_rank + 1) // 3))
    shared = min(specific, max(1, (problem.background_rank + 1) // 3)) if problem.background else specific
    return clip(problem, Dims(shared, specific))


def resolve(problem: Problem, specific: int | None, shared: int | None) -> Dims:
    """An explicit value is used or refused; a default shrinks to fit the study."""
    if specific is None:
        default = comfortable(problem, DEFAULT_DIMS)
        dims = Dims(default.shared if shared is None else shared, default.specific)
    else:
        dims = Dims(specific if shared is None else shared, specific)
    require_support(problem, dims)
    return dims


class Setting(NamedTuple):
    dims: Dims
    alpha: float
