"""Moves that update many stretches of nodes at once, and accept each stretch on its own.

Random knots are held fixed. The blocks between them are then independent, so one pass over the
whole path proposes for all of them, and trouble in one place rejects nothing elsewhere.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from seqdiff.compiler.expression import Real, where
from seqdiff.compiler.loop import Array, Loop, read
from seqdiff.compiler.matrices import plus
from seqdiff.mcmc.laplace import Laplace
from seqdiff.mcmc.path import Path
from seqdiff.mcmc.proposal import accepts


class BlockMove(ABC):
    """`lengths` holds the mean size of a block at each node.

    Warm-up tunes it node by node, so that a stretch where the approximation is poor, such as a
    variance near zero, gets short blocks and is not left standing.
    """

    target_acceptance = 0.8
    knotted = True

    def __init__(self, path: Path, laplace: Laplace, random: np.random.Generator) -> None:
        self.path, self.laplace, self.random = path, laplace, random
        # Proposals only imitate the bridges, and asking much of them would leave blocks too short.
        self._target = self.target_acceptance if path.substeps == 1 else 0.5
        self.forget_tuning()
        self._rejected = np.zeros((1, path.capacity), bool)
        self._movable = path.free
        self._before, self._weights_before = np.empty_like(path.coordinates), path.table()
        self._starts = np.zeros(1, np.intp)

    def __call__(self) -> None:
        path = self.path
        self._place_knots()
        np.copyto(self._before, path.coordinates)
        np.copyto(self._weights_before, path.weights)
        correction = self._propose()
        path.evaluate()
        gain = self._by_block(path.weights - self._weights_before) + correction
        self._rejected = rejected = self._by_node(~accepts(gain, self.random))
        np.copyto(path.live(path.coordinates), path.live(self._before), where=rejected)
        np.copyto(path.live(path.weights), path.live(self._weights_before), where=rejected)

    def tune(self, rate: float) -> None:
        surplus = 1 - self._rejected.mean(axis=0) - self._target
        lengths = self.lengths[: len(surplus)]
        np.clip(lengths * np.exp(rate * surplus), 3.0, 300.0, out=lengths)

    def forget_tuning(self) -> None:
        self.lengths = np.full(self.path.capacity, 20.0)

    @abstractmethod
    def _propose(self) -> Array:
        """Move the free coordinates, and return each block's log ratio of proposal densities."""

    def _place_knots(self) -> None:
        """Random lengths, as in Elerian, Chib and Shephard (2001), so that no knot stays put."""
        nodes, free = self.path.nodes, self.laplace.free
        np.copyto(free, self._movable)
        if self.knotted:
            reached = np.cumsum(1 / self.lengths[:nodes])
            gaps = self.random.uniform(0.4, 1.6, int(2.5 * reached[-1]) + 2)
            knots = np.unique(
                np.searchsorted(reached, np.cumsum(gaps) - gaps[0] * self.random.random())
            )
            free[..., knots[knots < nodes] + 1] = 0.0
            self._starts = np.append(0, knots[knots < nodes - 1] + 1)

    def _by_block(self, table: Array) -> Array:
        return np.add.reduceat(self.path.live(table), self._starts, axis=-1)

    def _by_node(self, values: Real) -> Real:
        return np.repeat(values, np.diff(self._starts, append=self.path.nodes), axis=-1)

    def _energy(self, deviations: Array) -> Array:
        """Each block's half squared length in the approximation's metric. Spoils `deviations`."""
        self.laplace.whiten(deviations)
        return 0.5 * self._by_block(np.einsum("i...,i...->...", deviations, deviations))

    def _fresh_normals(self, table: Array) -> Loop:
        path = self.path
        normals = [
            where(free > 0, path.noise.normal(), 0.0) for free in path.read(self.laplace.free)
        ]
        return path.loop(*path.write(table, normals))


