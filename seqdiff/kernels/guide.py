"""Steps drawn with an eye on the next observation.

Freeze the coefficients at the current state. The observation is then a Poisson mixture of normals,
and the next step has a known law given it. With no jumps, that law is the modified Brownian bridge
of Durham and Gallant (2001), with the other states' shocks correlated as they should be.

The guided step has density p(step) F(y | end) / F(y | start), where F is the frozen mixture. So a
path's weight is F(y | start) times, after each step, the ratio of the newly frozen mixture to the
old one. Over the last step F is the Euler density itself, and the proposal is fully adapted.
"""

from collections.abc import Sequence
from functools import cached_property, partial

from seqdiff.compiler.expression import Real, exp, is_zero, log, maximum, minimum, sqrt, when, where
from seqdiff.compiler.noise import Noise
from seqdiff.compiler.special import LOG_ROOT_2PI, normal_cdf, normal_quantile
from seqdiff.kernels.dynamics import Dynamics, Step
from seqdiff.kernels.euler import Shocks, euler_step
from seqdiff.kernels.jumps import CountLaw, Term, mark_at, marks_sum, poisson_average, thinned
from seqdiff.kernels.matrices import Vector, add_up, dot, plus
from seqdiff.models.laws import Normal


class Guide:
    """The view from `state` of the value `observed`, which lies `horizon` ahead.

    `position` is where the lane's coming marks lie: see `seqdiff.kernels.jumps`. `doubt` is the
    variance of the signal at `state`, where a level has been integrated out.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        state: Vector,
        horizon: Real,
        observed: Real,
        position: Real,
        doubt: Real = 0.0,
    ) -> None:
        self._dynamics, self._state, self._horizon = dynamics, state, horizon
        self._observed, self._position = observed, position
        self._at = at = dynamics.at(state)
        ahead = plus(state, at.drift, horizon)
        self._expected, self._error = dynamics.signal(ahead)
        self._blur = self._error**2 + doubt
        self._slopes = slopes = dynamics.signal_slopes(ahead)
        self._loadings = at.loadings(slopes)
        self._jump_mean = dot(slopes, at.jumps.mean)
        self._jump_sds = [slope * sd for slope, sd in zip(slopes, at.jumps.sd, strict=True)]
        self._mark_effect = dot(slopes, at.jumps.loading) * at.jumps.exponential_mean
        self._residual = observed - self._expected

    def log_density(self) -> Real:
        return self._log_mixture(self._residual, self._horizon, self._position)

    def chance_of_no_jump(self, log_density: Real) -> Real:
        return self._counts.chance_of_none(log_density + LOG_ROOT_2PI)

    def cdf(self) -> Real:
        def given(count: Real, marks: Real) -> Real:
            left = self._residual - count * self._jump_mean - self._mark_effect * marks
            return normal_cdf(left / sqrt(self._variance(self._horizon, count)))

        def following(count: Real, marks: Real) -> tuple[Real, Real]:
            if not is_zero(self._mark_effect):
                marks = marks + mark_at(self._position, count)
            return given(count, marks), marks

        return poisson_average(self._at.jumps.rate * self._horizon, given(0.0, 0.0), following)

    def step(self, dt: Real, log_density: Real, noise: Noise) -> Step:
        """A step short of the observation."""
        coming = self._counts.draw(log_density + LOG_ROOT_2PI, noise)
        count = thinned(coming, dt / self._horizon, noise)
        left = self._horizon - dt
        return self._conditioned(dt, count, coming, self._variance(left, coming - count), noise)

    def log_density_after(self, step: Step, doubt: Real = 0.0) -> Real:
        """This mixture from the end of a step, which added `doubt` to the signal's variance."""
        left, position = self._horizon - step.dt, self._position + step.count
        return self._log_mixture(self._unexplained(step), left, position, doubt)

    def land(self, log_density: Real, noise: Noise) -> tuple[Step, Real]:
        """The last step, and the log weight that makes up for a linearised measurement."""
        count = self._counts.draw(log_density + LOG_ROOT_2PI, noise)
        step = self._conditioned(self._horizon, count, count, self._blur, noise)
        if not self._dynamics.measured:
            return step._replace(end=[self._observed, *step.end[1:]]), 0.0
        if self._dynamics.linear_signal:
            return step, 0.0
        true = Normal(*self._dynamics.signal(self._dynamics.reflected(step.end)))
        assumed = Normal(0.0, self._error)
        return step, true.log_density(self._observed) - assumed.log_density(self._unexplained(step))

    def _conditioned(self, dt: Real, count: Real, coming: Real, rest: Real, noise: Noise) -> Step:
        """The step's sizes and shocks given the counts. `rest` is the variance still to come."""
        marks = 0.0
        left = self._residual - coming * self._jump_mean
        if self._dynamics.has_marks:
            marks = self._stretch * marks_sum(self._position, count)
            left = left - self._mark_effect * self._stretch * marks_sum(self._position, coming)
        loadings = [sd * sqrt(count) for sd in self._jump_sds] + [
            x * sqrt(dt) for x in self._loadings
        ]
        size = self._dynamics.size
        fresh = [when(count > 0, normal_quantile, noise.uniform(), 0.0) for _ in range(size)]
        fresh += [noise.normal() for _ in range(size)]
        normals = _given_their_sum(fresh, loadings, left, rest)
        shocks = Shocks(
            count, marks * self._at.jumps.exponential_mean, normals[:size], normals[size:]
        )
        return euler_step(self._at, self._state, dt, shocks)

    def _unexplained(self, step: Step) -> Real:
        surprise = plus(plus(step.end, step.start, -1.0), self._at.drift, -step.dt)
        return self._residual - dot(self._slopes, surprise)

    def _variance(self, time: Real, count: Real) -> Real:
        diffusive = dot(self._loadings, self._loadings) * time + self._blur
        return diffusive + count * dot(self._jump_sds, self._jump_sds)

    @cached_property
    def _stretch(self) -> Real:
        """Marks are proposed this much larger than usual when the observation calls for it."""
        effect = self._mark_effect
        surprise = self._residual - self._jump_mean - effect
        shift = effect * surprise / (self._variance(self._horizon, 1.0) + effect * effect)
        return 1 + minimum(maximum(0.5 * shift, 0.0), 20.0)

    @cached_property
    def _counts(self) -> CountLaw:
        return self._count_law(self._residual, self._horizon, self._position)

    def _log_mixture(self, residual: Real, time: Real, position: Real, doubt: Real = 0.0) -> Real:
        if not self._dynamics.has_jumps:
            variance = self._variance(time, 0.0) + doubt
            return -0.5 * (residual * residual / variance + log(variance)) - LOG_ROOT_2PI
        return self._count_law(residual, time, position, doubt).log_density() - LOG_ROOT_2PI

    def _count_law(self, residual: Real, time: Real, position: Real, doubt: Real = 0.0) -> CountLaw:
        def term(count: Real, memory: Sequence[Real]) -> Term:
            marks = memory[0] if memory else 0.0
            left = residual - count * self._jump_mean - self._mark_effect * self._stretch * marks
            precision = 1 / (self._variance(time, count) + doubt)
            stretching = count * log(self._stretch) - (self._stretch - 1) * marks
            return Term(stretching - 0.5 * left * left * precision, sqrt(precision), memory)

        def following(count: Real, memory: Sequence[Real]) -> Term:
            return term(count, [marks + mark_at(position, count) for marks in memory])

        first = term(0.0, () if is_zero(self._mark_effect) else (0.0,))
        return CountLaw(self._at.jumps.rate * time, first, following)


