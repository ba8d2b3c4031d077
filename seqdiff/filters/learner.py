"""What the filters that learn their parameters share."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.errors import ConvergenceWarning, InputError, ModelError, warn, whole_number
from seqdiff.filters.cloud import Cloud
from seqdiff.filters.cloud_table import Snapshot
from seqdiff.filters.learning_cloud import Draws, LearningCloud
from seqdiff.filters.particle import ParticleFilter
from seqdiff.filters.refresh import Refresher
from seqdiff.kernels.conjugate import ConjugateBlocks
from seqdiff.kernels.nodes import Nodes
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.kernels.statistics import Statistics
from seqdiff.models.contract import Model
from seqdiff.rows.grid import extended, lay_out
from seqdiff.rows.timeline import Row, show
from seqdiff.smoothing.posterior import Posterior

DEFAULT_WINDOW = 8192
_FEWEST_TO_SCORE = 5


class Learner(ParticleFilter):
    """A particle filter scores each row and forecasts. Subclasses then renew its particles."""

    _cloud: LearningCloud
    # Whatever else a subclass carries between rows. It is replaced, never changed in place.
    _progress: Any

    def _set_window(self, window: int, memory: int | None) -> None:
        self._longest = whole_number("window", window, 2)
        self._discount = 1.0
        if memory is not None:
            self._longest = min(self._longest, whole_number("memory", memory, 2))
            self._discount = 1 - 1 / memory
        self._settings |= {"window": window, "memory": memory}
        del self._settings["smooth_lag"]
        self._window, self._doubted = Nodes(), False
        self._refresher = Refresher(self._conjugate, self.substeps)

    def _model_from(self, source: Model | Posterior) -> Model:
        model = source.model if isinstance(source, Posterior) else source
        if isinstance(model, Model) and not model.priors:
            raise ModelError(f"every parameter of {model!r} is fixed: use AuxiliaryFilter")
        return model

    def _new_cloud(self, space: ParameterSpace, extra_rows: int) -> Cloud:
        self._conjugate = ConjugateBlocks(Statistics(space))
        return LearningCloud(self._conjugate, self.particles, self._keys)

    def _catch_up(self, posterior: Posterior) -> None:
        """Take the end of the posterior's series as the window, and draw given it."""
        rows = self._timeline.all_rows(posterior.data)
        nodes, places = lay_out(rows, self._dynamics)
        node = int(np.flatnonzero(~np.isnan(nodes.values))[-1])
        # Of rows that share a time, the first with a value is the one that was scored.
        last = next(i for i in np.flatnonzero(places == node) if not math.isnan(rows[i].value))
        self._window = self._trimmed(nodes.between(0, node + 1))
        self._row, self._last_value = rows[last], rows[last].value
        self._cloud.sides.show(self._row.sides)
        self._cloud.sides.arrive()
        if not self._dynamics.measured:
            self._cloud.anchor(self._last_value)
        self._refresh(np.array([posterior.draws[name].ravel() for name in self.model.priors]))
        self.run(posterior.data.iloc[last + 1 :])
        self.log_evidence = 0.0

    def _start(self, row: Row, is_restart: bool) -> None:
        super()._start(row, is_restart)
        if len(self._window.dt) == 0:
            self._cloud.origin[:] = self._cloud.states

    def _move(self, row: Row, now: Snapshot) -> dict[str, float]:
        level, kept = self._last_value, row
        values = super()._move(row, now)
        if values.pop("outlier", False):
            # What the filter passed over is kept from the sampler too, even if the level stays.
            kept = row._replace(value=math.nan, sides=row.sides.unseen(self._dynamics))
            if self._dynamics.level_free:
                others = self._dynamics.levels - 1
                earlier = [level, *now.sides[:others]]
                self._shift_levels(np.subtract([row.value, *row.sides.numbers[:others]], earlier))
        if self._dynamics.has_quotes and values["ess"] < _FEWEST_TO_SCORE:
            warn(
                "a row's quotes left few particles (see the column ess), so its loglik and the "
                "evidence are too low: to compare models, go on from posteriors of the first rows",
                ConvergenceWarning,
            )
        grid = extended(self._window, kept, self._dynamics)
        added = len(grid.values) - len(self._window.values)
        self._window = self._trimmed(grid)
        if math.isfinite(values["vol"]) and self._renew(kept, added):
            renewed = self._summary()
            values |= {name: x for name, x in renewed.items() if not name.startswith("jump_")}
        return values | self._health(row)

    def _shift_levels(self, change: Array) -> None:
        self._window = self._window.shifted(change)

    @abstractmethod
    def _renew(self, row: Row, added: int) -> bool:
        """Learn from a row that added this many nodes. True if the particles were replaced."""

    @abstractmethod
    def _health(self, row: Row) -> dict[str, float]: ...

    def _refresh(self, guesses: Array | None = None, keep_old: bool = False) -> Draws:
        if guesses is None:
            guesses = self._cloud.sample(512).params
        draws, worth = self._refresher(self._window, guesses, self._next_seed())
        self._cloud.replace(draws, worth, keep_old)
        return draws

    def _can_refresh(self, row: Row) -> bool:
        return row.value == row.value and not self._pending and len(self._window.dt) > 0

    def _next_seed(self) -> int:
        self._cloud.draw_uniforms(1)
        return int(self._keys[0].item())

    def _doubt(self, row: Row, doubtful: bool, cause: str) -> None:
        """Warn on entering a doubtful spell, not on every row of it."""
        if doubtful and not self._doubted:
            message = (
                f"at {show(row.time)} the parameters' intervals should not be believed: {cause}"
            )
            warn(message, ConvergenceWarning)
        self._doubted = doubtful

    def _trimmed(self, grid: Nodes) -> Nodes:
        first = max(len(grid.dt) - self._longest, 0)
        if not self._dynamics.measured:  # a window starts from a known level
            seen = np.flatnonzero(~np.isnan(grid.values[first:]))
            first = first + int(seen[0]) if seen.size else len(grid.dt)
        return grid.between(first)

    def _memory(self) -> Any:
        return super()._memory() | {
            "window": self._window,
            "doubted": self._doubted,
            "progress": self._progress,
            "statistics": self._conjugate.statistics.meaning,
        }

    def _recall(self, memory: Any) -> None:
        then, now = memory["statistics"], self._conjugate.statistics.meaning
        if then.shape != now.shape or not np.allclose(then, now, 1e-6, 1e-12, equal_nan=True):
            raise InputError(
                f"it was saved with other formulas for {type(self.model).__name__}, and what it "
                "has learned does not carry over: run a new filter over the data"
            )
        super()._recall(memory)
        self._window, self._doubted = memory["window"], memory["doubted"]
        self._progress = memory["progress"]
