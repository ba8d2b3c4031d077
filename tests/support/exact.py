"""Exact answers, written with numpy and scipy alone."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats


class Linear(NamedTuple):
    """One step: state -> matrix @ state + shift + N(0, covariance). The first state is seen."""

    matrix: np.ndarray
    shift: np.ndarray
    covariance: np.ndarray
    error: float
    mean: np.ndarray
    spread: np.ndarray


def noisy_level(dt, kappa, theta, sigma, error):
    step = [[1 - kappa * dt]], [kappa * theta * dt], [[sigma**2 * dt]]
    return Linear(*map(np.array, step), error, np.array([1.0]), np.array([[0.09]]))


def hidden_trend(dt, first, kappa, wander, sigma, rho):
    cross = rho * sigma * wander
    covariance = dt * np.array([[sigma**2, cross], [cross, wander**2]])
    matrix = np.array([[1, dt], [0, 1 - kappa * dt]])
    return Linear(matrix, np.zeros(2), covariance, 0.0, np.array([first, 0]), np.diag([0, 0.25]))


def kalman(system, values, substeps=1):
    """Filtered and smoothed moments of the last state, with each row's loglik and pit."""
    matrix, shift, covariance, error, mean, spread = system
    across = np.linalg.matrix_power(matrix, substeps)
    rows, predicted, filtered = [], [], []
    for t, value in enumerate(values):
        for _ in range(substeps if t else 0):
            mean, spread = matrix @ mean + shift, matrix @ spread @ matrix.T + covariance
        predicted.append((mean, spread))
        loglik, pit, variance = 0.0, np.nan, spread[0, 0] + error**2
        if not np.isnan(value) and variance > 0:
            z = (value - mean[0]) / np.sqrt(variance)
            loglik, pit = -0.5 * (z * z + np.log(2 * np.pi * variance)), stats.norm.cdf(z)
            gain = spread[0] / variance
            mean, spread = mean + gain * (value - mean[0]), spread - np.outer(gain, spread[0])
        filtered.append((mean, spread))
        rows.append([loglik, pit, mean[-1], np.sqrt(spread[-1, -1]), mean[-1], spread[-1, -1]])
    for t in range(len(rows) - 2, -1, -1):
        gain = filtered[t][1] @ across.T @ np.linalg.inv(predicted[t + 1][1])
        mean = filtered[t][0] + gain @ (mean - predicted[t + 1][0])
        spread = filtered[t][1] + gain @ (spread - predicted[t + 1][1]) @ gain.T
        rows[t][4:] = mean[-1], spread[-1, -1]
    return pd.DataFrame(rows, columns=["loglik", "pit", "mean", "sd", "smoothed", "smoothed_var"])


def merton(returns, dt, mu, sigma, lam, mu_j, sigma_j):
    counts = np.arange(200)[:, None]
    variance = sigma**2 * dt + counts * sigma_j**2
    law = stats.norm(mu * dt + counts * mu_j, np.sqrt(variance))
    prior = stats.poisson.pmf(counts, lam * dt)
    joint = prior * law.pdf(returns)
    size = counts * mu_j + counts * sigma_j**2 / variance * (returns - law.mean())
    density = joint.sum(axis=0)
    return pd.DataFrame(
        {
            "loglik": np.log(density),
            "pit": (prior * law.cdf(returns)).sum(axis=0),
            "jump_prob": 1 - joint[0] / density,
            "jump_size": (joint * size).sum(axis=0) / density,
        }
    )


def cir(start, dt, kappa, theta, sigma):
    scale = sigma**2 * (1 - np.exp(-kappa * dt)) / (4 * kappa)
    return stats.ncx2(4 * kappa * theta / sigma**2, start * np.exp(-kappa * dt) / scale, 0, scale)


def vasicek(start, dt, kappa, theta, sigma):
    sd = sigma * np.sqrt(-np.expm1(-2 * kappa * dt) / (2 * kappa))
    return stats.norm(theta + (start - theta) * np.exp(-kappa * dt), sd)


def logsv_grid(returns, dt, mu, kappa, theta, sigma, rho):
    """Each return's loglik, and the mean volatility of every row given data up to each row."""
    sd = sigma / np.sqrt(2 * kappa)
    h = theta + sd * np.linspace(-6, 6, 400)
    law = stats.norm.pdf(h, theta, sd)
    law /= law.sum()
    memory, logliks, vols = (law * np.exp(h / 2))[None], [], []
    for value in returns:
        shock = (value - mu * dt) / np.sqrt(dt * np.exp(h))
        centre = h + kappa * (theta - h) * dt + sigma * np.sqrt(dt) * rho * shock
        move = stats.norm.pdf(h, centre[:, None], sigma * np.sqrt(dt * (1 - rho**2))) * (
            h[1] - h[0]
        )
        kernel = (stats.norm.pdf(shock) / np.sqrt(dt * np.exp(h)))[:, None] * move
        density = (law @ kernel).sum()
        law = law @ kernel / density
        memory = np.vstack([memory @ kernel / density, law * np.exp(h / 2)])
        logliks.append(np.log(density))
        vols.append(memory.sum(axis=1))
    return np.array(logliks), vols


def assert_mean(samples, expected, largest_error, sigmas=4.5):
    """Within a few standard errors, which must themselves be small enough to show a fault."""
    samples = np.asarray(samples, float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert np.all(error <= largest_error), error
    gap = np.abs(samples.mean(axis=0) - expected)
    assert np.all(gap <= sigmas * error + 1e-9), (gap, error)


def black_scholes(price, strike, expiry, sigma, rate=0.0):
    """A call's value, and its delta."""
    spread = sigma * np.sqrt(expiry)
    upper = (np.log(price / strike) + rate * expiry) / spread + spread / 2
    delta = stats.norm.cdf(upper)
    return price * delta - strike * np.exp(-rate * expiry) * stats.norm.cdf(upper - spread), delta


class Equity:
    """The law of a firm's log equity after `dt`, with its assets found by bisection."""

    def __init__(self, level, dt, mu, sigma, debt, rate, horizon):
        self.call = lambda assets: black_scholes(assets, debt, horizon, sigma, rate)
        self.log_assets = stats.norm(np.log(self.assets(level)) + mu * dt, sigma * np.sqrt(dt))

    def assets(self, level):
        low, high = level - 1e-9, level + 40.0
        for _ in range(60):
            middle = (low + high) / 2
            over = self.call(np.exp(middle))[0] > np.exp(level)
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        return np.exp(middle)

    def rvs(self, random_state):
        return np.log(self.call(np.exp(self.log_assets.rvs(random_state=random_state)))[0])

    def logpdf(self, level):
        assets = self.assets(level)
        elasticity = assets * self.call(assets)[1] / np.exp(level)
        return self.log_assets.logpdf(np.log(assets)) - np.log(elasticity)
