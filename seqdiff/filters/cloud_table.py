"""A table of weighted particles: its layout, its weights, resampling and snapshots."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from seqdiff.compiler.expression import Real, exp, log, where
from seqdiff.compiler.loop import (
    Array,
    Native,
    aligned_zeros,
    peak,
    read,
    read_rows,
    total,
    write,
    write_rows,
)
from seqdiff.compiler.noise import Key, Noise
from seqdiff.compiler.program import Effect
from seqdiff.filters.cloud_sides import CloudSides
from seqdiff.kernels.cloud_noise import CloudNoise, PairedNoise
from seqdiff.kernels.conditions import Conditions
from seqdiff.kernels.dynamics import Dynamics
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.kernels.resampling import Scheme, gather, systematic

# Effects for one sweep over the cloud, or over its single numbers; or else a sequential kernel.
Pass: TypeAlias = list[Effect] | Native


def compiled_pass(passes: Callable[..., list[Pass]]) -> Callable[..., None]:
    """Turns a cloud's method that lists passes into one that runs them, compiled on first use."""

    @functools.wraps(passes)
    def run(cloud: "CloudTable", *variant: Any) -> None:
        name = (passes, cloud.anchored, variant)
        call = cloud.calls.get(name)
        if call is None:
            noise = cloud.noise_for(passes.__name__)
            call = cloud.calls[name] = noise.compile(*passes(cloud, noise, *variant)).call
        if cloud.sides.outdated:
            cloud.sides.price()
        call()

    return run


def listed(method: Any, *variant: Any) -> tuple[CloudNoise, list[Any]]:
    """What a cloud's compiled method would run, for a caller who adds to it."""
    cloud = method.__self__
    noise = cloud.noise_for(method.__name__)
    return noise, method.__wrapped__(cloud, noise, *variant)


def _cells(numbers: Array) -> list[Array]:
    return list(numbers[:, None])


