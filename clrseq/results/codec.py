"""Dataclasses as the nested dictionaries that `uns` holds, led by their fields' types."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, TypeAlias, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from ..core.arrays import Array

T = TypeVar("T")

# An array whose last axis is the responses. With one response, it is stored without that axis.
ByResponse: TypeAlias = Annotated[Array, "by response"]


def _is_by_response(kind: Any) -> bool:
    return get_origin(kind) is Annotated


@cache
def _field_types(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind, include_extras=True)
    return {each.name: hints[each.name] for each in fields(kind)}


def _present(kind: Any) -> Any:
    """`T` for `T | None`."""
    options = [each for each in get_args(kind) if each is not NoneType]
    return options[0] if get_origin(kind) in (Union, UnionType) and len(options) == 1 else kind


def encoded(value: Any, kind: Any = None) -> Any:
    kind = _present(kind)
    if hasattr(value, "__dataclass_fields__"):
        return {name: encoded(getattr(value, name), each) for name, each in _field_types(value.__class__).items()}
    if _is_by_response(kind):
        return value[..., 0][()] if value.shape[-1] == 1 else value
    if get_origin(kind) is list and get_args(kind) != (str,):
        # Users' names cannot be keys, since a `/` in a key breaks the file.
        return {str(index): encoded(item) for index, item in enumerate(value)}
    return value


def texts(values: Any) -> list[str]:
    return [] if values is None else [str(value) for value in np.atleast_1d(values)]


def _decoded(value: Any, kind: Any, n_responses: int) -> Any:
    kind = _present(kind)
    if is_dataclass(kind):
        return decoded(value, kind, n_responses)  # type: ignore[arg-type]
    if _is_by_response(kind):
        return np.asarray(value)[..., None] if n_responses == 1 else value
    if get_origin(kind) is list and isinstance(value, dict):
        return [_decoded(value[str(index)], get_args(kind)[0], n_responses) for index in range(len(value))]
    if get_origin(kind) in (list, tuple):
        return get_origin(kind)(texts(value))
    return value.item() if isinstance(value, np.generic) else value


def decoded(stored: Mapping[str, Any], kind: type[T], n_responses: int = 1) -> T:
    """A field that is not stored takes its default."""
    types = _field_types(kind)  # type: ignore[arg-type]
    return kind(**{name: _decoded(stored[name], each, n_responses) for name, each in types.items() if name in stored})
