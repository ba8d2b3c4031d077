"""Keeps a cloud's parameters distinct and able to move, after Liu and West (2001)."""

import numpy as np

from seqdiff.compiler.expression import depends_on, symbol
from seqdiff.compiler.loop import Array
from seqdiff.kernels.shrinkage import jittered, trusted_spread
from seqdiff.particles.moves import Moves
from seqdiff.particles.resamplers import Resampler

# The size of the noise wanders by this share for each observation: spreads and price levels change.
_WANDER = 0.002
# Each move forgets this many particles' worth of the past. Sampling error would otherwise pile up
# over months, in the parameters that ticks say little about.
_FORGOTTEN = 2.0
# One particle in this many starts again from the prior at each move, with next to no weight. That
# defensive share leads the cloud out when the data refute what it had become sure of.
_DEFENSIVE, _DEFENSIVE_LOG_WEIGHT = 32, -20.0


class KernelShrinkage:
    def __init__(self, moves: Moves) -> None:
        self._moves, cloud = moves, moves.cloud
        self._cloud, self._learned = cloud, cloud.space.learned
        self._defensive = np.arange(cloud.size) >= cloud.size - cloud.size // _DEFENSIVE
        prior = np.array([x.unbounded(x.typical) for x in self._learned])
        self._prior_mean, self._prior_precision = prior.mean(axis=1), 1 / prior.var(axis=1)
        values = [symbol(x.name) for x in self._learned]
        dynamics = cloud.space.dynamics(values)
        state = [symbol(name) for name in dynamics.model.states]
        noise, rate = dynamics.signal(state)[1], dynamics.at(state).jumps.rate
        self._wandering = [i for i, x in enumerate(values) if depends_on([noise], [x])]
        # A normal cloud forgets its prior's tail. Jumps would then grow frequent enough to stand in
        # for the diffusion, so their rate is kept among the values that the prior finds typical.
        self._edges = [
            (x.typical[0], x.typical[-1])
            if depends_on([rate], [value])
            else (np.nextafter(x.low, x.high), np.nextafter(x.high, x.low))
            for x, value in zip(self._learned, values, strict=True)
        ]

    def resample(self, resampler: Resampler, observations: int, level: float) -> None:
        """`observations` have come since the last call, the last of them at `level`."""
        cloud, before = self._cloud, self._coordinates()
        mean = np.average(before, axis=1, weights=cloud.weights)
        defensive = self._defensive
        even = np.where(
            defensive, cloud.weights[defensive].mean(), cloud.weights[~defensive].mean()
        )
        spread = trusted_spread(before, cloud.weights, even)
        resampler.resample()
        random = np.random.default_rng(cloud.key.item())
        self._place(
            jittered(self._coordinates(), spread, *self._aged(mean, spread, observations), random)
        )
        self._moves.restart_from(int(defensive.argmax()), level, _DEFENSIVE_LOG_WEIGHT)

    def _aged(self, mean: Array, spread: Array, observations: int) -> tuple[Array, Array]:
        """The parameters' law to a power just under one, with the prior making up the rest."""
        count, share = len(self._learned), _FORGOTTEN / self._cloud.size
        known = np.linalg.inv(spread[:count, :count])
        precision, pull = np.linalg.inv(spread), np.zeros(len(mean))
        precision[:count, :count] += share * (np.diag(self._prior_precision) - known)
        pull[:count] = share * self._prior_precision * (self._prior_mean - mean[:count])
        aged = np.linalg.inv(precision)
        mean = mean + aged @ pull
        aged[self._wandering, self._wandering] += _WANDER**2 * observations
        return mean, aged

    def _coordinates(self) -> Array:
        """The parameters, then the states other than the level, with roots for positive ones."""
        cloud = self._cloud
        params = [x.unbounded(row) for x, row in zip(self._learned, cloud.params, strict=True)]
        positive = cloud.dynamics.positive
        states = [np.sqrt(x) if positive[i] else x for i, x in enumerate(cloud.states) if i]
        return np.where(cloud.weights > 0, [*params, *states], 0.0)

    def _place(self, coordinates: Array) -> None:
        cloud, count = self._cloud, len(self._learned)
        for i, x in enumerate(self._learned):
            cloud.params[i] = np.clip(x.bounded(coordinates[i])[0], *self._edges[i])
        for i, row in enumerate(coordinates[count:], 1):
            cloud.states[i] = row * row if cloud.dynamics.positive[i] else row
