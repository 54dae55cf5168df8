"""A file's bytes and text, however it was compressed and encoded."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
import zlib
from pathlib import Path
from typing import Any

from ..core.errors import ClrseqError
from ..core.notices import log
from .kinds import refusal

START_BYTES = 1 << 16
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_AS_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


def read_bytes(path: Path, limit: int = -1) -> bytes:
    """The content, or its first bytes, unpacked if it is compressed."""
    try:
        with path.open("rb") as file:
            start = file.peek(8)
            unpack = next((opener for mark, opener in _COMPRESSIONS.items() if start.startswith(mark)), None)
            try:
                return bytes((unpack(file) if unpack else file).read(limit))
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                if unpack is None:
                    raise
                raise ClrseqError(
                    f"{path} is not a text file, or its compression is damaged or cut short ({error}). Fetch it again."
                ) from error
    except OSError as error:
        raise ClrseqError(f"Cannot read {path} ({error.strerror}). Check the path.") from error


def _wide_encoding(content: bytes) -> str | None:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    start = content[:2000]
    if marked is None and start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return marked


def is_text(start: bytes) -> bool:
    return "\0" not in start.decode(_wide_encoding(start) or "latin-1", errors="replace")


def decode(content: bytes, path: Path) -> str:
    """The text, with every kind of line ending as a newline."""
    start = content[:START_BYTES]
    if not is_text(start):
        raise refusal(path, start) or ClrseqError(f"{path} is not a text file. Save it as CSV, TSV or .xlsx.")
    try:
        text = content.decode(_wide_encoding(content) or "utf-8")
    except UnicodeDecodeError:
        # Only the bytes that are not UTF-8, since a file may have been put together from both kinds.
        text = content.decode("utf-8", errors="surrogateescape").translate(_AS_WINDOWS)
        if "\0" not in text:
            log.warning("%s is not UTF-8, so it was read as Windows-1252. If names look wrong, save it as UTF-8.", path)
    if "\0" in text:
        raise ClrseqError(f"{path} has zero bytes among its text, so it is damaged. Fetch it again.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
