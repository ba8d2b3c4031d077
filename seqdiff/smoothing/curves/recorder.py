"""Keeps the draws of a curve sampler, and sums up its paths."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.kernels.curves.panel import Payments
from seqdiff.kernels.quantiles import TAIL
from seqdiff.mcmc.curves.chains import Chains
from seqdiff.models.curves.contract import label
from seqdiff.rows.curves import yields_at
from seqdiff.rows.timeline import Row

_KEPT_PATHS = 400


class CurveRecorder:
    """It holds `draws` evenly spaced sweeps, and drops every other when a run is made longer."""

    def __init__(
        self, chains: Chains, maturities: Sequence[float], draws: int, keep_paths: bool
    ) -> None:
        self._chains, self._maturities, self._keeps_paths = chains, maturities, keep_paths
        self._sparser = 1 if keep_paths else max(chains.count * draws // _KEPT_PATHS, 1)
        model, measurement = chains.paths.model, chains.paths.measurement
        self._payments = Payments.of(np.array(maturities), model.yields == "par")
        measurement.nodes_at(np.union1d(self._payments.times, measurement.times))
        measurement.use(measurement.panel)
        self._nodes = measurement.nodes_at(self._payments.times)
        self._points: list[Array] = []
        self._paths: list[Array] = []
        self._zeros = np.zeros((len(chains.paths.states), len(self._nodes)))
        self._jumps, self._summed = np.zeros(chains.jumps.shape[:2]), 0

    def record(self) -> None:
        chains, measurement = self._chains, self._chains.paths.measurement
        self._points.append(chains.points.copy())
        if (len(self._points) - 1) % self._sparser:
            return
        lanes, model = slice(chains.count), measurement.values
        factors = list(chains.paths.states.swapaxes(0, 1))
        vol = np.sqrt(model._short_variance(factors)) + 0 * factors[0]
        self._paths.append(np.array([vol, model._floor + sum(factors), *factors])[..., lanes])
        loadings = measurement.loadings[self._nodes][..., lanes] + np.zeros(chains.count)
        slopes = np.tensordot(chains.paths.states[..., lanes], loadings[:, 1:], ((1, 2), (1, 2)))
        self._zeros += slopes + loadings[:, 0].sum(axis=1)
        self._jumps += chains.jumps.sum(axis=2)
        self._summed += chains.count

    def halve(self) -> None:
        self._points, self._paths = self._points[1::2], self._paths[1::2]

    def points(self) -> Array:
        """Shaped (parameters, chains, draws)."""
        return np.stack(self._points, axis=-1)

    def draws(self) -> dict[str, Array]:
        prior = self._chains.paths.prior
        return dict(zip(prior.space.names, prior.values_at(self.points()), strict=True))

    def paths(self) -> dict[str, Array]:
        return self._by_name() if self._keeps_paths else {}

    def columns(self, rows: Sequence[Row]) -> dict[str, Any]:
        columns: dict[str, Any] = {"observed": np.array([row.observed for row in rows])}
        for name, paths in self._by_name().items():
            low, high = np.quantile(paths, [TAIL, 1 - TAIL], axis=(0, 1))
            columns |= {name: paths.mean(axis=(0, 1)), f"{name}_sd": paths.std(axis=(0, 1))}
            columns |= {f"{name}_lo": low, f"{name}_hi": high}
        columns["jump_prob"], columns["jump_size"] = self._jumps / self._summed
        fitted = self._payments.yields(self._zeros / self._summed)
        errors = np.array([yields_at(self._maturities, row) for row in rows]) - fitted
        columns["rmse"] = np.sqrt(np.nansum(errors**2, axis=1) / np.isfinite(errors).sum(axis=1))
        for kind, table in (("fitted", fitted), ("error", errors)):
            names = (f"{kind}_{label(x)}" for x in self._maturities)
            columns |= dict(zip(names, table.T, strict=True))
        return columns

    def _by_name(self) -> dict[str, Array]:
        names = ["vol", "short_rate", *self._chains.paths.model.states]
        return dict(zip(names, np.array(self._paths).transpose(1, 3, 0, 2), strict=True))
