"""Draws all the regimes of a path at once, forwards and then backwards (Scott, 2002)."""

import numpy as np

from seqdiff.compiler.expression import where
from seqdiff.compiler.loop import Array
from seqdiff.compiler.program import Effect
from seqdiff.compiler.sequential import sequential
from seqdiff.kernels.densities import log_count_prior, log_marks_prior
from seqdiff.kernels.regimes import chosen, long_run_shares, switch_chances
from seqdiff.mcmc.path import Path
from seqdiff.mcmc.targets import Target


class Switching(Target):
    """As a move it holds the fine path. As a parameter move's target it sums the regimes out."""

    def __init__(self, path: Path, random: np.random.Generator) -> None:
        super().__init__(path)
        self._random, count = random, path.dynamics.regimes
        self._fits = path.table(path.substeps, count)
        self._chances, self._first = path.table(count, count), path.table(count)
        self._filtered, self._totals = path.table(path.substeps, count), np.zeros(path.groups)
        rates = path.dynamics.rates
        chances = switch_chances(rates, path.substep_length)
        # A stretch that goes on from an earlier one keeps the regime that it was handed.
        first = [
            where(
                path.is_rooted, share, chosen(path.regime(), [float(i == j) for j in range(count)])
            )
            for i, share in enumerate(long_run_shares(rates))
        ]
        self._loops = [
            path.loop(*path.write(self._chances, chances), *path.write(self._first, first))
        ]
        self._loops += [path.loop(*self._fitting(m)) for m in range(path.substeps)]

    def __call__(self) -> None:
        if len(self.path.inner) or len(self.path.marks):
            self.path.evaluate()
        self.finish()

    def begin(self) -> Array:
        return self.follow()

    def follow(self) -> Array:
        for loop in self._loops:
            loop()
        _forwards(
            self._fits, self._chances, self._first, self.path.nodes, self._filtered, self._totals
        )
        return self._totals.copy()

    def finish(self) -> None:
        path = self.path
        self.follow()
        uniforms = self._random.random((path.groups, (path.nodes - 1) * path.substeps + 1))
        _backwards(self._filtered, self._chances, uniforms, path.nodes, path.regimes)
        path.keep_fine_path()

    def _fitting(self, substep: int) -> list[Effect]:
        path, fits = self.path, []
        state, marks = path.after(substep)
        for regime in range(path.dynamics.regimes):
            bridge = path.bridge(substep, regime)
            fit = bridge.step_law(marks).log_density(state, path.dynamics.positive)
            fit += log_count_prior(bridge.at, *bridge.now[:2])
            if path.dynamics.has_marks:
                count = bridge.now.count
                fit += where(count > 0, log_marks_prior(bridge.at, count, marks), 0.0)
            fits.append(fit)
        return path.write(self._fits[substep], fits)


@sequential
def _forwards(
    fits: Array, chances: Array, first: Array, nodes: int, filtered: Array, totals: Array
) -> None:
    """`filtered` gets the law of each step's regime given the path to the end of that step."""
    substeps, count, groups, _ = fits.shape
    law, weighted = np.empty(count), np.empty(count)
    for group in range(groups):
        totals[group] = 0.0
        for i in range(count):  # numba takes seconds to compile a copy between slices
            law[i] = first[i, group, 1]
        for node in range(2, nodes + 1):
            for m in range(substeps):
                top, mass = -np.inf, 0.0
                for i in range(count):
                    if law[i] > 0:
                        top = max(top, fits[m, i, group, node])
                for i in range(count):
                    weighted[i] = law[i] * np.exp(fits[m, i, group, node] - top) if law[i] else 0.0
                    mass += weighted[i]
                totals[group] += top + np.log(mass)
                law[:] = 0.0
                for i in range(count):
                    filtered[m, i, group, node] = share = weighted[i] / mass
                    for j in range(count):
                        law[j] += share * chances[i, j, group, node]
        # The regime at the last node governs no step yet.
        for i in range(count):
            filtered[0, i, group, nodes + 1] = law[i]


@sequential
def _backwards(filtered: Array, chances: Array, uniforms: Array, nodes: int, ends: Array) -> None:
    """`ends[m]` gets the regime after sub-step m, which is the one during the next."""
    substeps, count, groups, _ = filtered.shape
    weights = np.empty(count)
    for group in range(groups):
        later, last = 0, (nodes - 1) * substeps
        for step in range(last, -1, -1):
            node, m = 2 + step // substeps, step % substeps
            mass = 0.0
            for i in range(count):
                onward = chances[i, later, group, node] if step < last else 1.0
                mass += filtered[m, i, group, node] * onward
                weights[i] = mass
            later = 0
            while later < count - 1 and weights[later] <= uniforms[group, step] * mass:
                later += 1
            ends[m - 1, group, node if m else node - 1] = later
