"""Drift and volatility that switch with a Markov chain (Johannes and Polson, 2003, section 5.3)."""

import math
from itertools import pairwise, permutations
from typing import ClassVar

from seqdiff.compiler.expression import Real
from seqdiff.compiler.matrices import Matrix
from seqdiff.models.brownian import GBM
from seqdiff.models.configured import Configured, count_of
from seqdiff.models.contract import Model, Parameter, Value
from seqdiff.models.laws import Law, LogNormal
from seqdiff.models.log_variance import stationary_normal
from seqdiff.models.short_rate import Vasicek

_MOST_REGIMES = 5


class _WithRegimes(Configured):
    # The model that switches, and its parameter that switches beside `sigma`.
    _steady: ClassVar[type[Model]]
    _centre: ClassVar[str]

    def __init__(self, regimes: int = 2, **params: Value) -> None:
        self._count = count = count_of("regimes", regimes, 2, _MOST_REGIMES)
        parameters = dict(self._steady.parameters)
        centre, usual = parameters.pop(self._centre), parameters.pop("sigma").default
        assert isinstance(usual, LogNormal)
        for i in range(1, count + 1):
            sigma = LogNormal(usual.mean + 0.7 * (i - (count + 1) / 2), usual.sd)
            parameters |= {
                f"{self._centre}{i}": centre,
                f"sigma{i}": Parameter(sigma, "volatility"),
            }
        for i, j in permutations(range(1, count + 1), 2):
            rate = LogNormal(math.log(3.0 / (count - 1)), 1.3)
            parameters[f"q{i}{j}"] = Parameter(
                rate, f"switches a year from {i} to {j}", closed=True
            )
        self._declare({"regimes": count}, self._steady.states, {**parameters, **self.parameters})
        super().__init__(**params)
        self._order = self._ordered_pairs()

    def _ordered_pairs(self) -> list[tuple[str, str]]:
        """Learned regimes rise in volatility, or in their centre where that is fixed and equal."""
        pairs = []
        for numbers in pairwise(range(1, self._count + 1)):
            for name in ("sigma", self._centre):
                lower, upper = (f"{name}{i}" for i in numbers)
                if self.priors.keys() & {lower, upper}:
                    pairs.append((lower, upper))
                    break
                if self.params[lower] != self.params[upper]:
                    break
        return pairs

    def allowed(self) -> Real:
        """Regimes are numbered from the calmest up."""
        allowed = True
        for lower, upper in vars(self).get("_order", ()):
            allowed = allowed & (self.params[lower] < self.params[upper])
        return allowed

    def switching(self) -> Matrix:
        numbers = range(1, self._count + 1)
        return [[self.params.get(f"q{i}{j}", 0.0) for j in numbers] for i in numbers]

    def diffusion(self, level: Real) -> Real:
        return self._now("sigma")

    def _now(self, name: str) -> Real:
        return self.params[f"{name}{self.regime}"]


class Regimes(_WithRegimes):
    """A price whose drift and volatility switch between regimes.

    dx = mui dt + sigmai dW in regime i, which switches to j at the rate qij

    Args:
        regimes: how many. They are numbered from the calmest up.

    >>> import seqdiff as sd
    >>> list(sd.models.Regimes().priors)
    ['mu1', 'sigma1', 'mu2', 'sigma2', 'q12', 'q21']
    """

    _steady, _centre = GBM, "mu"

    def drift(self, x: Real) -> Real:
        return self._now("mu")


class VasicekRegimes(_WithRegimes):
    """A short rate whose long-run level and volatility switch between regimes.

    dr = kappa (thetai - r) dt + sigmai dW in regime i, which switches to j at the rate qij

    Args:
        regimes: how many. They are numbered from the calmest up.
    """

    observes = "rate"
    _steady, _centre = Vasicek, "theta"

    def drift(self, r: Real) -> Real:
        return self.kappa * (self._now("theta") - r)

    def initial(self) -> dict[str, Law]:
        # Only simulations use this: they start as if the first regime had always held.
        return {"r": stationary_normal(self.kappa, self.theta1, self.sigma1)}
