"""What is kept of a chain: its parameters, and running summaries of the states at each row."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from seqdiff.compiler.loop import Array
from seqdiff.kernels.estimates import averages, jump_sizes, quantities
from seqdiff.kernels.mcmc.sweep import Sweep
from seqdiff.kernels.quantiles import TAIL
from seqdiff.smoothing.schedule import Schedule
from seqdiff.smoothing.thinned import Thinned

# Paths kept over all chains, for the states' intervals.
_KEPT_PATHS = 500


class Recorder:
    """Means and deviations use every sweep, and intervals the paths that are kept.

    All three work on distances from the `first` path, so that a narrow law keeps its digits.
    """

    def __init__(
        self, sweep: Sweep, places: NDArray[np.intp], schedule: Schedule, keep_paths: bool
    ) -> None:
        self._sweep, self._places = sweep, places
        path = sweep.path
        dynamics, state = path.onward, path.state()
        formulas = quantities(dynamics, state)
        if not dynamics.measured and 0 in path.moving:
            formulas["level"] = np.exp(state[0]) if dynamics.model.observes == "price" else state[0]
        means_only = averages(dynamics, state)
        formulas |= means_only
        self.averages, self.jump_columns = list(means_only), jump_sizes(dynamics)
        self.names = list(formulas)
        self._values = path.table(len(formulas))
        self._evaluate = path.loop(*path.write(self._values, list(formulas.values())))
        self.count = 0
        self.first, self.sums, self.squares = np.zeros((3, len(formulas), len(places)))
        self.jumps = np.zeros((1 + dynamics.levels, len(places)))
        draws, spacing = schedule.draws, schedule.spacing
        self.params = Thinned(draws, spacing, (len(path.space),), np.float64)
        sparser = 1 if keep_paths else max(schedule.chains * draws // _KEPT_PATHS, 1)
        digits = np.float64 if keep_paths else np.float32
        self.distances = Thinned(-(-draws // sparser), spacing * sparser, self.first.shape, digits)

    def record(self) -> None:
        path = self._sweep.path
        self._evaluate()
        values = path.live(self._values)[:, 0].take(self._places, axis=1)
        if self.count == 0:
            self.first[:] = values
        self.params.offer(path.params[:, 0])
        values -= self.first
        self.distances.offer(values)
        self.sums += values
        self.squares += values * values
        if path.dynamics.has_jumps:
            self.jumps[0] += self._since_last_row(path.coming[0]) > 0
            for total, sizes in zip(self.jumps[1:], self._sweep.gibbs.jump_sizes, strict=True):
                total += self._since_last_row(sizes)
        self.count += 1

    def paths(self, quantity: int) -> Array:
        return np.asarray(self.first[quantity] + self.distances.items[:, quantity])

    def _since_last_row(self, table: Array) -> Array:
        by_node = self._sweep.path.live(table)[0]
        return np.diff(np.cumsum(by_node)[self._places], prepend=0.0)


def kept_paths(recorders: Sequence[Recorder]) -> dict[str, Array]:
    names = recorders[0].names
    return {name: np.array([x.paths(i) for x in recorders]) for i, name in enumerate(names)}


def summarise(recorders: Sequence[Recorder]) -> dict[str, Array]:
    count = recorders[0].count
    means = np.array([x.first + x.sums / count for x in recorders])
    within = np.mean([x.squares / count - (x.sums / count) ** 2 for x in recorders], axis=0)
    sds = np.sqrt(np.maximum(within + means.var(axis=0), 0.0))
    columns: dict[str, Array] = {}
    for i, name in enumerate(recorders[0].names):
        columns[name] = means[:, i].mean(axis=0)
        if name in recorders[0].averages:
            continue
        kept = np.concatenate([x.paths(i) for x in recorders])
        low, high = np.quantile(kept, [TAIL, 1 - TAIL], axis=0, overwrite_input=True)
        columns |= {f"{name}_sd": sds[i], f"{name}_lo": low, f"{name}_hi": high}
        if name == "vol":
            jumps = np.mean([x.jumps for x in recorders], axis=0) / count
            columns |= dict(zip(["jump_prob", *recorders[0].jump_columns], jumps, strict=True))
    return columns
