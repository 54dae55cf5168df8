"""Telling one installation of clrseq from another."""

import hashlib
from functools import cache
from pathlib import Path

from .. import __version__


@cache
def build_name() -> str:
    """The version, and a digest of the code, since two copies from between releases have one version."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return f"{__version__} (build {digest.hexdigest()[:7]})"
