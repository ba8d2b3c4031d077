"""Clouds with more than their share of particles in the tails.

A crash is explained by the few particles of highest volatility. So particles in the tails get more
offspring than their weights call for, and each of those a smaller weight.
"""

import numpy as np

from seqdiff.compiler.elementary import ordinary_log
from seqdiff.compiler.expression import Real, log, maximum, minimum, sqrt, where
from seqdiff.compiler.loop import Native, aligned_zeros, read, total, write, write_rows
from seqdiff.compiler.noise import Key, Noise
from seqdiff.compiler.program import Effect
from seqdiff.filters.cloud import Cloud
from seqdiff.filters.cloud_table import Pass, compiled_pass
from seqdiff.kernels.cloud_noise import CloudNoise, EvenNoise
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.kernels.resampling import Scheme, in_order, systematic

# In standard deviations: particles are sorted within the first, and favoured up to the second.
_SORTED, _FAVOURED = 8.0, 6.0
# Those that start a cloud, or follow a resampling at once.
_EVEN_PASSES = [x.__name__ for x in (Cloud._start, Cloud._step, Cloud.landing)]


class TailCloud(Cloud):
    # The squared score at which a particle is favoured eightfold. This leaves a normal cloud five
    # sixths of its effective size, so that it need not be resampled much more often.
    _eightfold = 8.0

    def __init__(
        self, space: ParameterSpace, size: int, keys: list[Key], extra_rows: int = 0
    ) -> None:
        super().__init__(space, size, keys, extra_rows)
        self._places, self._favoured = aligned_zeros(2, size)
        self._moments, self._favoured_sum = np.zeros((2, 1)), np.zeros(1)
        self._stands_for = np.zeros(1)

    def resample(self, scheme: Scheme) -> None:
        self.resampling()

    @compiled_pass
    def resampling(self, noise: Noise) -> list[Pass]:
        weight, favoured = read(self._sum), read(self._favoured_sum)
        ready = (self._uniforms[:1], self._peak, self._stands_for)
        # What the weights stand for, and not their sum, keeps the likelihood unbiased.
        numbers = noise.uniform(), 0.0, log(self.size * weight / favoured)
        return [
            self._measuring(),
            self._favouring(),
            write_rows(ready, numbers),
            self._choosing(),
            *self._following(),
            [write(self._log_weights, -3 * ordinary_log(self._root_favour(self._coordinate())))],
            *self._weighing(0.0),
            [write(self._log_total, read(self._stands_for))],
        ]

    def _choosing(self) -> Native:
        return systematic.bound(self._favoured, self._favoured_sum, self._uniforms, self._ancestors)

    def _coordinate(self) -> Real:
        dynamics, state = self.dynamics, self.state()
        if len(dynamics.drives_volatility) > 1:
            return log(dynamics.volatility(state))
        index = (dynamics.drives_volatility or dynamics.latent)[0]
        return sqrt(state[index]) if dynamics.positive[index] else state[index]

    def _measuring(self) -> list[Effect]:
        weight, x = read(self.weights), self._coordinate()
        sums = (where(weight > 0, weight * x**power, 0.0) for power in (1, 2))
        return [write(self._places, x), *map(total, self._moments, sums)]

    def _favouring(self) -> list[Effect]:
        weight, x = read(self.weights), read(self._places)
        favoured = where(weight > 0, weight * self._root_favour(x) ** 3, 0.0)
        return [
            write(self._places, (self._score(x) + _SORTED) / (2 * _SORTED)),
            write(self._favoured, favoured),
            total(self._favoured_sum, favoured),
        ]

    def _score(self, x: Real) -> Real:
        mean, square = (read(moment) / read(self._sum) for moment in self._moments)
        return (x - mean) / sqrt(maximum(square - mean**2, 1e-14 * square) + 1e-200)

    def _root_favour(self, x: Real) -> Real:
        """Its cube multiplies a particle's offspring, and divides their weights."""
        return 1 + minimum(self._score(x) ** 2, _FAVOURED**2) / self._eightfold


class OrderedCloud(TailCloud):
    """Sequential quasi-Monte Carlo: it is resampled in order of its state before each step."""

    _eightfold = 4.0

    def noise_for(self, name: str) -> CloudNoise:
        return EvenNoise(self.key, self.size) if name in _EVEN_PASSES else super().noise_for(name)

    def _choosing(self) -> Native:
        return in_order(self._places, self._favoured, self._uniforms, self._ancestors)
