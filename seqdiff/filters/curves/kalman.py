"""The Kalman filter for yield curves."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from seqdiff.clocks import Clock
from seqdiff.filters.curves.base import CurveFilter
from seqdiff.filters.curves.summary import Lanes
from seqdiff.kernels.curves.panel import Panel
from seqdiff.kernels.curves.recursion import Recursion
from seqdiff.models.contract import Model, require_fixed
from seqdiff.models.curves.contract import CurveModel
from seqdiff.rows.timeline import Row
from seqdiff.smoothing.posterior import Posterior


class CurveKalman(CurveFilter):
    """What `KalmanFilter` is for a curve."""

    method = "kalman"

    def __init__(
        self,
        model: Model | Posterior,
        seed: int | None = 0,
        *,
        dt: float | None = None,
        clock: Clock | None = None,
        columns: Iterable[str] | None = None,
        maturities: Iterable[float] | None = None,
    ) -> None:
        self._set_up(
            model, fixed_curve(model, "KalmanFilter"), seed, dt, clock, columns, maturities
        )
        self._recursion = Recursion(self.model, 1, 1, signs="floor")
        self._measurement = self._recursion.measurement
        if isinstance(model, Posterior):
            self._catch_up(model)

    def _start(self) -> None:
        self._recursion.start()

    def _move(self, row: Row, panel: Panel, dt: float) -> dict[str, float]:
        self._recursion.advance(dt)
        loglik, chance, size = self._recursion.latest[:, 0].tolist()
        return {"loglik": loglik, "jump_prob": chance, "jump_size": size, "ess": np.nan}

    def _lanes(self) -> Lanes:
        return Lanes(self.model, self._recursion.state, np.ones(1))

    def _memory(self) -> Any:
        return {"entropy": self._entropy, "state": self._recursion.state.copy()}

    def _recall(self, memory: Any) -> None:
        self._entropy, self._recursion.state[:] = memory["entropy"], memory["state"]


def has_exact_engine(model: CurveModel) -> bool:
    return not (model.positive or model.has_jumps)


def fixed_curve(source: Model | Posterior, purpose: str) -> CurveModel:
    model = source.mean_model() if isinstance(source, Posterior) else source
    require_fixed(model, purpose)
    return cast(CurveModel, model)
