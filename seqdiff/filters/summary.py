"""Weighted means and intervals of a cloud, for the columns that were asked for."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from seqdiff.compiler.expression import Real, where
from seqdiff.compiler.loop import Array, Loop, peak, read, read_rows, total, write
from seqdiff.compiler.program import Effect
from seqdiff.filters.cloud import Cloud
from seqdiff.kernels.matrices import add_up
from seqdiff.kernels.quantiles import central_interval

SPREAD = ("_sd", "_lo", "_hi")


class _Quantity(NamedTuple):
    name: str
    formula: Callable[[slice], Real]
    # Rows: the weighted sums of the deviation from a pivot and of its square, then the pivot.
    sums: Array
    spread: bool
    values: Array | None


class Summary:
    def __init__(self, cloud: Cloud, columns: Collection[str], keep_vol: bool = False) -> None:
        self._cloud = cloud
        self._loops: dict[bool, Loop] = {}
        dynamics = cloud.dynamics
        formulas: dict[str, Callable[[slice], Real]] = {
            "vol": lambda lanes: cloud.space.dynamics(read_rows(cloud.params[:, lanes])).volatility(
                cloud.state(lanes)
            )
        }
        for i in dynamics.latent:
            formulas[dynamics.model.states[i]] = _row(cloud.states[i])
        for name, row in zip(cloud.space.names, cloud.params, strict=True):
            formulas[name] = _row(row)
        for name, row in zip(("jump_prob", "jump_size"), cloud.jumps, strict=False):
            formulas[name] = _row(row)
        self._quantities = []
        for name, formula in formulas.items():
            interval = f"{name}_lo" in columns or f"{name}_hi" in columns
            spread = interval or f"{name}_sd" in columns
            if name == "vol" or name in columns or spread:
                values = np.zeros(cloud.size) if interval or (keep_vol and name == "vol") else None
                self._quantities.append(_Quantity(name, formula, np.zeros((3, 1)), spread, values))
        self.vols = self._quantities[0].values
        self._states_sum = np.zeros(1)

    def __call__(self) -> dict[str, float]:
        """`vol` is NaN if any live particle has a state or volatility that is not finite."""
        anchored = self._cloud.anchored
        if anchored not in self._loops:
            self._loops[anchored] = Loop(*self._sums())
        self._loops[anchored]()
        weights, weight = self._cloud.weights, self._cloud.total_weight
        result = {"jump_prob": 0.0, "jump_size": 0.0}
        for name, _, sums, spread, values in self._quantities:
            shift = sums.item(0) / weight
            result[name] = mean = sums.item(2) + shift
            if spread:
                result[f"{name}_sd"] = sd = math.sqrt(abs(sums.item(1) / weight - shift * shift))
                if values is not None:
                    result[f"{name}_lo"], result[f"{name}_hi"] = central_interval(
                        values, weights, mean, sd
                    )
        result["jump_prob"] = min(result["jump_prob"], 1.0)
        if not math.isfinite(self._states_sum.item() + result["vol"]):
            result["vol"] = math.nan
        return result

    def _sums(self) -> list[Effect]:
        weight = read(self._cloud.weights)

        def weighted(target: Array, value: Real) -> Effect:
            return total(target, where(weight > 0, weight * value, 0.0))

        effects = [weighted(self._states_sum, add_up(self._cloud.state()))]
        for name, formula, sums, spread, values in self._quantities:
            value, pivot = formula(slice(None)), 0.0
            if not name.startswith("jump_"):
                # Measuring from one particle avoids cancellation, and keeps a constant exact.
                first = formula(slice(1))
                pivot = where(read(self._cloud.weights[:1]) > 1e-20, first, 0.0)
                effects.append(peak(sums[2], pivot))
            effects.append(weighted(sums[0], value - pivot))
            if spread:
                effects.append(weighted(sums[1], (value - pivot) ** 2))
            if values is not None:
                effects.append(write(values, value))
        return effects


def _row(row: Array) -> Callable[[slice], Real]:
    return lambda lanes: read(row[lanes])
