"""Values as JSON and arrays.

None, numbers, text and lists stand for themselves. Anything else is an object `{tag: body}`.
Classes go by names that never change: a model's command name, the public name of a prior or a
clock, or the name in a format's table. Fields go by name too, so a class can gain one that has a
default. A file can thus only ask for classes that the library or the caller has listed.
"""

import dataclasses
import datetime
from collections.abc import Callable, Mapping
from numbers import Real as Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seqdiff import clocks, priors
from seqdiff.errors import InputError
from seqdiff.models import CATALOGUE
from seqdiff.models.attachment import Attachment, attached
from seqdiff.models.contract import Column, Model
from seqdiff.models.noise import Noisy
from seqdiff.models.options import WithOptions, WithVarianceIndex
from seqdiff.storage import times


class OwnClasses(NamedTuple):
    """A user's classes, which a file can name and cannot hold."""

    model: type[Model] | None = None
    clock: type[clocks.Clock] | None = None


class _Form(NamedTuple):
    """How a type that is not ours is taken apart into simpler values, and put together."""

    kind: Any
    pack: Callable[[Any], Any]
    unpack: Callable[[Any], Any]


# The first that fits is taken, and a datetime is also a date.
_FORMS = {
    "tuple": _Form(tuple, list, tuple),
    "set": _Form(frozenset | set, sorted, frozenset),
    "dict": _Form(Mapping, lambda x: [list(item) for item in x.items()], dict),
    "stamp": _Form(
        datetime.datetime,
        lambda x: times.pack_stamp(pd.Timestamp(x)),
        lambda x: times.unpack_stamp(*x),
    ),
    "date": _Form(datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time of day": _Form(datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "duration": _Form(datetime.timedelta, lambda x: pd.Timedelta(x).value, pd.Timedelta),
    "zone": _Form(datetime.tzinfo, times.pack_zone, times.unpack_zone),
    "table": _Form(
        pd.DataFrame,
        lambda x: [x.to_numpy(), times.pack_index(x.index), list(x)],
        lambda x: pd.DataFrame(x[0], times.unpack_index(**x[1]), x[2]),
    ),
}
_ATTACHMENTS = {kind.tag: kind for kind in (Noisy, WithOptions, WithVarianceIndex)}


def _with_public(classes: Mapping[str, type]) -> dict[str, type]:
    public = {
        f"{role} {name}": kind
        for role, home in (("prior", priors), ("clock", clocks))
        for name in home.__all__
        if isinstance(kind := getattr(home, name), type)
    }
    models = {f"model {name}": kind for name, kind in CATALOGUE.items()}
    return public | models | {"column": Column} | dict(classes)


class Encoder:
    def __init__(self, classes: Mapping[str, type]) -> None:
        self._names = {kind: name for name, kind in _with_public(classes).items()}
        self.arrays: dict[str, Any] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.bool_ | np.number):
            value = value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, Number):
            return float(value)
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.arrays[name := str(len(self.arrays))] = value
            return {"array": name}
        if isinstance(value, Attachment):
            return {value.tag: self._instance(value, value.plain)}
        if packed := self._instance(value, type(value)):
            return packed
        for tag, form in _FORMS.items():
            # A record that is in no table would come back as a plain tuple.
            if isinstance(value, form.kind) and not hasattr(value, "_asdict"):
                return {tag: self.encode(form.pack(value))}
        raise InputError(
            f"a {type(value).__name__} cannot be saved: a file holds numbers, text, arrays, "
            "times, models, clocks, and seqdiff's own priors and filters"
        )

    def _instance(self, value: Any, kind: type) -> dict[str, Any] | None:
        if kind in self._names:
            return {self._names[kind]: self._fields(value)}
        for role, base in (("model", Model), ("clock", clocks.Clock)):
            if issubclass(kind, base):
                return {f"own {role}": [kind.__name__, self._fields(value)]}
        return None

    def _fields(self, value: Any) -> dict[str, Any]:
        if isinstance(value, Model):
            fields = {**value.settings, **value.params}
        elif isinstance(value, tuple):
            fields = value._asdict()  # type: ignore[attr-defined]
        elif dataclasses.is_dataclass(value):
            fields = {x.name: getattr(value, x.name) for x in dataclasses.fields(value) if x.init}
        else:
            fields = value.__getstate__() or {}
        return {name: self.encode(field) for name, field in fields.items()}


class Decoder:
    def __init__(
        self, classes: Mapping[str, type], own: OwnClasses, array: Callable[[str], Any]
    ) -> None:
        own = own._replace(model=getattr(own.model, "plain", own.model))
        self._classes, self._own, self._array = _with_public(classes), own, array

    def decode(self, packed: Any) -> Any:
        if isinstance(packed, list):
            return [self.decode(item) for item in packed]
        if not isinstance(packed, dict):
            return packed
        ((tag, body),) = packed.items()
        if tag == "array":
            return self._array(body)
        if tag in _FORMS:
            return _FORMS[tag].unpack(self.decode(body))
        if tag in _ATTACHMENTS:
            kind, fields = self._class_of(*next(iter(body.items())))
            return self._build(attached(_ATTACHMENTS[tag], kind), fields)
        return self._build(*self._class_of(tag, body))

    def _class_of(self, tag: str, body: Any) -> tuple[type, dict[str, Any]]:
        """The class that a tag stands for, and the fields that are packed with it."""
        if tag in ("own model", "own clock"):
            return self._given(tag.removeprefix("own "), body[0]), body[1]
        if tag not in self._classes:
            raise InputError(f"it holds a {tag!r}, which needs a newer seqdiff")
        if tag.startswith("model ") and self._own.model not in (None, self._classes[tag]):
            self._given("model", self._classes[tag].__name__)
        return self._classes[tag], body

    def _given(self, role: str, name: str) -> type:
        kind = getattr(self._own, role)
        if kind is None:
            raise InputError(f"it is of a user's {role}, so give the class as {role}={name}")
        if not isinstance(kind, type):
            raise InputError(f"{role} takes a class, such as {role}={name}, not {kind!r}")
        if kind.__name__ != name:
            raise InputError(f"it is of the {role} {name}, not {kind.__name__}")
        return kind

    def _build(self, kind: Any, body: dict[str, Any]) -> Any:
        fields = {name: self.decode(field) for name, field in body.items()}
        if issubclass(kind, Model):
            model = kind(**fields)
            if added := [name for name in model.priors if name not in fields]:
                raise InputError(f"{kind.__name__} has since gained the parameter {added[0]}")
            return model
        if issubclass(kind, tuple) or dataclasses.is_dataclass(kind):
            return kind(**fields)
        value = object.__new__(kind)
        getattr(value, "__setstate__", vars(value).update)(fields)
        return value