class Snapshot(NamedTuple):
    """All that a cloud carries from one observation to the next."""

    rows: Array
    level: float
    anchored: bool
    log_total: float
    # The log weight that has a weight of one.
    peak: float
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
        self.calls: dict[Any, Callable[[], None]] = {}
        # Diagnostics draw aside, so that asking for one changes no other result.
        self.key, self._aside = keys[0], Noise(keys[-1])
        jump_rows, guide_rows = (1 + dynamics.levels) * dynamics.has_jumps, 1 + dynamics.has_marks
        rows = [jump_rows, dynamics.size, int(dynamics.has_regimes), len(space), extra_rows]
        self._table = table = aligned_zeros(sum(rows) + 1 + guide_rows, size)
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
        self.weights = aligned_zeros(1, size)[0]
        self._ancestors = np.zeros(size, np.uint32)
        self._uniforms = np.zeros(size + 1)
        # The weights of the cloud that was last sampled from, and the code that does it.
        self._sampling: tuple[Array, Native] | None = None
        # Single numbers lie together, in groups that compiled code fills or reads at one go.
        self.numbers = np.zeros(12)
        self.given, self.scores, others = np.split(self.numbers, [3, 6])
        # `rounding` is how far that may have moved the observation, for a cloud that can use it.
        self._observed, self._horizon, self.rounding = _cells(self.given)
        # `_gain` is the log of the last change in the sum of the weights.
        self._gain, self._ess, self._result = _cells(self.scores)
        self.level, self._dt, self._peak, self._sum, self._squares, self._log_total = _cells(others)
        self.anchored = False
        # Whether the last step leaves the weights as they were.
        self._adapted = dynamics.linear_signal and not dynamics.has_quotes
        # Whether `anchor` can set the level from an observation.
        self.takes_levels = not dynamics.measured
        self._equalise()

    def noise_for(self, name: str) -> CloudNoise:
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

    @property
    def total_weight(self) -> float:
        return self._sum.item()

    @property
    def ess(self) -> float:
        return self._ess.item()

    def temper(self, departure: Snapshot, power: float) -> None:
        """Raise to a power the change in the weights since a snapshot, with no resampling since."""
        before = departure.rows[-1]
        self._log_weights[:] = power * self._log_weights + (1 - power) * before
        self._peak[0] = self._log_weights.max()
        self.weigh()

    def resample(self, scheme: Scheme) -> None:
        if scheme is systematic:
            self.resampling()
        else:
            self.draw_uniforms(self.size + 1)
            scheme(self.weights, self.total_weight, self._uniforms, self._ancestors)
            self._follow()
        self.sides.outdate()

    def _following(self) -> list[Native]:
        """Kernels that turn each particle into its ancestor, but for its weight."""
        first = self._first_state + self._levels if self.anchored else 0
        tables = [self._table[first : self._carried_end - 1]]
        if self.dynamics.has_jumps or not self.anchored:
            tables.append(self._table[self._carried_end :])
        return [gather(table, self._ancestors, table) for table in tables]

    def sample_from(self, other: "CloudTable") -> None:
        """Become an equally weighted sample of another cloud's states and parameters."""
        if self._sampling is None or self._sampling[0] is not other.weights:
            self._sampling = other.weights, self._sampling_from(other)
        self._sampling[1]()
        self.sides.copy_from(other.sides)
        self.level[0], self.anchored = other.level.item(), other.anchored
        self.forget_jumps()
        self._equalise()

    def _sampling_from(self, other: "CloudTable") -> Native:
        noise = self.noise_for("")
        pairs = (
            (other.states, self.states),
            (other.regimes, self.regimes),
            (other.params, self.params),
        )
        copies = [gather(source, self._ancestors, target) for source, target in pairs]
        return noise.compile(*self._choosing_from(other, noise), *copies)

    def _choosing_from(self, source: "CloudTable", noise: Noise) -> list[Pass]:
        choose = systematic.bound(source.weights, source._sum, self._uniforms, self._ancestors)
        return [[write(self._uniforms[:1], noise.uniform())], choose]

    def snapshot(self) -> Snapshot:
        level, log_total, peak = self.level.item(), self._log_total.item(), self._peak.item()
        rows = self.carried(self.anchored).copy()
        return Snapshot(rows, level, self.anchored, log_total, peak, self.sides.snapshot())

    def restore(self, snapshot: Snapshot) -> None:
        self.carried(snapshot.anchored)[:] = snapshot.rows
        self.sides.restore(snapshot.sides)
        self.level[0], self.anchored = snapshot.level, snapshot.anchored
        self._peak[0] = snapshot.peak
        self.weigh()
        self._log_total[0] = snapshot.log_total
        self.forget_jumps()

    def carried(self, anchored: bool) -> Array:
        """The rows that outlive an observation. The last holds the log weights."""
        return self._table[self._first_state + self._levels * anchored : self._carried_end]

    def _equalise(self) -> None:
        self._make_equal()
        self.sides.outdate()

    def _equalising(self) -> list[Pass]:
        size = float(self.size)
        sums = self._peak, self._sum, self._squares, self._ess, self._log_total
        numbers = write_rows(sums, (0.0, size, size, size, math.log(size)))
        return [write_rows((self._log_weights, self.weights), (0.0, 1.0)), numbers]

    def _reweighted(self, change: Real, shift: Real) -> list[Effect]:
        # A particle of zero weight stays dead, whatever its state turns into.
        after = where(read(self.weights) > 0, read(self._log_weights) - shift + change, -math.inf)
        return [write(self._log_weights, after), peak(self._peak, after)]

    def weight_of(self, lanes: slice = slice(None)) -> Real:
        """What `weights` holds once the cloud has been weighed."""
        return exp(read(self._log_weights[lanes]) - read(self._peak))

    def weight_in_all(self) -> Real:
        return read(self._sum)

    def _weighing(self, base: Real) -> list[Pass]:
        """Bring the weights up to date. `base` is the log of the sum that they gain on."""
        weight, found = self.weight_of(), read(self._sum)
        sums = total(self._sum, weight), total(self._squares, weight**2)
        log_total = where(found > 0, read(self._peak) + log(found), math.nan)
        numbers = log_total, log_total - base, found * found / read(self._squares)
        return [
            [write(self.weights, weight), *sums],
            write_rows((self._log_total, self._gain, self._ess), numbers),
        ]

    @compiled_pass
    def weigh(self, noise: Noise) -> list[Pass]:
        return self._weighing(read(self._log_total))

    @compiled_pass
    def _make_equal(self, noise: Noise) -> list[Pass]:
        return self._equalising()

    @compiled_pass
    def _follow(self, noise: Noise) -> list[Pass]:
        return [*self._following(), *self._equalising()]

    @compiled_pass
    def resampling(self, noise: Noise) -> list[Pass]:
        return [*self._choosing_from(self, noise), *self._following(), *self._equalising()]

    @compiled_pass
    def draw_uniforms(self, noise: Noise, count: int) -> list[Pass]:
        return [[write(self._uniforms[:count], noise.uniform())]]