def _given_their_sum(normals: Vector, loadings: Vector, value: Real, rest: Real) -> list[Real]:
    """Standard normals, given `value`: `loadings · normals` plus noise of variance `rest`."""
    conditioned = []
    for i, (normal, loading) in enumerate(zip(normals, loadings, strict=True)):
        later = dot(loadings[i + 1 :], loadings[i + 1 :]) + rest
        if is_zero(loading):
            conditioned.append(normal)
        elif is_zero(later):
            conditioned.append(value / loading)
        else:
            variance = later + loading * loading
            conditioned.append(loading * value / variance + sqrt(later / variance) * normal)
            value = value - loading * conditioned[-1]
    return conditioned


class MirroredGuide:
    """The last step to an observed state that reflects at zero, and so has two ways to end."""

    def __init__(
        self, dynamics: Dynamics, state: Vector, horizon: Real, observed: Real, position: Real
    ) -> None:
        self._guide = partial(Guide, dynamics, state, horizon, position=position)
        self._observed = observed
        self._sides = [self._guide(observed), self._guide(-observed)]

    def log_density(self) -> Real:
        above, below = (side.log_density() for side in self._sides)
        return maximum(above, below) + log(1 + exp(-abs(above - below)))

    def chance_of_no_jump(self, log_density: Real) -> Real:
        return add_up(side.chance_of_no_jump(log_density) for side in self._sides)

    def cdf(self) -> Real:
        return self._sides[0].cdf() - self._sides[1].cdf()

    def land(self, log_density: Real, noise: Noise) -> tuple[Step, Real]:
        above, below = (side.log_density() for side in self._sides)
        crossed = noise.uniform() < exp(below - log_density)
        guide = self._guide(where(crossed, -self._observed, self._observed))
        return guide.land(where(crossed, below, above), noise)


class ExactGuide:
    """The only step of a model that has an exact transition."""

    def __init__(self, dynamics: Dynamics, state: Vector, horizon: Real, observed: Real) -> None:
        law = dynamics.transition(state[0], horizon)
        assert law is not None
        self._law = law
        self._step = Step(state, [observed], horizon, 0.0, 0.0, [0.0])

    def log_density(self) -> Real:
        return self._law.log_density(self._step.end[0])

    def chance_of_no_jump(self, log_density: Real) -> Real:
        return 1.0

    def land(self, log_density: Real, noise: Noise) -> tuple[Step, Real]:
        return self._step, 0.0


def last_guide(
    dynamics: Dynamics, state: Vector, horizon: Real, observed: Real, position: Real
) -> Guide | MirroredGuide | ExactGuide:
    """The guide for the step that ends at the observation. Its density is the model's own."""
    if dynamics.has_transition:
        return ExactGuide(dynamics, state, horizon, observed)
    kind = MirroredGuide if dynamics.positive[0] and not dynamics.measured else Guide
    return kind(dynamics, state, horizon, observed, position)
