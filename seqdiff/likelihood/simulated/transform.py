"""The coordinate y in which paths are drawn: the state x, or one in which its volatility is 1.

The second has dy = dx / volatility (Durham and Gallant, 2001, section 3). Only differences of y are
ever needed, so a numerical transform needs no table, and follows the parameters at no extra cost.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from seqdiff.compiler.calculus import gradient
from seqdiff.compiler.elementary import polynomial
from seqdiff.compiler.expression import (
    Expr,
    Real,
    depends_on,
    exp,
    is_zero,
    log,
    log1p,
    maximum,
    minimum,
    plain,
    sqrt,
    substitute,
    symbol,
    where,
)
from seqdiff.compiler.iteration import repeat
from seqdiff.compiler.matrices import Vector, add_up
from seqdiff.kernels.dynamics import Dynamics

_NODES, _WEIGHTS = (x.tolist() for x in np.polynomial.legendre.leggauss(4))
# A march that takes more strides than this has met a zero of the volatility.
_MOST_STRIDES = 200


class Local(NamedTuple):
    """The drift and the volatility of y at a point, each followed by two derivatives in y."""

    drift: Vector
    volatility: Vector


def exp_remainder(z: Real) -> Real:
    """(exp(z) - 1 - z) / z², which is 1/2 at zero."""
    series = polynomial([1 / math.factorial(k + 2) for k in range(8)], z)
    return where(abs(z) < 0.1, series, (exp(z) - 1 - z) / (z * z))


class Identity:
    def __init__(self, dynamics: Dynamics) -> None:
        self._x = symbol("x")
        at = dynamics.at([self._x])
        self._drift, self._volatility = at.drift[0], abs(at.root[0][0])

    def distance(self, start: Real, end: Real) -> Real:
        """How far y moves as the state goes from `start` to `end`."""
        return end - start

    def moved(self, x: Real, distance: Real) -> Real:
        """The inverse of `distance`. It is NaN beyond the state's range."""
        return x + distance

    def log_slope(self, x: Real) -> Real:
        """Of y in x."""
        return 0.0

    def local(self, x: Real) -> Local:
        return Local(self._jet(self._drift, x), self._jet(self._volatility, x))

    def _jet(self, formula: Real, x: Real, unit: Real = 1.0) -> list[Real]:
        """With two derivatives, in a coordinate that moves x by `unit`."""
        first = unit * self._slope(formula)
        return substitute([formula, first, unit * self._slope(first)], {self._x: x})

    def _slope(self, formula: Real) -> Real:
        return gradient(formula, [self._x])[0]


class Numerical(Identity):
    """For any continuous volatility, in strides that are short beside its features."""

    def distance(self, start: Real, end: Real) -> Real:
        def stride(x: Real, y: Real, left: Real) -> tuple[Real, Real, Real]:
            reach = minimum(0.3 * self._sigma(x) / self._roughness(x), abs(end - start) / 3.5)
            h = _within(left, reach)
            pairs = zip(_NODES, _WEIGHTS, strict=True)
            area = add_up(w / self._sigma(x + h * (1 + node) / 2) for node, w in pairs)
            return x + h, y + area * h / 2, left - h

        return _marched(start, end - start, stride)[1]

    def moved(self, x: Real, distance: Real) -> Real:
        def runge_kutta(x: Real, y: Real, left: Real) -> tuple[Real, Real, Real]:
            h = _within(left, 0.1 / self._roughness(x))
            slopes = [self._sigma(x)]
            for share in (0.5, 0.5, 1.0):
                slopes.append(self._sigma(x + share * h * slopes[-1]))
            first, second, third, last = slopes
            return x + h * (first + 2 * (second + third) + last) / 6, y, left - h

        return _marched(x, distance, runge_kutta)[0]

    def log_slope(self, x: Real) -> Real:
        return -log(self._sigma(x))

    def local(self, x: Real) -> Local:
        drift = self._drift / self._volatility - self._slope(self._volatility) / 2  # by Itô's lemma
        return Local(self._jet(drift, x, self._volatility), [1.0, 0.0, 0.0])

    def _sigma(self, x: Real) -> Real:
        return substitute([self._volatility], {self._x: x})[0]

    def _roughness(self, x: Real) -> Real:
        """One over the distance in y that would change the volatility by its own size."""
        sigma, slope, bend = self._jet(self._volatility, x)
        return abs(slope) + sqrt(abs(sigma * bend)) + 1e-100


