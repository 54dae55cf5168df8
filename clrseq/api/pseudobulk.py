from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..analyses.pseudobulk import Pools
from ..core.options.checks import as_tuple, require_choice, require_range
from ..core.options.choices import Aggregate, Layout, Scale
from ..core.options.docstrings import documented
from ..core.options.reading import Reading
from ..io.annotations import Annotations
from ..io.dataset import Data, PathLike
from ..io.output import check_new_anndata, save_anndata
from ..io.passes.runner import running
from ..io.sources import open_study

if TYPE_CHECKING:
    from anndata import AnnData


@documented
def pseudobulk(
    data: Data,
    *,
    sample: str,
    groupby: str | None = None,
    split_by: str | None = None,
    min_cells: int = 10,
    aggregate: Aggregate = "sum",
    mean_response: str | Sequence[str] = (),
    response_order: Sequence[str] = (),
    metadata: PathLike | None = None,
    id_column: str | None = None,
    orientation: Layout = "auto",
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
    data
        An AnnData, or the path of one.
    sample, groupby, split_by
        The obs columns whose combinations become the rows.
    mean_response
        Responses to average within each row. Other numeric columns are averaged too, but can then serve only as
        covariates. A column of words is kept if it does not vary within any row.
    output
        Also write the result to this .h5ad file.

    Returns
    -------
    A new AnnData, with `obs["n_cells"]`.
    """
    require_range("--min-cells", min_cells, 1)
    require_choice("way to aggregate", aggregate, Aggregate)
    require_choice("input scale", input_scale, Scale)
    reading = Reading(metadata, sample, id_column, orientation)
    dataset, averaged = open_study(data, reading), as_tuple(mean_response)
    if output is not None:
        check_new_anndata(Path(output), dataset.path)
    columns = Annotations(dataset, reading, [groupby, split_by, *averaged])
    pools = Pools.of(columns, sample, groupby, split_by, min_cells)
    obs = pools.obs(averaged, as_tuple(response_order))
    with running(threads, scheduler, workers) as runner:
        result = pools.as_anndata(runner, dataset.expression(layer, use_raw), obs, input_scale, aggregate)
    if output is not None:
        save_anndata(result, Path(output))
    return result
