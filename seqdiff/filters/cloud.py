"""Moves particles from one observation to the next."""

import math
from typing import Any

from seqdiff.compiler.expression import Real, minimum, sqrt, where
from seqdiff.compiler.loop import peak, read, read_rows, total, write, write_rows
from seqdiff.compiler.matrices import plus
from seqdiff.compiler.noise import Noise
from seqdiff.compiler.program import Effect
from seqdiff.filters.cloud_table import CloudTable, Pass, compiled_pass
from seqdiff.kernels.dynamics import Dynamics, Step
from seqdiff.kernels.euler import blind_step, initial_regime, initial_state, next_regime
from seqdiff.kernels.guide import Guide, last_guide, room_for_switch
from seqdiff.kernels.marginal import kalman_update
from seqdiff.kernels.quotes import quoted
from seqdiff.models.laws import Normal


class Cloud(CloudTable):
    """Each move is a compiled pass over the table."""

    def restart_from(self, first: int, level: float, log_weight: float) -> None:
        """After resampling, draw the particles from `first` on afresh, at about this level."""
        kept, levels = self._table[:, :first].copy(), self.states[0].copy()
        self.draw_priors(first)
        self._start()
        self.states[0] = levels
        if self.takes_levels:
            self.anchor(level)
        self._table[:, :first] = kept
        self._log_weights[first:], self._peak[0] = log_weight, 0.0
        self.weigh()

    def start(self) -> None:
        """Draw from the initial law."""
        self.anchored = False
        self._start()
        self._equalise()

    def aim_at(self, observed: float) -> None:
        """Draw a noisy level near its first observation, and weight it by its initial law."""
        self._observed[0] = observed
        self._aim()
        self.weigh()
        # The change in the weights counts towards the likelihood of the coming observation.
        self._log_total[0] = math.log(self.size)

    def hear_quotes(self) -> float:
        """Weight by the quotes of a row that no step leads to. Returns their log likelihood."""
        self._hear_quotes()
        return self._gain.item()

    def best_view(self, observed: float, horizon: float) -> float:
        """The highest log density that a particle gives the observed series, quotes aside."""
        self._observed[0], self._horizon[0] = observed, horizon
        self._best_view()
        return self._result.item()

    def drift(self, dt: float) -> None:
        """One step with no regard to data."""
        self._dt[0] = dt
        self._drift()
        self.anchored = False

    def look(self, observed: float, horizon: float, first: bool, last: bool) -> float:
        """Weight each particle by its view of the observation. Follow with `step` or `land`.

        Returns the log likelihood that this adds.
        """
        self._observed[0], self._horizon[0] = observed, horizon
        self.looking(first, last)
        return self._gain.item()

    def step(self, dt: float) -> None:
        self._dt[0] = dt
        self._step()
        self.anchored = False

    def land(self) -> float:
        """The step to the observation. Returns any further log likelihood that it brings."""
        self.landing()
        self.anchored = not self.dynamics.measured
        return self._gain.item()

    def arrive(self, observed: float, horizon: float) -> float:
        """`look` and `land` for a single step to a linear signal, sharing their work."""
        self._observed[0], self._horizon[0] = observed, horizon
        if not self.anchored:
            self.forget_jumps()
        self.arriving()
        self.anchored = not self.dynamics.measured
        return self._gain.item()

    def predictive_cdf(self, observed: float, horizon: float) -> float:
        """Exact if one step covers `horizon` and the measurement is linear, or if it is zero."""
        if self.dynamics.has_transition and not len(self.space):
            model = self.dynamics.model
            inputs = dict(zip(model.inputs, self.sides.before[:, 0].tolist(), strict=False))
            law = model._given(inputs).transition(self.level.item(), horizon)
            assert law is not None
            return law._cdf(observed)
        self._observed[0], self._horizon[0] = observed, horizon
        self.predicting()
        return self._result.item()

    def _departure(self) -> list[Real]:
        """The state that a step starts from."""
        return self.state()

    def _view(self, position: Real) -> tuple[Dynamics, list[Real], Real, Real, Real]:
        if position is None:
            position = read(self._marks_position)
        return self.dynamics, self._departure(), read(self._horizon), read(self._observed), position

    def _guide(self, last: bool, position: Real = None) -> Any:
        view = self._view(position)
        return last_guide(*view) if last else Guide(*view, doubt=room_for_switch(*view[:3]))

    def _density_after(self, guide: Guide, step: Step) -> Real:
        return guide.log_density_after(step)

    def _moved(self, step: Step, chance: Real, noise: Noise, observed: Real = None) -> list[Effect]:
        """`observed` is the value that the step ends at, if it is the last."""
        dynamics = self.dynamics
        rows = slice(self._levels * (observed is not None and not dynamics.measured), None)
        state = dynamics.reflected(step.end)
        effects = write_rows(self.states[rows], state[rows])
        effects += write_rows(self.regimes, next_regime(dynamics, step.dt, noise))
        effects += self._learned_from(step, state, observed)
        if dynamics.has_jumps:
            jumped, *sizes = [0.0] * len(self.jumps) if self.anchored else read_rows(self.jumps)
            after = [
                where(jumped > 0, 1.0, 1.0 * chance),
                *plus(sizes, dynamics.signal_jumps(step)),
            ]
            effects += write_rows(self.jumps, after)
        return effects

    def _learned_from(self, step: Step | None, state: list[Real], observed: Real) -> list[Effect]:
        return []

    def _correction(self, step: Step) -> Real:
        """The log weight for what the guide does not know of the measurement."""
        return 0.0

    def _landed(self, guide: Any, density: Real, noise: Noise) -> tuple[list[Effect], Real]:
        step, correction = guide.land(density, noise)
        chance = step.count > 0
        correction += quoted(self.dynamics, self.dynamics.reflected(step.end)).log_density
        if self.dynamics.linear_signal and not (self.dynamics.has_quotes and self.dynamics.latent):
            # The weights do not depend on this draw, so its probability can stand in for it.
            chance = abs(1 - guide.chance_of_no_jump(density))
        effects = self._moved(step, chance, noise, read(self._observed))
        return effects, correction + self._correction(step)

    def _taking_level(self) -> list[Effect]:
        return [] if self.dynamics.measured else [write(self.level, read(self._observed))]

    @compiled_pass
    def _start(self, noise: Noise) -> list[Pass]:
        regimes = write_rows(self.regimes, initial_regime(self.dynamics, noise))
        return [write_rows(self.states, initial_state(self.dynamics, noise)) + regimes]

    @compiled_pass
    def _hear_quotes(self, noise: Noise) -> list[Pass]:
        change = quoted(self.dynamics, self.state()).log_density
        learned = self._learned_from(None, self.state(), read(self.level))
        return [self._reweighted(change, read(self._log_total)) + learned, *self._weighing(0.0)]

    @compiled_pass
    def _best_view(self, noise: Noise) -> list[Pass]:
        density = Guide(*self._view(self._aside.side_stream()), heeds_quotes=False).log_density()
        return [[peak(self._result, where(read(self.weights) > 0, density, -math.inf))]]

    @compiled_pass
    def _aim(self, noise: Noise) -> list[Pass]:
        law, error = self.dynamics.initial[0], self.dynamics.signal(self.state())[1]
        middle, sd = law._outline()
        mean, variance = kalman_update(middle, sd * sd, read(self._observed), error)
        proposal = Normal(mean, 1.5 * sqrt(variance))
        level = proposal.mean + proposal.sd * noise.normal()
        change = law._log_density(level) - proposal._log_density(level)
        return [[write(self.states[0], level), *self._reweighted(change, 0.0)]]

    @compiled_pass
    def _drift(self, noise: Noise) -> list[Pass]:
        step = blind_step(self.dynamics, self._departure(), read(self._dt), noise)
        return [self._moved(step, step.count > 0, noise)]

    @compiled_pass
    def looking(self, noise: Noise, first: bool, last: bool) -> list[Pass]:
        fresh_marks = first and self.dynamics.has_marks
        position = noise.side_stream() if fresh_marks else None
        density = self._guide(last, position).log_density()
        change = density if first else density - read(self._guide_density)
        effects = self._reweighted(change, read(self._log_total))
        if self.dynamics.has_jumps:
            effects.append(write(self._guide_density, density))
        if fresh_marks:
            effects.append(write(self._marks_position, position))
        return [effects, *self._weighing(0.0)]

    @compiled_pass
    def _step(self, noise: Noise) -> list[Pass]:
        guide = self._guide(False)
        step = guide.step(read(self._dt), read(self._guide_density), noise)
        effects = self._moved(step, step.count > 0, noise)
        if self.dynamics.has_marks:
            effects.append(write(self._marks_position, read(self._marks_position) + step.count))
        return [[*effects, write(self._guide_density, self._density_after(guide, step))]]

    @compiled_pass
    def landing(self, noise: Noise) -> list[Pass]:
        guide = self._guide(True)
        density = read(self._guide_density) if self.dynamics.has_jumps else guide.log_density()
        effects, correction = self._landed(guide, density, noise)
        if self._adapted:
            return [effects, [*self._taking_level(), write(self._gain, 0.0)]]
        effects += self._reweighted(correction, 0.0)
        return [effects, self._taking_level(), *self._weighing(read(self._log_total))]

    @compiled_pass
    def arriving(self, noise: Noise) -> list[Pass]:
        guide = self._guide(True, noise.side_stream())
        density = guide.log_density()
        effects, correction = self._landed(guide, density, noise)
        weighted = self._reweighted(density + correction, read(self._log_total))
        return [weighted + effects, self._taking_level(), *self._weighing(0.0)]

    @compiled_pass
    def predicting(self, noise: Noise) -> list[Pass]:
        weight = read(self.weights)
        if self.dynamics.has_transition:
            step = blind_step(self.dynamics, self.state(), read(self._horizon), self._aside)
            cdf = step.end[0] <= read(self._observed)
        else:
            cdf = self._guide(True, self._aside.side_stream()).cdf()
        share = minimum(read(self._result) / read(self._sum), 1.0)
        return [
            [total(self._result, where(weight > 0, weight * cdf, 0.0))],
            [write(self._result, share)],
        ]
