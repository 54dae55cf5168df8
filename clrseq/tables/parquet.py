"""A Parquet file's table."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.errors import ClrseqError, missing_extra
from .texts import read_bytes


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise missing_extra(f"Reading the Parquet file {path}", "parquet") from None
    content = pyarrow.BufferReader(read_bytes(path))
    try:
        yield parquet.ParquetFile(content)
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise ClrseqError(f"{path} is a damaged or truncated Parquet file ({error}). Fetch it again.") from error


def column_names(path: Path) -> list[str]:
    with _opened(path) as file:
        return list(file.schema_arrow.names)


def read_frame(path: Path) -> pd.DataFrame:
    """With the row names that pandas stored, if any, as its first columns."""
    with _opened(path) as file:
        frame = file.read().to_pandas()
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
        return frame
    names = frame.index.to_frame(index=False).set_axis([name or "" for name in frame.index.names], axis=1)
    return pd.concat([names, frame.reset_index(drop=True)], axis=1)
