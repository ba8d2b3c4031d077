"""The exact law of the CIR model, by scipy alone, and the base case of Durham and Gallant."""

import numpy as np
from scipy import stats

BASE = {"kappa": 0.5, "theta": 0.06, "sigma": 0.15}
MONTH = 1 / 12


def exact_law(params, start, dt):
    kappa, theta, sigma = (params[name] for name in BASE)
    scale = -(sigma**2) * np.expm1(-kappa * dt) / (4 * kappa)
    return stats.ncx2(4 * kappa * theta / sigma**2, start * np.exp(-kappa * dt) / scale, 0, scale)


def stationary_draws(params, size, random):
    scale = params["sigma"] ** 2 / (2 * params["kappa"])
    return random.gamma(params["theta"] / scale, scale, size)
