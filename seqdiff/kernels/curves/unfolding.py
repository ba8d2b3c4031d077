"""A smooth map from noise to factors that are roughly normal, and positive if they must be.

It serves as a proposal, and as the coordinates in which a path follows its parameters.
"""

from collections.abc import Callable
from typing import Any

from seqdiff.compiler.expression import Real, exp, expm1, log, log1p, maximum, minimum, sqrt, where
from seqdiff.compiler.matrices import Vector, cholesky, dot, solve_lower, solve_upper
from seqdiff.compiler.noise import Noise
from seqdiff.compiler.special import LOG_ROOT_2PI
from seqdiff.kernels.curves.gaussian import Evidence, above_zero
from seqdiff.kernels.curves.laws import TINY


class Unfolding:
    """Each factor is drawn given those before it, allowing for the signs of those after it."""

    def __init__(self, evidence: Evidence, positive: bool) -> None:
        self._positive, size = positive, len(evidence.pull)
        pull, precision = list(evidence.pull), [list(row) for row in evidence.precision]
        self._rows: list[tuple[Real, Vector]] = []
        for i in reversed(range(size)):
            self._rows.insert(0, (pull[i], list(precision[i])))
            if positive and i:
                root = cholesky(precision)
                mean, variance = solve_upper(root, solve_lower(root, pull))[i], root[i][i] ** -2
                tilted, narrowed, _ = above_zero(mean, variance)
                pull[i] = pull[i] + tilted / narrowed - mean / variance
                precision[i][i] = precision[i][i] + 1 / narrowed - 1 / variance
            last = precision[i]
            pull = [pull[j] - last[j] * pull[i] / last[i] for j in range(i)]
            precision = [
                [precision[j][k] - last[j] * last[k] / last[i] for k in range(i)] for j in range(i)
            ]

    def forward(self, noise_at: Callable[[int, Real], Real]) -> tuple[list[Real], Real]:
        """The factors and the log Jacobian. `noise_at` is told how many sds zero lies below."""
        state: list[Real] = []
        log_slope = 0.0
        for i in range(len(self._rows)):
            room, sd = self._place(state)
            raw = room + noise_at(i, room)
            if self._positive:
                spill = log1p(exp(-abs(raw)))
                state.append(maximum(sd * (maximum(raw, 0.0) + spill), TINY))
                log_slope = log_slope + log(sd) + minimum(raw, 0.0) - spill
            else:
                state.append(sd * raw)
                log_slope = log_slope + log(sd)
        return state, log_slope

    def inverse(self, state: Vector) -> tuple[list[Real], list[Real], Real]:
        """The noise that leads to `state`, the room below each factor, and the log Jacobian."""
        noise, rooms, log_slope = [], [], 0.0
        for i, x in enumerate(state):
            room, sd = self._place(state[:i])
            bend = log(-expm1(-x / sd)) if self._positive else 0.0
            noise.append(x / sd + bend - room)
            rooms.append(room)
            log_slope = log_slope + log(sd) + bend
        return noise, rooms, log_slope

    def _place(self, before: Vector) -> tuple[Real, Real]:
        pull, row = self._rows[len(before)]
        variance = 1 / row[len(before)]
        mean = (pull - dot(row, before)) * variance
        if self._positive:
            mean, variance, _ = above_zero(mean, variance)
        return mean / sqrt(variance), sqrt(variance)


class PositiveProposal:
    """Normal noise, with a long lower tail near zero, where a factor's density is a power."""

    def __init__(self, model: Any, evidence: Evidence) -> None:
        self._unfolding = Unfolding(evidence, True)
        self._rates = [minimum(0.4 * degrees, 0.6) for degrees in model._degrees()]

    def draw(self, noise: Noise) -> list[Real]:
        def noise_at(i: int, room: Real) -> Real:
            in_tail = noise.uniform() < _tail_share(room)
            return where(in_tail, -noise.exponential() / self._rates[i], noise.normal())

        return self._unfolding.forward(noise_at)[0]

    def log_density(self, state: Vector) -> Real:
        noise, rooms, log_slope = self._unfolding.inverse(state)
        total = -log_slope
        for u, room, rate in zip(noise, rooms, self._rates, strict=True):
            share = _tail_share(room)
            normal = log(1 - share) - 0.5 * u * u - LOG_ROOT_2PI
            tail = where(u < 0, log(share * rate) + rate * u, -1e300)
            total = total + maximum(normal, tail) + log1p(exp(-abs(normal - tail)))
        return total


def _tail_share(room: Real) -> Real:
    return 0.002 + 0.5 / (1 + exp(2 * minimum(room, 20.0) - 4))
