from __future__ import annotations

import pandas as pd

from ..analyses.summary import metrics
from ..core.options.docstrings import documented
from ..io.dataset import Data
from ..results.changes import open_fits


@documented
def summary(data: Data, *, group: str | None = None, key: str = "clr") -> pd.DataFrame:
    """A fit's metrics: a row for each group and response, and one for each skipped group with its reason.

    `verdict` is `predicts`, `weak`, `none` or `unknown`. It and `heldout_r2` are those of the paper's model.
    """
    return metrics(open_fits(data, key, group, allow_skipped=True))
