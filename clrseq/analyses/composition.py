"""Whether each cell type's share of a donor's cells follows the response."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..core.arrays import mean_by
from ..results.fit_set import Composition
from ..study.design.encoding import Encoding, encode
from ..study.design.pools import first_rows, means_by_unit, unit_codes
from ..study.inputs import Inputs
from ..study.study import Study
from .genes.slopes import slope_of
from .genes.values import Values


def composition_of(inputs: Inputs, study: Study) -> Composition | None:
    """None unless cells were split into groups, and each sample has cells of several. --min-cells plays no part."""
    table, options = inputs.table, inputs.options
    are_cells = options.pseudobulk or table.n_cells is not None or not study.groups[0].preprocessing.rows_are_samples
    if options.split_by is None or table.samples is None or options.event is not None or not are_cells:
        return None
    unit = unit_codes(table.used, table.samples.codes, table.is_case)
    first, used = first_rows(unit), table.used
    cells = np.zeros((len(first), len(table.groups.names)))
    np.add.at(cells, (unit[used], table.groups.codes[used]), 1 if table.n_cells is None else table.n_cells[used])
    if np.median(np.count_nonzero(cells, axis=1)) < 2:
        return None
    is_case, samples = table.is_case[first], table.samples.take(first)
    responses = means_by_unit(table.responses, unit, table.n_cells)
    columns = table.covariates[used]
    encoded = encode([Encoding.learn(columns[name], table.is_case[used]) for name in columns], columns)
    covariates = mean_by(unit[used], len(first), encoded)
    shares = cells / cells.sum(axis=1, keepdims=True)
    # The root's variance does not depend on the share, and its mean hardly depends on the number of cells.
    values = Values.unweighted(np.arcsin(np.sqrt(shares)))

    tests = []
    for name, response in zip(options.response, responses.T, strict=True):
        rows = ~np.isnan(response)
        design = response[rows], covariates[rows], samples.codes[rows]
        test = slope_of(values.of_rows(rows), *design).test(None)
        change = slope_of(Values.unweighted(shares[rows]), *design).moderated_test(None).effect
        found = {"group": table.groups.names, "share": shares[rows].mean(axis=0), "effect": change}
        tests.append(pd.DataFrame(found | {"pval": test.pval, "padj": test.padj, "response": name}))
    return Composition(
        samples=pd.DataFrame({"sample": samples.texts().astype(str), "case": is_case}),
        responses=responses,
        cells=cells.astype(int),
        tests=pd.concat(tests, ignore_index=True),
    )
