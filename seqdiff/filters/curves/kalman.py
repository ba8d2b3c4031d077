"""The Kalman filter for yield curves."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from seqdiff.clocks import Clock
from seqdiff.errors import ModelError
from seqdiff.filters.curves.base import CurveFilter
from seqdiff.filters.curves.summary import Lanes
from seqdiff.kernels.curves.panel import Panel
from seqdiff.kernels.curves.recursion import Recursion
from seqdiff.models.contract import Model, require_fixed
from seqdiff.models.curves.contract import CurveModel
from seqdiff.smoothing.posterior import Posterior
from seqdiff.timeline import Row


class KalmanFilter(CurveFilter):
    """Exact for a Gaussian curve. For `CIRCurve` it is the approximation of Chen and Scott (1995).

    With jumps, their mixture is blended into one normal law at each row. `AuxiliaryFilter` makes
    neither approximation.

    Args:
        model: a curve with every parameter fixed; or a `Posterior`, to go on at its means.
        seed: for forecasts.
        maturities: those that get `fitted_` and `error_` columns. By default, the first curve's.

    The other arguments are those of `AuxiliaryFilter`.

    >>> import seqdiff as sd
    >>> model = sd.models.VasicekCurve(
    ...     1, kappa1=0.2, theta1=0.04, sigma1=0.01, kappa_q1=0.1, drift_q=0.006, noise=5e-4
    ... )
    >>> estimate = sd.KalmanFilter(model).update("2024-01-02", {1: 0.0315, 10: 0.0403})
    >>> round(estimate.short_rate, 3)
    0.03
    """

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
        return self._entropy, self._recursion.state.copy()

    def _recall(self, memory: Any) -> None:
        self._entropy, self._recursion.state[:] = memory


def fixed_curve(source: Model | Posterior, purpose: str) -> CurveModel:
    model = source.mean_model() if isinstance(source, Posterior) else source
    if isinstance(model, Model) and not isinstance(model, CurveModel):
        raise ModelError(
            f"{purpose} is for yield curves: for {type(model).__name__}, use AuxiliaryFilter "
            "(--method auxiliary)"
        )
    require_fixed(model, purpose)
    return model
