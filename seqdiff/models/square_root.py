"""Prices whose variance is a square-root process."""

import math

import numpy as np

from seqdiff.compiler.expression import Real
from seqdiff.models.brownian import DRIFT, PriceJumps
from seqdiff.models.contract import Jumps, Model, Parameter
from seqdiff.models.laws import Gamma, Law, LogNormal, Normal
from seqdiff.models.log_variance import LEVERAGE, REVERSION


def gamma_with(mean: Real, variance: Real) -> Gamma:
    return Gamma(mean * mean / variance, mean / variance)


def stationary_gamma(kappa: Real, theta: Real, sigma: Real) -> Gamma:
    return gamma_with(theta, theta * sigma**2 / (2 * kappa))


class Heston(Model):
    """Square-root stochastic volatility (Heston, 1993).

    dx = (mu + eta V) dt + sqrt(V) dW1
    dV = kappa (theta - V) dt + sigma sqrt(V) dW2,  corr(W1, W2) = rho
    """

    states = ("x", "variance")
    positive = ("variance",)

    mu = Parameter(DRIFT, "drift of the log price")
    eta = Parameter(0.0, "drift for each unit of variance")
    kappa = Parameter(REVERSION, "speed of mean reversion")
    theta = Parameter(LogNormal(math.log(0.05), 1.8), "long-run variance: 0.04 is 20% vol")
    sigma = Parameter(LogNormal(math.log(0.5), 1.0), "volatility of variance")
    rho = Parameter(LEVERAGE, "leverage")

    def drift(self, x: Real, variance: Real) -> Real:
        return self.mu + self.eta * variance, self.kappa * (self.theta - variance)

    def diffusion(self, x: Real, variance: Real) -> Real:
        return np.sqrt(variance), self.sigma * np.sqrt(variance)

    def correlation(self) -> Real:
        return self.rho

    def initial(self) -> dict[str, Law]:
        return {"variance": stationary_gamma(self.kappa, self.theta, self.sigma)}


class SVJ(PriceJumps, Heston):
    """Heston's model with jumps in the price (Bates, 1996).

    dx = (mu + eta V) dt + sqrt(V) dW1 + jumps N(mu_j, sigma_j²) at rate lam
    dV = kappa (theta - V) dt + sigma sqrt(V) dW2,  corr(W1, W2) = rho
    """


class SVCJ(SVJ):
    """Heston's model with jumps in price and variance together (Duffie, Pan and Singleton, 2000).

    dx = (mu + eta V) dt + sqrt(V) dW1 + jumps N(mu_j + rho_j Zv, sigma_j²) at rate lam
    dV = kappa (theta - V) dt + sigma sqrt(V) dW2 + jumps Zv ~ Exp(mean mu_v),  corr(W1, W2) = rho
    """

    mu_v = Parameter(LogNormal(math.log(0.04), 1.2), "mean of a variance jump", closed=True)
    rho_j = Parameter(Normal(0.0, 1.0), "price jump for each unit of variance jump")

    def jumps(self, *state: Real) -> Jumps:
        loading = self.rho_j, 1.0
        return Jumps(self.lam, self.mu_j, self.sigma_j, exponential_mean=self.mu_v, loading=loading)

    def initial(self) -> dict[str, Law]:
        # The stationary law has no closed form. This one has its mean and variance.
        mean = self.theta + self.lam * self.mu_v / self.kappa
        variance = (self.sigma**2 * mean + 2 * self.lam * self.mu_v**2) / (2 * self.kappa)
        return {"variance": gamma_with(mean, variance)}
