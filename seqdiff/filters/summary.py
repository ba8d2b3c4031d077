"""Weighted means and intervals of a cloud, for the columns that were asked for."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from seqdiff.compiler.expression import Real, where
from seqdiff.compiler.loop import Array, Loop, peak, read, total, write
from seqdiff.compiler.matrices import add_up
from seqdiff.compiler.program import Effect
from seqdiff.filters.cloud import Cloud
from seqdiff.kernels.estimates import averages, jump_sizes, quantities
from seqdiff.kernels.quantiles import central_interval

SPREAD = ("_sd", "_lo", "_hi")


class _Quantity(NamedTuple):
    name: str
    # Rows: the weighted sums of the deviation from a pivot and of its square, then the pivot.
    sums: Array
    spread: bool
    values: Array | None


class Summary:
    def __init__(self, cloud: Cloud, columns: Collection[str], keep_vol: bool = False) -> None:
        self._cloud = cloud
        self._loops: dict[bool, Loop] = {}
        dynamics = cloud.dynamics
        jumps = ["jump_prob", *jump_sizes(dynamics)]
        self._no_jumps = dict.fromkeys(jumps, 0.0)
        self._chances = [
            x for x in (*jumps, *averages(dynamics, cloud.state())) if x.endswith("_prob")
        ]
        self._rows = dict(zip(cloud.space.names, cloud.params, strict=True))
        self._rows.update(zip(jumps, cloud.jumps, strict=False))
        self._quantities = []
        for name in self._formulas(slice(None)):
            interval = f"{name}_lo" in columns or f"{name}_hi" in columns
            spread = interval or f"{name}_sd" in columns
            if name == "vol" or name in columns or spread:
                values = np.zeros(cloud.size) if interval or (keep_vol and name == "vol") else None
                self._quantities.append(_Quantity(name, np.zeros((3, 1)), spread, values))
        self.vols = self._quantities[0].values
        self._states_sum = np.zeros(1)

    def __call__(self) -> dict[str, float]:
        """`vol` is NaN if any live particle has a state or volatility that is not finite."""
        anchored = self._cloud.anchored
        if anchored not in self._loops:
            self._loops[anchored] = Loop(*self._sums())
        if self._cloud.sides.outdated:
            self._cloud.sides.price()
        self._loops[anchored]()
        weights, weight = self._cloud.weights, self._cloud.total_weight
        result = self._no_jumps.copy()
        for name, sums, spread, values in self._quantities:
            shift = sums.item(0) / weight
            result[name] = mean = sums.item(2) + shift
            if spread:
                result[f"{name}_sd"] = sd = math.sqrt(abs(sums.item(1) / weight - shift * shift))
                if values is not None:
                    result[f"{name}_lo"], result[f"{name}_hi"] = central_interval(
                        values, weights, mean, sd
                    )
        for name in self._chances:
            result[name] = min(max(result.get(name, 0.0), 0.0), 1.0)
        if not math.isfinite(self._states_sum.item() + result["vol"]):
            result["vol"] = math.nan
        return result

    def _formulas(self, lanes: slice) -> dict[str, Real]:
        dynamics, state = self._cloud.dynamics_of(lanes), self._cloud.state(lanes)
        rows = {name: read(row[lanes]) for name, row in self._rows.items()}
        return quantities(dynamics, state) | averages(dynamics, state) | rows

    def _sums(self) -> list[Effect]:
        weight = read(self._cloud.weights)

        def weighted(target: Array, value: Real) -> Effect:
            return total(target, where(weight > 0, weight * value, 0.0))

        effects = [weighted(self._states_sum, add_up(self._cloud.state()))]
        everyone, firsts = self._formulas(slice(None)), self._formulas(slice(1))
        for name, sums, spread, values in self._quantities:
            value, pivot = everyone[name], 0.0
            if name not in self._no_jumps:
                # Measuring from one particle avoids cancellation, and keeps a constant exact.
                pivot = where(read(self._cloud.weights[:1]) > 1e-20, firsts[name], 0.0)
                effects.append(peak(sums[2], pivot))
            effects.append(weighted(sums[0], value - pivot))
            if spread:
                effects.append(weighted(sums[1], (value - pivot) ** 2))
            if values is not None:
                effects.append(write(values, value))
        return effects
