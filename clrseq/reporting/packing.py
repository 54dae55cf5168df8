"""Data for the page's scripts, as a line of JSON and then bytes, compressed. `unpacking.js` reads it."""

from __future__ import annotations

import base64
import json
from dataclasses import dataclass
from typing import Any

import deflate
import numpy as np
import pandas as pd

from ..core.arrays import Array

_NO_NUMBER = 2**15 - 1


@dataclass(frozen=True)
class ThreeDigits:
    """Many numbers, which take about two bytes each."""

    values: Any

    def planes(self) -> Array:
        """The low and the high bytes of their digits, and then those of their powers of ten."""
        values = np.asarray(self.values, float)
        is_known = np.isfinite(values)
        logs = np.log10(np.where(is_known & (values != 0), np.abs(values), 1))
        power = np.floor(logs) - 2
        digits = np.rint(10 ** (logs - power)) * np.sign(np.where(is_known, values, 0))
        parts = np.array([digits, np.where(is_known, power, _NO_NUMBER)]).astype("<i2")
        return parts.view(np.uint8).reshape(2, -1, 2).transpose(0, 2, 1)


def packed(content: bytes) -> str:
    """Base64 has no character that means anything in HTML, so users' text cannot end the tag that holds it."""
    return base64.b64encode(deflate.gzip_compress(content, 6)).decode()


def _plain(values: Array) -> list:
    if values.dtype.kind != "f":
        return values.tolist()
    if values.ndim > 1:
        return [_plain(row) for row in values]
    return [float(f"{value:.6g}") if value - value == 0 else None for value in values.tolist()]


def packed_data(content: Any) -> str:
    """Arrays of uint8 stay bytes. Other arrays become lists, with six digits and with null for NaN."""
    body = bytearray()

    def encoded(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, pd.Series | pd.Index):
            value = value.to_numpy()
        if isinstance(value, np.ndarray) and value.dtype != np.uint8:
            return _plain(value)
        kind, data = ("$numbers", value.planes()) if isinstance(value, ThreeDigits) else ("$bytes", value)
        body.extend(data.tobytes())
        return {kind: [len(body) - data.size, len(body)]}

    text = json.dumps(content, separators=(",", ":"), allow_nan=False, default=encoded)
    return packed(text.encode() + b"\n" + body)
