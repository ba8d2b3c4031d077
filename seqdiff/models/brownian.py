"""Prices with constant volatility."""

import math

from seqdiff.compiler.expression import Real
from seqdiff.models.contract import Jumps, Model, Parameter
from seqdiff.models.laws import Gamma, LogNormal, Normal, RootInverseGamma

DRIFT = Normal(0.0, 0.5)


class PriceJumps(Model):
    """Normal jumps in the log price at a constant rate."""

    lam = Parameter(Gamma(1.5, 0.4), "jumps a year", closed=True)
    mu_j = Parameter(Normal(0.0, 0.05), "mean of a jump")
    # Jumps no larger than an ordinary day's move cannot be told from diffusion, so this prior all
    # but rules out a deviation under 1.5%. Its upper tail is heavy.
    sigma_j = Parameter(RootInverseGamma(2.0, 1.5e-3), "standard deviation of a jump", closed=True)

    def jumps(self, *state: Real) -> Jumps:
        return Jumps(self.lam, self.mu_j, self.sigma_j)


class GBM(Model):
    """Geometric Brownian motion.

    dx = mu dt + sigma dW
    """

    mu = Parameter(DRIFT, "drift of the log price")
    sigma = Parameter(LogNormal(math.log(0.2), 1.5), "volatility")

    def drift(self, x: Real) -> Real:
        return self.mu

    def diffusion(self, x: Real) -> Real:
        return self.sigma


class Merton(PriceJumps, GBM):
    """Constant volatility with jumps (Merton, 1976).

    dx = mu dt + sigma dW + jumps N(mu_j, sigma_j²) at rate lam
    """
