"""The likelihood of a model that has an exact filter."""

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.kernels.kalman import Recursion, Steps
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.likelihood.intervals import Intervals


class KalmanLikelihood:
    def __init__(self, space: ParameterSpace, intervals: Intervals) -> None:
        counts = np.array([len(steps) for steps in intervals.steps]) + intervals.opens
        self._firsts = np.cumsum(counts) - counts
        openings, sides = self._firsts[intervals.opens], intervals.nodes.sides
        steps = Steps.room(counts.sum(), len(sides))
        steps.opens[openings] = 1.0
        steps.dt[steps.opens == 0] = np.concatenate(intervals.steps)
        steps.values[:] = np.nan
        steps.values[openings] = intervals.start[intervals.opens]
        steps.values[self._firsts + counts - 1] = intervals.end
        steps.before[:] = sides[:, np.repeat(intervals.first, counts)]
        steps.after[:] = sides[:, np.repeat(intervals.last, counts)]
        steps.after[:, openings] = steps.before[:, openings]
        self._recursion = Recursion(space, steps)

    def __call__(self, vectors: Array) -> Array:
        terms = np.empty((len(vectors), len(self._firsts)))
        for vector, row in zip(vectors, terms, strict=True):
            self._recursion.params[:, 0] = vector
            self._recursion()
            np.add.reduceat(self._recursion.scores[0], self._firsts, out=row)
        return terms
