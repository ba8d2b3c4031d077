"""A model's formulas, checked and put in the one form that the kernels use."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from seqdiff.compiler.calculus import gradient, gradient_at
from seqdiff.compiler.expression import Expr, Real, depends_on, exp, is_zero, log, sqrt, symbol
from seqdiff.compiler.loop import read
from seqdiff.errors import ModelError
from seqdiff.kernels.matrices import Matrix, Vector, cholesky, dot, transposed
from seqdiff.models.contract import Jumps, Model
from seqdiff.models.laws import Law, Normal


class Coefficients(NamedTuple):
    """The dynamics at one state. `root` is the lower triangular root of the covariance rate."""

    drift: Vector
    root: Matrix
    jumps: Jumps

    def loadings(self, direction: Vector) -> list[Real]:
        """How each independent Brownian motion moves `direction · state`."""
        return [dot(direction, column) for column in transposed(self.root)]

    def formulas(self) -> list[Real]:
        drift, root, jumps = self
        sizes = [*jumps.mean, *jumps.sd, *jumps.loading, jumps.exponential_mean]
        return [*drift, *(x for row in root for x in row), jumps.rate, *sizes]


class Step(NamedTuple):
    """What happened in one step. `end` is the state before any reflection at zero."""

    start: Vector
    end: Vector
    dt: Real
    count: Real
    marks: Real
    jump: Vector


class Dynamics:
    """A model with formulas standing in for its parameters.

    A fixed parameter is data to the compiled code, so a new value compiles nothing. Zeros are the
    exception: they are folded away, and with them a leverage or a jump that is not there.
    """

    def __init__(self, model: Model, learned: Mapping[str, Real] | None = None) -> None:
        self.model = model
        self.name = type(model).__name__
        self._formulas = copy.copy(model)
        self._formulas.params = {
            name: (learned or {})[name]
            if isinstance(value, Law)
            else value and read(np.array([value]))
            for name, value in model.params.items()
        }
        self._check_names()
        self.size = len(model.states)
        self.positive = [name in model.positive for name in model.states]
        self._anywhere = [symbol(name) for name in model.states]
        self._general = self.at(self._anywhere)
        self.measured = self.measurement(self._anywhere) is not None
        self.latent = list(range(0 if self.measured else 1, self.size))
        self.has_jumps = not is_zero(self._general.jumps.rate)
        self.has_marks = self.has_jumps and not is_zero(self._general.jumps.exponential_mean)
        self.has_transition = self.transition(self._anywhere[0], symbol("dt")) is not None
        if self.has_transition and (self.latent or self.has_jumps):
            raise ModelError(
                f"{self.name}: transition is for one state, seen exactly, with no jumps"
            )
        self.initial = self._initial_laws()

    def at(self, state: Vector) -> Coefficients:
        drift = self._each("drift", self._formulas.drift(*state))
        volatilities = self._each("diffusion", self._formulas.diffusion(*state))
        root = [
            [volatility * entry for entry in row]
            for volatility, row in zip(volatilities, self._correlation_root, strict=True)
        ]
        jumps = self._formulas.jumps(*state)
        if jumps is not None and not isinstance(jumps, Jumps):
            raise ModelError(f"{self.name}.jumps must return sd.Jumps(...) or None")
        if jumps is None or is_zero(jumps.rate):
            jumps = Jumps(0.0)
        mean, sd, loading = (
            self._each("jumps", x if isinstance(x, tuple | list) else [x] + [0.0] * (self.size - 1))
            for x in (jumps.mean, jumps.sd, jumps.loading)
        )
        return Coefficients(
            drift, root, Jumps(jumps.rate, mean, sd, jumps.exponential_mean, loading)
        )

    def measurement(self, state: Vector) -> Normal | None:
        law = self._formulas.measurement(*state)
        if law is not None and not isinstance(law, Normal):
            raise ModelError(f"{self.name}.measurement must return sd.priors.Normal(mean, sd)")
        return law

    def transition(self, level: Real, dt: Real) -> Law | None:
        return self._formulas.transition(level, dt)

    def signal(self, state: Vector) -> tuple[Real, Real]:
        """The mean and the standard deviation of an observation of `state`."""
        law = self.measurement(state)
        return (state[0], 0.0) if law is None else (law.mean, law.sd)

    def signal_slopes(self, state: Vector) -> list[Real]:
        return gradient_at(lambda point: self.signal(point)[0], state)

    def signal_jump(self, step: Step) -> Real:
        """How far a step's jumps moved the observed series."""
        return dot(self.signal_slopes(step.start), step.jump)

    def volatility(self, state: Vector) -> Real:
        """The diffusive volatility of the observed series."""
        loadings = [x for x in self.at(state).loadings(self.signal_slopes(state)) if not is_zero(x)]
        return abs(loadings[0]) if len(loadings) == 1 else sqrt(dot(loadings, loadings))

    def log_initial(self, index: int, value: Real) -> Real:
        """The initial density of one state, whose draw is reflected like any other."""
        law = self.initial[index]
        low = law.support[0]
        if isinstance(low, Expr) or low >= 0 or not self.positive[index]:
            return law.log_density(value)
        return log(exp(law.log_density(value)) + exp(law.log_density(-value)))

    def reflected(self, state: Vector) -> list[Real]:
        return [abs(x) if positive else x for x, positive in zip(state, self.positive, strict=True)]

    @cached_property
    def drives_volatility(self) -> list[int]:
        """The latent states that the volatility depends on."""
        volatility = self.volatility(self._anywhere)
        return [i for i in self.latent if depends_on([volatility], [self._anywhere[i]])]

    @cached_property
    def level_free(self) -> bool:
        """Whether adding a constant to the whole series would only add it to the first state."""
        level = self._anywhere[0]
        mean, sd = self.signal(self._anywhere)
        involved = depends_on([*self._general.formulas(), sd], [level])
        return mean is level and not (involved or self.positive[0])

    @cached_property
    def exact_in_one_step(self) -> bool:
        """Whether sub-steps would change nothing."""
        return self.has_transition or (self.level_free and not self.latent)

    @cached_property
    def linear_signal(self) -> bool:
        """Whether an observation is linear in the end of a step, with noise of one size."""
        mean, sd = self.signal(self._anywhere)
        reflected = [
            x for x, positive in zip(self._anywhere, self.positive, strict=True) if positive
        ]
        bends = depends_on([*self.signal_slopes(self._anywhere), sd], self._anywhere)
        return not (self.measured and (bends or depends_on([mean], reflected)))

    @cached_property
    def reversion(self) -> float:
        """The fastest constant speed of mean reversion, which limits a stable Euler step."""
        numbers = copy.copy(self.model)
        numbers.params = {
            name: symbol(name) if isinstance(value, Law) else value
            for name, value in self.model.params.items()
        }
        drift = self._each("drift", numbers.drift(*self._anywhere))
        slopes = [gradient(a, [x])[0] for a, x in zip(drift, self._anywhere, strict=True)]
        return max([0.0, *(-float(slope) for slope in slopes if not isinstance(slope, Expr))])

    @cached_property
    def _correlation_root(self) -> Matrix:
        given = self._formulas.correlation()
        if not isinstance(given, tuple | list | np.ndarray):
            if self.size != 2 and not is_zero(given):
                raise ModelError(
                    f"{self.name}.correlation must be a matrix, one row for each state"
                )
            given = [[1.0 if i == j else given for j in range(self.size)] for i in range(self.size)]
        return cholesky(
            [self._each("correlation", row) for row in self._each("correlation", given)]
        )

    def _each(self, method: str, values: Real) -> list[Real]:
        each = list(values) if isinstance(values, tuple | list | np.ndarray) else [values]
        if len(each) != self.size or any(x is None for x in each):
            states = ", ".join(self.model.states)
            raise ModelError(f"{self.name}.{method} must return a value for each state: {states}")
        return each

    def _check_names(self) -> None:
        model = self.model
        if isinstance(model.states, str) or isinstance(model.positive, str):
            raise ModelError(f'{self.name}: states and positive are tuples, such as ("v",)')
        if model.observes == "curve":
            raise ModelError(
                f"{self.name} is a model of whole yield curves, which this cannot take"
            )
        if model.observes not in ("price", "rate", "value"):
            raise ModelError(f'{self.name}.observes must be "price", "rate" or "value"')
        if strangers := {*model.positive, *self._formulas.initial()} - set(model.states):
            raise ModelError(f"{self.name} has no state called {', '.join(sorted(strangers))}")

    def _initial_laws(self) -> dict[int, Law]:
        given = self._formulas.initial()
        laws = {i: given[name] for i, name in enumerate(self.model.states) if name in given}
        for i in {*self.latent, *laws}:
            if not isinstance(laws.get(i), Law):
                raise ModelError(
                    f"{self.name}.initial must give a law, such as sd.priors.Normal(0, 1), "
                    f"for the state {self.model.states[i]}"
                )
        return laws
