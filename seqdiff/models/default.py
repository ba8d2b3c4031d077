"""A firm whose equity is a call on its assets (Merton, 1974)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from seqdiff.compiler.expression import Real, exp, log, log1p, maximum, sqrt
from seqdiff.compiler.iteration import newton
from seqdiff.compiler.noise import Noise
from seqdiff.compiler.special import LOG_ROOT_2PI, normal_cdf
from seqdiff.models.brownian import DRIFT
from seqdiff.models.contract import Model, Parameter
from seqdiff.models.laws import Law, LogNormal, Normal
from seqdiff.models.premium import RISKLESS


class _Call(NamedTuple):
    """Log equity as a function of log assets. `strike` is the log of the discounted debt."""

    strike: Real
    spread: Real

    def equity(self, assets: Real) -> tuple[Real, Real]:
        """With its slope, the elasticity."""
        cover, upper = exp(assets - self.strike), self.upper(assets)
        held = cover * normal_cdf(upper)
        value = held - normal_cdf(upper - self.spread)
        return self.strike + log(value), held / value

    def upper(self, assets: Real) -> Real:
        return (assets - self.strike) / self.spread + self.spread / 2

    def assets(self, equity: Real) -> Real:
        """The function is concave, so Newton's method converges from equity plus debt."""

        def change(assets: Real) -> Real:
            value, slope = self.equity(assets)
            return (equity - value) / slope

        return newton(change, maximum(equity, self.strike) + log1p(exp(-abs(equity - self.strike))))


@dataclass(frozen=True)
class _EquityLaw(Law):
    """Of log equity, when log assets are normal (Duan, 1994)."""

    mean: Real
    sd: Real
    strike: Real
    spread: Real

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def _call(self) -> _Call:
        return _Call(self.strike, self.spread)

    def _log_density(self, x: Real) -> Real:
        assets = self._call.assets(x)
        return Normal(self.mean, self.sd)._log_density(assets) - log(self._call.equity(assets)[1])

    def _draw(self, noise: Noise) -> Real:
        return self._call.equity(self.mean + self.sd * noise.normal())[0]

    def _outline(self) -> tuple[Real, Real]:
        equity, slope = self._call.equity(self.mean)
        return equity, slope * self.sd

    def _cdf(self, x: float) -> float:
        return Normal(self.mean, self.sd)._cdf(float(self._call.assets(x)))

    def to_scipy(self) -> Any:
        raise TypeError("scipy has no law of equity as a call on a firm")


class MertonDefault(Model):
    """A firm's value, read from its equity as a call on it (Merton, 1974).

    dlog(firm_value) = mu dt + sigma dW
    equity = a Black-Scholes call on firm_value, struck at debt, always horizon years away

    Give the debt in the units of the equity: for each share with a price, or in all with a market
    capitalisation. Prices alone say little about it.
    """

    mu = Parameter(DRIFT, "drift of the log of the firm's value")
    sigma = Parameter(LogNormal(math.log(0.2), 1.0), "volatility of the firm's value")
    debt = Parameter(LogNormal(math.log(100.0), 2.0), "face value of the debt")
    rate = RISKLESS
    horizon = Parameter(1.0, "years until the debt is due", (0.0, math.inf))

    @property
    def _call(self) -> _Call:
        return _Call(log(self.debt) - self.rate * self.horizon, self.sigma * sqrt(self.horizon))

    def transition(self, level: Real, dt: Real) -> Law:
        mean = self._call.assets(level) + self.mu * dt
        return _EquityLaw(mean, self.sigma * np.sqrt(dt), *self._call)

    def drift(self, x: Real) -> Real:
        call = self._call
        assets = call.assets(x)
        slope = call.equity(assets)[1]
        gamma = exp(assets - x - 0.5 * call.upper(assets) ** 2 - LOG_ROOT_2PI) / call.spread
        return slope * self.mu + 0.5 * self.sigma**2 * (slope - slope * slope + gamma)

    def diffusion(self, x: Real) -> Real:
        return self.sigma * self._call.equity(self._call.assets(x))[1]

    def derived(self, x: Real) -> dict[str, Real]:
        assets = self._call.assets(x)
        distance = (assets - log(self.debt) + self.mu * self.horizon) / self._call.spread
        return {
            "firm_value": exp(assets),
            "distance_to_default": distance,
            "default_prob": normal_cdf(-distance),
        }
