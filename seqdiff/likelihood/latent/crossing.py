"""Carries a lattice across one interval, by a method that is smooth in the parameters.

A filter draws jump counts from their law, so they flip as the parameters move. Here every point is
told its counts and shocks in advance, and is weighted by their probability. Given them, a step is
the filters' guided step: the modified Brownian bridge, with leverage.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from seqdiff.compiler.elementary import polynomial
from seqdiff.compiler.expression import Real, exp, is_zero, log, where
from seqdiff.compiler.loop import Array, Loop, read, read_rows, write, write_rows
from seqdiff.compiler.noise import Key, Noise
from seqdiff.compiler.program import Effect
from seqdiff.compiler.special import LOG_ROOT_2PI, log_gamma
from seqdiff.kernels.antithetic import PairedNoise
from seqdiff.kernels.densities import StepLaw
from seqdiff.kernels.dynamics import Dynamics
from seqdiff.kernels.jumps import marks_sum, thinned
from seqdiff.kernels.matrices import Vector, cholesky, dot, plus
from seqdiff.likelihood.latent.lattice import Lattice, Points, rounded


class Stretch(NamedTuple):
    """A length of time, its number of jumps, and the sum of their marks in units of the mean."""

    dt: Real
    count: Real = 0.0
    marks: Real = 0.0


def guided_step(
    dynamics: Dynamics,
    state: Vector,
    observed: Real,
    now: Stretch,
    whole: Stretch,
    normals: Vector,
    blur: Real = 0.0,
) -> tuple[list[Real], Real]:
    """The state after `now`, which begins the `whole` way to `observed`, and its log weight.

    The weight leaves out the probability of the counts. `blur` is a variance added to the guide's
    view of the observation: a huge one makes the step blind.
    """
    at, last = dynamics.at(state), now is whole
    step, way = (
        StepLaw(at, state, dt, count, marks * at.jumps.exponential_mean)
        for dt, count, marks in (now, whole)
    )
    ahead = plus(state, way.shift)
    (expected, error), slopes = dynamics.signal(ahead), dynamics.signal_slopes(ahead)
    variance = dot(slopes, [dot(row, slopes) for row in way.covariance]) + error**2 + blur
    cross = [dot(row, slopes) for row in step.covariance]
    gains, residual = [x / variance for x in cross], observed - expected
    free = dynamics.latent if last else range(dynamics.size)
    left = [[step.covariance[i][j] - cross[i] * gains[j] for j in free] for i in free]
    for i, row in enumerate(left):
        row[i] = abs(row[i]) + 1e-200  # a state may have no noise of its own
    surprise = [gain * residual for gain in gains]
    for i, row in zip(free, cholesky(left), strict=True):
        surprise[i] += dot(row, normals)
    end = dynamics.reflected(plus(plus(state, step.shift), surprise))

    log_weight = _log_normal(residual, variance)
    unexplained = residual - dot(slopes, surprise)
    if not last:
        return end, log_weight - _log_normal(unexplained, variance - dot(slopes, cross))
    if not dynamics.linear_signal:
        mean, sd = dynamics.signal(end)
        log_weight += _log_normal(observed - mean, sd**2) - _log_normal(unexplained, error**2)
    elif dynamics.positive[0]:  # the step may have been reflected on to the observation
        log_weight += log(1 + exp(-2 * observed * abs(expected) / variance))
        log_weight += where(expected < 0, -2 * observed * expected / variance, 0.0)
    return end, log_weight


def _log_normal(residual: Real, variance: Real) -> Real:
    return -0.5 * (residual * residual * (1 / variance) + log(variance)) - LOG_ROOT_2PI


class _Crossing:
    def __init__(self, dynamics: Dynamics, lattice: Lattice, copies: int) -> None:
        self._dynamics, self.points = dynamics, Points(lattice, copies)
        self._start, self._end, self._dt, self._length = np.zeros((4, 1))
        latent = lattice.node(read_rows(self.points.origins))[0]
        self._departure = latent if dynamics.measured else [read(self._start), *latent]

    def _log_counts(self, state: Vector, now: Stretch) -> Real:
        """Over the steps, and less log n!, this sums to the Poisson weight of a count n."""
        rate = self._dynamics.at(state).jumps.rate
        if is_zero(rate):
            return 0.0
        return where(now.count > 0, now.count * log(rate * read(self._length)), 0.0) - rate * now.dt

    def _arrival(self, state: Vector, now: Stretch, normals: Vector, so_far: Real) -> list[Effect]:
        end, log_weight = guided_step(self._dynamics, state, read(self._end), now, now, normals)
        return self.points.arrived([end[i] for i in self._dynamics.latent], log_weight + so_far)


class Quadrature(_Crossing):
    """One step, with no randomness: counts are listed, and shocks and marks take Gauss's points.

    The last count stands for all that are larger too, with their probability and their mean.
    """

    def __init__(
        self, dynamics: Dynamics, lattice: Lattice, shocks: int, counts: int, marks: int
    ) -> None:
        rules = [
            _rule(count, [max(shocks - 2 * count, 2)] * lattice.rank, marks)
            for count in range(1 + counts * dynamics.has_jumps)
        ]
        table = np.repeat(np.hstack(rules), lattice.size, axis=1)
        super().__init__(dynamics, lattice, table.shape[1] // lattice.size)
        log_weight, count, mark, *normals = read_rows(table)
        now = Stretch(read(self._length), count * dynamics.has_jumps, mark)
        log_weight += self._log_counts(self._departure, now)
        if dynamics.has_jumps:
            gain, mean = _tail(dynamics.at(self._departure).jumps.rate * now.dt, counts)
            log_weight += where(count < counts, 0.0, log(gain))
            stretch = where(count < counts, 1.0, mean / counts)
            now = Stretch(now.dt, count * stretch, mark * stretch)
        self._step = Loop(*self._arrival(self._departure, now, normals, log_weight))

    def __call__(self, start: float, end: float, steps: list[float]) -> None:
        self._start[0], self._end[0], self._length[0] = start, end, steps[0]
        self._step()


def _tail(expected: Real, least: int) -> tuple[Real, Real]:
    """Of the Poisson counts from `least` up: their probability over the first's, and their mean."""
    series = [1 / math.perm(least + extra, extra) for extra in range(2 * least + 4)]
    gain = polynomial(series, expected)
    return gain, expected + least / gain


