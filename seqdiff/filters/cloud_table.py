"""A table of weighted particles: its layout, its weights, resampling and snapshots."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from seqdiff.compiler.expression import Real, exp, where
from seqdiff.compiler.loop import Array, peak, read, read_rows, total, write
from seqdiff.compiler.noise import Key, Noise
from seqdiff.compiler.program import Effect
from seqdiff.filters.cloud_sides import CloudSides
from seqdiff.kernels.cloud_noise import EvenNoise, PairedNoise
from seqdiff.kernels.conditions import Conditions
from seqdiff.kernels.dynamics import Dynamics
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.kernels.resampling import Scheme, gather, systematic


def compiled_pass(effects: Callable[..., list[Effect]]) -> Callable[..., None]:
    """Turns a cloud's method that lists effects into one that runs them, compiled on first use."""

    @functools.wraps(effects)
    def run(cloud: "CloudTable", *variant: Any) -> None:
        name = (effects, cloud.anchored, variant)
        loop = cloud.loops.get(name)
        if loop is None:
            noise = cloud.noise_for(effects.__name__)
            loop = cloud.loops[name] = noise.compile(effects(cloud, noise, *variant))
        if cloud.sides.outdated:
            cloud.sides.price()
        loop()

    return run


class Snapshot(NamedTuple):
    """All that a cloud carries from one observation to the next."""

    rows: Array
    level: float
    anchored: bool
    log_total: float
    sides: tuple[float, ...] = ()