class NewtonBlocks(BlockMove):
    """Independent proposals at the Newton mode (Elerian, Chib and Shephard, 2001).

    They are normal, or t with `degrees` degrees of freedom.
    """

    target_acceptance = 0.6

    def __init__(
        self,
        path: Path,
        laplace: Laplace,
        random: np.random.Generator,
        degrees: float = math.inf,
        steps: int = 3,
    ) -> None:
        super().__init__(path, laplace, random)
        self._degrees, self._steps = degrees, steps
        self._deviations = path.table(len(path.moving))
        self._draw = self._fresh_normals(self._deviations)

    def _propose(self) -> Array:
        path, laplace, deviations = self.path, self.laplace, self._deviations
        laplace.fit(self._steps)
        np.subtract(path.coordinates, laplace.centre, out=deviations)
        before = self._energy(deviations)
        self._draw()
        if math.isfinite(self._degrees):
            spread = self._degrees / self.random.chisquare(self._degrees, before.shape)
            path.live(deviations)[:] *= self._by_node(np.sqrt(spread))
        after = 0.5 * self._by_block(np.square(deviations).sum(axis=0))
        laplace.colour(deviations)
        np.add(path.live(laplace.centre), path.live(deviations), out=path.live(path.coordinates))
        if math.isinf(self._degrees):
            return after - before
        power = (self._degrees + self._by_block(laplace.free.sum(axis=0))) / 2
        return np.asarray(
            power * np.log((self._degrees + 2 * after) / (self._degrees + 2 * before))
        )


class BackwardSampling(NewtonBlocks):
    """Forward filtering and backward sampling: for a Gaussian path, one block that is exact."""

    def __init__(self, path: Path, laplace: Laplace, random: np.random.Generator) -> None:
        super().__init__(path, laplace, random, steps=1)
        self.knotted = False


class HamiltonianBlocks(BlockMove):
    """Hamiltonian moves that solve the Gaussian part exactly (Beskos and others, 2011).

    The path turns about the approximation's centre, and is kicked by what the approximation leaves
    out. A quarter turn gives a nearly independent draw, even where the law is far from normal.
    """

    _steps = 3

    def __init__(self, path: Path, laplace: Laplace, random: np.random.Generator) -> None:
        super().__init__(path, laplace, random)
        self._velocity = path.table(len(path.moving))
        self._draw, self._force = self._fresh_normals(self._velocity), laplace.force()
        self._numbers = np.zeros((3, 1))
        kick, cos, sin = (read(number) for number in self._numbers)
        centre = path.read(laplace.centre)
        offset = plus(path.read(path.coordinates), centre, -1.0)
        velocity = plus(path.read(self._velocity), plus(path.read(laplace.step), offset), kick)
        turned = plus(plus(centre, offset, cos), velocity, sin)
        self._kick = path.loop(*path.write(self._velocity, velocity))
        self._kick_and_turn = path.loop(
            *path.write(path.coordinates, turned),
            *path.write(self._velocity, plus([cos * v for v in velocity], offset, -sin)),
        )

    def _propose(self) -> Array:
        self.laplace.fit()
        self._draw()
        before = 0.5 * self._by_block(np.square(self._velocity).sum(axis=0))
        self.laplace.colour(self._velocity)
        # An occasional short turn frees a block that is stiffer than the approximation.
        shares = (0.7, 1.1) if self.random.random() < 0.8 else (0.05, 0.5)
        angle = self.random.uniform(*shares) * math.pi / 2 / self._steps
        self._numbers[1:, 0] = math.cos(angle), math.sin(angle)
        for step in range(self._steps):
            self._force()
            self._numbers[0] = angle if step else angle / 2
            self._kick_and_turn()
        self._force()
        self._numbers[0] = angle / 2
        self._kick()
        return before - self._energy(self._velocity)


class CarefulBlocks(HamiltonianBlocks):
    """For roots near zero, where the law is far stiffer than any approximation.

    Small steps let long blocks move there, and an untuned, changing length frees a node that has
    strayed to zero in a place where none usually does.
    """

    _steps = 10

    def __call__(self) -> None:
        self.lengths[:] = math.exp(self.random.uniform(math.log(4), math.log(60)))
        super().__call__()
