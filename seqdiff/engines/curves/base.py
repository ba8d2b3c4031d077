"""What every engine for yield curves shares: its columns, its estimates and its forecasts."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.engines.columns import STANDARD_COLUMNS, choose_columns
from seqdiff.engines.curves.forecast import CurveForecast, forecast_curve
from seqdiff.engines.curves.summary import FactorMixture, fitted_yields, pit_of, spreads
from seqdiff.engines.interface import Engine, Memory, Settings, Values
from seqdiff.errors import InputError, NotFiniteError, whole_number
from seqdiff.kernels.curves.measurement import Measurement
from seqdiff.kernels.curves.panel import Panel, Payments
from seqdiff.models.curves.contract import CurveModel, label
from seqdiff.particles.summary import SPREAD
from seqdiff.rows.curves import CurveTimeline, quotes_of, reported, yields_at
from seqdiff.rows.timeline import Row
from seqdiff.seeds import keys_from

_BY_MATURITY = ("fitted_", "error_")


class CurveEngine(Engine):
    """Subclasses hold a normal law of the factors in each lane, and a weight."""

    _measurement: Measurement
    _health_columns: ClassVar[tuple[str, ...]] = ()

    def __init__(self, model: CurveModel, settings: Settings) -> None:
        self.model, self.timeline = model, CurveTimeline(model, settings.clock)
        self._entropy, self._par = int(keys_from(settings.seed, 1)[0][0]), model.yields == "par"
        self._wanted, self.chosen = settings.columns, {"substeps": 1}
        self._report_at(settings.maturities or ())

    def advance(self, row: Row, before: Memory) -> Values:
        self._take_maturities(row)
        with np.errstate(all="ignore"):
            panel = Panel.of(quotes_of([row]), self._par)
            self._measurement.use(panel)
            if row.number == 1:
                self._start()
            pit, dt = math.nan, 0.0 if row.number == 1 else panel.quotes.dt.item()
            if "pit" in self.columns and row.observed == row.observed:
                pit = pit_of(self._mixture(), self._measurement, dt)
            values = {"pit": pit, "jump_prob": 0.0, "jump_size": 0.0}
            values |= self._move(row, panel, dt)
            values |= self._estimates(row)
        if not math.isfinite(values["loglik"] + values["short_rate"]):
            raise NotFiniteError
        return values

    def forecast(
        self, last: Row, horizon: float, paths: int | None, maturities: Iterable[float] | None
    ) -> CurveForecast:
        if not last.number:
            raise InputError("a forecast starts from an observation, and the filter has none")
        chosen = self.maturities if maturities is None else maturities
        paths = whole_number("paths", 16_384 if paths is None else paths)
        return forecast_curve(self._mixture(), horizon, chosen, paths, self._random(0))

    def particles(self) -> dict[str, Array]:
        mixture = self._mixture()
        means, covariance = mixture.law
        found: dict[str, Array] = {}
        for i, name in enumerate(self.model.states):
            found |= {name: means[i], f"{name}_sd": np.sqrt(covariance[i][i])}
        learned = {name: mixture.model.params[name] for name in self.model.priors}
        return found | learned | {"weight": mixture.weights}

    def memory(self) -> Memory:
        return {"entropy": self._entropy, "maturities": self.maturities}

    def recall(self, memory: Memory) -> None:
        self._entropy = memory["entropy"]
        # A checkpoint may have them among its settings instead.
        if (maturities := memory.get("maturities", self.maturities)) != self.maturities:
            self._report_at(maturities)

    def _take_maturities(self, row: Row) -> None:
        """Unless they were given, the first curve's maturities are those that get columns."""
        if row.curve and not self.maturities:
            self._report_at(row.curve[2])

    def _report_at(self, maturities: Iterable[float]) -> None:
        chosen, wanted = reported(maturities), self._wanted
        if not chosen and wanted is not None:
            wanted = [name for name in wanted if not name.startswith(_BY_MATURITY)]
        estimated = ["short_rate", *self.model.states]
        labels = [kind + label(x) for kind in _BY_MATURITY for x in chosen]
        usual = [*STANDARD_COLUMNS, *(name + end for name in estimated for end in ("", *SPREAD))]
        usual += ["rmse", *labels]
        usual += [name + end for name in self.model.priors for end in ("", *SPREAD)]
        self.columns = choose_columns(wanted, [*usual, *self._health_columns], ["vol_sd"])
        self.maturities, self._labels = chosen, labels
        self._payments = Payments.of(np.array(chosen), self._par)

    def _random(self, number: int) -> np.random.Generator:
        """Each row has a generator of its own, so there is no state to keep."""
        return np.random.default_rng([self._entropy, number])

    def _estimates(self, row: Row) -> Values:
        assert row.curve is not None
        mixture, (maturities, yields) = self._mixture(), row.curve[:2]
        values = spreads(mixture, self.columns)
        fitted = fitted_yields(mixture, self._measurement, self._payments)
        errors = yields_at(self.maturities, row) - fitted
        values.update(zip(self._labels, [*fitted.tolist(), *errors.tolist()], strict=True))
        seen: Array = errors[~np.isnan(errors)]
        if len(seen) < len(yields):
            seen = yields - fitted_yields(
                mixture, self._measurement, Payments.of(maturities, self._par)
            )
        values["rmse"] = math.sqrt(seen @ seen / len(seen)) if len(seen) else math.nan
        return values

    @abstractmethod
    def _start(self) -> None:
        """Put the stationary law in each lane."""

    @abstractmethod
    def _move(self, row: Row, panel: Panel, dt: float) -> Values:
        """Take a row, and return its `loglik` and `ess`, with any jumps and health."""

    @abstractmethod
    def _mixture(self) -> FactorMixture: ...
