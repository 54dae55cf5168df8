from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from ..analyses.model.resample import resample
from ..core.errors import ClrseqError
from ..core.options.checks import require_range
from ..core.options.docstrings import documented
from ..io.dataset import Data, PathLike
from ..messages.announcements import announce_test
from ..pipeline.stored_fits import Target, analyse
from ..results.record import combined

_FEWEST_PERMUTATIONS = 19
_LATER_COLUMNS = ("score", "score_top_frequency")


class Results(NamedTuple):
    model: pd.DataFrame
    genes: pd.DataFrame
    samples: pd.DataFrame


@documented
def test(
    data: Data,
    *,
    permutations: int = 1000,
    bootstraps: int = 200,
    influence: bool = True,
    top: int = 20,
    level: float = 0.95,
    group: str | None = None,
    key: str = "clr",
    seed: int = 0,
    threads: int | None = None,
    output: PathLike | None = None,
    inplace: bool = False,
    results_only: bool = False,
    source: PathLike | None = None,
) -> Results:
    """Tell a finding from noise, by permutation, bootstrap and leaving each sample out.

    Parameters
    ----------
    data
        A fitted AnnData, which gains `uns[key]["test"]`; or its path, where `output` or `inplace` stores it.
    permutations, bootstraps
        How many of each. 0 skips that part, and keeps any result that is stored for it.
    top
        The length of the list of top genes whose stability is measured.
    level
        The coverage of the bootstrap intervals.
    influence
        Whether to leave each sample out in turn.
    output
        Write a copy of the file, with the result stored in it.

    Returns
    -------
    Three tables: `model` (the permutation p-value), `genes` (intervals, and each gene's frequency in the
    top list by loading, association and score) and `samples` (influence, and the `outlier` flag).
    """
    if permutations and permutations < _FEWEST_PERMUTATIONS:
        raise ClrseqError(
            f"Under {_FEWEST_PERMUTATIONS} --permutations cannot reach p = 0.05. Give more, or 0 for none."
        )
    require_range("--bootstraps", bootstraps, 0)
    require_range("--top", top, 1)
    require_range("--level", level, 0.5, 0.999)

    counts: dict[str, Any] = {"permutations": permutations, "bootstraps": bootstraps}
    run = partial(resample, **counts, influence=influence, top=top, level=level, seed=seed)
    fits = analyse(
        "test", run, announce_test, Target(data, key, group, output, inplace, results_only, threads, source), seed
    )
    return Results(
        *(combined([fit.labelled(getattr(fit.test, part), _LATER_COLUMNS) for fit in fits]) for part in Results._fields)
    )


test.__test__ = False  # type: ignore[attr-defined]  # keeps pytest from collecting it in users' suites
