"""An importance sampler for parameters, fitted to the log posterior at the points already tried.

A Student's t law covers the posterior. A polynomial r, regressed on the log posterior, then gives
the skew and the funnels that no ellipse has (after Richard and Zhang, 2007):

    q(z)  ∝  t(z) × clip(exp(r(z)) / t(z), lowest, highest).

A point of next to no weight still tells the regression where the posterior is not. So q follows a
posterior that has moved further than the weights alone could show. Points are columns.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from seqdiff.compiler.loop import Array
from seqdiff.kernels.shrinkage import covariance
from seqdiff.kernels.tempering import ancestors_of, as_weights, largest_power

_DEGREES = 7.0
# The polynomial may make q this many times t, or this share of it, and no more.
_HIGHEST, _LOWEST = 10.0, 0.08
_CANDIDATES = 16
# It is the posterior to this power that is aimed at, so that the draws outlast a few more rows.
_POWER = 0.9


# Otherwise the number of BLAS's threads would change the last bits.
on_one_thread = partial(ThreadpoolController().limit, limits=1)


class ImportanceSampler(NamedTuple):
    """`root` scales the t law, and r is `coefficients` times terms in the standardised point."""

    mean: Array
    root: Array
    coefficients: Array
    log_constant: float = 0.0

    def is_sound(self) -> bool:
        size, terms = self.mean.size, self.coefficients.size
        shapes = self.mean.shape, self.root.shape, self.coefficients.shape
        return bool(
            shapes == ((size,), (size, size), (terms,))
            and len(_terms(np.zeros((size, 1)), terms)) == terms > 0
            and np.isfinite(self.root).all()
            and (np.diag(self.root) > 0).all()
            and not np.triu(self.root, 1).any()
        )

    def log_density(self, points: Array) -> Array:
        log_t, log_ratio = self._parts(np.linalg.inv(self.root) @ (points - self.mean[:, None]))
        return log_t + _clipped(log_ratio) - self.log_constant

    def _parts(self, standard: Array) -> tuple[Array, Array]:
        """log t, and log(exp(r) / t)."""
        size, squares = len(standard), np.square(standard).sum(axis=0)
        constant = math.lgamma((_DEGREES + size) / 2) - math.lgamma(_DEGREES / 2)
        constant -= size / 2 * math.log(_DEGREES * math.pi) + np.log(np.diag(self.root)).sum()
        log_t = constant - (_DEGREES + size) / 2 * np.log1p(squares / _DEGREES)
        return log_t, self.coefficients @ _terms(standard, len(self.coefficients)) - log_t

    def drawn(self, count: int, random: np.random.Generator) -> tuple["ImportanceSampler", Array]:
        """The sampler with its constants settled, and draws, which are picked from many of t's."""
        half = random.standard_normal((len(self.mean), _CANDIDATES * count // 2))
        half *= np.sqrt(_DEGREES / random.chisquare(_DEGREES, half.shape[1]))
        standard = np.hstack([half, -half])
        log_ratio = self._parts(standard)[1]
        # Shift r until the clipped ratio has a mean of about one.
        shift = np.quantile(log_ratio, 0.9)
        for _ in range(4):
            shift += math.log(np.exp(_clipped(log_ratio - shift)).mean())
        ratios = np.exp(_clipped(log_ratio - shift))
        coefficients = np.append(self.coefficients[0] - shift, self.coefficients[1:])
        settled = self._replace(coefficients=coefficients, log_constant=math.log(ratios.mean()))
        chosen = standard[:, ancestors_of(ratios, count, random)]
        return settled, self.mean[:, None] + self.root @ chosen


def around(mean: Array, spread: Array) -> ImportanceSampler:
    """For a law that is about normal."""
    size, root = len(mean), np.linalg.cholesky(spread).astype(float)
    squares = -0.5 * _POWER * np.eye(size)[np.triu_indices(size)]
    return ImportanceSampler(mean, root, np.concatenate([np.zeros(1 + size), squares]))


def fitted(points: Array, log_posteriors: Array, log_weights: Array) -> ImportanceSampler:
    """From weighted points, and the log posterior at each, up to a constant."""
    alive = np.isfinite(log_weights)
    points, heights, log_weights = points[:, alive], log_posteriors[alive], log_weights[alive]
    size, count = points.shape
    # Weights that have collapsed say little of the shape, so they are flattened first.
    least = min(max(count / 8, 4 * size), count / 2)
    weights = as_weights(largest_power(np.zeros(count), log_weights, 1.0, least) * log_weights)
    sampler = around(points @ weights, covariance(points, weights))
    standard = np.linalg.inv(sampler.root) @ (points - sampler.mean[:, None])
    terms = _terms(standard, count // 3)
    if len(terms) < len(sampler.coefficients):
        return sampler
    # The fit matters where the posterior lies, and a far point's height is mostly noise to it.
    depths = np.minimum(heights.max() - heights, 1e6)
    reach = max(float(np.quantile(depths, 0.5)), size / 2 + 2)
    trust = 1 / (1 + (depths / reach) ** 4)
    gram = (terms * trust) @ terms.T
    ridge = np.diag(1e-4 * np.diag(gram))
    coefficients = np.linalg.solve(gram + ridge, terms @ (-depths * trust))
    return sampler._replace(coefficients=_POWER * coefficients)


def _terms(standard: Array, most: int) -> Array:
    """A quadratic, and with room for them, terms by which each spread depends on every value."""
    (size, count), rows = standard.shape, np.triu_indices(len(standard))
    parts = [np.ones((1, count)), standard, standard[rows[0]] * standard[rows[1]]]
    if sum(map(len, parts)) + size * (size + 1) <= most:
        # These level off, so that the quadratic rules far from the points.
        tamed, squares = standard / np.sqrt(1 + np.square(standard) / 9), np.square(standard)
        parts += [(squares[:, None] * tamed).reshape(-1, count), squares * np.square(tamed)]
    return np.vstack(parts)[:most]


def _clipped(log_ratio: Array) -> Array:
    return np.clip(log_ratio, math.log(_LOWEST), math.log(_HIGHEST))
