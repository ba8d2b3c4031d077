"""Averages the weights of paths across each interval (Durham and Gallant, 2001, equation 8)."""

import math

import numpy as np

from seqdiff.compiler.expression import log, sqrt, where
from seqdiff.compiler.loop import Array, Loop, read, read_rows, write, write_rows
from seqdiff.compiler.noise import Key
from seqdiff.kernels.dynamics import Dynamics
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.likelihood.simulated.limits import continuity_check
from seqdiff.likelihood.simulated.samplers import STEPWISE, NewtonSampler, PathPoint
from seqdiff.likelihood.simulated.settings import SimulatedDensity
from seqdiff.likelihood.simulated.subdensities import SUBDENSITIES
from seqdiff.likelihood.simulated.transform import Identity, to_unit_volatility
from seqdiff.likelihood.simulated.variates import Variates
from seqdiff.seeds import keys_from

# Intervals are taken in blocks of about this many sub-steps, so memory does not grow with the data.
_BLOCK = 1 << 17


class SimulatedLikelihood:
    """Gives a row of log densities for each row of parameters, always from the same variates."""

    def __init__(
        self, space: ParameterSpace, start: Array, end: Array, dt: Array, density: SimulatedDensity
    ) -> None:
        self._data, self._params = np.array([start, end, dt]), np.zeros((len(space), 1))
        self._key = keys_from(density.seed, 1)[0]
        self._first_key = self._key.copy()
        dynamics = space.dynamics(read_rows(self._params))
        scale = to_unit_volatility(dynamics) if density.transform else Identity(dynamics)
        self._check = continuity_check(dynamics, self._data[:2])
        count = math.ceil(len(start) * density.substeps * density.paths / _BLOCK)
        self._width = math.ceil(len(start) / count)
        self._blocks = [
            _PathBatch(dynamics, scale, density, density.substeps >> halved, self._width, self._key)
            for halved in range(1 + density.extrapolate)
        ]
        second_order = density.transform and density._subdensity not in ("euler", "elerian")
        self._bias_ratio = 4 if second_order else 2

    @np.errstate(all="ignore")
    def __call__(self, vectors: Array) -> Array:
        self._params[:, 0] = vectors[0]
        self._check()
        self._key[:], size = self._first_key, self._data.shape[1]
        terms = np.empty((len(vectors), size))
        for first in range(0, size, self._width):
            chosen = np.arange(first, first + self._width)
            for block in self._blocks:
                block.load(self._data.take(chosen, axis=1, mode="clip"))
            for vector, row in zip(vectors, terms[:, first : first + self._width], strict=True):
                self._params[:, 0] = vector
                row[:] = self._combined(*(block() for block in self._blocks))[: len(row)]
        return terms

    def _combined(self, fine: Array, coarse: Array | None = None) -> Array:
        if coarse is None:
            return fine
        factor = (self._bias_ratio - np.exp(coarse - fine)) / (self._bias_ratio - 1)
        return fine + np.log(np.where(factor > 0, factor, 1.0))


class _PathBatch:
    """`width` intervals. A path that leaves the state's range has no weight."""

    def __init__(
        self,
        dynamics: Dynamics,
        scale: Identity,
        density: SimulatedDensity,
        steps: int,
        width: int,
        key: Key,
    ) -> None:
        inner, subdensity = steps - 1, SUBDENSITIES[density._subdensity]
        shape = (inner, density.paths, width)
        self._variates = Variates(density._variates, density.t_degrees, shape, key)
        self._steps, paths = steps, self._variates.paths
        self._start, self._end, self._dt, self._whole, self._log_slope = np.zeros((5, width))
        self._dts = np.zeros((paths, width))
        # Each path's state, its distance from the end, and its log weight.
        self._paths = np.zeros((3, paths, width))
        lanes, dt = self._paths.reshape(3, -1), read(self._dts.ravel())

        start, end = read(self._start), read(self._end)
        self._measure = Loop(
            write(self._whole, scale.distance(start, end)),
            write(self._log_slope, scale.log_slope(end)),
        )
        x, gap, log_weight = read_rows(lanes)
        at = scale.local(x)
        self._arrive = Loop(write(lanes[2], log_weight + subdensity(at, dt, gap)))

        self._newton, self._walk = None, Loop()
        if not inner:
            return
        if density.sampler == "ecs":
            self._newton = NewtonSampler(scale, self._start, self._whole, self._dt, steps, paths)
        left = read(np.arange(steps, 1.0, -1)[:, None])
        sampler = self._newton or STEPWISE[density.sampler]
        mean, volatility = sampler(PathPoint(dynamics, at, gap, left, dt))
        increment = read(self._variates.increments.reshape(inner, -1))
        change = mean + volatility * sqrt(dt) * increment
        # The root of dt is the same for every step, and is counted at the start.
        log_proposal = self._variates.log_density(increment) - log(volatility)
        x = scale.moved(x, change)
        x = where(x > 0, x, math.nan) if dynamics.positive[0] else x
        log_weight += where(x == x, subdensity(at, dt, change) - log_proposal, math.nan)
        # A group for each step. They run in order, all on the same memory.
        in_place = np.broadcast_to(lanes[:, None], (3, inner, paths * width))
        self._walk = Loop(*write_rows(in_place, [x, gap - change, log_weight]))

    def load(self, data: Array) -> None:
        self._start[:], self._end[:], length = data
        self._dts[:] = self._dt[:] = length / self._steps
        self._variates.draw()

    def __call__(self) -> Array:
        self._measure()
        if self._newton:
            self._newton.prepare()
        x, gap, log_weights = self._paths
        x[:], gap[:] = self._start, self._whole
        log_weights[:] = (self._steps - 1) / 2 * np.log(self._dt)
        self._walk()
        self._arrive()
        log_weights = np.fmax(log_weights, -np.inf)
        top = np.maximum(log_weights.max(axis=0), -1e300)
        return np.asarray(top + np.log(np.exp(log_weights - top).mean(axis=0)) + self._log_slope)
