"""What is kept of a chain: its parameters, and running summaries of the states at each row."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from seqdiff.compiler.loop import Array
from seqdiff.kernels.estimates import averages, jump_sizes, quantities
from seqdiff.kernels.mcmc.sweep import Sweep
from seqdiff.kernels.quantiles import TAIL
from seqdiff.smoothing.thinned import Thinned


class Recorder:
    """Means and deviations use every sweep. Intervals use one path in `sparser` draws."""

    def __init__(
        self, sweep: Sweep, places: NDArray[np.intp], draws: int, thin: int, sparser: int
    ) -> None:
        self._sweep, self._places = sweep, places
        path = sweep.path
        dynamics, state = path.onward, path.state()
        formulas = quantities(dynamics, state)
        if not dynamics.measured and 0 in path.moving:
            formulas["level"] = np.exp(state[0]) if dynamics.model.observes == "price" else state[0]
        self.averages, self.jump_columns = (
            list(found := averages(dynamics, state)),
            jump_sizes(dynamics),
        )
        formulas |= found
        self.names = list(formulas)
        self._values = path.table(len(formulas))
        self._evaluate = path.loop(*path.write(self._values, list(formulas.values())))
        self.count = 0
        self.first, self.sums, self.squares = np.zeros((3, len(formulas), len(places)))
        self.jumps = np.zeros((1 + dynamics.levels, len(places)))
        self.params = Thinned(draws, thin, (len(path.space),), np.float64)
        self.paths = Thinned(-(-draws // sparser), thin * sparser, self.first.shape, np.float32)

    def record(self) -> None:
        path = self._sweep.path
        self._evaluate()
        values = path.live(self._values)[:, 0].take(self._places, axis=1)
        if self.count == 0:
            self.first[:] = values
        self.params.offer(path.params[:, 0])
        self.paths.offer(values)
        values -= self.first
        self.sums += values
        self.squares += values * values
        if path.dynamics.has_jumps:
            self.jumps[0] += self._since_last_row(path.coming[0]) > 0
            for total, sizes in zip(self.jumps[1:], self._sweep.gibbs.jump_sizes, strict=True):
                total += self._since_last_row(sizes)
        self.count += 1

    def _since_last_row(self, table: Array) -> Array:
        by_node = self._sweep.path.live(table)[0]
        return np.diff(np.cumsum(by_node)[self._places], prepend=0.0)


def summarise(recorders: Sequence[Recorder]) -> dict[str, Array]:
    count = recorders[0].count
    means = np.array([x.first + x.sums / count for x in recorders])
    within = np.mean([x.squares / count - (x.sums / count) ** 2 for x in recorders], axis=0)
    sds = np.sqrt(np.maximum(within + means.var(axis=0), 0.0))
    columns: dict[str, Array] = {}
    for i, name in enumerate(recorders[0].names):
        if name in recorders[0].averages:
            columns[name] = means[:, i].mean(axis=0)
            continue
        mean, kept = (
            means[:, i].mean(axis=0),
            np.concatenate([x.paths.items[:, i] for x in recorders]),
        )
        # Single precision would set the ends of a known value beside it.
        ends = np.where(sds[i] > 0, np.quantile(kept, [TAIL, 1 - TAIL], axis=0), mean)
        columns |= {name: mean, f"{name}_sd": sds[i], f"{name}_lo": ends[0], f"{name}_hi": ends[1]}
        if name == "vol":
            jumps = np.mean([x.jumps for x in recorders], axis=0) / count
            columns |= dict(zip(["jump_prob", *recorders[0].jump_columns], jumps, strict=True))
    return columns
