"""Microstructure noise, as a measurement on any price model."""

import math
from typing import Any, ClassVar

from seqdiff.compiler.expression import Real
from seqdiff.errors import ModelError
from seqdiff.models.contract import Model, Parameter, has_measurement, require_model
from seqdiff.models.laws import Law, LogNormal, Normal


class Noisy(Model):
    """A trade is the efficient log price plus normal noise."""

    without_noise: ClassVar[type[Model]]

    noise = Parameter(LogNormal(math.log(1e-4), 2.0), "standard deviation of noise in a log price")

    def measurement(self, level: Real, *_: Real) -> Normal:
        return Normal(level, self.noise)

    def initial(self) -> dict[str, Law]:
        return {**super().initial(), self.states[0]: Normal(math.log(100), 10.0)}

    def transition(self, level: Real, dt: Real) -> None:
        return None

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.without_noise, dict(self.params))


def with_noise(model: Model, noise: Law | float | None = None) -> Model:
    """The same model, seen through noise of standard deviation `noise` in the log price.

    Its size is learned unless it is a number.

    >>> import seqdiff as sd
    >>> sd.models.with_noise(sd.models.GBM(mu=0), 5e-4)
    NoisyGBM(mu=0.0, noise=0.0005)
    """
    require_model(model, "with_noise")
    given = {} if noise is None else {"noise": noise}
    return noisy_class(type(model))(**{**model.params, **given})


_CLASSES: dict[type[Model], type[Model]] = {}


def noisy_class(base: type[Model]) -> type[Model]:
    if issubclass(base, Noisy):
        return base
    if base in _CLASSES:
        return _CLASSES[base]
    if base.observes != "price":
        raise ModelError(
            f"microstructure noise is for price models, and {base.__name__} is not one"
        )
    if has_measurement(base) or "noise" in base.parameters:
        raise ModelError(f"{base.__name__} has noise of its own already")
    members = {"without_noise": base, "__doc__": base.__doc__, "__module__": base.__module__}
    return _CLASSES.setdefault(base, type(f"Noisy{base.__name__}", (Noisy, base), members))


def _rebuilt(base: type[Model], params: dict[str, Any]) -> Model:
    return noisy_class(base)(**params)
