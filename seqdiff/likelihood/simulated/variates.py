"""The increments that drive paths (Durham and Gallant, 2001, section 6)."""

import math

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.compiler.special import LOG_ROOT_2PI

VARIATES = ("normalised", "antithetic", "two-point")


class Variates:
    """`steps` increments with unit variance for each of `paths`, in opposite pairs."""

    def __init__(self, kind: str, t_degrees: float | None, steps: int, paths: int) -> None:
        self._kind, self._degrees, self.steps = kind, t_degrees, steps
        self._whole_tree = steps == 0 or (kind == "two-point" and paths >= 2**steps)
        self.paths = 2**steps if self._whole_tree else paths

    def draw(self, generator: np.random.Generator, width: int) -> tuple[Array, Array]:
        """For `width` intervals: the increments by step and path, and each path's log density."""
        half = self._half(generator, (self.steps, (self.paths + 1) // 2, width))
        increments = np.concatenate([half, -half], axis=1)[:, : self.paths]
        return increments, np.tile(self._log_density(half), (2, 1))[: self.paths]

    def _half(self, generator: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        if self._whole_tree:
            branches = np.arange(shape[1]) >> np.arange(self.steps)[:, None] & 1
            return np.broadcast_to(2.0 * branches[..., None] - 1, shape)
        if self._degrees:
            return generator.standard_t(self._degrees, shape) * math.sqrt(1 - 2 / self._degrees)
        normals = generator.standard_normal(shape)
        if self._kind == "normalised":
            return np.asarray(normals / np.sqrt((normals**2).mean(axis=0)))
        return np.sign(normals) if self._kind == "two-point" else normals

    def _log_density(self, increments: Array) -> Array:
        if not self._degrees:
            return np.asarray(-0.5 * (increments**2).sum(axis=0) - self.steps * LOG_ROOT_2PI)
        power, spread = (self._degrees + 1) / 2, self._degrees - 2
        top = math.lgamma(power) - math.lgamma(power - 0.5) - math.log(math.pi * spread) / 2
        return np.asarray((top - power * np.log1p(increments**2 / spread)).sum(axis=0))
