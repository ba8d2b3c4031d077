"""The proposal q(x' | x, y), which carries a cloud along a route to one observation."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from seqdiff.errors import NotFiniteError
from seqdiff.particles.cloud import Snapshot
from seqdiff.particles.moves import Moves
from seqdiff.rows.route import Substeps


class OutlierError(Exception):
    """No particle can reach the observation. The cloud has been weighed ahead, and not moved."""


class GuidedStep(NamedTuple):
    dt: float
    # The time from its start to the observation.
    horizon: float
    is_first: bool
    is_last: bool


@dataclass(slots=True)
class Proposal:
    """It keeps the log likelihood of the observation and the lowest ESS, as the steps are taken.

    Attributes:
        departure: the cloud at the start of the route.
        guided: how many of the last steps are guided. Any earlier ones are blind.
        is_one_pass: whether a single step leads to a linear signal.
        least_loglik: an observation less likely than this is an outlier.
        pit: the predictive distribution function at the observation, if it is wanted.
        passed: is told of each row on the route, as the cloud gets there.
    """

    moves: Moves
    observed: float
    route: tuple[Substeps, ...]
    departure: Snapshot
    guided: float
    is_one_pass: bool
    least_loglik: float
    pit: float
    passed: Callable[[int], None] | None = None
    loglik: float = 0.0
    ess: float = math.inf

    def propagate(self) -> None:
        """x' ~ q(x' | x, y), and w *= p(x', y | x) / q(x' | x, y)."""
        if not self.propagate_in_one_pass(least_ess=0.0):
            for step in self.steps():
                self.weigh_ahead(step)
                self.move(step)

    def propagate_in_one_pass(self, least_ess: float) -> bool:
        """The quick way. If it cannot be taken, or leaves a smaller ESS, the cloud is put back."""
        if not self.is_one_pass or least_ess == math.inf:
            return False
        cloud, loglik = self.moves.cloud, self.moves.weigh_and_move(self.observed, self.route[0].dt)
        if not loglik > self.least_loglik or (ess := cloud.ess) < least_ess:
            cloud.restore(self.departure)
            return False
        self.loglik, self.ess = loglik, ess
        if self.passed:
            self.passed(self.route[0].number)
        return True

    def steps(self) -> Iterator[GuidedStep]:
        """Each guided step, for the caller to take. The blind ones are taken here."""
        horizon = sum(x.steps * x.dt for x in self.route)
        left = sum(x.steps for x in self.route)
        guided = min(left, self.guided)
        for number, steps, dt in self.route:
            self.moves.cloud.forget_jumps()
            for _ in range(steps):
                if left > guided:
                    self.moves.move_blind(dt)
                else:
                    yield GuidedStep(dt, horizon if left > 1 else dt, left == guided, left == 1)
                horizon, left = horizon - dt, left - 1
            if self.passed:
                self.passed(number)

    def weigh_ahead(self, step: GuidedStep) -> None:
        """The first-stage weights: w *= g(y | x)."""
        moves, (_, horizon, is_first, is_last) = self.moves, step
        self.loglik += moves.weigh_ahead(self.observed, horizon, is_first, is_last)
        self.ess = min(self.ess, moves.cloud.ess)
        if self.loglik != self.loglik:
            raise NotFiniteError
        # A value that seemed within reach at the outset may prove not to be.
        if (is_first or is_last) and self.loglik < self.least_loglik and moves.sets_level:
            raise OutlierError

    def move(self, step: GuidedStep) -> None:
        """x' ~ q(x' | x, y), and the second-stage weights: w *= p(x', y | x) / (g q)."""
        if not step.is_last:
            self.moves.move_guided(step.dt)
            return
        self.loglik += self.moves.move_to_observation()
        self.ess = min(self.ess, self.moves.cloud.ess)
