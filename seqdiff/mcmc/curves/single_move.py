"""The sampler of Frühwirth-Schnatter and Geyer, section 3.2: one number moves at a time.

Each proposal comes from making the yields linear and the transitions normal at the current value.
The paper's flat priors shape the proposals, and the test of acceptance uses the model's.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from seqdiff.compiler.expression import Real, sqrt, where
from seqdiff.compiler.loop import Array
from seqdiff.compiler.matrices import Vector
from seqdiff.compiler.noise import Noise
from seqdiff.kernels.curves.gaussian import Evidence, at_point, predicted
from seqdiff.mcmc.curves.chains import Chains
from seqdiff.mcmc.curves.sites import Site, SiteMove
from seqdiff.models.laws import Normal


class _ConditionalLaw(NamedTuple):
    """A normal law by mean and precision, or a gamma law for 1 / value² by shape and rate."""

    first: Array
    second: Array
    is_gamma: bool

    def draw(self, random: np.random.Generator) -> Array:
        if self.is_gamma:
            return np.asarray(random.gamma(abs(self.first), 1 / abs(self.second)) ** -0.5)
        return np.asarray(
            self.first + random.standard_normal(len(self.first)) / np.sqrt(self.second)
        )

    def log_density(self, value: Array) -> Array:
        from scipy.special import gammaln

        first, second = self.first, self.second
        if not self.is_gamma:
            return np.asarray(0.5 * (np.log(second) - second * (value - first) ** 2))
        shape, rate = abs(first), abs(second)
        return np.asarray(
            shape * np.log(rate / value**2) - gammaln(shape) - rate / value**2 - np.log(value)
        )


class SingleMoves(Chains):
    _free_lanes = 1

    def sweep(self, tuning: float = 0.0) -> None:
        for name in self.paths.prior.space.names:
            self._move(name)
        self.paths.condition_on(self.points)
        for move in self._factor_moves:
            move(self.random)

    @cached_property
    def _factor_moves(self) -> list[SiteMove]:
        factors = range(self.paths.model.factors)
        return [SiteMove(self.paths, partial(_one_factor, i), self.key) for i in factors]

    def _move(self, name: str) -> None:
        prior = self.paths.prior
        index, old = prior.space.names.index(name), prior.values_at(self.points)
        forth = self._proposal(name, old)
        new = self._with(old, name, forth.draw(self.random))
        ratio = self._log_target(new) - self._log_target(old)
        ratio += self._proposal(name, new).log_density(old[index]) - forth.log_density(new[index])
        accepted = np.log(self.random.random(self.count)) < ratio
        self.points = np.where(accepted, prior.points_at(new), self.points)

    def _with(self, values: Array, name: str, value: Array) -> Array:
        """The paper holds the price of risk, kappa_q - kappa, while kappa moves."""
        names, changed = self.paths.prior.space.names, values.copy()
        index, partner = names.index(name), name.replace("kappa", "kappa_q")
        changed[index] = value
        if partner != name and partner in names:
            changed[names.index(partner)] += value - values[index]
        return changed

    def _log_target(self, values: Array) -> Array:
        prior = self.paths.prior
        points = prior.points_at(values)
        slopes = sum(x.bounded(raw)[1] for x, raw in zip(prior.space.learned, points, strict=True))
        return np.asarray(self.paths.log_joint(points) - slopes)

    def _view(self, values: Array) -> tuple[Array, Array, Array, Array]:
        """Residuals of the yields and of the factors' steps, each with its variances."""
        paths, measurement = self.paths, self.paths.measurement
        measurement.params[:] = values
        measurement.price()
        model, start = measurement.values, list(paths.states[:-1].swapaxes(0, 1))
        mean, covariance = predicted(model, at_point(start), paths.dt[1:-1])
        variances = np.array([row[i] for i, row in enumerate(covariance)])
        steps = paths.states[1:].swapaxes(0, 1) - np.array(mean)
        return *measurement.residuals(paths.states), steps, variances

    def _proposal(self, name: str, values: Array) -> _ConditionalLaw:
        value = values[self.paths.prior.space.names.index(name)]
        misses, noises, steps, variances = self._view(values)
        if name.startswith("noise"):
            own = self.paths.measurement.groups == self.paths.model._noises.index(name)
            shape = np.full(self.count, 0.5 + own.sum() / 2)
            return _ConditionalLaw(shape, 1e-12 + np.square(misses[own]).sum(axis=0) / 2, True)
        nudge = 1e-6 * (abs(value) + 1e-3)
        moved = self._view(self._with(values, name, value + nudge))
        slopes = (misses - moved[0]) / nudge
        precision, pull = (slopes**2 / noises).sum(axis=0), (slopes * misses / noises).sum(axis=0)
        if name.startswith("sigma"):  # equations 35 and 36, for 1 / sigma²
            factor, stretch = int(name.removeprefix("sigma")) - 1, -(value**3) / 2
            precision = precision * stretch**2
            mean = value**-2 + pull * stretch / precision
            squares = (steps[factor] ** 2 / variances[factor]).sum(axis=0) * value**2
            return _ConditionalLaw(
                mean**2 * precision + steps.shape[1] / 2, mean * precision + squares / 2, True
            )
        drifts = (steps - moved[2]) / nudge  # equations 31, 37 and 38
        precision = precision + (drifts**2 / variances).sum(axis=(0, 1))
        pull = pull + (drifts * steps / variances).sum(axis=(0, 1))
        return _ConditionalLaw(value + pull / precision, precision, False)


def _one_factor(index: int, site: Site, noise: Noise) -> tuple[Vector, Real]:
    """Equation 39. A negative proposal is left as it was."""

    def law(state: Vector) -> Normal:
        ahead = predicted(site.model, at_point(state), site.next_dt)
        decay = site.model._step(state, site.next_dt).decay
        weight = site.has_next * decay[index] / ahead.covariance[index][index]
        evidence: Evidence = site.so_far
        precision = evidence.precision[index][index] + weight * decay[index]
        slope = evidence.slope_at(state)[index] + weight * (site.after[index] - ahead.mean[index])
        return Normal(state[index] + slope / precision, 1 / sqrt(precision))

    old, drawn = site.state[index], law(site.state)._draw(noise)
    new = where(drawn > 0, drawn, old)
    state = [*site.state[:index], new, *site.state[index + 1 :]]
    return state, law(state)._log_density(old) - law(site.state)._log_density(new)
