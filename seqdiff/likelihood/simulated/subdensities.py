"""Log densities of the `change` over one short step (Durham and Gallant, 2001, section 5)."""

import math

from seqdiff.compiler.expression import Real, exp, is_zero, log, sqrt, where
from seqdiff.likelihood.simulated.transform import Local, exp_remainder
from seqdiff.marginal.direct import log_normal


def euler(at: Local, dt: Real, change: Real) -> Real:
    return log_normal(change - at.drift[0] * dt, at.volatility[0] ** 2 * dt)


def elerian(at: Local, dt: Real, change: Real) -> Real:
    """Milstein's step is Z + bend (Z² - 1) deviations, which two values of the normal Z give."""
    sigma, slope, _ = at.volatility
    if is_zero(slope):
        return euler(at, dt, change)
    sd, bend = sigma * sqrt(dt), slope * sqrt(dt) / 2
    shifted = (change - at.drift[0] * dt) / sd + bend
    root = sqrt(1 + 4 * bend * shifted)
    near = log_normal(2 * shifted / (1 + root), 1.0)
    far_over_near = exp(-root / (2 * bend * bend))
    return where(root > 0, near + log((1 + far_over_near) / (sd * root)), -math.inf)


def kessler(at: Local, dt: Real, change: Real) -> Real:
    """Two moments to second order. Where that variance is not positive, the step is Euler's."""
    (mu, mu_1, mu_2), (sigma, sigma_1, sigma_2) = at
    rate = sigma * sigma
    mean = mu * dt + (mu * mu_1 + rate * mu_2 / 2) * dt * dt / 2
    growth = mu * (mu + sigma * sigma_1) + rate * (mu_1 + (sigma_1**2 + sigma * sigma_2) / 2)
    variance = rate * dt + growth * dt * dt - mean * mean
    usable = variance > 0
    return log_normal(change - where(usable, mean, mu * dt), where(usable, variance, rate * dt))


def linearised(at: Local, dt: Real, change: Real) -> Real:
    """Exact for a drift that is linear in the state and in time, and a frozen volatility.

    This is Shoji and Ozaki's density if the volatility really is constant, and otherwise Nowman's.
    """
    (mu, mu_1, mu_2), sigma = at.drift, at.volatility[0]
    z = mu_1 * dt
    second = exp_remainder(z)
    first = 1 + z * second
    mean = (mu * first + sigma * sigma * mu_2 * dt * second / 2) * dt
    return log_normal(change - mean, sigma * sigma * dt * first * (1 + z * first / 2))


SUBDENSITIES = {
    "euler": euler,
    "elerian": elerian,
    "kessler": kessler,
    "shoji-ozaki": linearised,
    "nowman": linearised,
}
