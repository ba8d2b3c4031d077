"""The intervals of a series that a population may still have to replay."""

from typing import Any, NamedTuple, Self

import numpy as np

from seqdiff.kernels.dynamics import Dynamics
from seqdiff.kernels.nodes import Nodes
from seqdiff.rows.grid import extended, lay_out
from seqdiff.rows.intervals import Intervals
from seqdiff.rows.timeline import Row
from seqdiff.storage.soundness import MOST_STEPS


class PastIntervals(NamedTuple):
    """`ends` has a column for each interval: its first node, its last, and whether it opens."""

    nodes: Nodes = Nodes()
    ends: Any = np.zeros((3, 0), np.intp)
    # The intervals that have been dropped from the front.
    dropped: int = 0
    # The node at which the next interval begins, and whether that will open.
    latest: int = 0
    opens: bool = True
    # Euler steps for each step between nodes, or 0 if any interval is exactly one step.
    substeps: int = 1

    @property
    def rows(self) -> int:
        return self.dropped + int(self.ends.shape[1])

    def is_sound(self) -> bool:
        ends = self.ends
        if not (isinstance(ends, np.ndarray) and ends.dtype == np.intp and ends.shape[:-1] == (3,)):
            return False
        nodes = np.append(ends[:2].T, [self.latest, len(self.nodes.dt)])
        is_ordered = nodes[0] >= 0 and (np.diff(nodes) >= 0).all() and (ends[0] < ends[1]).all()
        return bool(is_ordered and self.substeps <= MOST_STEPS)

    def started_at(self, row: Row, dynamics: Dynamics) -> Self:
        """The states start afresh at this row."""
        nodes = self.nodes.between(0, self.ends[1, -1] + 1) if self.ends.size else Nodes()
        nodes = nodes.then(np.zeros(1), lay_out([row], dynamics).nodes)
        return self._replace(nodes=nodes, latest=len(nodes.dt), opens=True)

    def followed_by(self, row: Row, dynamics: Dynamics, is_outlier: bool) -> Self:
        """The way to an outlier is left out, and the next interval begins at its level."""
        nodes = extended(self.nodes, row, dynamics)
        if row.value != row.value or (last := len(nodes.dt)) == self.latest:
            return self._replace(nodes=nodes)
        if is_outlier:
            return self._replace(nodes=nodes, latest=last, opens=self.opens or dynamics.measured)
        ends = np.column_stack([self.ends, (self.latest, last, self.opens)])
        return self._replace(nodes=nodes, ends=ends, latest=last, opens=False)

    def since(self, first: int) -> Self:
        if first <= self.dropped:
            return self
        ends = self.ends[:, first - self.dropped :]
        node = int(ends[0, 0])
        ends, nodes = ends - [[node], [node], [0]], self.nodes.between(node)
        return self._replace(nodes=nodes, ends=ends, dropped=first, latest=self.latest - node)

    def repeats(self, first: int, stop: int) -> Any:
        start, end = self.nodes.values[self.ends[:2, first - self.dropped : stop - self.dropped]]
        return start == end

    def between(self, first: int, stop: int, opens: bool) -> Intervals:
        ends = self.ends[:, first - self.dropped : stop - self.dropped]
        nodes, (firsts, lasts) = (
            self.nodes.between(ends[0, 0], ends[1, -1] + 1),
            ends[:2] - ends[0, 0],
        )
        dt, opening = nodes.dt.tolist(), ends[2] > 0
        opening[0] |= opens
        steps = [dt[a:b] for a, b in zip(firsts.tolist(), lasts.tolist(), strict=True)]
        values = nodes.values[firsts], nodes.values[lasts]
        found = Intervals(*values, steps, opening, np.arange(first, stop), firsts, lasts, nodes)
        if not self.substeps:
            return found._replace(steps=[[sum(parts)] for parts in steps])
        return found.split(self.substeps) if self.substeps > 1 else found
