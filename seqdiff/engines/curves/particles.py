"""Particle filters for a curve with known parameters."""

from typing import Any

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.engines.curves.base import CurveEngine
from seqdiff.engines.curves.summary import FactorMixture
from seqdiff.engines.interface import Memory, Settings, Values
from seqdiff.kernels.curves.laws import draw_initial, draw_step
from seqdiff.kernels.curves.panel import Panel
from seqdiff.kernels.curves.particles import FactorParticles
from seqdiff.kernels.curves.recursion import CurveRecursion
from seqdiff.kernels.resampling import scheme_for
from seqdiff.kernels.tempering import ancestors_of, as_weights, effective, log_sum
from seqdiff.models.curves.contract import CurveModel
from seqdiff.particles.resamplers import warn_if_collapsed
from seqdiff.rows.timeline import Row


class CurveParticles(CurveEngine):
    """SIR, or the auxiliary filter, on the factors.

    Gaussian factors are integrated out given each particle's jumps (Chen and Liu, 2000), so with no
    jumps one lane stands for all the particles. Square-root factors are drawn.
    """

    def __init__(self, model: CurveModel, settings: Settings) -> None:
        super().__init__(model, settings)
        self._is_auxiliary, self._size = settings.method == "auxiliary", settings.particles or 4096
        lanes = self._size if model.positive or model.has_jumps else 1
        self._scheme = scheme_for(settings.resampling)
        self._least_ess = settings.ess_threshold * lanes
        self._lanes = (
            FactorParticles(model, lanes)
            if model.positive
            else CurveRecursion(model, lanes, 1, jumps="draw")
        )
        self._measurement, self._log_weights = self._lanes.measurement, np.zeros(lanes)

    def _start(self) -> None:
        self._lanes.start()

    def _move(self, row: Row, panel: Panel, dt: float) -> Values:
        random, state, count = self._random(row.number), self._lanes.state, len(self._log_weights)
        if not self._is_auxiliary and effective(self._log_weights) < self._least_ess:
            state[:] = state[:, self._ancestors(self._log_weights, random)]
            self._log_weights = np.zeros(count)
        before, earlier = state.copy(), self._log_weights - log_sum(self._log_weights)
        gains, guesses, *jumps = self._step(row, dt, random)
        ess = effective(earlier + guesses)
        if self._is_auxiliary and ess < self._least_ess:
            # The choice rests on nothing that was just drawn, so those draws can be made again.
            state[:] = before[:, self._ancestors(earlier + guesses, random)]
            earlier = np.full(count, log_sum(earlier + guesses) - np.log(count))
            gains, guesses, *jumps = self._step(row, dt, random)
            gains = gains - guesses
        self._log_weights = earlier + gains
        ess = min(effective(self._log_weights), ess if self._is_auxiliary else count)
        ess *= self._size / count
        warn_if_collapsed(row, ess, self._size)
        weights = as_weights(self._log_weights)
        chance, size = (float(x @ weights) for x in jumps)
        values = {"loglik": log_sum(self._log_weights) if row.observed == row.observed else 0.0}
        return values | {"ess": ess, "jump_prob": min(chance, 1.0), "jump_size": size}

    def _step(self, row: Row, dt: float, random: np.random.Generator) -> Array:
        """The gain in each log weight, a guess at it, and the chance and mean size of a jump."""
        lanes, scores = self._lanes, np.zeros((4, len(self._log_weights)))
        if isinstance(lanes, CurveRecursion):
            lanes.choices[:] = random.random(lanes.lanes)
            lanes.advance(dt)
            scores[0], scores[1:] = lanes.latest[0], lanes.latest
        elif row.observed == row.observed:
            scores[:2] = lanes.advance(dt, random)
        else:
            points, count = lanes.state[: self.model.factors], scores.shape[1]
            points[:] = (
                draw_step(self.model, points, dt, random)[0]
                if dt
                else draw_initial(self.model, count, random)
            )
            lanes.state[len(points) :] = 0.0
        return scores

    def _ancestors(self, log_weights: Array, random: np.random.Generator) -> Any:
        return ancestors_of(as_weights(log_weights), len(log_weights), random, self._scheme)

    def _mixture(self) -> FactorMixture:
        return FactorMixture(self.model, self._lanes.state, as_weights(self._log_weights))

    def memory(self) -> Memory:
        state = self._lanes.state.copy()
        return super().memory() | {"state": state, "log_weights": self._log_weights}

    def recall(self, memory: Memory) -> None:
        super().recall(memory)
        self._lanes.state[:], self._log_weights = memory["state"], memory["log_weights"]
