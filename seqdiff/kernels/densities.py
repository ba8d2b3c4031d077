"""The density of one Euler step, given its jump count and with normal jump sizes integrated out."""

from itertools import product

from seqdiff.compiler.expression import Real, exp, is_zero, log, maximum, sqrt, where
from seqdiff.compiler.iteration import when
from seqdiff.compiler.matrices import (
    Matrix,
    Vector,
    add_up,
    cholesky,
    combined,
    determinant,
    diagonal,
    dot,
    gram,
    outer,
    plus,
    solve_lower,
    transposed,
)
from seqdiff.compiler.noise import Noise
from seqdiff.compiler.special import LOG_ROOT_2PI, log_gamma
from seqdiff.kernels.coefficients import Coefficients
from seqdiff.kernels.dynamics import Step


class StepLaw:
    """The normal law of a step's end, before any reflection.

    With `marks` None, the marks are replaced by a normal of the same mean and variance.
    """

    def __init__(
        self, at: Coefficients, start: Vector, dt: Real, count: Real = 0.0, marks: Real = None
    ) -> None:
        self._at, self._start, self._dt, self._count, self._marks = at, start, dt, count, marks
        jumps = at.jumps
        spread = gram(jumps.root)
        if marks is None:
            marks = count * jumps.exponential_mean
            lift = [loading * jumps.exponential_mean for loading in jumps.loading]
            spread = combined((1.0, spread), (1.0, outer(lift, lift)))
        self.jump_mean = plus([count * mean for mean in jumps.mean], jumps.loading, marks)
        self.shift = plus(self.jump_mean, at.drift, dt)
        self.covariance = combined((dt, gram(at.root)), (count, spread))
        self.root: Matrix = (
            [[entry * sqrt(dt) for entry in row] for row in at.root]
            if is_zero(count)
            else cholesky(self.covariance)
        )

    def residuals(self, end: Vector) -> list[Real]:
        return self.standardised(plus(end, self._start, -1.0))

    def standardised(self, change: Vector) -> list[Real]:
        return solve_lower(self.root, plus(change, self.shift, -1.0))

    def log_scale(self) -> Real:
        return log(abs(determinant(self.root))) + len(self.root) * LOG_ROOT_2PI

    def log_density(self, end: Vector, positive: Vector = ()) -> Real:
        """With each `positive` state reflected at zero, so that either sign may have led to it."""
        exponents = [self._exponent(image) for image in _images(end, positive)]
        if len(exponents) == 1:
            return exponents[0] - self.log_scale()
        largest = exponents[0]
        for exponent in exponents[1:]:
            largest = maximum(largest, exponent)
        return largest + log(add_up(exp(x - largest) for x in exponents)) - self.log_scale()

    def completed(self, end: Vector, positive: Vector, noise: Noise) -> Step:
        """Draws what was integrated out: the signs before reflection, and the normal jump sizes."""
        images = _images(end, positive)
        end, best = images[0], self._exponent(images[0]) - log(noise.exponential())
        for image in images[1:]:
            score = self._exponent(image) - log(noise.exponential())  # the Gumbel trick
            end = [where(score > best, new, old) for new, old in zip(image, end, strict=True)]
            best = maximum(best, score)
        columns = [
            [x * sqrt(self._count) for x in column] for column in transposed(self._at.jumps.root)
        ]
        columns = [column for column in columns if not all(map(is_zero, column))]
        effects = [solve_lower(self.root, column) for column in columns]
        left = combined((1.0, diagonal([1.0] * len(columns))), (-1.0, gram(effects)))
        fresh, jump = [noise.normal() for _ in columns], list(self.jump_mean)
        for column, effect, row in zip(columns, effects, cholesky(left), strict=True):
            jump = plus(jump, column, dot(effect, self.residuals(end)) + dot(row, fresh))
        return Step(self._start, end, self._dt, self._count, self._marks, jump)

    def _exponent(self, end: Vector) -> Real:
        residuals = self.residuals(end)
        return -0.5 * dot(residuals, residuals)


def log_count_prior(at: Coefficients, dt: Real, count: Real) -> Real:
    """Without the factorial, which cancels from every ratio that it would enter."""
    if is_zero(count):
        return 0.0
    return where(count > 0, count * log(at.jumps.rate * dt), 0.0) - at.jumps.rate * dt


def log_marks_prior(at: Coefficients, count: Real, marks: Real) -> Real:
    """The gamma density of the sum of `count` marks, for a positive count."""
    scaled = marks / at.jumps.exponential_mean
    return count * log(scaled) - log(marks) - scaled - when(count > 2, log_gamma, count, 0.0)


def _images(end: Vector, positive: Vector) -> list[Vector]:
    flags = positive or [False] * len(end)
    return list(product(*((x, -x) if flag else (x,) for x, flag in zip(end, flags, strict=True))))