def _rule(count: int, shocks: list[int], marks: int) -> Array:
    """Columns of a log weight, the count, the marks and the normals."""
    rules = [special.roots_hermitenorm(points) for points in shocks]
    sums = special.roots_genlaguerre(-(-marks // count), count - 1) if count else ([0.0], [1.0])
    places, weights = (
        np.array(np.meshgrid(*parts)).reshape(len(parts), -1)
        for parts in zip(sums, *rules, strict=True)
    )
    weight = weights.prod(axis=0)
    log_weight = np.log(weight / weight.sum()) - math.lgamma(count + 1)
    return np.vstack([log_weight, np.full(len(weight), count), places])


class Simulation(_Crossing):
    """Any number of steps, on antithetic paths whose random numbers all the groups share.

    With jumps, half of each node's `paths` have none, a quarter have one, and the rest have more.
    Only the last `guided` steps look ahead, since a volatility cannot be taken as frozen for long.
    """

    def __init__(
        self, dynamics: Dynamics, lattice: Lattice, paths: int, guided: float, key: Key
    ) -> None:
        super().__init__(dynamics, lattice, paths)
        lanes, self._guided = paths * lattice.size, guided
        self._left, self._blur, self._spread = np.zeros((3, 1))
        states = np.zeros((dynamics.size, lattice.groups, lanes))
        log_weights = np.zeros(states.shape[1:])
        # The jumps of this step and of the whole way left, and where their marks lie.
        self._jumps = np.zeros((6, lanes))
        count, marks, coming, coming_marks, _, log_prior = (
            x * dynamics.has_jumps for x in read_rows(self._jumps)
        )
        self._plan = self._deal = Loop()
        if dynamics.has_jumps:
            kinds = np.repeat(np.resize([0.0, 1.0, 0.0, 2.0], paths), lattice.size)
            self._plan = Loop(*self._planned(read(kinds), Noise(key)))
            self._deal = Loop(*self._dealt(Noise(key)))
        share = write(log_weights, log_prior - math.log(paths))
        self._leave = Loop(*write_rows(states, self._departure), share)

        state, now = read_rows(states), Stretch(read(self._dt), count, marks)
        so_far = read(log_weights) + self._log_counts(state, now)
        whole = Stretch(read(self._left), coming, coming_marks)
        noise = PairedNoise(key, lanes)
        normals = [noise.normal() for _ in state]
        view = (read(self._end), now, whole, normals, read(self._blur))
        end, log_weight = guided_step(dynamics, state, *view)
        log_weight += so_far
        self._step = noise.compile([*write_rows(states, end), write(log_weights, log_weight)])
        self._land = noise.compile(self._arrival(state, now, normals, so_far))

    def __call__(self, start: float, end: float, steps: list[float]) -> None:
        self._start[0], self._end[0] = start, end
        self._length[0] = self._left[0] = length = sum(steps)
        self._spread[0] = 1 + 10 * length
        self._plan()
        self._leave()
        for done, dt in enumerate(steps[:-1]):
            self._dt[0], self._blur[0] = dt, 1e12 * (len(steps) - done > self._guided)
            self._deal()
            self._step()
            self._left[0] -= dt
        self._dt[0] = self._left[0] = steps[-1]
        self._deal()
        self._land()

    def _planned(self, kind: Real, noise: Noise) -> list[Effect]:
        """Counts over one are geometric, and spread the more widely the longer the interval."""
        spread = read(self._spread)
        extra = where(kind > 1, rounded(spread * noise.exponential() - 0.5), 0.0)
        log_chance = where(kind > 1, log(1 - exp(-1 / spread)) - extra / spread, 0.0)
        log_prior = log(where(kind > 0, 4.0, 2.0)) - log_chance - log_gamma(kind + extra + 1)
        plan = [0.0, 0.0, kind + extra, 0.0, noise.side_stream(), log_prior]
        return write_rows(self._jumps, plan)

    def _dealt(self, noise: Noise) -> list[Effect]:
        past, _, coming, _, position, _ = read_rows(self._jumps)
        coming, position = coming - past, position + past
        count = thinned(coming, read(self._dt) / read(self._left), noise)
        marks = [marks_sum(position, x * self._dynamics.has_marks) for x in (count, coming)]
        return write_rows(self._jumps[:5], [count, marks[0], coming, marks[1], position])
