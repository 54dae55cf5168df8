"""What a fit of an earlier release did not store, made again from its matrix."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...io.passes.runner import Runner
from ...results.gene_sections import Evidence
from ...results.reopening import FittedData
from ..genes.table import Tester, run_tests
from ..genes.values import Values


def evidence_of(runner: Runner, fitted: FittedData) -> list[Evidence]:
    """One for each response. It raises a ClrseqError if the matrix is needed and out of reach."""
    fit = fitted.fit
    if not fit.is_outdated:
        return fit.gene_tests.evidence
    if not fit.has("gene_id"):  # it tested the fitted genes alone
        table = fit.gene_tests.table.assign(gene_id=np.tile(fit.genes["gene_id"], len(fit.responses)))
        fitted = replace(fitted, fit=replace(fit, gene_tests=replace(fit.gene_tests, table=table)))
    tested = fitted.tested_values(runner)
    tester = Tester(tested, Values(tested.held, tested.weights), np.empty((len(tested.held), 0)), fit.params)
    return [run_tests(tester, index).evidence for index in range(len(fit.responses))]
