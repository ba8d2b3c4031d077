"""The mixture sampler of Kim, Shephard and Chib (1998) for log variance, made exact.

The log of a squared shock is nearly a mixture of seven normals, and given each component the path
is Gaussian. Here the components only shape a proposal: the model's own density decides on it.
"""

import math

import numpy as np

from seqdiff.compiler.expression import Real, exp, log, where
from seqdiff.compiler.loop import Array
from seqdiff.compiler.matrices import Vector, add_up, dot
from seqdiff.kernels.densities import StepLaw
from seqdiff.mcmc.blocks import NewtonBlocks
from seqdiff.mcmc.laplace import Laplace, Working
from seqdiff.mcmc.path import Path

# Their table 4.
SHARES = (0.00730, 0.10556, 0.00002, 0.04395, 0.34001, 0.24566, 0.25750)
MEANS = tuple(
    m - 1.2704 for m in (-10.12999, -3.97281, -8.56686, 2.77786, 0.61942, 1.79518, -1.08819)
)
VARIANCES = (5.79596, 2.61369, 5.17950, 0.16735, 0.64009, 0.34023, 1.26261)


class MixtureBlocks(NewtonBlocks):
    """Moves the latent states only."""

    def __init__(self, path: Path, reference: Array, random: np.random.Generator) -> None:
        self.path = path
        self._mean, self._variance, self._log_chance = path.table(3)
        super().__init__(path, Laplace(path, reference, self._working), random, steps=2)
        self._movable = np.zeros_like(path.free)
        log_square = self._log_square(path.state(-1), path.state())
        densities = [
            share * exp(-0.5 * (log_square - mean) ** 2 / variance) / math.sqrt(variance)
            for share, mean, variance in zip(SHARES, MEANS, VARIANCES, strict=True)
        ]
        left, chosen = path.noise.uniform() * add_up(densities), [MEANS[0], VARIANCES[0]]
        for density, *component in zip(densities, MEANS[1:], VARIANCES[1:], strict=False):
            left -= density
            chosen = [where(left > 0, new, old) for new, old in zip(component, chosen, strict=True)]
        self._choose = path.loop(
            *path.write(self._mean, chosen[0]), *path.write(self._variance, chosen[1])
        )
        log_chance = -0.5 * self._gap(log_square) ** 2 - log(add_up(densities))
        self._weigh_choice = path.loop(*path.write(self._log_chance, path.unless_first(log_chance)))

    def __call__(self) -> None:
        self._movable[-1] = self.path.free[-1]
        super().__call__()

    def _propose(self) -> Array:
        self._choose()
        self._weigh_choice()
        before = self._by_block(self._log_chance)
        correction = super()._propose()
        self._weigh_choice()
        return correction + self._by_block(self._log_chance) - before

    def _working(self, start: Vector, end: Vector) -> Working:
        residuals = [self._gap(self._log_square(start, end)), *self._law(start).residuals(end)[1:]]
        return Working(-0.5 * dot(residuals, residuals), residuals)

    def _law(self, start: Vector) -> StepLaw:
        return StepLaw(self.path.dynamics.at(start), start, self.path.read(self.path.dt))

    def _log_square(self, start: Vector, end: Vector) -> Real:
        # The offset keeps a shock of exactly zero finite.
        return log(self._law(start).residuals(end)[0] ** 2 + 1e-12)

    def _gap(self, log_square: Real) -> Real:
        return (log_square - self.path.read(self._mean)) / np.sqrt(self.path.read(self._variance))
