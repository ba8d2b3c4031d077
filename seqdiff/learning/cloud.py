"""Particles that each carry parameters and the sufficient statistics of their own path."""

from typing import NamedTuple

import numpy as np

from seqdiff.compiler.expression import Real
from seqdiff.compiler.loop import Array, read_rows, write_rows
from seqdiff.compiler.matrices import plus
from seqdiff.compiler.noise import Key, Noise
from seqdiff.compiler.program import Effect
from seqdiff.kernels.conjugate import ConjugateBlocks
from seqdiff.kernels.dynamics import Step
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.kernels.resampling import Indices, systematic
from seqdiff.kernels.statistics import Statistics
from seqdiff.particles.cloud import Cloud, Pass, compiled_pass


class Draws(NamedTuple):
    """Equally weighted draws, one in each column, of all that a particle carries."""

    params: Array
    states: Array
    regimes: Array
    totals: Array
    origin: Array

    def take(self, columns: Real) -> "Draws":
        return Draws(*(table[:, columns] for table in self))


class LearningCloud(Cloud):
    """`totals` are each particle's statistics, and `origin` is the first state of its path."""

    def __init__(self, space: ParameterSpace, size: int, keys: list[Key]) -> None:
        self.conjugate = ConjugateBlocks(Statistics(space))
        count = len(self.conjugate.statistics)
        super().__init__(space, size, keys, count + len(space.model.states) + 1)
        self.totals, self.origin = self.extra[:count], self.extra[count:-1]
        self._families = self.extra[-1]

    def draw_priors(self, first: int = 0) -> None:
        super().draw_priors(first)
        self._families[:] = np.arange(self.size)

    def effective_ancestors(self) -> float:
        """The effective number of independent draws that the particles descend from."""
        shares = np.bincount(self._families.astype(np.intp), self.weights)
        return float(self.sum.item() ** 2 / np.square(shares).sum())

    def sample(self, count: int) -> Draws:
        return self._columns(self._chosen(count))

    def replace(self, draws: Draws, families: int, keep_old: bool = False) -> None:
        """Take in `draws`, whose neighbours are alike and count as `families` in all.

        With `keep_old`, the particles there already keep a share in proportion to their ancestors.
        """
        ancestors = self.effective_ancestors() if keep_old else 0.0
        old = self._chosen(int(self.size * ancestors / (ancestors + families)))
        places = np.arange(self.size - len(old)) / (self.size - len(old))
        new = draws.take((places * draws.params.shape[1]).astype(np.intp))
        tables = (np.hstack(pair) for pair in zip(new, self._columns(old), strict=True))
        self.params[:], self.states[:], self.regimes[:], self.totals[:], self.origin[:] = tables
        survivors = np.unique(self._families[old], return_inverse=True)[1]
        self._families[:] = np.append(np.floor(places * families), families + survivors)
        self.equalise()

    def _chosen(self, count: int) -> Indices:
        chosen = np.empty(count, np.uint32)
        self.draw_uniforms(1)
        systematic(self.weights, self.sum.item(), self.uniforms, chosen)
        return chosen

    def _columns(self, chosen: Indices) -> Draws:
        tables = self.params, self.state_table(), self.regimes, self.totals, self.origin
        return Draws(*tables).take(chosen)

    @compiled_pass
    def draw_params(self, noise: Noise) -> list[Pass]:
        """theta ~ p(theta | s), by a Gibbs sweep over its conjugate blocks."""
        params, totals, origin = map(read_rows, (self.params, self.totals, self.origin))
        return [write_rows(self.params, self.conjugate.sweep(params, totals, origin, noise))]

    def accumulating(self, step: Step | None, state: list[Real], observed: Real) -> list[Effect]:
        """s += S(x, x', y): the terms of a step's density, and of any measurement at its end."""
        statistics, dynamics = self.conjugate.statistics, self.dynamics
        terms = (
            [0.0] * statistics.step_count if step is None else statistics.of_step(dynamics, step)
        )
        if step is not None and dynamics.measured:
            # Two measurements at one time have no step between them.
            terms = [np.where(step.dt > 0, term, 0.0) for term in terms]
        if observed is not None:
            terms += statistics.of_measurement(dynamics, state, observed)
        totals = self.totals[: len(terms)]
        return write_rows(totals, plus(read_rows(totals), terms))
