"""The conjugate draw of the parameters, given the whole fine path."""

import numpy as np

from seqdiff.compiler.expression import where
from seqdiff.compiler.loop import Array, Loop, read, read_rows, total, write_rows
from seqdiff.compiler.matrices import plus
from seqdiff.compiler.program import Effect
from seqdiff.kernels.conjugate import ConjugateBlocks
from seqdiff.mcmc.path import Path


class FrozenPast:
    """What the series before node 0 left behind: its statistics, and its first state."""

    def __init__(self, path: Path, statistics: int) -> None:
        self.totals = np.zeros((statistics, path.groups))
        self.origin = np.ones((path.dynamics.size, path.groups))


class Gibbs:
    def __init__(self, path: Path, conjugate: ConjugateBlocks, past: FrozenPast) -> None:
        self.path, self.past = path, past
        self._statistics = statistics = conjugate.statistics
        self._parts = np.zeros((path.substeps, len(statistics), path.groups, 1))
        self.totals = np.zeros((len(statistics), path.groups))
        self.jump_sizes = path.table(path.dynamics.levels)
        self._collect = [path.loop(*self._collection(m)) for m in range(path.substeps)]
        totals = plus(read_rows(self.totals), read_rows(past.totals))
        drawn = conjugate.sweep(read_rows(path.params), totals, read_rows(past.origin), path.noise)
        self._draw = Loop(*write_rows(path.params, drawn)) if conjugate.blocks else None

    def __call__(self) -> None:
        path = self.path
        self.collect()
        if self._draw is not None:
            self._draw()
            path.keep_fine_path()

    def collect(self, nodes: int | None = None) -> None:
        """Draw the jump sizes, and add up the statistics of the path or of its first `nodes`."""
        path = self.path
        if len(path.inner) or len(path.marks):
            path.evaluate()
        for loop in self._collect:
            loop.use_lanes(nodes or path.nodes)
            loop()
        self._parts[..., 0].sum(axis=0, out=self.totals)
        if path.rooted[0]:
            self.past.origin[:] = path.natural(list(path.states[..., 1]))

    def _collection(self, substep: int) -> list[Effect]:
        path, statistics = self.path, self._statistics
        state, marks = path.after(substep)
        law = path.bridge(substep).step_law(marks)
        step = law.completed(state, path.dynamics.positive, path.noise)
        values = [path.unless_first(x) for x in statistics.of_step(path.during(substep), step)]
        if substep == path.substeps - 1:
            seen = (
                path.unless_first(path.read(path.seen), path.read(path.seen) * read(path.rooted))
                > 0
            )
            measured = statistics.of_measurement(path.dynamics, state, path.read(path.observed))
            values += [where(seen, x, 0.0) for x in measured]
        parts: Array = self._parts[substep]
        effects = [total(part, x) for part, x in zip(parts, values, strict=False)]
        if path.dynamics.has_jumps:
            sizes = path.dynamics.signal_jumps(step)
            sizes = plus(path.read(self.jump_sizes), sizes) if substep else sizes
            effects += path.write(self.jump_sizes, [path.unless_first(x) for x in sizes])
        return effects
