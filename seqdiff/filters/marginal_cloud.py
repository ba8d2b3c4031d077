"""Particles that each carry a normal law for the level, in place of one value."""

from typing import Any

import numpy as np

from seqdiff.compiler.expression import Real, sqrt
from seqdiff.compiler.loop import read, read_rows, write, write_rows
from seqdiff.compiler.noise import Key, Noise
from seqdiff.compiler.program import Effect
from seqdiff.filters.cloud import Cloud
from seqdiff.filters.cloud_table import Pass, compiled_pass
from seqdiff.kernels.dynamics import Step
from seqdiff.kernels.euler import initial_regime, initial_state
from seqdiff.kernels.guide import Guide
from seqdiff.kernels.marginal import Rounded, level_integrated_out, rounded_noise
from seqdiff.kernels.parameters import ParameterSpace


class MarginalCloud(Cloud):
    """The table's row for the level holds a draw from that law, for summaries and forecasts."""

    def __init__(
        self, space: ParameterSpace, size: int, keys: list[Key], extra_rows: int = 0
    ) -> None:
        super().__init__(space, size, keys, extra_rows + 2)
        self._law, self.extra = np.split(self.extra, [2])
        self.takes_levels, self._adapted = True, False

    def anchor(self, level: float) -> None:
        self._observed[0] = level
        self._anchor()

    def _departure(self) -> list[Real]:
        return [read(self._law[0]), *self.state()[1:]]

    def _guide(self, last: bool, position: Real = None) -> Any:
        error = self.dynamics.signal(self._departure())[1]
        doubt = read(self._law[1]) + rounded_noise(error, read(self.rounding)) - error * error
        return Guide(*self._view(position), doubt=doubt)

    def _predicted(self, step: Step) -> tuple[Real, Real]:
        step, added = level_integrated_out(self.dynamics.at(step.start), step)
        return step.end[0], read(self._law[1]) + added

    def _seen(self, step: Step) -> Rounded:
        error = self.dynamics.signal(step.end)[1]
        return Rounded(*self._predicted(step), read(self._observed), error, read(self.rounding))

    def _correction(self, step: Step) -> Real:
        return self._seen(step).log_ratio()

    def _moved(self, step: Step, chance: Real, noise: Noise, observed: Real = None) -> list[Effect]:
        law = self._predicted(step) if observed is None else self._seen(step).law()
        shown = step._replace(end=[law[0] + sqrt(law[1]) * noise.normal(), *step.end[1:]])
        return super()._moved(shown, chance, noise, observed) + write_rows(self._law, law)

    def _density_after(self, guide: Guide, step: Step) -> Real:
        return guide.log_density_after(*level_integrated_out(self.dynamics.at(step.start), step))

    @compiled_pass
    def _start(self, noise: Noise) -> list[Pass]:
        mean, sd = self.dynamics.initial[0]._outline()
        drawn = write_rows(self.states, initial_state(self.dynamics, noise))
        drawn += write_rows(self.regimes, initial_regime(self.dynamics, noise))
        return [drawn + write_rows(self._law, (mean, sd * sd))]

    @compiled_pass
    def _anchor(self, noise: Noise) -> list[Pass]:
        level, sd = read(self._observed), self.dynamics.signal(read_rows(self.states))[1]
        drawn = write(self.states[0], level + sd * noise.normal())
        return [[drawn, *write_rows(self._law, (level, sd * sd))]]
