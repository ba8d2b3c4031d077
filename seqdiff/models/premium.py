"""Prices whose expected return moves (Johannes and Polson, 2003, section 5.1.4)."""

import math
from collections.abc import Iterable

import numpy as np

from seqdiff.compiler.expression import Real
from seqdiff.compiler.loop import Array
from seqdiff.compiler.matrices import dot
from seqdiff.errors import ModelError
from seqdiff.models.brownian import DRIFT, GBM
from seqdiff.models.configured import Configured, count_of
from seqdiff.models.contract import Column, Model, Parameter, Value
from seqdiff.models.laws import Law, LogNormal, Normal
from seqdiff.models.log_variance import LEVERAGE, stationary_normal

RISKLESS = Parameter(0.0, "riskless rate", (-1.0, 1.0))
_SPEED = Parameter(LogNormal(math.log(0.7), 1.2), "speed of mean reversion")
_MOST_PREDICTORS = 6


class Premium(Model):
    """A mean-reverting equity premium (Merton, 1971).

    dx = (rate + premium) dt + sigma dW1
    dpremium = kappa (theta - premium) dt + sigma_p dW2,  corr(W1, W2) = rho
    """

    states = ("x", "premium")

    rate = RISKLESS
    sigma = GBM.parameters["sigma"]
    kappa = _SPEED
    theta = Parameter(Normal(0.05, 0.3), "long-run premium")
    sigma_p = Parameter(LogNormal(math.log(0.1), 1.0), "volatility of the premium")
    rho = Parameter(LEVERAGE, "correlation of the premium with the price")

    def drift(self, x: Real, premium: Real) -> Real:
        return self.rate + premium, self.kappa * (self.theta - premium)

    def diffusion(self, x: Real, premium: Real) -> Real:
        return self.sigma, self.sigma_p

    def correlation(self) -> Real:
        return self.rho

    def initial(self) -> dict[str, Law]:
        return {"premium": stationary_normal(self.kappa, self.theta, self.sigma_p)}


class TimeVaryingBeta(Configured):
    """An expected return that loads on predictors, with coefficients that move (Xia, 2001).

    dx = (rate + mu + beta1 predictor1 + ...) dt + sigma dW0
    dbetai = kappai (thetai - betai) dt + sigmai dWi,  corr(W0, Wi) = rhoi

    The Wi are independent given W0. The default priors suit predictors of about unit size.

    Args:
        predictors: the names of their columns in the data.

    >>> import seqdiff as sd
    >>> sd.models.TimeVaryingBeta(["yield", "spread"]).states
    ('x', 'beta1', 'beta2')
    """

    def __init__(self, predictors: str | Iterable[str] = "predictor", **params: Value) -> None:
        if not isinstance(predictors, Iterable):
            raise ModelError(f"predictors are the names of columns, not {predictors!r}")
        names = (predictors,) if isinstance(predictors, str) else tuple(predictors)
        self._count = count_of("predictors", len(names), 1, _MOST_PREDICTORS)
        if len(set(names)) < len(names):
            raise ModelError(f"a predictor is named twice in {', '.join(names)}")
        parameters = {"rate": RISKLESS, "mu": Parameter(DRIFT, "premium with no predictor")}
        parameters["sigma"] = GBM.parameters["sigma"]
        for i, name in enumerate(names, 1):
            parameters |= {
                f"predictor{i}": Parameter(Column(name), "a predictor"),
                f"kappa{i}": _SPEED,
                f"theta{i}": Parameter(Normal(0.0, 0.3), "long-run coefficient"),
                f"sigma{i}": Parameter(LogNormal(math.log(0.1), 1.0), "volatility of it"),
                f"rho{i}": Parameter(LEVERAGE, "its correlation with the price"),
            }
        states = ["x", *(f"beta{i}" for i in range(1, len(names) + 1))]
        self._declare({"predictors": names}, states, {**parameters, **self.parameters})
        super().__init__(**params)

    def drift(self, x: Real, *betas: Real) -> Real:
        premium = self.mu + dot(betas, self._each("predictor"))
        pulls = zip(self._each("kappa"), self._each("theta"), betas, strict=True)
        return self.rate + premium, *(kappa * (theta - beta) for kappa, theta, beta in pulls)

    def diffusion(self, x: Real, *betas: Real) -> Real:
        return self.sigma, *self._each("sigma")

    def correlation(self) -> Real:
        links = list(enumerate([1.0, *self._each("rho")]))
        return [[1.0 if i == j else a * b for j, b in links] for i, a in links]

    def initial(self) -> dict[str, Law]:
        laws = map(stationary_normal, *map(self._each, ("kappa", "theta", "sigma")))
        return dict(zip(self.states[1:], laws, strict=True))

    def _invent_inputs(self, rows: int, dt: float, random: np.random.Generator) -> dict[str, Array]:
        """Predictors of unit variance that revert over about a year."""
        from scipy.signal import lfilter

        kept, shocks = math.exp(-dt), random.standard_normal((self._count, rows))
        shocks[:, 1:] *= math.sqrt(1 - kept * kept)
        paths = lfilter([1.0], [1.0, -kept], shocks)
        return dict(zip(self.settings["predictors"], paths, strict=True))

    def _each(self, name: str) -> list[Real]:
        return self._numbered(name, self._count)
