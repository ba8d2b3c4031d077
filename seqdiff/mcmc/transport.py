"""Carries the nodes along when the parameters change."""

import numpy as np

from seqdiff.compiler.expression import Real, log, where
from seqdiff.compiler.loop import Array, read, total
from seqdiff.compiler.matrices import add_up, plus
from seqdiff.mcmc.laplace import Laplace
from seqdiff.mcmc.path import Path
from seqdiff.mcmc.scales import ROOT
from seqdiff.mcmc.targets import Target


class Transport(Target):
    """Keeps the nodes' standardised distance from the centre of their Gaussian approximation.

    A root within a step of zero would be thrown across it, so such nodes are pinned. The choice is
    random, and its probability joins the target, which keeps the move exact.
    """

    def __init__(self, path: Path, laplace: Laplace) -> None:
        super().__init__(path)
        self._laplace = laplace
        self._standard, self._deviations = path.table(2, len(path.moving))
        self._nearness = np.zeros((len(path.moving), path.groups, 1))
        self._log_chance = np.zeros((path.groups, 1))
        stored, centre = path.read(path.coordinates), path.read(laplace.centre)
        chosen = [
            where(path.noise.uniform() < chance, free, 0.0)
            for chance, free in zip(self._chances(stored), path.read(path.free), strict=True)
        ]
        self._choose = path.loop(*path.write(laplace.free, chosen))
        offsets = plus(stored, centre, -1.0)
        self._measure = path.loop(*path.write(self._standard, offsets), self._weigh(stored))
        moved = plus(centre, path.read(self._deviations))
        self._place = path.loop(*path.write(path.coordinates, moved), self._weigh(moved))

    def calibrate(self) -> None:
        """Take the typical step of the current path as the measure of nearness to zero."""
        steps = np.diff(self.path.live(self.path.coordinates), axis=-1)
        self._nearness[:] = np.sqrt(np.square(steps).mean(axis=-1, keepdims=True))

    def forget_tuning(self) -> None:
        self._nearness[:] = 0.0

    def begin(self) -> Array:
        self._choose()
        self._laplace.fit()
        self._measure()
        self._laplace.whiten(self._standard)
        return super().begin() + self._log_factor()

    def follow(self) -> Array:
        self._laplace.fit()
        np.copyto(self._deviations, self._standard)
        self._laplace.colour(self._deviations)
        self._place()
        return super().follow() + self._log_factor()

    def _log_factor(self) -> Array:
        """What the change of variables adds to the log target."""
        return self._log_chance[:, 0] - 0.5 * self._laplace.log_det

    def _chances(self, stored: list[Real]) -> list[Real]:
        path = self.path
        return [
            1 / (1 + (read(near) / u) ** 4) if path.scales[i] is ROOT else 1.0
            for i, u, near in zip(path.moving, stored, self._nearness, strict=True)
        ]

    def _weigh(self, stored: list[Real]) -> Real:
        pairs = zip(self.path.read(self._laplace.free), self._chances(stored), strict=True)
        return total(self._log_chance, add_up(where(free > 0, log(x), 0.0) for free, x in pairs))
