"""Learning from trades and quotes: SIR with tempered weights, and kernel shrinkage."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from seqdiff.errors import InputError
from seqdiff.learning.liu_west import KernelShrinkage
from seqdiff.learning.rule import LearningRule, draws_of
from seqdiff.particles.moves import Moves
from seqdiff.particles.proposal import Proposal
from seqdiff.particles.resamplers import Resampler
from seqdiff.rows.timeline import Row
from seqdiff.smoothing.posterior import Posterior

_FEWEST_PARTICLES = 64
# The most observations between two moves of the parameters.
_LONGEST_WAIT = 200
_ERRORS_REMEMBERED = 1000
_MOST_HALVINGS = 12
_NORMAL = NormalDist()


class TickErrors(NamedTuple):
    """Observations since the last resampling, and moments of the standardised errors."""

    waited: int = 0
    seen: int = 20
    squares: float = 1.0
    # Heavy tails are assumed at first, so that a few flat seconds do not settle anything.
    fourths: float = 12.0


class TickRule(LearningRule):
    needs_pit = True

    def __init__(self, moves: Moves) -> None:
        self._moves, self._errors, cloud = moves, TickErrors(), moves.cloud
        if len(cloud.space) and cloud.size < _FEWEST_PARTICLES:
            raise InputError(f"learning parameters takes at least {_FEWEST_PARTICLES} particles")
        self._shrinkage = KernelShrinkage(moves) if len(cloud.space) else None

    def step(self, proposal: Proposal, resampler: Resampler, estimate: Callable[[], None]) -> None:
        proposal.propagate()
        self._temper(proposal, resampler.least_ess / 8)
        estimate()
        waited = self._errors.waited
        if self._shrinkage and (waited >= _LONGEST_WAIT or resampler.is_due()):
            self._shrinkage.resample(resampler, waited, proposal.observed)
        elif resampler.is_due():
            resampler.resample()
        else:
            return
        self._errors = self._errors._replace(waited=0)

    def start_from(self, posterior: Posterior, rows: list[Row]) -> Row:
        """Parameters are the posterior's draws, and states come from their last means and sds."""
        cloud, last = self._moves.cloud, posterior.states.iloc[-1]
        random, states = np.random.default_rng(cloud.key.item()), cloud.space.model.states
        if posterior.draws:
            cloud.params[:] = random.choice(draws_of(posterior), cloud.size, axis=1)
        for i, name in enumerate(states):
            drawn = random.normal(last[name], last[f"{name}_sd"], cloud.size)
            cloud.states[i] = np.abs(drawn) if cloud.dynamics.positive[i] else drawn
        cloud.sides.show(next(x for x in reversed(rows) if x.value == x.value).sides)
        cloud.sides.arrive()
        for regime in cloud.regimes:
            chances = last.filter(regex=r"^regime\d_prob$").to_numpy()
            regime[:] = random.choice(len(chances), cloud.size, p=chances / chances.sum())
        if self._moves.sets_level:
            self._moves.set_level(last[states[0]] - rows[-1].offset)
        return rows[-1]

    def memory(self) -> dict[str, Any]:
        return {"progress": self._errors}

    def recall(self, memory: dict[str, Any]) -> None:
        self._errors = memory["progress"]

    def _temper(self, proposal: Proposal, least_ess: float) -> None:
        """Ticks are far from normal, so each counts for less (Royall and Tsou, 2003).

        An estimate of a variance from errors of kurtosis k is (k - 1) / 2 times as uncertain as a
        normal likelihood claims. So the likelihood is raised to the power 2 / (k - 1).
        """
        waited, seen, squares, fourths = self._errors
        square = _NORMAL.inv_cdf(min(max(proposal.pit, 1e-12), 1 - 1e-12)) ** 2
        seen = min(seen + 1, _ERRORS_REMEMBERED)
        squares += (square - squares) / seen
        fourths += (square * square - fourths) / seen
        self._errors = TickErrors(waited + 1, seen, squares, fourths)
        cloud, kurtosis = self._moves.cloud, fourths / squares**2
        if kurtosis > 3:
            cloud.temper(proposal.departure, 2 / (kurtosis - 1))
        # Nor may any one tick leave only a few particles.
        for _ in range(_MOST_HALVINGS):
            if not cloud.ess < least_ess:
                break
            cloud.temper(proposal.departure, 0.5)
        proposal.ess = cloud.ess
