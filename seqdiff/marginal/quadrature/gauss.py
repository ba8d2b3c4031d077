"""Crosses an interval in one step, with no randomness."""

import math

import numpy as np
from scipy import special

from seqdiff.compiler.elementary import polynomial
from seqdiff.compiler.expression import Real, log, maximum, sqrt, where
from seqdiff.compiler.loop import Array, Loop, read, read_rows
from seqdiff.compiler.matrices import dot
from seqdiff.compiler.special import LOG_ROOT_2PI, log_gamma
from seqdiff.kernels.bridge import Stretch
from seqdiff.kernels.densities import StepLaw
from seqdiff.kernels.dynamics import Dynamics
from seqdiff.marginal.quadrature.crossing import Crossing, prediction
from seqdiff.marginal.quadrature.lattice import Lattice

# Of the series for the counts beyond the last that is listed.
_MOST_TERMS = 68


class Quadrature(Crossing):
    """Jump counts are listed up to `counts`, and the `shocks` and `marks` take Gauss's points.

    The last count stands for all that are larger too, with their probability and their mean.
    """

    def __init__(
        self, dynamics: Dynamics, lattice: Lattice, shocks: int, counts: int, marks: int
    ) -> None:
        rules = [_rule(0, [1] + [shocks] * lattice.rank)]
        for count in range(1, 1 + counts * dynamics.has_jumps):
            # Jumps are rare, and a mark spreads the points by itself.
            fewer = shocks // 3 if dynamics.has_marks else shocks - 2 * count
            sizes = max(marks + 2 - 2 * count, 3) if dynamics.has_marks else 1
            rules.append(_rule(count, [sizes] + [max(fewer, 2)] * lattice.rank))
        table = np.repeat(np.hstack(rules), lattice.size, axis=1)
        super().__init__(dynamics, lattice, table.shape[1] // lattice.size)
        log_weight, count, mark_normal, *normals = read_rows(table)
        now = Stretch(read(self._length), count * dynamics.has_jumps)
        log_weight += self._log_counts(self._departure, now)
        if dynamics.has_jumps:
            gain, mean = poisson_tail(dynamics.at(self._departure).jumps.rate * now.dt, counts)
            log_weight += where(count < counts, 0.0, log(gain))
            now = now._replace(count=where(count < counts, count, mean))
        if dynamics.has_marks:
            size, log_share = self._marks(now._replace(count=maximum(now.count, 1.0)), mark_normal)
            now = now._replace(marks=where(count > 0, size, 0.0))
            log_weight += where(count > 0, log_share, 0.0)
        self._step = Loop(*self._arrival(self._departure, now, normals, log_weight))

    def __call__(self, start: float, end: float, steps: list[float]) -> None:
        self._start[0], self._end[0], self._length[0] = start, end, steps[0]
        self._step()

    def _marks(self, now: Stretch, normal: Real) -> tuple[Real, Real]:
        """The summed marks at a point of their law given the observation, and its log weight.

        The cube root of a gamma variable is nearly normal, and the observation only narrows it.
        """
        dynamics, state = self._dynamics, self._departure
        at = dynamics.at(state)
        seen = prediction(dynamics, state, StepLaw(at, state, now.dt, now.count, 0.0))
        effect = dot(seen.slopes, at.jumps.loading) * at.jumps.exponential_mean
        shape, precision = now.count - 1 / 3, effect * effect / seen.variance
        rate = 1 - effect * (read(self._end) - seen.mean) / seen.variance
        mode = 2 * shape / (rate + sqrt(rate * rate + 4 * shape * precision))
        spread = 1 / sqrt(shape + precision * mode * mode)
        root = maximum(1 + spread * normal / 3, 1e-30)
        size = mode * root**3
        log_prior = now.count * log(size) - size - log_gamma(now.count)
        return size, log_prior + log(spread / root) + normal * normal / 2 + LOG_ROOT_2PI


def poisson_tail(expected: Real, least: int) -> tuple[Real, Real]:
    """Of the Poisson counts from `least` up: their probability over the first's, and their mean."""
    series = [
        1 / math.perm(least + extra, extra) for extra in range(min(2 * least + 4, _MOST_TERMS))
    ]
    gain = polynomial(series, expected)
    return gain, expected + least / gain


def _rule(count: int, sizes: list[int]) -> Array:
    """Columns of a log weight, the count, and a standard normal on each of `sizes` points."""
    places, weights = (
        np.array(np.meshgrid(*parts)).reshape(len(parts), -1)
        for parts in zip(*map(special.roots_hermitenorm, sizes), strict=True)
    )
    weight = weights.prod(axis=0)
    log_weight = np.log(weight / weight.sum()) - math.lgamma(count + 1)
    return np.vstack([log_weight, np.full(len(weight), count), places])
