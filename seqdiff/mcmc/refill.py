"""Draws what lies between the nodes again: jump counts, marks and bridges."""

import math

import numpy as np

from seqdiff.compiler.expression import Real, log, where
from seqdiff.compiler.loop import read
from seqdiff.compiler.matrices import add_up, dot
from seqdiff.kernels.bridge import Bridge, Stretch
from seqdiff.kernels.jumps import CountLaw, Term, thinned
from seqdiff.mcmc.path import Path, as_data
from seqdiff.mcmc.proposal import accepts


class Refill:
    """Each interval is proposed anew and accepted on its own.

    Its count comes from its law given both ends, with the sizes integrated out, and is spread
    evenly over the sub-steps. With one step and normal sizes that is all but a Gibbs draw.
    """

    def __init__(self, path: Path, random: np.random.Generator) -> None:
        self.path, self._random = path, random
        self._before, self._weights_before = np.empty_like(path.fillings), path.table()
        self._log_ratio, self._memory = path.table(), np.zeros((2, 1))
        kept, new = (read(number) for number in self._memory)
        normals = path.fillings[len(path.coming) :]
        self._shake = [
            path.loop(*path.write(row, kept * path.read(row) + new * path.noise.normal()))
            for row in normals
        ]
        self._recount = []
        if path.dynamics.has_jumps:
            self._recount.append(path.loop(*path.write(path.coming[0], self._new_count())))
        for m in range(1, len(path.coming)):
            left = thinned(path.count(m - 1), as_data(1 - 1 / (path.substeps - m + 1)), path.noise)
            self._recount.append(path.loop(*path.write(path.coming[m], left)))
        squares = add_up(dot(row, row) for row in path.read(path.normals)) + add_up(
            where(path.count(m) > path.count(m + 1), normal * normal + math.log(2 * math.pi), 0.0)
            for m, normal in enumerate(path.read(path.mark_normals))
        )
        log_proposal = self._log_count_proposal() - 0.5 * squares
        self._weigh = path.loop(
            *path.write(self._log_ratio, path.read(path.weights) - log_proposal)
        )

    def __call__(self) -> None:
        self._move(0.0, recount=True)
        if self._shake:
            # A partial step, for the intervals that a fresh draw would never satisfy.
            self._move(1 - 10 ** self._random.uniform(-1.5, -0.3), recount=False)

    def _move(self, kept: float, recount: bool) -> None:
        path = self.path
        np.copyto(self._before, path.fillings)
        np.copyto(self._weights_before, path.weights)
        self._weigh()
        before = path.live(self._log_ratio).copy()
        self._memory[:, 0] = kept, math.sqrt(1 - kept * kept)
        for loop in self._shake + (self._recount if recount else []):
            loop()
        path.evaluate()
        self._weigh()
        accepted = accepts(path.live(self._log_ratio) - before, self._random)
        np.copyto(path.live(path.fillings), path.live(self._before), where=~accepted)
        np.copyto(path.live(path.weights), path.live(self._weights_before), where=~accepted)

    def _log_guess(self, count: Real) -> Real:
        path = self.path
        return Bridge(
            path.dynamics, path.state(-1), path.state(), Stretch(path.read(path.dt), count)
        ).log_guess()

    def _expected(self) -> Real:
        path = self.path
        return path.dynamics.at(path.state(-1)).jumps.rate * path.read(path.dt)

    def _new_count(self) -> Real:
        first = Term(self._log_guess(0.0), 1.0)
        expected = self.path.unless_first(self._expected())
        law = CountLaw(expected, first, lambda count, _: Term(self._log_guess(count), 1.0))
        return law.draw(law.log_density(), self.path.noise)

    def _log_count_proposal(self) -> Real:
        """Up to a constant, and without the factorials that the path's weights also leave out."""
        if not self.path.dynamics.has_jumps:
            return 0.0
        count = self.path.count()
        arrivals = where(count > 0, count * log(self._expected() / self.path.substeps), 0.0)
        return arrivals + self._log_guess(count)
