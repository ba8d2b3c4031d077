"""Models of a short interest rate that is seen exactly."""

import math

import numpy as np

from seqdiff.compiler.expression import Real
from seqdiff.models.contract import Jumps, Model, Parameter
from seqdiff.models.laws import Gamma, Law, LogNormal, NoncentralChiSquared, Normal, Uniform
from seqdiff.models.log_variance import stationary_normal
from seqdiff.models.square_root import stationary_gamma

_EXPONENT = Parameter(Uniform(0.0, 2.5), "elasticity of volatility", (0.0, 4.0), closed=True)


class _Reverting(Model):
    states = ("r",)
    observes = "rate"

    kappa = Parameter(LogNormal(math.log(0.3), 1.5), "speed of mean reversion")
    theta = Parameter(Normal(0.04, 0.05), "long-run rate")
    sigma = Parameter(LogNormal(math.log(0.015), 1.5), "volatility")

    def drift(self, r: Real) -> Real:
        return self.kappa * (self.theta - r)

    def diffusion(self, r: Real) -> Real:
        return self.sigma

    def initial(self) -> dict[str, Law]:
        return {"r": stationary_normal(self.kappa, self.theta, self.sigma)}


class Vasicek(_Reverting):
    """A Gaussian short rate (Vasicek, 1977), with its exact transition.

    dr = kappa (theta - r) dt + sigma dW
    """

    def transition(self, level: Real, dt: Real) -> Law:
        mean = level - (self.theta - level) * np.expm1(-self.kappa * dt)
        return Normal(
            mean, self.sigma * np.sqrt(-np.expm1(-2 * self.kappa * dt) / (2 * self.kappa))
        )


class VasicekJump(_Reverting):
    """Vasicek's model with jumps.

    dr = kappa (theta - r) dt + sigma dW + jumps N(mu_j, sigma_j²) at rate lam
    """

    lam = Parameter(Gamma(1.5, 0.2), "jumps a year", closed=True)
    mu_j = Parameter(Normal(0.0, 0.01), "mean of a jump")
    sigma_j = Parameter(
        LogNormal(math.log(0.004), 1.0), "standard deviation of a jump", closed=True
    )

    def jumps(self, r: Real) -> Jumps:
        return Jumps(self.lam, self.mu_j, self.sigma_j)

    def initial(self) -> dict[str, Law]:
        # The stationary mean and variance.
        mean = self.theta + self.lam * self.mu_j / self.kappa
        sigma = np.sqrt(self.sigma**2 + self.lam * (self.mu_j**2 + self.sigma_j**2))
        return {"r": stationary_normal(self.kappa, mean, sigma)}


class CIR(_Reverting):
    """A square-root short rate (Cox, Ingersoll and Ross, 1985), with its exact transition.

    dr = kappa (theta - r) dt + sigma sqrt(r) dW
    """

    positive = ("r",)

    theta = Parameter(LogNormal(math.log(0.04), 1.0), "long-run rate")
    sigma = Parameter(LogNormal(math.log(0.08), 1.5), "volatility over the root of the rate")

    def diffusion(self, r: Real) -> Real:
        return self.sigma * np.sqrt(r)

    def initial(self) -> dict[str, Law]:
        return {"r": stationary_gamma(self.kappa, self.theta, self.sigma)}

    def transition(self, level: Real, dt: Real) -> Law:
        scale = -(self.sigma**2) * np.expm1(-self.kappa * dt) / (4 * self.kappa)
        degrees = 4 * self.kappa * self.theta / self.sigma**2
        remembered = np.maximum(level * np.exp(-self.kappa * dt), 1e-200)
        return NoncentralChiSquared(degrees, remembered / scale, scale)


class _Elastic(Model):
    positive = ("r",)
    observes = "rate"

    a = Parameter(Normal(0.0, 0.1), "drift at a rate of zero")
    b = Parameter(Normal(0.0, 2.0), "speed of mean reversion")

    def _typical_rate(self) -> Law:
        """Near the long-run level a / b, or near 5% when the rate does not revert to one."""
        reverts = (self.a > 0) & (self.b > 0)
        level = np.where(reverts, self.a / np.where(reverts, self.b, 1.0), 0.05)
        return Gamma(100.0, 100.0 / (level * 1.0))


class CEV(_Elastic):
    """A short rate with constant elasticity of variance (Chan and others, 1992).

    dr = (a - b r) dt + sigma r^gamma dW
    """

    states = ("r",)

    sigma = Parameter(LogNormal(math.log(0.2), 2.5), "volatility over r^gamma")
    gamma = _EXPONENT

    def drift(self, r: Real) -> Real:
        return self.a - self.b * r

    def diffusion(self, r: Real) -> Real:
        return self.sigma * r**self.gamma

    def initial(self) -> dict[str, Law]:
        return {"r": self._typical_rate()}


class CEVSV(_Elastic):
    """The CEV short rate with stochastic volatility (Eraker, 1998).

    dr = (a - b r) dt + exp(h/2) r^gamma dW1
    dh = kappa (theta - h) dt + sigma dW2,  W1 and W2 independent
    """

    states = ("r", "h")

    gamma = _EXPONENT
    kappa = Parameter(LogNormal(math.log(2.0), 1.2), "speed of mean reversion of h")
    theta = Parameter(Normal(-5.0, 4.0), "long-run level of h")
    sigma = Parameter(LogNormal(math.log(2.0), 0.8), "volatility of h")

    def drift(self, r: Real, h: Real) -> Real:
        return self.a - self.b * r, self.kappa * (self.theta - h)

    def diffusion(self, r: Real, h: Real) -> Real:
        return np.exp(h / 2) * r**self.gamma, self.sigma

    def initial(self) -> dict[str, Law]:
        h = stationary_normal(self.kappa, self.theta, self.sigma)
        return {"r": self._typical_rate(), "h": h}
