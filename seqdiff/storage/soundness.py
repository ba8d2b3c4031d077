"""Whether what a file holds is what its reader expects, judged with no code for any one field.

A record's fields must be of their declared types. A memory must be laid out like that of a filter
that has just been built. A record whose arrays grow or hold indices has a method `is_sound`, and
is judged by that in place of its likeness.
"""

import dataclasses
import types
import typing
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from seqdiff.errors import InputError

MEND = "make it again, or use an earlier copy"
# Sub-steps and sweeps cost time at each row, and leave no arrays in a file to vouch for them.
MOST_STEPS = 10_000


class DamageError(InputError):
    """A part of a file is not as it was written."""


def require(condition: object, part: str) -> None:
    if not condition:
        raise DamageError(f"the saved file is damaged, in {part}: {MEND}")


def require_sound(record: Any, name: str) -> None:
    """For a NamedTuple or a dataclass, whose inner records have passed already."""
    kind: Any = type(record)
    defaults = getattr(kind, "_field_defaults", {})
    for field, hint in _hints(kind).items():
        value, default = getattr(record, field), defaults.get(field)
        require_type(value, hint, f"{name}.{field}")
        if type(default) is tuple and default:  # it is a table of fixed length
            require(len(value) == len(default), f"{name}.{field}")
    require(getattr(record, "is_sound", lambda: True)(), name)


def require_type(value: Any, hint: Any, name: str) -> None:
    """An `int` is a count or a key, and so is never negative."""
    require(_fits(value, hint), name)


def require_like(found: Any, fresh: Any, name: str) -> None:
    """A part that is None or empty when fresh, or an axis of no length, may have grown since."""
    if fresh is None:
        return
    if isinstance(fresh, np.ndarray):
        require(isinstance(found, np.ndarray), name)
        require((found.dtype, found.ndim) == (fresh.dtype, fresh.ndim), name)
        require(all(y in (0, x) for x, y in zip(found.shape, fresh.shape, strict=True)), name)
    elif isinstance(fresh, dict):
        require(isinstance(found, dict), name)
        for key in fresh.keys() & found.keys():
            require_like(found[key], fresh[key], key)
    elif type(fresh) is tuple:
        require(type(found) is tuple and len(fresh) in (0, len(found)), name)
        for pair in zip(found, fresh, strict=False):
            require_like(*pair, name)
    else:
        require_type(found, float if isinstance(fresh, float) else type(fresh), name)
        if isinstance(fresh, tuple) and not hasattr(fresh, "is_sound"):
            require_like(found._asdict(), fresh._asdict(), name)  # type: ignore[attr-defined]


def parts_of(value: Any) -> Iterator[Any]:
    """The value, and all that it holds at any depth."""
    yield value
    if isinstance(value, dict | tuple | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from parts_of(part)


@cache
def _hints(kind: type) -> dict[str, Any]:
    hints = typing.get_type_hints(kind)
    if dataclasses.is_dataclass(kind):
        return {x.name: hints[x.name] for x in dataclasses.fields(kind)}
    return hints


def _fits(value: Any, hint: Any) -> bool:
    origin, parts = typing.get_origin(hint) or hint, typing.get_args(hint)
    if hint is Any:
        return True
    if hint is int or hint is float:
        is_whole = isinstance(value, int) and abs(value) < 2**128
        return is_whole and value >= 0 if hint is int else is_whole or isinstance(value, float)
    if origin in (types.UnionType, typing.Union):
        return any(_fits(value, part) for part in parts)
    if typing.is_typeddict(hint):
        fields = _hints(hint).items()
        return isinstance(value, dict) and all(x in value and _fits(value[x], y) for x, y in fields)
    if not isinstance(origin, type):  # such as an alias that newer numpy hides its arrays behind
        return not hasattr(origin, "__value__") or _fits(value, origin.__value__[parts])
    if not isinstance(value, origin):
        return False
    if isinstance(value, np.ndarray) and parts:
        return value.dtype.type in typing.get_args(parts[1]) or Any in typing.get_args(parts[1])
    if isinstance(value, Mapping) and parts:
        return all(_fits(x, parts[0]) and _fits(y, parts[1]) for x, y in value.items())
    if not (parts and isinstance(value, tuple | list)):
        return True
    if origin is tuple and parts[-1] is not ...:
        return len(value) == len(parts) and all(map(_fits, value, parts))
    return all(_fits(x, parts[0]) for x in value)
