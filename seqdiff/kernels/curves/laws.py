"""The exact laws of the factors: their densities as formulas, and draws with numpy."""

from typing import Any

import numpy as np

from seqdiff.compiler.expression import Real, maximum
from seqdiff.compiler.loop import Array
from seqdiff.compiler.matrices import Vector, add_up, cholesky, dot
from seqdiff.kernels.curves.gaussian import at_point, log_normal, predicted
from seqdiff.kernels.curves.panel import Payments
from seqdiff.models.curves.contract import CurveModel, Moments
from seqdiff.models.laws import Gamma, NoncentralChiSquared

# A square-root factor is kept above this, so that it always has a density.
TINY = 1e-280


def log_initial(model: Any, state: Vector) -> Real:
    law = model._stationary()
    if not model.positive:
        return log_normal(law, state)
    rates = [mean / law.covariance[i][i] for i, mean in enumerate(law.mean)]
    parts = zip(law.mean, rates, state, strict=True)
    return add_up(Gamma(mean * rate, rate)._log_density(x) for mean, rate, x in parts)


def log_transition(model: Any, start: Vector, end: Vector, dt: Real, count: Real = 0.0) -> Real:
    if not model.positive:
        return log_normal(predicted(model, at_point(start), dt, count), end)
    parts = zip(
        model._degrees(), model._scales(dt), model._step(start, dt).decay, start, end, strict=True
    )
    return add_up(
        NoncentralChiSquared(degrees, maximum(decay * x, TINY) / scale, scale)._log_density(y)
        for degrees, scale, decay, x, y in parts
    )


def draw_normal(law: Moments, count: int, random: np.random.Generator) -> Array:
    normals = list(random.standard_normal((len(law.mean), count)))
    parts = zip(law.mean, cholesky(law.covariance), strict=True)
    return np.array([mean + dot(row, normals) for mean, row in parts])


def draw_initial(model: CurveModel, count: int, random: np.random.Generator) -> Array:
    law = model._stationary()
    if not model.positive:
        return draw_normal(law, count, random)
    scales = [law.covariance[i][i] / mean for i, mean in enumerate(law.mean)]
    parts = zip(law.mean, scales, strict=True)
    return np.maximum([random.gamma(mean / scale, scale, count) for mean, scale in parts], TINY)


def draw_step(
    model: Any, start: Array, dt: float, random: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The factors after one step, with its number of jumps and what they added."""
    lanes = start.shape[1]
    decay, shift, covariance = model._step(list(start), dt)
    if model.positive:
        parts = zip(model._degrees(), model._scales(dt), decay, start, strict=True)
        end = [s * random.noncentral_chisquare(k, d * x / s) for k, s, d, x in parts]
        return np.maximum(end, TINY), np.zeros(lanes), np.zeros(lanes)
    jumps = model._step_jumps(dt)
    counts = random.poisson(jumps.expected, lanes) * 1.0
    sizes = counts * jumps.mean + np.sqrt(counts * jumps.variance) * random.standard_normal(lanes)
    mean = [a * x + b for a, x, b in zip(decay, start, shift, strict=True)]
    mean[-1] = mean[-1] + sizes
    return draw_normal(Moments(mean, covariance), lanes, random), counts, sizes


def draw_yields(
    model: CurveModel, maturities: Array, states: Array, random: np.random.Generator
) -> Array:
    """With their pricing errors: a row for each column of `states`."""
    payments = Payments.of(maturities, model.yields == "par")
    times, places = np.unique(payments.times, return_inverse=True)
    with np.errstate(all="ignore"):
        intercept, slopes = model._loadings(times[:, None])
    yields = payments.yields((intercept + dot(slopes, list(states)))[places].T)
    for i, group in enumerate(model._noise_groups(maturities)):
        yields[:, i] += model.params[model._noises[group]] * random.standard_normal(len(yields))
    return yields