class Power(Numerical):
    """In closed form, for a volatility proportional to x^exponent."""

    def __init__(self, dynamics: Dynamics, exponent: Real) -> None:
        super().__init__(dynamics)
        self._exponent = exponent

    def distance(self, start: Real, end: Real) -> Real:
        if is_zero(self._exponent):
            return (end - start) / self._sigma(start)
        growth = log(end / start)
        z = (1 - self._exponent) * growth
        return start / self._sigma(start) * growth * (1 + z * exp_remainder(z))

    def moved(self, x: Real, distance: Real) -> Real:
        if is_zero(self._exponent):
            return x + distance * self._sigma(x)
        change = distance * self._sigma(x) * (1 / x)
        z = (1 - self._exponent) * change
        if is_zero(self._exponent - 0.5):
            return where(z > -1, x * (1 + z) ** 2, math.nan)
        return x * exp(change * where(z == 0, 1.0, log1p(z) / z))

    def local(self, x: Real) -> Local:
        """The same as for any volatility, with the derivatives of a power worked out."""
        (mu, mu_1, mu_2), sigma, g = self._jet(self._drift, x), self._sigma(x), self._exponent
        over = 0.0 if is_zero(g) else 1 / x
        k, pull = sigma * over, g * mu * over
        drift = [
            mu / sigma - g * k / 2,
            mu_1 - pull - g * (g - 1) / 2 * k**2,
            sigma * mu_2 + k * (pull - g * mu_1) - g * (g - 1) ** 2 * k**3,
        ]
        return Local(drift, [1.0, 0.0, 0.0])


def to_unit_volatility(dynamics: Dynamics) -> Numerical:
    x = symbol("x")
    exponent = _exponent(dynamics.at([x]).root[0][0], x)
    return Numerical(dynamics) if exponent is None else Power(dynamics, exponent)


def _exponent(formula: Real, x: Expr, logged: bool = False) -> Real:
    """g, if the formula is c x^g, or if it is `logged` and c + g log(x). Otherwise None."""
    if not depends_on([formula], [x]):
        return 0.0
    if formula is x:
        return None if logged else 1.0
    args = [plain(arg) for arg in formula.args]
    constant = [arg for arg in args if not depends_on([arg], [x])]
    weights: dict[str, Vector] = {"add": (1, 1), "neg": (-1,), "log": (1,)}
    if not logged:
        weights = {"mul": (1, 1), "div": (1, -1), "neg": (1,), "sqrt": (0.5,), "exp": (1,)}
    elif formula.op == "mul" and constant:
        weights = {"mul": (constant[0], constant[0])}
    if formula.op not in weights:
        return None
    parts = [_exponent(arg, x, logged != (formula.op in ("exp", "log"))) for arg in args]
    if any(part is None for part in parts):
        return None
    return add_up(w * part for w, part in zip(weights[formula.op], parts, strict=True))


def _within(x: Real, reach: Real) -> Real:
    return minimum(maximum(x, -reach), reach)


def _marched(x: Real, length: Real, stride: Callable[..., Vector]) -> list[Real]:
    """The x and y at which `stride(x, y, left)` has used up `length`."""
    _, *reached, left = repeat(
        (0.0, x, 0.0, length),
        lambda count, x, _, left: (abs(left) > 0) & (x == x) & (count < _MOST_STRIDES),
        lambda count, *rest: (count + 1, *stride(*rest)),
    )
    return [where(left == 0, value, math.nan) for value in reached]
