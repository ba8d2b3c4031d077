"""Moves of a path at one row, given the rows on either side."""

from collections.abc import Callable

import numpy as np

from seqdiff.compiler.expression import Real, where
from seqdiff.compiler.loop import Array, Loop, read, read_rows, write, write_rows
from seqdiff.compiler.matrices import Vector
from seqdiff.compiler.noise import Key, Noise
from seqdiff.kernels.curves.gaussian import Evidence, at_point, looking_back, predicted
from seqdiff.kernels.curves.laws import log_initial, log_transition
from seqdiff.kernels.curves.unfolding import PositiveProposal
from seqdiff.mcmc.curves.paths import Paths


class Site:
    """The formulas at every other row."""

    def __init__(self, paths: Paths, parity: int) -> None:
        self.model, self.rows = paths.measurement.formulas, slice(parity, None, 2)
        rows, padded = self.rows, paths.padded.swapaxes(0, 1)
        self._before, self.state, self.after = (
            read_rows(x[:, rows]) for x in (padded[:, :-2], padded[:, 1:-1], padded[:, 2:])
        )
        self._dt, self.next_dt = read(paths.dt[:-1][rows]), read(paths.dt[1:][rows])
        self._first, self.has_next = read(paths.is_first[rows]), read(paths.has_next[rows])
        ahead = Evidence.of(predicted(self.model, at_point(self._before), self._dt))
        initial = Evidence.of(self.model._stationary()).times(self._first)
        self.so_far = (
            paths.recursion.read_evidence(rows).joined(ahead.times(1 - self._first)).joined(initial)
        )

    def log_density(self, state: Vector) -> Real:
        """Leaving out the yields."""
        into = log_transition(self.model, self._before, state, self._dt)
        onward = log_transition(self.model, state, self.after, self.next_dt)
        into = where(self._first > 0, log_initial(self.model, state), into)
        return into + where(self.has_next > 0, onward, 0.0)


def all_factors(site: Site, noise: Noise) -> tuple[Vector, Real]:
    """Square-root factors together, from near their conditional law."""
    later = looking_back(site.model, site.after, site.next_dt).times(site.has_next)
    proposal = PositiveProposal(site.model, site.so_far.joined(later))
    state = proposal.draw(noise)
    return state, proposal.log_density(site.state) - proposal.log_density(state)


class SiteMove:
    """`propose` gives a new state, and the log ratio of the way back to the way there."""

    def __init__(
        self, paths: Paths, propose: Callable[[Site, Noise], tuple[Vector, Real]], key: Key
    ) -> None:
        self._paths, self._loops = paths, []
        self._trial, self._ratios = paths.states.copy(), np.zeros(paths.states.shape[::2])
        for parity in (0, 1):
            site = Site(paths, parity)
            state, ratio = propose(site, Noise(key))
            ratio = ratio + site.log_density(state) - site.log_density(site.state)
            effects = write_rows(self._trial[site.rows].swapaxes(0, 1), state)
            self._loops.append((site.rows, Loop(*effects, write(self._ratios[site.rows], ratio))))

    def __call__(self, random: np.random.Generator) -> None:
        states, density = self._paths.states, self._paths.measurement.log_density
        current = density(states)
        for rows, loop in self._loops:
            loop()
            ratios = (self._ratios + density(self._trial) - current)[rows]
            accepted = np.log(random.random(ratios.shape)) < ratios
            np.copyto(states[rows], self._trial[rows], where=accepted[:, None])


def redraw_counts(paths: Paths, random: np.random.Generator) -> tuple[Array, Array]:
    """From their exact law given the path. Returns each step's chance of a jump, and mean jump."""
    model, dt = paths.measurement.values, paths.dt[1:-1]
    start, end = list(paths.states[:-1].swapaxes(0, 1)), list(paths.states[1:].swapaxes(0, 1))
    jumps = model._step_jumps(dt)
    most = np.max(jumps.expected)
    counts = np.arange(round(most + 6 * most**0.5) + 7.0)[:, None, None]
    factorials = np.cumsum(np.log(np.maximum(counts, 1)), axis=0)
    # With no jump, the last factor's shock given the others' has this size and this precision.
    _, _, precision = plain = Evidence.of(predicted(model, at_point(start), dt))
    bend = precision[-1][-1]
    shock = -plain.slope_at(end)[-1] / bend
    spread, miss = 1 / bend + counts * jumps.variance, shock - counts * jumps.mean
    logs = counts * np.log(jumps.expected) - factorials - 0.5 * (miss**2 / spread + np.log(spread))
    chances = np.exp(logs - logs.max(axis=0))
    chances /= chances.sum(axis=0)
    paths.counts[1:-1] = (np.cumsum(chances, axis=0)[:-1] < random.random(shock.shape)).sum(axis=0)
    sizes = counts * (jumps.mean + jumps.variance * miss / spread)
    return 1 - chances[0], (chances * sizes).sum(axis=0)
