"""Prices whose log variance is an Ornstein-Uhlenbeck process."""

import math

import numpy as np

from seqdiff.compiler.expression import Real
from seqdiff.models.brownian import DRIFT
from seqdiff.models.contract import Model, Parameter
from seqdiff.models.laws import Law, LogNormal, Normal, Uniform

REVERSION = LogNormal(math.log(4.0), 1.2)
LEVERAGE = Uniform(-1.0, 1.0)


def stationary_normal(kappa: Real, theta: Real, sigma: Real) -> Normal:
    return Normal(theta, sigma / np.sqrt(2 * kappa))


class LogSV(Model):
    """Log stochastic volatility with leverage.

    dx = mu dt + exp(h/2) dW1
    dh = kappa (theta - h) dt + sigma dW2,  corr(W1, W2) = rho
    """

    states = ("x", "h")

    mu = Parameter(DRIFT, "drift of the log price")
    kappa = Parameter(REVERSION, "speed of mean reversion")
    theta = Parameter(Normal(-3.5, 2.0), "long-run log variance")
    sigma = Parameter(LogNormal(math.log(2.5), 0.8), "volatility of log variance")
    rho = Parameter(LEVERAGE, "leverage")

    def drift(self, x: Real, h: Real) -> Real:
        return self.mu, self.kappa * (self.theta - h)

    def diffusion(self, x: Real, h: Real) -> Real:
        return np.exp(h / 2), self.sigma

    def correlation(self) -> Real:
        return self.rho

    def initial(self) -> dict[str, Law]:
        return {"h": stationary_normal(self.kappa, self.theta, self.sigma)}
