"""One linear model for each gene, on arrays only. As in limma, fitting is apart from testing.

fitted = fit(values, design, weights)
tested = t_test(moderate(fitted), contrast)
"""

from .fdr import benjamini_hochberg
from .fitting import LinearFit, fit
from .inference import Estimate, f_test, t_test
from .moderation import moderate
from .sums import ModelMatrix, Sums
from .weights import Weights

__all__ = [
    "Estimate",
    "LinearFit",
    "ModelMatrix",
    "Sums",
    "Weights",
    "benjamini_hochberg",
    "f_test",
    "fit",
    "moderate",
    "t_test",
]
