from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..arrays import Array
from ..design.annotations import Annotations
from ..design.pools import first_rows, responses_by_unit, unit_codes
from ..errors import ClrseqError, listing
from ..feedback import counted, log
from ..io.dataset import Data, Dataset, PathLike, open_dataset
from ..io.output import check_new_anndata, save_anndata
from ..io.store import quiet_anndata
from ..options import Aggregate, Scale, as_tuple, require_choice, require_range
from ..passes.runner import running
from ..preprocess.gene_names import GeneNames
from ..preprocess.pooling import aggregate as aggregate_cells
from ..preprocess.scale import naming_bad_values
from ..record.record import fit_keys, texts

if TYPE_CHECKING:
    from anndata import AnnData


def _sample_columns(columns: Annotations, unit: Array, averaged: Sequence[str], skip: set[str]) -> pd.DataFrame:
    """The columns that have one value in each pseudobulk, and the means of those in `averaged`."""
    kept, mixed, used = {}, [], unit >= 0
    for name in dict.fromkeys([*columns.names, *averaged]):
        if f"obs/{name}" in skip or ("/" in name and name not in averaged):
            continue
        if name in averaged:
            values = columns.response(name, np.ones(len(unit), bool), ())[0][:, None]
            kept[name] = pd.Series(responses_by_unit(values, unit, np.empty(0), mean=True)[:, 0])
        elif ((groups := columns.typed(name)[used].groupby(unit[used])).nunique() > 1).any():
            mixed.append(name)
        else:
            first = groups.first()
            kept[name] = first.astype("category") if pd.api.types.is_string_dtype(first.dtype) else first
    if mixed:
        log.info(
            "Dropped, since they vary within samples: %s. To average a response, see --mean-response.",
            listing(mixed),
        )
    return pd.DataFrame(kept)


def _fit_slots(dataset: Dataset) -> set[str]:
    return {slot for key in fit_keys(dataset) for slot in texts(dataset.uns_field(key, "slots"))}


def pseudobulk(
    data: Data,
    *,
    sample: str,
    groupby: str | None = None,
    split_by: str | None = None,
    min_cells: int = 10,
    aggregate: Aggregate = "sum",
    mean_response: str | Sequence[str] = (),
    metadata: PathLike | None = None,
    layer: str | None = None,
    use_raw: bool = False,
    input_scale: Scale = "auto",
    threads: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    output: PathLike | None = None,
) -> AnnData:
    """Sum counts within each sample × group × cell type, into an AnnData that `fit` accepts.

    Parameters
    ----------
    sample, groupby, split_by
        The obs columns whose combinations become the rows.
    mean_response
        Columns to average within each row. Other columns are kept only if they do not vary within any row.
    output
        Also write the result to this .h5ad file.

    Returns
    -------
    A new AnnData, with `obs["n_cells"]`.
    """
    import anndata

    require_range("--min-cells", min_cells, 1)
    require_choice("way to aggregate", aggregate, Aggregate)
    require_choice("input scale", input_scale, Scale)
    dataset, averaged = open_dataset(data), as_tuple(mean_response)
    if output is not None:
        check_new_anndata(Path(output), dataset.path)
    columns = Annotations(dataset, metadata, sample, [groupby, split_by, *averaged])
    roles = [(columns.samples, sample), (columns.groups, groupby), (columns.splits, split_by)]
    keys = [read(name) for read, name in roles if name]
    used = np.all([key.codes >= 0 for key in keys], axis=0)
    if not used.all():
        log.warning("Left out: %s with a missing label.", counted((~used).sum(), "cell"))
    unit = unit_codes(used, *(key.codes for key in keys))
    if not (np.bincount(unit[used]) >= min_cells).any():
        raise ClrseqError(f"No sample has {min_cells} cells. Check --sample, or lower --min-cells.")

    skip, expression = _fit_slots(dataset), dataset.expression(layer, use_raw)
    obs = _sample_columns(columns, unit, averaged, skip)
    with running(threads, scheduler, workers) as runner, naming_bad_values(expression, dataset.obs_names):
        bulk = aggregate_cells(runner, expression, unit, np.zeros(len(unit), int), input_scale, aggregate)
    parts = zip(*(key.take(first_rows(unit)).texts() for key in keys), strict=True)
    obs = obs.assign(n_cells=bulk.n_cells).set_axis(pd.Index([" | ".join(part) for part in parts], dtype=object))
    enough = bulk.n_cells >= min_cells
    var = expression.var[[name for name in expression.var if f"var/{name}" not in skip and name != "_index"]]
    if "_index" in expression.var:
        var = var.set_axis(pd.Index(GeneNames.of(expression.var, None).ids, dtype=object))
    with quiet_anndata():
        result = anndata.AnnData(bulk.values[enough], obs=obs[enough], var=var.copy())
    for text in columns.warnings:
        log.warning("%s", text)
    if not enough.all():
        log.info("Left out, with under %d cells: %s.", min_cells, listing(obs.index[~enough]))
    log.info("%s from %s.", counted(result.n_obs, "pseudobulk"), counted(bulk.n_cells[enough].sum(), "cell"))
    if output is not None:
        save_anndata(result, Path(output))
    return result
