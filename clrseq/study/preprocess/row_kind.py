"""Whether a matrix's rows are bulk samples or cells."""

from ...core.arrays import Array

# In samples, the genes that nine rows in ten have make up most of what a typical row has.
_CORE_DETECTION = 0.9
_CORE_SHARE = 0.5
# With more rows than this to a sample, they are cells and not visits.
MOST_VISITS = 30
# The more rows there are, the deeper they must be to pass for samples: (counts for each gene seen, most rows).
_DEPTH_AND_ROWS = ((100, 20_000), (25, 1500), (5, 500))
_MOST_ROWS_WITHOUT_COUNTS = 1500


def look_like_samples(detected: Array, depths: Array, are_counts: bool, n_samples: int | None) -> bool:
    """`detected` holds in how many rows each gene is seen, and `n_samples` how many values --sample has."""
    n_rows, seen = len(depths), max(int(detected.sum()), 1)
    if n_samples is not None and n_rows > MOST_VISITS * n_samples:
        return False
    if (detected >= _CORE_DETECTION * n_rows).sum() < _CORE_SHARE * seen / max(n_rows, 1):
        return False
    if not are_counts:
        return n_rows <= _MOST_ROWS_WITHOUT_COUNTS
    return any(depths.sum() >= depth * seen and n_rows <= most for depth, most in _DEPTH_AND_ROWS)
