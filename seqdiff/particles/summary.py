"""Weighted means and intervals of a cloud, for the columns that were asked for."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from seqdiff.compiler.expression import Real, maximum, minimum, sqrt, where
from seqdiff.compiler.loop import Array, Loop, aligned_zeros, peak, read, total, write, write_rows
from seqdiff.compiler.matrices import add_up
from seqdiff.compiler.program import Effect
from seqdiff.kernels.estimates import averages, jump_sizes, quantities
from seqdiff.kernels.quantiles import interval
from seqdiff.particles.cloud import Cloud, Pass

SPREAD = ("_sd", "_lo", "_hi")
# A volatility whose deviation is this many times its mean owes that mean to a few wild particles.
_WILD = 8.0


class _Quantity(NamedTuple):
    name: str
    # Where it goes: its mean, then maybe its deviation, then maybe its interval's ends.
    results: Array
    # The weighted sums of its distance from a pivot and of the square, then the pivot.
    sums: Array
    values: Array | None


class Summary:
    """`results` holds a number for each of `names`.

    `vol` is NaN if any live particle has a state or volatility that is not finite. Under a prior
    alone it may have no mean, as when a log variance hardly reverts. It is then the median.
    """

    def __init__(self, cloud: Cloud, columns: Collection[str], keep_vol: bool = False) -> None:
        self._cloud = cloud
        self._calls: dict[bool, Callable[[], None]] = {}
        self._jumps = ["jump_prob", *jump_sizes(cloud.dynamics)]
        self._chances = {"jump_prob", *averages(cloud.dynamics, cloud.state())} - {"rmse"}
        # These belong to the way to a row, and a particle does not keep them.
        self._passing = {*self._jumps, "rmse"}
        self._rows = dict(zip(cloud.space.names, cloud.params, strict=True))
        self._rows.update(zip(self._jumps, cloud.jumps, strict=False))
        self._learns = len(cloud.space) > 0
        # In a sample, that ratio stays under the root of its size.
        self._wild = min(_WILD, math.sqrt(cloud.size) / 2)
        if self._learns:
            columns, keep_vol = [*columns, "vol_sd"], True
        wanted = {x: _needed(x, columns) for x in self._formulas(slice(None))}
        self.names = [name for names in wanted.values() for name in names]
        self.names += [name for name in self._jumps if name not in self.names]
        self.results = np.zeros(len(self.names))
        self._quantities = []
        for name, names in wanted.items():
            if names:
                results = self.results[self.names.index(name) :][: len(names)]
                keeps = len(names) > 2 or (keep_vol and name == "vol")
                values = aligned_zeros(1, cloud.size)[0] if keeps else None
                self._quantities.append(_Quantity(name, results, np.zeros((3, 1)), values))
        self.vols = self._quantities[0].values
        self._states_sum = np.zeros(1)

    def __call__(self) -> dict[str, float]:
        cloud = self._cloud
        if cloud.shares_level not in self._calls:
            self._calls[cloud.shares_level] = cloud.noise_for("").compile(*self.passes()).call
        if cloud.sides.outdated:
            cloud.sides.price()
        self._calls[cloud.shares_level]()
        found = dict(zip(self.names, self.results.tolist(), strict=True))
        if self._learns and found["vol_sd"] > self._wild * found["vol"]:
            assert self.vols is not None
            alive = cloud.weights > 0
            vols, weights = self.vols[alive], cloud.weights[alive]
            found["vol"] = float(np.quantile(vols, 0.5, weights=weights, method="inverted_cdf"))
        return found

    def of_each_particle(self) -> dict[str, Array]:
        """The quantities that the columns are weighted means of, and the weights."""
        cloud = self._cloud
        formulas = {x: f for x, f in self._formulas(slice(None)).items() if x not in self._passing}
        table = np.empty((len(formulas), cloud.size))
        Loop(*write_rows(table, formulas.values()))()
        weights = cloud.weights / cloud.weights.sum()
        return dict(zip(formulas, table, strict=True)) | {"weight": weights}

    def passes(self) -> list[Pass]:
        return [self.sums(lambda lanes: read(self._cloud.weights[lanes])), *self.finishing()]

    def sums(self, weight_of: Callable[[slice], Real]) -> list[Effect]:
        weight = weight_of(slice(None))

        def weighted(target: Array, value: Real) -> Effect:
            return total(target, where(weight > 0, weight * value, 0.0))

        effects = [weighted(self._states_sum, add_up(self._cloud.state()))]
        everyone, firsts = self._formulas(slice(None)), self._formulas(slice(1))
        for name, results, sums, values in self._quantities:
            value, pivot = everyone[name], 0.0
            if name not in self._jumps:
                # Measuring from one particle avoids cancellation, and keeps a constant exact.
                pivot = where(weight_of(slice(1)) > 1e-20, firsts[name], 0.0)
                effects.append(peak(sums[2], pivot))
            effects.append(weighted(sums[0], value - pivot))
            if len(results) > 1:
                effects.append(weighted(sums[1], (value - pivot) ** 2))
            if values is not None:
                effects.append(write(values, value))
        return effects

    def finishing(self) -> list[Pass]:
        """From the sums to the results."""
        weight, effects, intervals = read(self._cloud.sum), [], []
        for name, results, sums, values in self._quantities:
            shift, square = read(sums[0]) / weight, read(sums[1]) / weight
            mean = read(sums[2]) + shift
            if name in self._chances:
                mean = minimum(maximum(mean, 0.0), 1.0)
            if name == "vol":
                mean = where(abs(read(self._states_sum) + mean) < math.inf, mean, math.nan)
            moments = mean, sqrt(abs(square - shift * shift))
            effects += write_rows(results[:2, None], moments[: len(results)])
            if values is not None and len(results) > 2:
                intervals.append(interval(values, self._cloud.weights, results[:2], results[2:]))
        return [effects, *intervals]

    def _formulas(self, lanes: slice) -> dict[str, Real]:
        dynamics, state = self._cloud.dynamics_of(lanes), self._cloud.state(lanes)
        rows = {name: read(row[lanes]) for name, row in self._rows.items()}
        return quantities(dynamics, state) | averages(dynamics, state) | rows


def _needed(name: str, columns: Collection[str]) -> list[str]:
    """An interval is found from a deviation, and that from a mean."""
    names = [name, *(name + suffix for suffix in SPREAD)]
    if names[2] in columns or names[3] in columns:
        return names
    return names[: 2 if names[1] in columns else name == "vol" or name in columns]
