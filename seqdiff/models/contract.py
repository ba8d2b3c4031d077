"""What a model states: its parameters and its mathematics, and nothing else."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real as Number
from typing import Any, ClassVar, Literal, Self

from seqdiff.compiler.expression import Real
from seqdiff.errors import ModelError
from seqdiff.models.laws import Law, Normal


@dataclass(frozen=True)
class Parameter:
    """A model's parameter: its default prior or value, and the range in which it makes sense.

    The range is the support of the default prior unless stated, and leaves out its ends unless
    `closed`. A prior that reaches outside the range is truncated to it.
    """

    default: Law | float
    about: str = ""
    bounds: tuple[float, float] | None = None
    closed: bool = False

    @property
    def range(self) -> tuple[float, float]:
        if self.bounds is not None:
            return self.bounds
        return self.default.support if isinstance(self.default, Law) else (-math.inf, math.inf)

    def __set_name__(self, owner: type, name: str) -> None:
        object.__setattr__(self, "_name", name)

    def __get__(self, model: "Model | None", owner: type | None = None) -> Real:
        return self if model is None else model.params[vars(self)["_name"]]

    def __set__(self, model: "Model", value: object) -> None:
        name = vars(self)["_name"]
        raise AttributeError(f"a model does not change: use model.replace({name}=...)")

    def checked(self, name: str, value: object) -> Law | float:
        low, high = self.range
        allowed = f"[{low:g}, {high:g}]" if self.closed else f"({low:g}, {high:g})"
        if isinstance(value, Law):
            if value.support[1] <= low or value.support[0] >= high:
                raise ModelError(f"{name} lies in {allowed}, where the prior {value} has no mass")
            return value
        if isinstance(value, bool) or not isinstance(value, Number):
            raise ModelError(f"{name} must be a number or a prior, not {value!r}")
        number = float(value)
        inside = low <= number <= high if self.closed else low < number < high
        if not inside or not math.isfinite(number):
            raise ModelError(f"{name} must lie in {allowed}, not {number:g}")
        return number


@dataclass(frozen=True)
class Jumps:
    """Jumps that arrive at `rate` a year and move state i by `mean[i] + sd[i] N_i + loading[i] Z`.

    The `N_i` are independent standard normals. `Z` is exponential with mean `exponential_mean`, and
    common to the states. A single number in place of a tuple applies to the first state alone.
    """

    rate: Real
    mean: Real = 0.0
    sd: Real = 0.0
    exponential_mean: Real = 0.0
    loading: Real = 0.0


class Model:
    """A jump-diffusion. A parameter given as a number is fixed; any other is learned.

    Subclasses name their `states`, declare parameters as class attributes, and write `drift` and
    `diffusion` with arithmetic and numpy's functions. The first state is what the data show (the
    log price, when `observes` is "price"), unless the model has a `measurement`.

    >>> import seqdiff as sd
    >>> class Wander(sd.Model):
    ...     sigma = sd.priors.LogNormal(-1.6, 1)
    ...     def drift(self, x): return 0.0
    ...     def diffusion(self, x): return self.sigma
    >>> Wander(sigma=0.2)
    Wander(sigma=0.2)
    """

    states: ClassVar[tuple[str, ...]] = ("x",)
    # States that a step reflects at zero.
    positive: ClassVar[tuple[str, ...]] = ()
    observes: ClassVar[Literal["price", "rate", "value", "curve"]] = "price"
    parameters: ClassVar[Mapping[str, Parameter]] = {}

    def __init_subclass__(cls) -> None:
        for name, value in list(vars(cls).items()):
            if isinstance(value, Law | Parameter) and (hasattr(Model, name) or name == "params"):
                raise ModelError(f"{cls.__name__}: a parameter cannot be called {name}")
            if isinstance(value, Law):
                setattr(cls, name, Parameter(value))
                vars(cls)[name].__set_name__(cls, name)
        members = {name: x for base in reversed(cls.__mro__) for name, x in vars(base).items()}
        cls.parameters = {name: x for name, x in members.items() if isinstance(x, Parameter)}

    def __init__(self, **params: Law | float) -> None:
        for name in params:
            if name not in self.parameters:
                close = difflib.get_close_matches(name, self.parameters, n=1)
                hint = f" (did you mean {close[0]}?)" if close else ""
                raise ModelError(
                    f"{type(self).__name__} has no parameter {name}{hint}; "
                    f"it has {', '.join(self.parameters) or 'none'}"
                )
        self.params: Mapping[str, Any] = {
            name: parameter.checked(name, params.get(name, parameter.default))
            for name, parameter in self.parameters.items()
        }

    @property
    def priors(self) -> dict[str, Law]:
        """The parameters that are learned."""
        return {name: x for name, x in self.params.items() if isinstance(x, Law)}

    def replace(self, **params: Law | float) -> Self:
        """A copy with some parameters changed."""
        return type(self)(**{**self.params, **params})

    def drift(self, *state: Real, **_: Any) -> Real:
        """The drift of each state."""
        raise ModelError(f"{type(self).__name__} must define drift")

    def diffusion(self, *state: Real, **_: Any) -> Real:
        """The volatility of each state."""
        raise ModelError(f"{type(self).__name__} must define diffusion")

    def correlation(self) -> Real:
        """Between the states' Brownian motions: a number for two states, else a matrix."""
        return 0.0

    def jumps(self, *state: Real, **_: Any) -> Jumps | None:
        return None

    def initial(self) -> Mapping[str, Law]:
        """The law of each latent state at the start, by name.

        One for the observed state is optional: it starts simulations.
        """
        return {}

    def measurement(self, *state: Real, **_: Any) -> Normal | None:
        """The law of an observation given the state, when no state is seen exactly."""
        return None

    def transition(self, level: Real, dt: Real) -> Law | None:
        """The exact law `dt` after `level`, for one state that is seen exactly and never jumps."""
        return None

    def __repr__(self) -> str:
        given = [
            f"{name}={value!r}"
            for name, value in self.params.items()
            if value != self.parameters[name].default
        ]
        return f"{type(self).__name__}({', '.join(given)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and (type(self), self.params) == (type(other), other.params)

    def __hash__(self) -> int:
        return hash((type(self), *self.params.values()))


def has_measurement(kind: type[Model]) -> bool:
    return kind.measurement is not Model.measurement


def require_model(model: object, purpose: str) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"{purpose} takes a model such as sd.models.SVJ(...), not {model!r}")


def require_fixed(model: Model, purpose: str) -> None:
    require_model(model, purpose)
    if model.priors:
        raise ModelError(
            f"{purpose} needs every parameter fixed, and these are not: {', '.join(model.priors)}"
        )
