"""The groups of a --split-by fit, compared."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import ClrseqError
from ...core.options.choices import Score
from ...linear_model.fdr import FDR
from ...results.fit_set import FitSet
from ...results.rankings import genes_for, signed
from ...results.record import Record
from .gene_table import accuracies
from .trends import Trend, line

LEADING = 100


@dataclass(frozen=True)
class Comparison:
    fits: Sequence[Record]
    response: int
    by: Score

    @cached_property
    def values(self) -> pd.DataFrame:
        """Genes × the fits' positions. A gene that a group lacks is NaN there."""
        columns = [signed(genes_for(fit, self.response, self.by).set_index("gene"), self.by) for fit in self.fits]
        codes, genes = pd.factorize(np.concatenate([column.index for column in columns]))
        table = np.full((len(genes), len(columns)), np.nan)
        table[codes, np.repeat(range(len(columns)), list(map(len, columns)))] = np.concatenate(columns)
        return pd.DataFrame(table, genes)

    def accuracies(self) -> pd.DataFrame:
        """Each group's held-out R² or concordance, from all variation and from the case-specific part."""
        kinds = ["total", "specific"] if self.fits[0].has_total_model else ["specific"]
        return pd.DataFrame([accuracies(fit, self.response) for fit in self.fits], columns=kinds, dtype=float)

    @cached_property
    def _by_strength(self) -> list[pd.Series]:
        """Each group's values, from the largest in size."""
        columns = (column.dropna() for _, column in self.values.items())
        return [column.iloc[np.argsort(-column.abs().to_numpy(), kind="stable")] for column in columns]

    def leading_signs(self, top: int) -> pd.DataFrame:
        """1 or −1 for each group's `top` genes, and otherwise 0. Genes that lead nowhere are left out."""
        leading = [column.head(top) for column in self._by_strength]
        return np.sign(pd.concat(leading, axis=1)).fillna(0)

    def leading_values(self, top: int) -> pd.DataFrame:
        """Groups × genes. The groups take turns to supply the genes, the one with the strongest first."""
        values = self.values
        turns = values.abs().max().sort_values(ascending=False, kind="stable").index
        best = (self._by_strength[column].index[:top] for column in turns)
        chosen = list(dict.fromkeys(gene for rank in zip_longest(*best) for gene in rank if gene))[:top]
        if not chosen:
            raise ClrseqError("No group had enough samples to test genes, so there is nothing to plot.")
        table = values.loc[chosen].T
        return table.iloc[:, np.lexsort((-table.abs().max(), table.abs().idxmax()))]

    def agreement(self, top: int) -> tuple[Array, Array]:
        """For each two groups: the leading genes that move the same way in both, and the correlation of all genes."""
        signs, is_self = self.leading_signs(top).to_numpy(), np.eye(len(self.fits), dtype=bool)
        common = sum(side.T @ side for side in (1.0 * (signs > 0), 1.0 * (signs < 0)))
        return np.where(is_self, np.nan, common), np.where(is_self, np.nan, self.values.corr())

    def common_genes(self) -> pd.DataFrame:
        """The genes that lead in several groups, the most widespread first."""
        signs, names = self.leading_signs(LEADING), np.array([str(fit.group) for fit in self.fits])
        signs = signs[signs.abs().sum(axis=1) > 1]
        tables = (fit.gene_table(self.response) for fit in self.fits)
        column = "curve_padj" if self.by == "curve" else "effect_padj"
        genes = pd.DataFrame(
            {
                "gene": signs.index,
                "groups": signs.abs().sum(axis=1).astype(int),
                "groups_at_5%_FDR": sum(signs.index.isin(table["gene"][table[column] < FDR]) for table in tables),
                "rises_in": [", ".join(names[row > 0]) for row in signs.to_numpy()],
                "falls_in": [", ".join(names[row < 0]) for row in signs.to_numpy()],
            }
        )
        strength = (self.values.loc[signs.index] * signs).sum(axis=1)
        return genes.iloc[np.lexsort((-strength, -genes["groups"]))]


@dataclass(frozen=True, kw_only=True)
class Shares:
    """Each group's share of each sample's cells, in percent."""

    tests: pd.DataFrame  # from the smallest p-value on
    response: Array
    is_case: Array
    percent: Array  # samples × the groups of `tests`
    trend: Trend


def shares_of(fits: FitSet, response: int) -> Shares:
    composition = fits.joint and fits.joint.composition
    if not composition:
        if fits[0].is_outdated:
            raise fits[0].needs_refit("each sample's number of cells in each group")
        raise ClrseqError(
            "The fit has no shares of cells. They need --split-by and --sample, samples that have cells of several "
            "groups, and a response other than survival."
        )
    tests = composition.tests[composition.tests["response"] == fits[0].responses[response]]
    order = np.argsort(tests["pval"].to_numpy(), kind="stable")
    percent = 100 * composition.cells[:, order] / composition.cells.sum(axis=1, keepdims=True)
    observed = composition.responses[:, response]
    tests = tests.iloc[order]
    trend = line(observed, percent, composition.samples["sample"].to_numpy(), 100 * tests["effect"].to_numpy(float))
    is_case = composition.samples["case"].to_numpy(bool)
    return Shares(tests=tests, response=observed, is_case=is_case, percent=percent, trend=trend)
