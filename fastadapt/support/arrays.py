"""Array aliases and small helpers shared by every layer."""

import ctypes
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import fields
from functools import cache
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from fastadapt.support.errors import InputError

Array: TypeAlias = NDArray[Any]
T = TypeVar("T")


def frozen(values: ArrayLike, dtype: DTypeLike) -> Array:
    """A read-only, C-ordered view or copy."""
    array = np.ascontiguousarray(values, dtype=dtype).view()
    array.flags.writeable = False
    return array


def freeze(owner: object, **dtypes: DTypeLike) -> None:
    """Make the named fields of a frozen dataclass read-only arrays. Fields that are None stay so."""
    for name, dtype in dtypes.items():
        if (values := owner.__dict__[name]) is not None:
            owner.__dict__[name] = frozen(values, dtype)


def copy_with(value: T, **changes: Any) -> T:
    """`dataclasses.replace` without the checks, for values that were checked where they entered."""
    kind: type = type(value)
    copy: T = object.__new__(kind)
    known = value.__dict__
    copy.__dict__.update({name: known[name] for name in _field_names(kind)}, **changes)
    return copy


@cache
def _field_names(kind: type) -> list[str]:
    return [field.name for field in fields(kind)]


def remembered(recent: dict[Any, T], key: Hashable, make: Callable[[], T], most: int = 4) -> T:
    """Calls that repeat their arguments stay fast, without holding on to all that was ever asked for."""
    value = recent.pop(key, None)
    recent[key] = value = make() if value is None else value
    for stale in list(recent)[:-most]:
        recent.pop(stale, None)
    return value


def trim_heap() -> None:
    """Give the memory of freed arrays back to the system. glibc keeps it, in holes that larger arrays cannot use."""
    with suppress(AttributeError, OSError, TypeError):  # Other C libraries have no such call.
        ctypes.CDLL(None).malloc_trim(0)


def require(condition: object, problem: str) -> None:
    """Raise an InputError unless the condition holds. Loaders add the file's name to it with `naming`."""
    if not condition:
        raise InputError(problem)


def within(values: Array, low: float, high: float) -> bool:
    """Whether all values lie in [low, high]; NaN does not."""
    return values.size == 0 or bool(low <= np.minimum.reduce(values, None) and np.maximum.reduce(values, None) <= high)


def distinct(indices: Array) -> Array:
    """The distinct values of small indices, ascending. np.unique would sort them, and import numpy.ma."""
    return np.flatnonzero(np.bincount(indices.ravel()))


def median(values: Array) -> Array:
    """The median of finite values along the first axis. np.median would import numpy.ma, which is slow."""
    ordered = np.sort(values, axis=0)
    return (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2
