"""Particles that each carry a normal law for the level, not one value (Chen and Liu, 2000)."""

from typing import Any

from seqdiff.compiler.expression import Real, sqrt
from seqdiff.compiler.loop import read, read_rows, write, write_rows
from seqdiff.compiler.noise import Noise
from seqdiff.compiler.program import Effect
from seqdiff.kernels.dynamics import Step
from seqdiff.kernels.euler import initial_regime, initial_state
from seqdiff.kernels.guide import Guide
from seqdiff.kernels.integrated_level import Rounded, level_integrated_out, rounded_noise
from seqdiff.particles.cloud import Cloud, Pass, compiled_pass
from seqdiff.particles.moves import Moves


class IntegratedLevelMoves(Moves):
    """The law's mean and variance take the cloud's first extra rows.

    The table's row for the level holds a draw from that law, for summaries and forecasts.
    """

    ROWS = 2

    def __init__(self, cloud: Cloud) -> None:
        super().__init__(cloud)
        self._law = cloud.extra[: self.ROWS]
        self.sets_level, self._fully_adapted = True, False

    def set_level(self, level: float) -> None:
        self.cloud.observed[0] = level
        self._level_at_observation()

    def _departure(self) -> list[Real]:
        return [read(self._law[0]), *self.cloud.state()[1:]]

    def _guide(self, last: bool, position: Real = None) -> Any:
        error = self.dynamics.signal(self._departure())[1]
        doubt = read(self._law[1]) + rounded_noise(error, read(self.cloud.rounding)) - error * error
        return Guide(*self._view(position), doubt=doubt)

    def _predicted(self, step: Step) -> tuple[Real, Real]:
        step, added = level_integrated_out(self.dynamics.at(step.start), step)
        return step.end[0], read(self._law[1]) + added

    def _seen(self, step: Step) -> Rounded:
        cloud, error = self.cloud, self.dynamics.signal(step.end)[1]
        return Rounded(*self._predicted(step), read(cloud.observed), error, read(cloud.rounding))

    def _correction(self, step: Step) -> Real:
        return self._seen(step).log_ratio()

    def _moved(self, step: Step, chance: Real, noise: Noise, observed: Real = None) -> list[Effect]:
        law = self._predicted(step) if observed is None else self._seen(step).law()
        shown = step._replace(end=[law[0] + sqrt(law[1]) * noise.normal(), *step.end[1:]])
        return super()._moved(shown, chance, noise, observed) + write_rows(self._law, law)

    def _density_after(self, guide: Guide, step: Step) -> Real:
        return guide.log_density_after(*level_integrated_out(self.dynamics.at(step.start), step))

    @compiled_pass
    def _initial(self, noise: Noise) -> list[Pass]:
        mean, sd = self.dynamics.initial[0]._outline()
        drawn = write_rows(self.cloud.states, initial_state(self.dynamics, noise))
        drawn += write_rows(self.cloud.regimes, initial_regime(self.dynamics, noise))
        return [drawn + write_rows(self._law, (mean, sd * sd))]

    @compiled_pass
    def _level_at_observation(self, noise: Noise) -> list[Pass]:
        states = self.cloud.states
        level, sd = read(self.cloud.observed), self.dynamics.signal(read_rows(states))[1]
        drawn = write(states[0], level + sd * noise.normal())
        return [[drawn, *write_rows(self._law, (level, sd * sd))]]
