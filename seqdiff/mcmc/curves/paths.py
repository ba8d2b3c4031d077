"""Paths of the factors in each lane, with their exact density.

A path is held as the noise that a backward pass over the Kalman filter turns into it. With the
noise fixed, the path follows the parameters as its posterior would, so the two do not stick.
"""

import numpy as np

from seqdiff.compiler.expression import Real, log, where
from seqdiff.compiler.loop import Array, Loop, read, read_rows, write, write_rows
from seqdiff.kernels.curves.gaussian import Evidence, looking_back
from seqdiff.kernels.curves.laws import log_initial, log_transition
from seqdiff.kernels.curves.panel import Panel
from seqdiff.kernels.curves.prior import Prior
from seqdiff.kernels.curves.recursion import CurveRecursion
from seqdiff.kernels.curves.unfolding import Unfolding
from seqdiff.models.curves.contract import CurveModel


class Paths:
    """`padded` is `states` with a row before and after, which have no meaning."""

    def __init__(self, model: CurveModel, panel: Panel, lanes: int) -> None:
        self.model, rows = model, panel.quotes.rows
        self.recursion = CurveRecursion(model, lanes, rows, jumps="given")
        self.measurement = self.recursion.measurement
        self.measurement.use(panel)
        self.prior = Prior(model, self.measurement.params)
        self.padded = np.full((rows + 2, model.factors, lanes), 0.01)
        self.states, self.noise = self.padded[1:-1], np.zeros((rows, model.factors, lanes))
        # Of the step into each row, and of one more.
        self.dt, self.counts = np.append(panel.quotes.dt, 1.0)[:, None], np.zeros((rows + 1, lanes))
        self.is_first, self.has_next = np.zeros((rows, 1)), np.ones((rows, 1))
        self.is_first[0], self.has_next[-1] = 1.0, 0.0
        self._terms = np.zeros((rows, lanes))
        self._loops: dict[str, Loop] = {}

    def condition_on(self, points: Array) -> None:
        """Take parameters for each lane, and the counts of jumps as they stand."""
        self._log_prior = self.prior.place(points[:, : self.measurement.lanes])
        self.recursion.choices[:] = self.counts[:-1]
        self.recursion.replay()

    def unfold(self) -> Array:
        """Set `states` from `noise`. Returns the log posterior of the parameters and the noise."""
        return self._log_posterior("unfold")

    def fold(self) -> Array:
        """The other way."""
        return self._log_posterior("fold")

    def log_joint(self, points: Array) -> Array:
        """The log posterior of other parameters, with `states` as they are."""
        self._log_prior = self.prior.place(points)
        self.measurement.price()
        return self._log_posterior("hold")

    def _log_posterior(self, way: str) -> Array:
        if way not in self._loops:
            self._loops[way] = Loop(*self._backward(way))
        self._loops[way]()
        terms = self._terms + self.measurement.log_density(self.states)
        return np.asarray(np.fmax(terms.sum(axis=0) + self._log_prior, -np.inf))

    def _backward(self, way: str) -> list[Real]:
        model, recursion = self.measurement.formulas, self.recursion
        states, noise = self.states[::-1].swapaxes(0, 1), self.noise[::-1].swapaxes(0, 1)
        later = read_rows(self.padded[:1:-1].swapaxes(0, 1))
        dt, count = read(self.dt[:0:-1]), read(self.counts[:0:-1]) if model.has_jumps else 0.0
        has_next = read(self.has_next[::-1])
        evidence = Evidence.of(recursion.read_laws(recursion.unsigned[::-1]))
        evidence = evidence.joined(looking_back(model, later, dt, count).times(has_next))
        mapping = Unfolding(evidence, bool(model.positive))
        state, log_slope, effects = read_rows(states), 0.0, []
        if way == "unfold":
            state, log_slope = mapping.forward(lambda i, _: read(noise[i]))
            effects = write_rows(states, state)
        elif way == "fold":
            found, _, log_slope = mapping.inverse(state)
            effects = write_rows(noise, found)
        step = log_transition(model, state, later, dt, count)
        if model.has_jumps:
            expected = model._step_jumps(dt).expected
            step = step + count * log(expected) - expected
        first = where(read(self.is_first[::-1]) > 0, log_initial(model, state), 0.0)
        return [
            *effects,
            write(self._terms[::-1], log_slope + first + where(has_next > 0, step, 0.0)),
        ]
