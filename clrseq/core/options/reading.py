"""How an input and its sheet are to be read, for every command that takes one."""

import os
from dataclasses import dataclass

from .checks import require_choice
from .choices import Layout


@dataclass(frozen=True)
class Reading:
    metadata: str | os.PathLike[str] | None = None
    sample: str | None = None
    id_column: str | None = None
    orientation: Layout = "auto"

    def __post_init__(self) -> None:
        require_choice("orientation", self.orientation, Layout)
