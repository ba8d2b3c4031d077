"""The density of one step to a state that is seen exactly: the filters' own, over all times."""

import numpy as np

from seqdiff.compiler.expression import Real, log, where
from seqdiff.compiler.loop import Array, Loop, read, read_rows, write
from seqdiff.compiler.special import LOG_ROOT_2PI
from seqdiff.kernels.conditions import Conditions
from seqdiff.kernels.guide import last_guide
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.kernels.quotes import quoted
from seqdiff.marginal.interface import MarginalFilter
from seqdiff.marginal.sides import IntervalSides
from seqdiff.rows.intervals import Intervals


def log_normal(residual: Real, variance: Real) -> Real:
    """From the variance, which saves the root that `Normal` would need."""
    return -0.5 * (residual * residual * (1 / variance) + log(variance)) - LOG_ROOT_2PI


class DirectLikelihood:
    """Exact if the model has a transition or constant coefficients, and otherwise Euler's."""

    def __init__(
        self,
        space: ParameterSpace,
        start: Array,
        end: Array,
        dt: Array,
        sides: IntervalSides | None = None,
    ) -> None:
        self._params, self._terms = np.zeros((len(space), 1)), np.zeros(len(start))
        self._sides = sides
        conditions = None if sides is None else sides.conditions
        dynamics = space.dynamics(read_rows(self._params), conditions)
        guide = last_guide(dynamics, dynamics.levels_before(read(start)), read(dt), read(end), 0.0)
        log_density = guide.log_density()
        if sides is not None:
            log_density += quoted(dynamics, dynamics.levels_after(read(end))).log_density
            opening = dynamics.under(Conditions.of(sides.before, sides.before))
            first = quoted(opening, opening.levels_before(read(start))).log_density
            log_density += where(read(sides.opens) > 0, first, 0.0)
        self._run = Loop(write(self._terms, log_density))

    def __call__(self, vectors: Array) -> Array:
        terms = np.empty((len(vectors), len(self._terms)))
        for vector, row in zip(vectors, terms, strict=True):
            self._params[:, 0] = vector
            if self._sides is not None:
                self._sides.price(self._params)
            self._run()
            row[:] = self._terms
        return terms


class DirectMarginal(MarginalFilter[Intervals]):
    """For intervals of one step with nothing hidden, so that there is no law to carry."""

    def __init__(self, space: ParameterSpace) -> None:
        self._space = space

    def _load(self, data: Intervals) -> None:
        sides = IntervalSides(self._space, data) if self._space.general.sides else None
        self._likelihood = DirectLikelihood(self._space, data.start, data.end, data.dt, sides)

    def _advance(self, params: Array, laws: Array | None) -> tuple[Array, Array]:
        return self._likelihood(params.T), params[:0]
