"""Measurements that are added to a model, each by a class made from its own and the model's."""

from typing import Any, ClassVar

from seqdiff.models.contract import Model


class Attachment(Model):
    # The model's class without it.
    _plain: ClassVar[type[Model]]
    # What goes before the model's name, and what stands for it in stored files.
    _prefix: ClassVar[str]
    _tag: ClassVar[str]

    @classmethod
    def _check(cls, base: type[Model]) -> None:
        """Raises if this cannot be added to `base`."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (type(self).__bases__[0], self._plain, {**self.settings, **self.params})


_CLASSES: dict[tuple[type, type], type[Model]] = {}


def attached(attachment: type[Attachment], base: type[Model]) -> type[Model]:
    if issubclass(base, attachment):
        return base
    if (attachment, base) not in _CLASSES:
        attachment._check(base)
        members = {"_plain": base, "__doc__": base.__doc__, "__module__": base.__module__}
        kind = type(attachment._prefix + base.__name__, (attachment, base), members)
        _CLASSES.setdefault((attachment, base), kind)
    return _CLASSES[attachment, base]


def attach(attachment: type[Attachment], model: Model, **arguments: Any) -> Model:
    """Arguments that are None are left as they were, or to their defaults."""
    given = {name: x for name, x in arguments.items() if x is not None}
    return attached(attachment, type(model))(**{**model.settings, **model.params, **given})


def _rebuilt(attachment: type[Attachment], base: type[Model], arguments: dict[str, Any]) -> Model:
    return attached(attachment, base)(**arguments)
