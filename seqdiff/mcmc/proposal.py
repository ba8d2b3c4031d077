"""The proposal of the parameter moves, in unbounded coordinates, and the test of any proposal."""

import math

import numpy as np
from numpy.typing import NDArray

from seqdiff.compiler.loop import Array

_DEGREES = 8.0
_TARGET_ACCEPTANCE = 0.3
_BOLDEST = 10.0


def accepts(log_ratio: Array, random: np.random.Generator) -> NDArray[np.bool_]:
    """Metropolis's test, which a NaN fails."""
    return log_ratio > -random.standard_exponential(log_ratio.shape)


class AdaptiveProposal:
    """A random walk at first, and later an autoregression about a t law fitted to the draws.

    Along an axis where the move's target is as wide as the posterior, the autoregression forgets
    where it was in one step. Along a narrower one it takes a step to match.
    """

    def __init__(self, spread: Array) -> None:
        self.boldness = 2.4 / math.sqrt(len(spread))
        self._axes: Array = np.diag(0.1 * spread)
        self._inverse = np.diag(10 / spread)
        self._widths = np.ones((len(spread), 1))
        self._centre: Array | None = None

    def fit(self, curvature: Array, draws: Array | None = None) -> None:
        """`curvature` is that of the move's target. `draws` has a row for each parameter."""
        conditional = np.linalg.inv(curvature)
        spread, self._centre = conditional, None
        if draws is not None:
            doubt = len(draws) / draws.shape[1]
            spread = np.atleast_2d(np.cov(draws)) + max(doubt, 0.02) * conditional
            self._centre = draws.mean(axis=1, keepdims=True)
        root = np.linalg.cholesky(spread)
        relative = np.linalg.solve(root, np.linalg.solve(root, conditional).T)
        shares, turn = np.linalg.eigh(relative)
        self._axes, self._widths = root @ turn, np.sqrt(np.abs(shares), dtype=np.float64)[:, None]
        self._inverse = np.asarray(np.linalg.inv(self._axes), np.float64)

    @property
    def is_at_ease(self) -> bool:
        """Whether tuning has found even the boldest steps to be accepted often."""
        return self.boldness > _BOLDEST / 2

    def tune(self, rate: float, acceptance: float) -> None:
        self.boldness = min(
            self.boldness * math.exp(rate * (acceptance - _TARGET_ACCEPTANCE)), _BOLDEST
        )

    def draw(
        self, raw: Array, random: np.random.Generator, share: float = 1.0
    ) -> tuple[Array, Array | float]:
        """New values for each chain, and the log ratio of the reverse and forward densities.

        The step is `share` of the tuned one.
        """
        normals = random.standard_normal(raw.shape)
        steps = self.boldness * random.uniform(0.5, 1.5) * self._widths
        if self._centre is None:
            return raw + self._axes @ (share * steps * normals), 0.0
        steps = share * np.minimum(steps, 1.0)
        place = self._inverse @ (raw - self._centre)
        before, degrees = _DEGREES + (place * place).sum(axis=0), _DEGREES + len(raw)
        scale = np.sqrt(before / random.chisquare(degrees, raw.shape[1]))
        place = np.sqrt(1 - steps * steps) * place + steps * scale * normals
        after = _DEGREES + (place * place).sum(axis=0)
        return self._centre + self._axes @ place, degrees / 2 * np.log(after / before)
