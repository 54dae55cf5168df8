"""Where a combination is kept: in an .h5ad file of its own, or with the table that `combine` returns."""

from __future__ import annotations

from pathlib import Path
from typing import TypeAlias

import pandas as pd

from ..core.errors import ClrseqError
from ..io.dataset import Data, Dataset, open_dataset
from ..io.output import save_anndata
from ..io.update import Update, portable
from .codec import decoded, encoded
from .combination import Combination
from .enrichment import Enrichment

Combined: TypeAlias = "Data | pd.DataFrame"

COMBINATION_VERSION = 1
_KEY = "clrseq_combination"


class _Attached(str):
    """pandas copies a table's attrs at every step, and writes them to Parquet as JSON, so this passes for a word."""

    combination: Combination

    def __deepcopy__(self, memo: object) -> _Attached:
        return self


def as_table(combination: Combination) -> pd.DataFrame:
    """The gene table, which carries the rest with it."""
    attached = _Attached("combination")
    attached.combination = combination
    table = combination.gene_table()
    table.attrs = {_KEY: attached, "replication": combination.replication_table().to_dict("records")}
    return table


def attached_to(table: pd.DataFrame) -> Combination | None:
    return getattr(table.attrs.get(_KEY), "combination", None)


def save_combination(combination: Combination, path: Path) -> None:
    import anndata

    save_anndata(anndata.AnnData(uns={_KEY: portable(encoded(combination))}), path)


def enrichment_update(by_place: dict[int, Enrichment]) -> Update:
    """For the groups at these places."""
    return Update(add={f"uns/{_KEY}/groups/{place}/enrich": encoded(found) for place, found in by_place.items()})


def holds_combination(data: Combined | Dataset) -> bool:
    return isinstance(data, pd.DataFrame) or _KEY in open_dataset(data).keys("uns")


def open_combination(data: Combined | Dataset) -> Combination:
    if isinstance(data, pd.DataFrame):
        found = attached_to(data)
        if found is None:
            raise ClrseqError("This table has lost its cohorts. Give it as `combine` returned it, or the .h5ad file.")
        return found
    dataset = open_dataset(data)
    if not holds_combination(dataset):
        raise ClrseqError(f"There is no combination in {dataset.name}. Run `clrseq combine` with -o OUT.h5ad first.")
    number = int(dataset.uns_field(_KEY, "format_version"))
    if number > COMBINATION_VERSION:
        raise ClrseqError(
            f"The combination in {dataset.name} has format version {number}, from clrseq "
            f"{dataset.uns_field(_KEY, 'written_by')}; this clrseq reads up to {COMBINATION_VERSION}. Upgrade clrseq, "
            "or run `clrseq combine` on the fits again."
        )
    return decoded(dataset.get("uns", _KEY), Combination)
