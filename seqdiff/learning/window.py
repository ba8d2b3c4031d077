"""The latest rows, kept so that a learner's particles can be drawn afresh given them."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.errors import InputError
from seqdiff.kernels.nodes import Nodes
from seqdiff.learning.cloud import Draws, LearningCloud
from seqdiff.learning.grid_refresh import GridRefresher, can_refresh_by_grid
from seqdiff.learning.refresh import Refresher
from seqdiff.learning.rule import Doubt, Outlier
from seqdiff.rows.grid import extended, lay_out
from seqdiff.rows.timeline import Row


class Window:
    """It holds at most `longest` intervals. A statistic shrinks by `discount` at each row."""

    def __init__(
        self, cloud: LearningCloud, substeps: int, longest: int, memory: int | None
    ) -> None:
        self.cloud, self.substeps, self.longest = cloud, substeps, longest
        self.discount = 1.0 if memory is None else 1 - 1 / memory
        self.nodes, self.doubt = Nodes(), Doubt()
        self._dynamics, self._refresher = cloud.space.general, Refresher(cloud.conjugate, substeps)

    def __len__(self) -> int:
        return len(self.nodes.dt)

    def note_origin(self) -> None:
        """The first state of a path enters the posterior through its initial law."""
        if not len(self):
            self.cloud.origin[:] = self.cloud.states

    def add(self, row: Row, outlier: Outlier | None) -> int:
        """Returns the number of nodes that the row adds."""
        shift = outlier.shift if outlier else None
        earlier = self.nodes if shift is None else self.nodes.shifted(shift)
        nodes = extended(earlier, row, self._dynamics)
        self.nodes = self._trimmed(nodes)
        return len(nodes.values) - len(earlier.values)

    def fill(self, rows: list[Row]) -> Row:
        """Hold the rows up to the last that was scored. Puts the cloud there, and returns it."""
        nodes, places, _ = lay_out(rows, self._dynamics)
        node = int(np.flatnonzero(~np.isnan(nodes.values))[-1])
        # Of rows that share a time, the first with a value is the one that was scored.
        last = next(
            rows[i] for i in np.flatnonzero(places == node) if not math.isnan(rows[i].value)
        )
        self.nodes = self._trimmed(nodes.between(0, node + 1))
        self.cloud.stand_at(last)
        return last

    def can_refresh(self, row: Row) -> bool:
        return row.value == row.value and len(self) > 0

    def refresh(self, guesses: Array | None = None, keep_old: bool = False) -> Draws:
        """Replace the particles by draws given the window, which are sought near `guesses`."""
        if guesses is None:
            guesses = self.cloud.sample(512).params
        given = self.nodes, guesses, self.cloud.next_seed()
        draws, worth = (self._by_grid and self._by_grid(*given)) or self._refresher(*given)
        self.cloud.replace(draws, worth, keep_old)
        return draws

    def memory(self) -> dict[str, Any]:
        meaning = self.cloud.conjugate.statistics.meaning
        return {"window": self.nodes, "doubted": self.doubt.is_raised, "statistics": meaning}

    def recall(self, memory: dict[str, Any]) -> None:
        then, now = memory["statistics"], self.cloud.conjugate.statistics.meaning
        if then.shape != now.shape or not np.allclose(then, now, 1e-6, 1e-12, equal_nan=True):
            raise InputError(
                f"it was saved with other formulas for {self._dynamics.name}, and what it has "
                "learned does not carry over: run a new filter over the data"
            )
        self.nodes, self.doubt.is_raised = memory["window"], memory["doubted"]

    @cached_property
    def _by_grid(self) -> GridRefresher | None:
        suits = can_refresh_by_grid(self.cloud.space, self.substeps)
        return GridRefresher(self.cloud.conjugate) if suits else None

    def _trimmed(self, nodes: Nodes) -> Nodes:
        first = max(len(nodes.dt) - self.longest, 0)
        if not self._dynamics.measured:  # a window starts from a known level
            seen = np.flatnonzero(~np.isnan(nodes.values[first:]))
            first = first + int(seen[0]) if seen.size else len(nodes.dt)
        return nodes.between(first)
