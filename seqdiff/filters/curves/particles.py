"""Particle filters for a curve with known parameters."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from seqdiff.clocks import Clock
from seqdiff.compiler.loop import Array
from seqdiff.errors import whole_number
from seqdiff.filters.base import resampler, warn_if_collapsed
from seqdiff.filters.curves.base import CurveFilter
from seqdiff.filters.curves.kalman import fixed_curve
from seqdiff.filters.curves.summary import Lanes
from seqdiff.kernels.curves.laws import draw_initial, draw_step
from seqdiff.kernels.curves.panel import Panel
from seqdiff.kernels.curves.points import Points
from seqdiff.kernels.curves.recursion import Recursion
from seqdiff.kernels.population import ancestors_of, as_weights, effective, log_sum
from seqdiff.models.contract import Model
from seqdiff.rows.timeline import Row
from seqdiff.smoothing.posterior import Posterior


class CurveParticles(CurveFilter):
    """What `SIRFilter` and `AuxiliaryFilter` are for a curve.

    Gaussian factors are integrated out given each particle's jumps (Chen and Liu, 2000), so with no
    jumps one lane stands for all the particles. Square-root factors are drawn.
    """

    def __init__(
        self,
        model: Model | Posterior,
        method: str,
        particles: int = 4096,
        seed: int | None = None,
        dt: float | None = None,
        clock: Clock | None = None,
        resampling: str = "systematic",
        ess_threshold: float = 0.5,
        columns: Iterable[str] | None = None,
        maturities: Iterable[float] | None = None,
    ) -> None:
        fixed = fixed_curve(model, "a filter with known parameters")
        self._set_up(model, fixed, seed, dt, clock, columns, maturities)
        self.method, self.particles = method, whole_number("particles", particles)
        self._settings |= {"method": method, "particles": particles}
        self._settings |= {"resampling": resampling, "ess_threshold": ess_threshold}
        lanes = self.particles if fixed.positive or fixed.has_jumps else 1
        self._scheme, self._least_ess = resampler(resampling, ess_threshold), ess_threshold * lanes
        self._engine = (
            Points(fixed, lanes) if fixed.positive else Recursion(fixed, lanes, 1, jumps="draw")
        )
        self._measurement, self._log_weights = self._engine.measurement, np.zeros(lanes)
        if isinstance(model, Posterior):
            self._catch_up(model)

    def _start(self) -> None:
        self._engine.start()

    def _move(self, row: Row, panel: Panel, dt: float) -> dict[str, float]:
        random, state, count = self._random(row.number), self._engine.state, len(self._log_weights)
        if self.method == "sir" and effective(self._log_weights) < self._least_ess:
            state[:] = state[:, self._ancestors(self._log_weights, random)]
            self._log_weights = np.zeros(count)
        before, earlier = state.copy(), self._log_weights - log_sum(self._log_weights)
        gains, guesses, *jumps = self._step(row, dt, random)
        ess = effective(earlier + guesses)
        if self.method == "auxiliary" and ess < self._least_ess:
            # The choice rests on nothing that was just drawn, so those draws can be made again.
            state[:] = before[:, self._ancestors(earlier + guesses, random)]
            earlier = np.full(count, log_sum(earlier + guesses) - np.log(count))
            gains, guesses, *jumps = self._step(row, dt, random)
            gains = gains - guesses
        self._log_weights = earlier + gains
        ess = min(effective(self._log_weights), ess if self.method == "auxiliary" else count)
        ess *= self.particles / count
        warn_if_collapsed(row, ess, self.particles)
        weights = as_weights(self._log_weights)
        chance, size = (float(x @ weights) for x in jumps)
        values = {"loglik": log_sum(self._log_weights) if row.observed == row.observed else 0.0}
        return values | {"ess": ess, "jump_prob": min(chance, 1.0), "jump_size": size}

    def _step(self, row: Row, dt: float, random: np.random.Generator) -> Array:
        """The gain in each log weight, a guess at it, and the chance and mean size of a jump."""
        engine, scores = self._engine, np.zeros((4, len(self._log_weights)))
        if isinstance(engine, Recursion):
            engine.choices[:] = random.random(engine.lanes)
            engine.advance(dt)
            scores[0], scores[1:] = engine.latest[0], engine.latest
        elif row.observed == row.observed:
            scores[:2] = engine.advance(dt, random)
        else:
            points, count = engine.state[: self.model.factors], scores.shape[1]
            points[:] = (
                draw_step(self.model, points, dt, random)[0]
                if dt
                else draw_initial(self.model, count, random)
            )
            engine.state[len(points) :] = 0.0
        return scores

    def _ancestors(self, log_weights: Array, random: np.random.Generator) -> Any:
        return ancestors_of(as_weights(log_weights), len(log_weights), random, self._scheme)

    def _lanes(self) -> Lanes:
        return Lanes(self.model, self._engine.state, as_weights(self._log_weights))

    def _memory(self) -> Any:
        state = self._engine.state.copy()
        return {"entropy": self._entropy, "state": state, "log_weights": self._log_weights}

    def _recall(self, memory: Any) -> None:
        self._entropy, self._log_weights = memory["entropy"], memory["log_weights"]
        self._engine.state[:] = memory["state"]
