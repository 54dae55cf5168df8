"""What the tests of the plots and of the report share."""

import numpy as np
from helpers import study

# Where the first genes of `bending` are half way. They rise, and the next one peaks at 5.
HALF_WAY = [7, 3, 5]


def trend_lines(ax):
    """Boxes and guides have fewer points."""
    return [line for line in ax.lines if len(line.get_xdata()) > 5]


def surviving():
    """The first 20 genes raise the risk."""
    rng = np.random.default_rng(0)
    risk, values = rng.normal(size=90), rng.normal(size=(120, 100))
    values[:90, :20] += risk[:, None]
    failure, censoring = rng.exponential(np.exp(-risk)), rng.exponential(2, 90)
    return study(values, 90, np.minimum(failure, censoring), dead=np.r_[failure < censoring, [np.nan] * 30])


def bending():
    rng = np.random.default_rng(0)
    time, values = rng.uniform(0, 10, 120), rng.normal(0, 0.3, (150, 100))
    values[:120, :3] += 3 / (1 + np.exp(HALF_WAY - time[:, None]))
    values[:120, 3] -= 0.15 * (time - 5) ** 2
    return study(values, 120, time)
