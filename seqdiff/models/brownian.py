"""Prices with constant volatility."""

import math

from seqdiff.compiler.expression import Real
from seqdiff.compiler.matrices import is_positive_definite
from seqdiff.models.configured import Configured, correlation_parameters, count_of
from seqdiff.models.contract import Jumps, Model, Parameter, Value
from seqdiff.models.laws import Gamma, LogNormal, Normal, RootInverseGamma

DRIFT = Normal(0.0, 0.5)
_MOST_ASSETS = 6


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


class Merton(PriceJumps, GBM, Configured):
    """Constant volatility with jumps (Merton, 1976), for one asset or several.

    dx = mu dt + sigma dW + jumps N(mu_j, sigma_j²) at rate lam

    Several assets jump together. Each has its own mu, sigma, mu_j and sigma_j, with its number
    added. Their Brownian motions have the correlations rho12, ..., and their jumps rho_j12, ...

    Args:
        assets: how many.

    >>> import seqdiff as sd
    >>> list(sd.models.Merton(assets=2, mu1=0, mu2=0, mu_j1=0, mu_j2=0).priors)
    ['sigma1', 'sigma2', 'rho12', 'lam', 'sigma_j1', 'sigma_j2', 'rho_j12']
    """

    def __init__(self, assets: int = 1, **params: Value) -> None:
        self.observed_states = count = count_of("assets", assets, 1, _MOST_ASSETS)
        if count > 1:
            numbers = range(1, count + 1)
            parameters: dict[str, Parameter] = {}
            for name, parameter in self.parameters.items():
                names = [name] if name == "lam" else [f"{name}{i}" for i in numbers]
                parameters |= dict.fromkeys(names, parameter)
                if name.startswith("sigma"):
                    rho = name.replace("sigma", "rho")
                    parameters |= correlation_parameters(rho, count, "correlation")
            self._declare({"assets": count}, [f"x{i}" for i in numbers], parameters)
        super().__init__(**params)

    def drift(self, *x: Real) -> Real:
        return self._each("mu")

    def diffusion(self, *x: Real) -> Real:
        return self._each("sigma")

    def correlation(self) -> Real:
        return self._correlations("rho", self.observed_states)

    def jumps(self, *x: Real) -> Jumps:
        correlation = self._correlations("rho_j", self.observed_states)
        return Jumps(self.lam, self._each("mu_j"), self._each("sigma_j"), correlation=correlation)

    def allowed(self) -> Real:
        """Each matrix of correlations must be positive definite."""
        diffusive, of_jumps = (
            self._correlations(x, self.observed_states) for x in ("rho", "rho_j")
        )
        return is_positive_definite(diffusive) & is_positive_definite(of_jumps)

    def _each(self, name: str) -> Real:
        count = self.observed_states
        return self._numbered(name, count) if count > 1 else self.params[name]
