"""Samples on which many genes' evidence rests."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...linear_model.fdr import FDR
from ...results.diagnostics import DrivingSample
from ...results.gene_sections import GeneTests

_FEWEST_GENES = 5
# Of the genes that pass. Among thousands of findings, a few rest on some sample in any study.
_LEAST_SHARE = 0.1


def driving_samples(tests: GeneTests, responses: Sequence[str]) -> list[DrivingSample]:
    found = []
    table = tests.table
    drivers = table["driven_by"].to_numpy(object).reshape(len(responses), -1)
    are_findings = (table["effect_padj"].to_numpy() < FDR).reshape(len(responses), -1)
    for response, driver, is_finding in zip(responses, drivers, are_findings, strict=True):
        is_driven = driver != ""
        notable = max(_FEWEST_GENES, _LEAST_SHARE * (is_driven | is_finding).sum())
        for sample, count in zip(*np.unique(driver[is_driven], return_counts=True), strict=True):
            if count >= notable:
                findings = int((is_finding & (driver == sample)).sum())
                found.append(DrivingSample(response=response, sample=str(sample), genes=int(count), findings=findings))
    return sorted(found, key=lambda each: -each.genes)
