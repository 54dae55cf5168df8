from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

from ..design.roster import Roster, read_roster
from ..errors import ClrseqError
from ..feedback import counted, log
from ..io.dataset import Data, MemoryDataset, PathLike, open_dataset
from ..io.output import destination
from ..options import Aggregate, FitOptions, Flavor, LabelValues, Scale
from ..passes.runner import running
from ..pipeline.assemble import assemble
from ..pipeline.estimate import Estimate, estimate_all
from ..pipeline.prepare import prepare
from ..preprocess.scale import naming_bad_values
from ..present.verdict import fit_caveats, grade, summary_text, verdict
from ..record.record import Fit
from ..record.slots import group_keys, slots_to_replace

if TYPE_CHECKING:
    from anndata import AnnData


def _announce(fits: list[Fit], estimates: list[Estimate], roster: Roster, skipped: dict[int, str]) -> None:
    said: set[str] = set()
    for fit, estimate in zip(fits, estimates, strict=True):
        log.info("%s", summary_text(fit))
        for note in estimate.notes:
            log.info("%s", note)
        for index in range(len(fit.responses)):
            say = log.info if grade(fit, index) == "predicts" else log.warning
            say("%s%s", fit.prefix, verdict(fit, index))
        for caveat in fit_caveats(fit):
            everywhere = all(caveat in fit_caveats(other) for other in fits)
            if not everywhere or caveat not in said:
                log.warning("%s%s", "" if everywhere else fit.prefix, caveat)
            said.add(caveat)
    for reason, count in roster.left_out_of(-1).items():
        log.info("Also left out: %s %s.", counted(count, "cell"), reason)
    for group, reason in sorted(skipped.items()):
        log.warning("Skipped %s. %s", roster.groups.names[group], reason)


def fit(
    data: Data,
    *,
    groupby: str,
    foreground: LabelValues,
    background: LabelValues = (),
    response: str | Sequence[str],
    response_order: Sequence[str] = (),
    covariate: str | Sequence[str] = (),
    sample: str | None = None,
    exclude_sample: LabelValues = (),
    split_by: str | None = None,
    metadata: PathLike | None = None,
    pseudobulk: bool = False,
    aggregate: Aggregate = "sum",
    mean_response: bool = False,
    min_cells: int = 10,
    layer: str | None = None,
    use_raw: bool = False,
    input_scale: Scale = "auto",
    gene_symbols: str | None = None,
    n_top_genes: int = 2000,
    hvg_flavor: Flavor = "auto",
    min_detected: float | None = None,
    genes: PathLike | Sequence[str] | None = None,
    gene_mask: str | None = None,
    include_genes: PathLike | Sequence[str] | None = None,
    exclude_genes: str | Sequence[str] = (),
    dims: int | Literal["auto"] | None = None,
    shared_dims: int | None = None,
    alpha: float = 1.0,
    center: bool = True,
    contrastive_genes: int | Literal["auto", "all"] = "auto",
    key_added: str = "clr",
    seed: int = 0,
    threads: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    output: PathLike | None = None,
    inplace: bool = False,
    copy: bool = False,
) -> AnnData | None:
    """Fit contrastive regression, and add the results to an AnnData or to its file.

    The options are those of `clrseq fit`, with underscores; `clrseq fit --help` describes each.

    Parameters
    ----------
    data
        An AnnData, which gains the results, or the path of one, with `output` or `inplace`.
    groupby, foreground, background
        The obs column of groups, and the labels of the cases and of the controls.
    response
        One obs column or several. Only the cases need values.
    sample
        The obs column that names the unit of replication, such as the donor.
    genes, include_genes
        A list of names, or the path of a file of them.
    copy
        Return a copy of the AnnData with the results, and leave `data` as it is.

    Returns
    -------
    The copy if `copy`, and otherwise None. Under the default key, it sets:

    `varm["clr_W"]`, `varm["clr_S"]`
        Loadings, zero outside the fitted genes.
    `var["clr_fitted"]`, `var["clr_loading"]`, `var["clr_association"]`, `var["clr_rank"]`, ...
        The gene table.
    `obsm["X_clr"]`, `obsm["X_clr_shared"]`, `obsm["clr_design"]`
        Case-specific and shared scores, and the design as fitted. NaN for cells that were left out.
    `obs["clr_predicted"]`
        The predicted response of each case.
    `layers["clr_contrastive"]`
        Contrastive expression.
    `uns["clr"]`
        The model, its held-out R², and all that `predict` needs. A pseudobulk fit keeps what it has
        for each sample here, and sets nothing in obs, obsm or layers.
    """
    options = FitOptions.among(locals())
    dataset = open_dataset(data)
    if copy and (dataset.path is not None or getattr(data, "isbacked", False)):
        raise ClrseqError("copy=True needs an AnnData in memory. Read the file first, or give its path and output=.")
    if dataset.path is not None and output is None and not inplace:
        raise ClrseqError("Say where the results go: -o OUT.h5ad, or --inplace to add them to the input.")
    copied = dataset.adata.copy() if copy and isinstance(dataset, MemoryDataset) else None
    dataset = dataset if copied is None else MemoryDataset(copied)

    with destination(dataset, output, inplace) as store:
        roster = read_roster(dataset, options)
        keys = group_keys(key_added, roster.groups.names) if split_by else [key_added]
        outdated = slots_to_replace(dataset, key_added, keys, options.response)
        expression = dataset.expression(layer, use_raw)
        with running(threads, scheduler, workers) as runner, naming_bad_values(expression, roster.names):
            prepared = prepare(runner, expression, roster, options)
            estimates = estimate_all(runner, prepared, options)
            if not estimates:
                reasons = (f"\n  {roster.groups.names[g]}: {why}" for g, why in sorted(prepared.skipped.items())[:10])
                raise ClrseqError(f"No group of {split_by!r} could be fitted.{''.join(reasons)}")
            fits, update = assemble(runner, dataset, prepared, estimates, keys, options)
            update.remove = outdated
            store(update)
    if outdated:
        log.info("This replaces the earlier fit under the key %r, and whatever was stored in it.", key_added)
    _announce(fits, estimates, roster, prepared.skipped)
    return copied
