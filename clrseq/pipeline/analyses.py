"""What `cv`, `test`, `posterior` and `enrich` share: run on each group's fit, and store the result in it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..errors import UnfittableError
from ..feedback import log
from ..io.dataset import Data, PathLike, open_dataset
from ..io.output import destination
from ..io.update import Update, portable
from ..options import require_range
from ..passes.runner import Runner, running
from ..record.record import Fit, load_fits
from ..resources import threads_for
from .fitted_data import FittedData


def analyse(
    name: str,
    run: Callable[[Runner, FittedData], dict[str, Any]],
    announce: Callable[[Fit], None],
    data: Data,
    key: str,
    group: str | None,
    seed: int,
    threads: int | None,
    output: PathLike | None,
    inplace: bool,
) -> list[Fit]:
    """The fits, each with the result in its record under `name`. A group that is too small is skipped."""
    require_range("--seed", seed, 0, 2**32 - 1)
    dataset = open_dataset(data)
    fits = load_fits(dataset, key, group)
    done: list[Fit] = []
    with destination(dataset, output, inplace) as store, running(threads) as runner:
        for fit in fits:
            rows = fit.record["design"]["cases"] + fit.record["design"]["controls"]
            try:
                with threads_for(rows * len(fit.genes)):
                    result = portable(run(runner, FittedData(dataset, fit)) | {"seed": seed})
            except UnfittableError as error:
                if fit is fits[-1] and not done:
                    raise
                log.warning("Skipped %s. %s", fit.group, error)
                continue
            done.append(Fit(fit.key, fit.record | {name: result}))
            announce(done[-1])
        store(Update(add={f"uns/{fit.key}/{name}": fit.record[name] for fit in done}))
    return done
