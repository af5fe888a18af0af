"""Results that survive a trip through JSON."""

import math
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np

T = TypeVar("T")


def plain(result: T) -> T:
    """A copy of a frozen dataclass in which every number is a finite, built-in one.

    A part with a number that is not finite is left out: the nearest optional field takes its default.
    """
    return cast(T, _plain(result))


class _NotFiniteError(ValueError):
    pass


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        raise _NotFiniteError
    if isinstance(value, tuple | list | np.ndarray):
        return tuple(_plain(item) for item in value)
    if not is_dataclass(value) or isinstance(value, type):
        return value
    parts = {}
    for field in fields(value):
        try:
            parts[field.name] = _plain(getattr(value, field.name))
        except _NotFiniteError:
            if field.default not in (None, (), 0):
                raise
            parts[field.name] = field.default
    return replace(value, **parts)
