"""A Cox model for each gene."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ...linear_model import Estimate
from ...linear_model.cox import CoxModel
from ...linear_model.fdr import FDR
from ...linear_model.skewness import is_far_from_normal
from ...study.design.design import Design
from .slopes import Slope


def cox_test(design: Design, martingale: Slope) -> Estimate:
    """As `coxph` gives it. `martingale` is the genes' slope on the martingale residual."""
    assert design.time is not None and design.event is not None
    rows = design.is_case
    model = CoxModel(design.time[rows], design.event[rows] == 1, design.covariates[rows])
    return model.add_each(martingale.main.values.held)


def guarded(cox: Estimate, martingale: Slope, linear: Estimate) -> Estimate:
    """Wald's test overrates a gene whose few extreme values fail early.

    So a gene that is far from normal gets no smaller a p-value than its `linear` test, which holds under shuffles.
    """
    widening = np.ones(len(cox.effect))
    for genes, _, values in martingale.main.whitened(np.flatnonzero(cox.pval < FDR)):
        allowed = np.maximum(-ndtri(linear.pval[genes] / 2), 1e-9)
        widening[genes] = np.where(is_far_from_normal(values), np.fmax(np.abs(cox.t[genes]) / allowed, 1), 1)
    return replace(cox, widening=widening)
