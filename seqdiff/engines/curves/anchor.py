"""A place to replay a learner's last rows from, for parameters that it did not have then."""

from typing import NamedTuple

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.kernels.shrinkage import covariance


class Anchor(NamedTuple):
    """The law of the factors after row `number`, with a mean that is linear in the parameters."""

    number: int
    centre: Array
    law: Array
    slopes: Array

    @classmethod
    def of(cls, number: int, points: Array, state: Array, weights: Array, factors: int) -> "Anchor":
        size, joint = len(points), covariance(np.vstack([points, state[:factors]]), weights)
        slopes = np.linalg.solve(joint[:size, :size], joint[:size, size:]).T
        unexplained = joint[size:, size:] - slopes @ joint[:size, size:]
        law = state @ weights
        law[factors:] += unexplained[np.tril_indices(factors)]
        return cls(number, points @ weights, law, np.asarray(slopes, np.float64))

    def is_sound(self) -> bool:
        factors, size = self.slopes.shape
        return (self.centre.shape, self.law.shape) == ((size,), (factors * (factors + 3) // 2,))

    def state_at(self, points: Array) -> Array:
        state = np.repeat(self.law[:, None], points.shape[1], axis=1)
        state[: len(self.slopes)] += self.slopes @ (points - self.centre[:, None])
        return state
