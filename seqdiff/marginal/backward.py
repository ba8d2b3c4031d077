"""Whole paths of one latent state, by forward filtering on a grid and backward sampling.

    x_T ~ p(x_T | y_1:T),    x_t-1 ~ p(x_t-1 | y_1:t-1) p(x_t, y_t | x_t-1).

The paths lie on the grid's nodes, and a gap is crossed as one step. So they are only near the
posterior, and a few exact moves should follow.
"""

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.marginal.grid_step import GridStep
from seqdiff.marginal.quadrature.filter import QuadratureMarginal, Resolution
from seqdiff.marginal.quadrature.law import LatticeLaws, drawn_from
from seqdiff.rows.intervals import Intervals

PATHS = 128
_RESOLUTION = Resolution(36, 4.8, 3, 2, 4, 16)
# Steps that a grid has to widen would make a path too rough. This share of their variance may pass.
_MOST_WIDENING = 0.08


class BackwardSampler:
    def __init__(self, space: ParameterSpace) -> None:
        self._step = GridStep(space, _RESOLUTION, PATHS)
        self._opening = QuadratureMarginal(space, _RESOLUTION, 1)
        self._positive = [space.general.positive[1]]

    def __call__(self, params: Array, data: Intervals, random: np.random.Generator) -> Array | None:
        """The state at the end of each interval, in a column for each of `PATHS` vectors.

        It gives None if the steps are too short for its grid, or a path finds no way back.
        """
        step, steps = self._step, np.column_stack([data.start, data.end, data.dt])
        self._opening.replay(params, data.only(slice(1)))
        step.params[:], step.table[:] = params, self._opening.laws
        # All but the generator's bits, in half the memory.
        laws, widening = np.empty((len(steps), len(step.table) - 1, PATHS), np.float32), 0.0
        for t in range(1, len(steps)):
            laws[t] = step.table[:-1]
            step.advance(steps[t : t + 1])
            widening += step.widened_share.mean() / len(steps)
        if not widening < _MOST_WIDENING:
            return None
        paths, lanes = np.empty((len(steps), PATHS)), np.arange(PATHS)
        paths[-1] = drawn_from(step.table, self._positive, lanes, random.random((1, PATHS)))[0]
        grid = LatticeLaws.of(step.table, 1)
        for t in range(len(steps) - 1, 0, -1):
            step.table[:-1] = laws[t]
            weights, means, variances = step.sources_for(steps[t])
            logs = np.log(weights) - 0.5 * ((paths[t] - means) ** 2 / variances + np.log(variances))
            if self._positive[0]:  # the step may have been reflected at zero
                logs += np.log1p(np.exp(-2 * paths[t] * means / variances))
            logs[~(weights > 0)] = -np.inf
            reached = np.cumsum(np.exp(logs - logs.max(axis=0)), axis=0)
            if not np.isfinite(reached[-1]).all():
                return None
            sources = (reached < random.random(PATHS) * reached[-1]).sum(axis=0)
            paths[t - 1] = grid.states([sources % grid.side], self._positive)[0]
        return paths