class CloudTable:
    """Particles are the columns of one table, so that resampling is one gather.

    After an exact observation the cloud is *anchored*: all particles share its levels, and the
    table's rows for the observed states are not used.
    """

    def __init__(
        self, space: ParameterSpace, size: int, keys: list[Key], extra_rows: int = 0
    ) -> None:
        self.space, self.size, dynamics = space, size, space.general
        self.loops: dict[Any, Callable[[], None]] = {}
        # Diagnostics draw aside, so that asking for one changes no other result.
        self.key, self._aside = keys[0], Noise(keys[-1])
        jump_rows, guide_rows = (1 + dynamics.levels) * dynamics.has_jumps, 1 + dynamics.has_marks
        rows = [jump_rows, dynamics.size, int(dynamics.has_regimes), len(space), extra_rows]
        self._table = table = np.zeros((sum(rows) + 1 + guide_rows, size))
        self._first_state, self._levels = jump_rows, dynamics.levels
        # `jumps` has the chance of a jump, and each series' total jump, since the last row.
        self.jumps, self.states, self.regimes, self.params, self.extra, _ = np.split(
            table, np.cumsum(rows)
        )
        self.sides = CloudSides(space, self.params)
        self.dynamics = self.dynamics_of(slice(None))
        self._log_weights = table[-1 - guide_rows]
        self._guide_density, self._marks_position = table[-guide_rows], table[-1]
        self._carried_end = len(table) - guide_rows
        self.weights = np.ones(size)
        self._ancestors = np.zeros(size, np.uint32)
        self._uniforms = np.zeros(size + 1)
        self.level, self._observed, self._dt, self._horizon = np.zeros((4, 1))
        self._peak, self._sum, self._squares, self._log_total, self._result = np.zeros((5, 1))
        # How far rounding may have moved the observation, for a cloud that can use it.
        self.rounding = np.zeros(1)
        self.anchored = False
        # Whether the last step leaves the weights as they were.
        self._adapted = dynamics.linear_signal and not dynamics.has_quotes
        # Whether `anchor` can set the level from an observation.
        self.takes_levels = not dynamics.measured
        self._equalise()

    def noise_for(self, name: str) -> PairedNoise | EvenNoise:
        return PairedNoise(self.key, self.size)

    def dynamics_of(self, lanes: slice) -> Dynamics:
        regime = read(self.regimes[0, lanes]) if len(self.regimes) else 0.0
        conditions = Conditions(*self.sides.readers(lanes), regime)
        return self.space.dynamics(read_rows(self.params[:, lanes]), conditions)

    def state(self, lanes: slice = slice(None)) -> list[Real]:
        state = read_rows(self.states[:, lanes])
        if self.anchored:
            state[: self._levels] = self.dynamics.levels_before(read(self.level))
        return state

    def state_table(self) -> Array:
        states = self.states.copy()
        if self.anchored:
            states[: self._levels] = self.levels()[:, None]
        return states

    def levels(self) -> Array:
        """Each observed series at the last row that was scored."""
        return np.append(self.level, self.sides.before[: self._levels - 1])

    def draw_priors(self, first: int = 0) -> None:
        random = np.random.default_rng(self.key.item())
        self.params[:, first:] = self.space.draw(self.size - first, random)
        self.sides.outdate()

    def anchor(self, level: float) -> None:
        self.level[0] = level
        self.anchored = True

    def forget_jumps(self) -> None:
        self.jumps[:] = 0.0

    def weigh(self) -> float:
        """Bring the weights up to date, and return the log of the change in their sum."""
        self._update_weights()
        before, weight = self._log_total.item(), self.total_weight
        after = self._peak.item() + math.log(weight) if weight > 0 else math.nan
        self._log_total[0] = after
        return after - before

    def temper(self, departure: Snapshot, power: float) -> None:
        """Raise to a power the change in the weights since a snapshot, with no resampling since."""
        before = departure.rows[-1]
        self._log_weights[:] = power * self._log_weights + (1 - power) * before
        self._peak[0] = self._log_weights.max()
        self.weigh()

    def resample(self, scheme: Scheme) -> None:
        self.draw_uniforms(1 if scheme is systematic else self.size + 1)
        scheme(self.weights, self.total_weight, self._uniforms, self._ancestors)
        self._follow_ancestors(with_weights=False)
        self._equalise()

    def _follow_ancestors(self, with_weights: bool) -> None:
        first = self._first_state + self._levels if self.anchored else 0
        carried = self._table[first : self._carried_end - (not with_weights)]
        gather(carried, self._ancestors, carried)
        if self.dynamics.has_jumps or not self.anchored:
            guides = self._table[self._carried_end :]
            gather(guides, self._ancestors, guides)

    def sample_from(self, other: "CloudTable") -> None:
        """Become an equally weighted sample of another cloud's states and parameters."""
        self.draw_uniforms(1)
        systematic(other.weights, other.total_weight, self._uniforms, self._ancestors)
        gather(other.states, self._ancestors, self.states)
        gather(other.regimes, self._ancestors, self.regimes)
        gather(other.params, self._ancestors, self.params)
        self.sides.copy_from(other.sides)
        self.level[0], self.anchored = other.level.item(), other.anchored
        self.forget_jumps()
        self._equalise()

    def snapshot(self) -> Snapshot:
        rows = self._table[self._first_state + self._levels * self.anchored : self._carried_end]
        level, log_total = self.level.item(), self._log_total.item()
        return Snapshot(rows.copy(), level, self.anchored, log_total, self.sides.snapshot())

    def restore(self, snapshot: Snapshot) -> None:
        first = self._first_state + self._levels * snapshot.anchored
        self._table[first : self._carried_end] = snapshot.rows
        self.sides.restore(snapshot.sides)
        self.level[0], self.anchored = snapshot.level, snapshot.anchored
        self._peak[0] = self._log_weights.max()
        self._update_weights()
        self._log_total[0] = snapshot.log_total
        self.forget_jumps()

    def _update_weights(self) -> None:
        self._weigh()
        self.total_weight = self._sum.item()
        self.ess = self.total_weight**2 / (self._squares.item() or math.nan)

    def _equalise(self) -> None:
        self._log_weights[:] = 0.0
        self.weights[:] = 1.0
        self.total_weight = self.ess = float(self.size)
        self._log_total[0] = math.log(self.size)
        self.sides.outdate()

    def _reweighted(self, change: Real, shift: Real) -> list[Effect]:
        # A particle of zero weight stays dead, whatever its state turns into.
        after = where(read(self.weights) > 0, read(self._log_weights) - shift + change, -math.inf)
        return [write(self._log_weights, after), peak(self._peak, after)]

    @compiled_pass
    def _weigh(self, noise: Noise) -> list[Effect]:
        weight = exp(read(self._log_weights) - read(self._peak))
        return [
            write(self.weights, weight),
            total(self._sum, weight),
            total(self._squares, weight**2),
        ]

    @compiled_pass
    def draw_uniforms(self, noise: Noise, count: int) -> list[Effect]:
        return [write(self._uniforms[:count], noise.uniform())]
