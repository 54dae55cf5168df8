"""An option's one description, from which its flag, its help and its docstring are made."""

from dataclasses import MISSING, Field, dataclass, field
from typing import Any

DESIGN = "Design"
BULK = "Pseudobulk"
VALUES = "Expression values"
GENES = "Genes"
MODEL = "The paper's model"
RUN = "Running"


@dataclass(frozen=True)
class Description:
    text: str
    metavar: str | None = None
    panel: str | None = None
    typed_as: Any = None  # on the command line, where that is not the field's own type
    given_as: str | None = None  # in Python, likewise


def described(text: str, metavar: str | None, panel: str | None, default: Any = MISSING, **types: Any) -> Any:
    return field(default=default, metadata={"description": Description(text, metavar, panel, **types)})


def description_of(option: Field) -> Description:
    return option.metadata["description"]
