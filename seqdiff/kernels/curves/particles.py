"""Square-root factors as particles, proposed from the Kalman update and weighted exactly."""

import numpy as np

from seqdiff.compiler.expression import Real
from seqdiff.compiler.loop import Array, Loop, read, read_rows, write, write_rows
from seqdiff.compiler.noise import Noise
from seqdiff.kernels.curves import gaussian
from seqdiff.kernels.curves.gaussian import Evidence
from seqdiff.kernels.curves.laws import log_initial, log_transition
from seqdiff.kernels.curves.measurement import Measurement
from seqdiff.kernels.curves.unfolding import PositiveProposal
from seqdiff.models.curves.contract import CurveModel


class FactorParticles:
    """`state` has the shape of a Kalman filter's, and its covariances are zero."""

    def __init__(self, model: CurveModel, lanes: int) -> None:
        self.measurement, self._size = Measurement(model, lanes), model.factors
        terms = self._size + self._size * (self._size + 1) // 2
        self.state, self._scores = np.zeros((terms, lanes)), np.zeros((2, lanes))
        self._evidence, self._dt = np.zeros((1, 1 + terms, 1)), np.zeros(1)
        self._key = np.zeros(1, np.uint64)
        self._loops = {first: Loop(*self._effects(first)) for first in (True, False)}

    def start(self) -> None:
        self.state[:] = np.array(gaussian.packed(self.measurement.model._stationary()))[:, None]

    def advance(self, dt: float, random: np.random.Generator) -> Array:
        """The log weights, and a normal guess at them that was made before the draw."""
        self._dt[0], self._key[0] = dt, random.integers(2**63)
        self.measurement.collapse(0, self._evidence)
        self._loops[not dt]()
        self._scores[0] += self.measurement.log_density(self.state[None, : self._size])[0]
        return np.asarray(np.fmax(self._scores, -np.inf))

    def _effects(self, first: bool) -> list[Real]:
        model, dt, size = self.measurement.formulas, read(self._dt), self._size
        start = read_rows(self.state[:size])
        evidence = Evidence.unpacked(read_rows(self._evidence[0]), size)
        here = gaussian.at_point(start)
        ahead = model._stationary() if first else gaussian.predicted(model, here, dt)
        proposal = PositiveProposal(model, Evidence.of(ahead).joined(evidence))
        end = proposal.draw(Noise(self._key))
        prior = log_initial(model, end) if first else log_transition(model, start, end, dt)
        scores = prior - proposal.log_density(end), gaussian.updated(ahead, evidence)[1]
        effects = write_rows(self.state, gaussian.packed(gaussian.at_point(end)))
        return effects + [write(target, x) for target, x in zip(self._scores, scores, strict=True)]
