"""Gene lists, and the choice of genes to fit."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import ClrseqError, UnfittableError, listing, not_found
from ...core.notices import counted
from ...core.options.fitting import FitOptions
from ...io.gene_lists import read_gene_list
from ...io.gene_names import GeneNames
from ...tables.labels import Labels

DEFAULT_MIN_DETECTED = 0.01


def _mask_of_list(source: str | Sequence[str], genes: GeneNames, flag: str, warnings: list[str]) -> Array:
    listed = read_gene_list(Path(source), genes, warnings) if isinstance(source, str) else source
    wanted = list(dict.fromkeys(listed))
    found = genes.find(wanted)
    if not any(found):
        raise ClrseqError(
            f"None of the genes in {flag} ({listing(wanted, 3) or 'it is empty'}) is in the data, which has "
            f"names like {listing(genes.names[:3])}. If the symbols are in another column, give --gene-symbols COL."
        )
    if missing := [name for name, columns in zip(wanted, found, strict=True) if not columns]:
        warnings.append(f"Not in the data: {counted(len(missing), 'name')} from {flag}: {listing(missing)}.")
    mask = np.zeros(len(genes.ids), bool)
    mask[[column for columns in found for column in columns]] = True
    return mask


def _mask_of_column(var: pd.DataFrame, name: str) -> Array:
    if name not in var.columns:
        raise not_found("--gene-mask column in var", name, var.columns)
    texts = pd.Series(Labels.of(var[name]).texts()).str.lower()
    if not texts.isin(["true", "false", "1", "0", ""]).all():
        raise ClrseqError(
            f"--gene-mask needs a column of true and false, and {name!r} has {listing(texts.unique(), 3)}."
        )
    return texts.isin(["true", "1"]).to_numpy()


@dataclass(frozen=True)
class GeneRules:
    """What the user asked for, as masks, before any expression has been read."""

    listed: Array | None
    forced: Array
    excluded: Array
    n_top: int  # 0 for no choice by variability
    min_detected: float
    warnings: list[str]

    @staticmethod
    def of(var: pd.DataFrame, genes: GeneNames, options: FitOptions) -> GeneRules:
        warnings: list[str] = []
        if repeated := list(genes.names[genes.names != genes.given]):
            warnings.append(f"Some gene names repeat. The repeats are fitted apart, as {listing(repeated, 3)}.")
        listed, (forced, excluded) = None, np.zeros((2, len(var)), bool)
        if options.genes is not None:
            listed = _mask_of_list(options.genes, genes, "--genes", warnings)
        elif options.gene_mask is not None:
            listed = _mask_of_column(var, options.gene_mask)
        if options.include_genes is not None:
            forced = _mask_of_list(options.include_genes, genes, "--include-genes", warnings)
        if options.exclude_genes:
            excluded = np.array([any(re.search(each, name) for each in options.exclude_genes) for name in genes.given])
            if not excluded.any():
                warnings.append(f"--exclude-genes matches no gene. Names here look like {listing(genes.names[:3])}.")
        n_top = options.n_top_genes if listed is None else 0
        default = DEFAULT_MIN_DETECTED if n_top else 0
        least = default if options.min_detected is None else options.min_detected
        return GeneRules(listed, forced, excluded, n_top, least, warnings)

    @property
    def named(self) -> Array:
        return self.forced if self.listed is None else self.forced | self.listed

    def choose(
        self,
        detected: Array,
        varies: Array,
        unsuited: dict[str, Array],
        most_variable: Callable[[Array], Array],
        noun: str,
    ) -> tuple[Array, dict[str, int]]:
        """The columns to fit, and how many were dropped for each reason.

        `unsuited` marks columns by their fault. `most_variable` takes the candidate columns and gives a mask
        over them. `noun` is what `detected` is a share of.
        """
        kept, dropped = np.ones(len(varies), bool), {}

        def drop(mask: Array, reason: str) -> None:
            dropped[reason] = int((mask & kept & ~(self.forced & varies)).sum())
            kept[mask] = False

        for reason, mask in unsuited.items():
            drop(mask, reason)
        if self.listed is not None:
            drop(~self.listed, "not listed")
        drop(self.excluded, "excluded by pattern")
        drop(detected < self.min_detected * (1 - 1e-12), f"seen in under {self.min_detected * 100:g}% of {noun}s")
        drop(~varies, "constant")
        if 0 < self.n_top < kept.sum():
            candidates, dull = np.flatnonzero(kept), np.zeros(len(kept), bool)
            dull[candidates[~most_variable(candidates)]] = True
            drop(dull, "less variable")
        chosen = np.flatnonzero(kept | (self.forced & varies))
        dropped = {reason: count for reason, count in dropped.items() if count}
        if len(chosen) < 2:
            reasons = "; ".join(f"{count:,} {reason}" for reason, count in dropped.items())
            raise UnfittableError(
                f"Fewer than two genes are left to fit (dropped: {reasons}). Loosen the gene filters."
            )
        return chosen, dropped
