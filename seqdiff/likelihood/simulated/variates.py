"""The increments that drive paths (Durham and Gallant, 2001, section 6)."""

import math

import numpy as np

from seqdiff.compiler.expression import Real, log, sqrt, where
from seqdiff.compiler.loop import Loop, read, write
from seqdiff.compiler.noise import Key, Noise
from seqdiff.compiler.special import LOG_ROOT_2PI

VARIATES = ("normalised", "antithetic", "two-point")


class Variates:
    """`increments` of unit variance, by step, path and interval. The paths are opposite pairs."""

    def __init__(
        self, kind: str, t_degrees: float | None, shape: tuple[int, int, int], key: Key
    ) -> None:
        steps, paths, width = shape
        whole_tree = steps == 0 or (kind == "two-point" and paths >= 2**steps)
        self.paths = paths = 2**steps if whole_tree else paths
        self.increments = np.zeros((steps, paths, width))
        self._kind, self._half = kind, self.increments[:, : (paths + 1) // 2]
        self._degrees = t_degrees
        self._fill = Loop()
        if whole_tree:
            branches = np.arange(self._half.shape[1]) >> np.arange(steps)[:, None] & 1
            self._half[:] = 2.0 * branches[..., None] - 1
        else:
            lanes = self.increments.reshape(steps, -1)[:, : self._half[0].size]
            self._fill = Loop(write(lanes, self._draw(Noise(key))))

    def draw(self) -> None:
        self._fill()
        half = self._half
        if self._kind == "normalised":
            half *= np.sqrt(len(half) / np.einsum("spi,spi->pi", half, half))
        np.negative(half[:, : self.paths // 2], out=self.increments[:, half.shape[1] :])

    def log_density(self, increment: Real) -> Real:
        """Normalised and two-point increments stand in for normal ones."""
        if self._degrees is None:
            return -0.5 * increment * increment - LOG_ROOT_2PI
        power, spread = (self._degrees + 1) / 2, self._degrees - 2
        top = math.lgamma(power) - math.lgamma(power - 0.5) - math.log(math.pi * spread) / 2
        return top - power * log(1 + increment * increment / spread)

    def _draw(self, noise: Noise) -> Real:
        if self._kind == "two-point":
            return where(noise.uniform() < 0.5, -1.0, 1.0)
        if self._degrees is None:
            return noise.normal()
        shape = read(np.array([self._degrees / 2]))
        return noise.normal() * sqrt((shape - 1) / noise.gamma(shape))
