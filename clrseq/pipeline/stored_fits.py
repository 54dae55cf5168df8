"""What `cv`, `test`, `posterior` and `enrich` share: run on each group's fit, and store the result in it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ..analyses.enrich.combined_sets import sets_of_genes
from ..analyses.enrich.query import Query
from ..core.errors import UnfittableError
from ..core.notices import log
from ..core.options.checks import require_range
from ..core.resources import threads_for
from ..io.dataset import Data, Dataset, PathLike, open_dataset
from ..io.output import destination
from ..io.passes.runner import Runner, running
from ..results.changes import notice_changes
from ..results.combination_storage import enrichment_update, open_combination
from ..results.enrichment import Enrichment
from ..results.record import Record
from ..results.reopening import FittedData, require_input_kept
from ..results.storage import keep_records, load_fits, remember_paths, section_update


@dataclass(frozen=True)
class Target:
    """Which fits to analyse, and where the results go."""

    data: Data | Dataset
    key: str
    group: str | None
    output: PathLike | None
    inplace: bool
    results_only: bool
    threads: int | None
    source: PathLike | None = None


def analyse(
    name: str, run: Callable[[Runner, FittedData], Any], announce: Callable[[Record], None], target: Target, seed: int
) -> list[Record]:
    """The records, each with the result in its field `name`. A group that is too small is skipped."""
    require_range("--seed", seed, 0, 2**32 - 1)
    dataset = open_dataset(target.data)
    fits = load_fits(dataset, target.key, target.group)
    require_input_kept(dataset, fits[0], target.source, target.output)
    # Rows that are about to be read are checked then.
    notice_changes(dataset, fits, expression=name == "enrich" or fits[0].samples is not None)
    done: list[Record] = []
    with (
        destination(dataset, target.output, target.inplace, target.results_only) as store,
        running(target.threads) as runner,
    ):
        for fit in fits:
            try:
                with threads_for((fit.design.cases + fit.design.controls) * len(fit.genes)):
                    result = run(runner, FittedData(dataset, fit, target.source))
            except UnfittableError as error:
                if fit is fits[-1] and not done:
                    raise
                log.warning("Skipped %s. %s", fit.group, error)
                continue
            done.append(replace(fit, **{name: result}))
            announce(done[-1])
        update = section_update(done, name)
        if target.results_only:
            keep_records(update, dataset, target.output)
        remember_paths(update, fits, target.source, target.output or dataset.path)
        store(update)
    return done


def enrich_combination(query: Query, target: Target) -> dict[str | None, Enrichment]:
    """The same for the groups of a stored combination, which has no matrix to leave out."""
    dataset = open_dataset(target.data)
    combination = open_combination(dataset)
    labels = [each.group for each in combination.groups]
    with destination(dataset, target.output, target.inplace) as store, running(target.threads):
        results = {
            each.group: sets_of_genes(query, each.genes, each.group, each) for each in combination.chosen(target.group)
        }
        store(enrichment_update({labels.index(label): result for label, result in results.items()}))
    return results
