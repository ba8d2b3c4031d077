"""The marginal filter of a linear model: Kalman's for hidden states, and Hamilton's for regimes."""

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.kernels.kalman import Belief, KalmanRecursion, Steps
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.marginal.interface import MarginalFilter
from seqdiff.rows.intervals import Intervals


class KalmanMarginal(MarginalFilter[Intervals]):
    """After a value, a law is a weight, a mean and a covariance for each regime."""

    def __init__(self, space: ParameterSpace) -> None:
        self._space, self._dynamics = space, space.general

    def _load(self, data: Intervals) -> None:
        counts = np.array([len(steps) for steps in data.steps]) + data.opens
        self._firsts = np.cumsum(counts) - counts
        openings, sides = self._firsts[data.opens], data.nodes.sides
        steps = Steps.room(counts.sum(), len(sides))
        steps.opens[openings] = 1.0
        steps.dt[steps.opens == 0] = np.concatenate(data.steps)
        steps.values[:] = np.nan
        steps.values[openings] = data.start[data.opens]
        steps.values[self._firsts + counts - 1] = data.end
        steps.before[:] = sides[:, np.repeat(data.first, counts)]
        steps.after[:] = sides[:, np.repeat(data.last, counts)]
        steps.after[:, openings] = steps.before[:, openings]
        self._recursion = KalmanRecursion(self._space, steps)

    def _advance(self, params: Array, laws: Array | None) -> tuple[Array, Array]:
        terms, after = np.empty((params.shape[1], len(self._firsts))), []
        for i, row in enumerate(terms):
            self._recursion.params[:, 0] = params[:, i]
            belief = self._recursion(None if laws is None else self._unpacked(laws[:, i]))
            np.add.reduceat(self._recursion.scores[0], self._firsts, out=row)
            after.append(np.concatenate(belief[:3], axis=None))
        return terms, np.array(after).T

    def _unpacked(self, laws: Array) -> Belief:
        regimes, size, rest = self._dynamics.regimes, self._dynamics.size, laws.shape[1:]
        weights, means, covariances = np.split(laws, [regimes, regimes * (1 + size)])
        covariances = covariances.reshape(regimes, size, size, *rest)
        return Belief(weights, means.reshape(regimes, size, *rest), covariances, np.zeros(regimes))

    def _moments(self, laws: Array) -> dict[str, tuple[Array, Array]]:
        (weights, means, covariances, _), dynamics = self._unpacked(laws), self._dynamics
        if dynamics.has_regimes:  # then nothing else is hidden
            return {f"regime{i}_prob": (x, x * (1 - x)) for i, x in enumerate(weights, 1)}
        names = dynamics.model.states
        return {names[i]: (means[0, i], covariances[0, i, i]) for i in dynamics.latent}
