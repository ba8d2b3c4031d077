"""What every filter of yield curves shares: its rows, its columns and its forecasts."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from seqdiff.clocks import Clock
from seqdiff.compiler.loop import Array
from seqdiff.errors import InputError, ModelError, whole_number
from seqdiff.filters.base import STANDARD_COLUMNS, Estimate, Filter, choose_columns
from seqdiff.filters.curves.forecast import CurveForecast, forecast_curve
from seqdiff.filters.curves.summary import Lanes, fitted_yields, pit_of, spreads
from seqdiff.filters.summary import SPREAD
from seqdiff.kernels.curves.measurement import Measurement
from seqdiff.kernels.curves.panel import Panel, Payments
from seqdiff.models.curves.contract import CurveModel, label
from seqdiff.rows.curves import (
    CurveTimeline,
    as_curves,
    maturities_of,
    quotes_of,
    reported,
    yields_at,
)
from seqdiff.rows.timeline import Row, choose_clock, show
from seqdiff.seeds import keys_from
from seqdiff.smoothing.posterior import Posterior

_BY_MATURITY = ("fitted_", "error_")


class CurveFilter(Filter):
    """Subclasses hold a normal law of the factors in each lane, and a weight."""

    model: CurveModel
    # The factors move exactly.
    substeps = 1
    _measurement: Measurement
    _health_columns: ClassVar[tuple[str, ...]] = ()

    def _set_up(
        self,
        source: object,
        model: CurveModel,
        seed: int | None,
        dt: float | None,
        clock: Clock | None,
        columns: Iterable[str] | None,
        maturities: Iterable[float] | None,
    ) -> None:
        clock = choose_clock(dt, clock)
        if isinstance(source, Posterior):
            clock = clock or source.clock
            maturities = map(float, source.data.keys()) if maturities is None else maturities
        super().__init__(CurveTimeline(model, clock), ())
        self._entropy, self._par = int(keys_from(seed, 1)[0][0]), model.yields == "par"
        if columns is not None:
            columns = [columns] if isinstance(columns, str) else list(columns)
        self._settings = {"model": model, "clock": clock, "columns": columns}
        self._report_at(maturities)

    def _report_at(self, maturities: Iterable[float] | None) -> None:
        """With None, the columns of single maturities wait for the first curve."""
        chosen = reported(() if maturities is None else maturities)
        wanted = self._settings["columns"]
        if maturities is None and wanted is not None:
            wanted = [name for name in wanted if not name.startswith(_BY_MATURITY)]
        estimated = ["short_rate", *self.model.states]
        labels = [[kind + label(x) for x in chosen] for kind in _BY_MATURITY]
        usual = [*STANDARD_COLUMNS, *(name + end for name in estimated for end in ("", *SPREAD))]
        usual += ["rmse", *labels[0], *labels[1]]
        usual += [name + end for name in self.model.priors for end in ("", *SPREAD)]
        self.columns = tuple(choose_columns(wanted, [*usual, *self._health_columns], ["vol_sd"]))
        self.maturities, self._labels = chosen, labels[0] + labels[1]
        self._payments = Payments.of(np.array(chosen), self._par)
        self._settings["maturities"] = None if maturities is None else chosen

    @contextmanager
    def _reporting_at(self, maturities: Iterable[float]) -> Iterator[None]:
        """Data that are refused do not choose the columns."""
        before = self._settings["maturities"]
        self._report_at(maturities)
        try:
            yield
        except Exception:
            self._report_at(before)
            raise

    def update(self, time: Any, observed: Any) -> Estimate:
        """Take one curve: a Series or a dict from maturities in years to yields.

        NaN marks a missing yield, or a whole missing curve. After an error the filter is as it was.
        """
        if self.maturities or not len(given := maturities_of(observed, time)):
            return super().update(time, observed)
        self._timeline.follow(self._row, time, observed)
        with self._reporting_at(given):
            return super().update(time, observed)

    def run(
        self, series: Any, progress: Callable[[int, int], object] | None = None
    ) -> pd.DataFrame:
        """`update` for each row of a DataFrame whose columns are maturities in years."""
        curves = as_curves(series)
        with self._reporting_at(self.maturities or series.columns):
            return super().run(curves, progress)

    def forecast(
        self, horizon: float, paths: int = 16_384, maturities: Iterable[float] | None = None
    ) -> CurveForecast:
        """The short rate and the curve `horizon` years on, from `paths` simulations."""
        if not self._row.number:
            raise InputError("a forecast starts from an observation, and the filter has none")
        chosen = self.maturities if maturities is None else maturities
        random, paths = self._random(0), whole_number("paths", paths)
        return forecast_curve(self._lanes(), horizon, chosen, paths, random)

    def _catch_up(self, posterior: Posterior) -> None:
        self.run(posterior.data)
        self.log_evidence = 0.0

    def _random(self, number: int) -> np.random.Generator:
        """Each row has a generator of its own, so there is no state to keep."""
        return np.random.default_rng([self._entropy, number])

    def _advance(self, row: Row) -> dict[str, float]:
        before, first = self._memory(), row.number == 1
        try:
            with np.errstate(all="ignore"):
                panel = Panel.of(quotes_of([row]), self._par)
                self._measurement.use(panel)
                if first:
                    self._start()
                pit, dt = math.nan, 0.0 if first else panel.quotes.dt.item()
                if "pit" in self.columns and row.observed == row.observed:
                    pit = pit_of(self._lanes(), self._measurement, dt)
                values = {"pit": pit, "jump_prob": 0.0, "jump_size": 0.0}
                values |= self._move(row, panel, dt)
                values |= self._estimates(row)
            if not math.isfinite(values["loglik"] + values["short_rate"]):
                raise ModelError(
                    f"at {show(row.time)}, {self.model!r} gave a value that is not finite"
                )
        except BaseException:
            self._recall(before)
            raise
        return values

    def _estimates(self, row: Row) -> dict[str, float]:
        assert row.curve is not None
        lanes, (maturities, yields) = self._lanes(), row.curve
        values = spreads(lanes, self.columns)
        fitted = fitted_yields(lanes, self._measurement, self._payments)
        errors = yields_at(self.maturities, row) - fitted
        values.update(zip(self._labels, [*fitted.tolist(), *errors.tolist()], strict=True))
        seen: Array = errors[~np.isnan(errors)]
        if len(seen) < len(yields):
            seen = yields - fitted_yields(
                lanes, self._measurement, Payments.of(maturities, self._par)
            )
        values["rmse"] = math.sqrt(seen @ seen / len(seen)) if len(seen) else math.nan
        return values

    @abstractmethod
    def _start(self) -> None:
        """Put the stationary law in each lane."""

    @abstractmethod
    def _move(self, row: Row, panel: Panel, dt: float) -> dict[str, float]:
        """Take a row, and return its `loglik` and `ess`, with any jumps and health."""

    @abstractmethod
    def _lanes(self) -> Lanes: ...
