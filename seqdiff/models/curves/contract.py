"""What a model of the yield curve states. Its formulas take numbers, arrays or traced values."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from numbers import Real as Number
from typing import Any, NamedTuple, NoReturn

import numpy as np

from seqdiff.compiler.expression import Real
from seqdiff.errors import InputError, ModelError
from seqdiff.models.configured import Configured, count_of
from seqdiff.models.contract import Column, Model, Parameter
from seqdiff.models.laws import Law, LogNormal

_MOST_FACTORS = 6
LONGEST_MATURITY = 100.0


class Moments(NamedTuple):
    mean: Sequence[Real]
    covariance: Sequence[Sequence[Real]]


class Transition(NamedTuple):
    """With no jump, factor i goes to a mean of `decay[i] * start[i] + shift[i]`."""

    decay: Sequence[Real]
    shift: Sequence[Real]
    covariance: Sequence[Sequence[Real]]


class StepJumps(NamedTuple):
    """The mean number of jumps in a step, and what each has added to the last factor by its end."""

    expected: Real
    mean: Real
    variance: Real


class CurveModel(Configured):
    """The short rate is a sum of factors, and a zero yield is linear in them.

    Factors are numbered by `kappa_q`, their risk-neutral speed of reversion, slowest first. That
    order is part of the prior, so their labels cannot switch.
    """

    observes = "curve"
    has_jumps = False

    def _configure(
        self, factors: int, yields: str, errors: Iterable[float] | None, **more: Any
    ) -> None:
        self.factors = count_of("factors", factors, 1, _MOST_FACTORS)
        if yields not in ("zero", "par"):
            raise ModelError(f'yields must be "zero" or "par", not {yields!r}')
        self.yields = yields
        self.errors = None if errors is None else tuple(sorted(set(as_maturities(errors))))
        settings = {"factors": self.factors, "yields": yields, "errors": self.errors} | more
        self._noises = [f"noise_{label(x)}" for x in self.errors or ()] or ["noise"]
        noise = Parameter(LogNormal(math.log(1e-3), 1.0), "standard deviation of a pricing error")
        states = tuple(f"x{i}" for i in self._numbers)
        parameters = self._parameters() | dict.fromkeys(self._noises, noise)
        self._declare(settings, states, parameters)

    def measurement(self, *state: Real) -> NoReturn:
        """It is a whole curve of yields, which no method for a single series can read."""
        raise ModelError(
            f"{type(self).__name__} is a model of whole yield curves, which this cannot take"
        )

    def _take(self, params: Mapping[str, Law | float]) -> None:
        given: list[Any] = [params.get(f"kappa_q{i}") for i in self._numbers]
        speeds = [x for x in given if isinstance(x, Number)]
        if speeds != sorted(set(speeds)):
            raise ModelError(f"kappa_q must rise from each factor to the next, unlike {speeds}")
        if read := [name for name, x in params.items() if isinstance(x, Column)]:
            raise ModelError(f"a curve's parameters cannot be read from columns, as {read[0]} is")
        Model.__init__(self, **params)

    @property
    def _numbers(self) -> range:
        return range(1, self.factors + 1)

    def _parameters(self) -> dict[str, Parameter]:
        raise NotImplementedError

    def _each(self, name: str) -> list[Real]:
        """A parameter's value for each factor."""
        return self._numbered(name, self.factors)

    def _noise_groups(self, maturities: Real) -> Real:
        """Which of `_noises` each maturity takes."""
        edges = np.array(self.errors or [0.0])
        return np.searchsorted((edges[1:] + edges[:-1]) / 2, maturities)

    def allowed(self) -> Real:
        """`kappa_q` rises from each factor to the next."""
        speeds, allowed = self._each("kappa_q"), True
        for slower, faster in pairwise(speeds):
            allowed = allowed & (slower < faster)
        return allowed

    def _crowded(self) -> list[tuple[str, str]]:
        """Pairs of speeds, slower and faster, that the default prior holds well apart."""
        return []

    def _loadings(self, maturity: Real) -> tuple[Real, list[Real]]:
        """A zero yield's intercept, and its slope in each factor."""
        raise NotImplementedError

    def _step(self, start: Sequence[Real], dt: Real) -> Transition:
        raise NotImplementedError

    def _step_jumps(self, dt: Real) -> StepJumps:
        return StepJumps(0.0, 0.0, 0.0)

    def _stationary(self) -> Moments:
        raise NotImplementedError

    def _short_variance(self, state: Sequence[Real]) -> Real:
        """The diffusive variance of the short rate, for a year."""
        raise NotImplementedError

    @property
    def _floor(self) -> Real:
        """What the short rate is when every factor is zero."""
        return 0.0

    def _reverting(self, dt: Real) -> tuple[list[Real], list[Real], list[Real]]:
        """The share of the way to its mean that each factor goes, with its decay and shift."""
        gone = [-np.expm1(-kappa * dt) for kappa in self._each("kappa")]
        decay = [np.exp(-kappa * dt) for kappa in self._each("kappa")]
        return gone, decay, [x * theta for x, theta in zip(gone, self._each("theta"), strict=True)]


def as_maturities(given: Iterable[Any]) -> list[float]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"maturities are a list of years, such as [0.25, 2, 10], not {given!r}")
    maturities = list(given)
    for x in maturities:
        if isinstance(x, bool) or not isinstance(x, Number) or not 0 < float(x) <= LONGEST_MATURITY:
            raise InputError(
                f"a maturity is a number of years above 0 and at most {LONGEST_MATURITY:g}, not "
                f"{x!r}: convert the labels, or read the file with streams.read_curves"
            )
    # A month written as 1/12 or as 0.083333 is the same maturity.
    return [
        round(12 * x) / 12 if abs(12 * x - round(12 * x)) < 1e-3 < x else float(x)
        for x in maturities
    ]


def label(maturity: float) -> str:
    """A maturity in years, as it is spelled in column names: 3M, 18M, 10Y or 0.3Y."""
    months = 12 * maturity
    if abs(months - round(months)) < 1e-6 and round(months) % 12:
        return f"{round(months)}M"
    return f"{maturity:.6g}Y"
