"""The way from one row to the next, which every particle filter takes."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from seqdiff.clocks import Clock
from seqdiff.errors import CollapseWarning, InputError, ModelError, warn, whole_number
from seqdiff.filters import diagnosis, lagged
from seqdiff.filters.base import DiffusionFilter, resampler, warn_if_collapsed
from seqdiff.filters.cloud import Cloud
from seqdiff.filters.cloud_table import Snapshot
from seqdiff.filters.columns import columns_for
from seqdiff.filters.forecast import Forecast
from seqdiff.filters.marginal_cloud import MarginalCloud
from seqdiff.filters.scenarios import regular_step, simulate_forecast
from seqdiff.filters.summary import Summary
from seqdiff.filters.tail_clouds import OrderedCloud, TailCloud
from seqdiff.kernels.euler import steps_across
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.kernels.structure import can_integrate_level, has_noisy_level
from seqdiff.models.contract import Model, require_model
from seqdiff.rows.table import timeline_for
from seqdiff.rows.timeline import LONGEST_GAP, Row, choose_clock, show, warn_of_restart, warn_of_tie
from seqdiff.seeds import keys_from
from seqdiff.smoothing.posterior import Posterior

# A log density this low is 20 standard deviations from every particle. The particles cannot reach
# the posterior of such a value, and leverage would throw them far from any sensible state.
OUTLIER = -200.0
# A latent volatility cannot be taken as frozen for long, so only this many intervals before an
# observation are guided. Any earlier ones are crossed blind.
_GUIDED = 10
_FAVOURING: dict[str, type[Cloud]] = {"tails": TailCloud, "ordered": OrderedCloud}


class _Leg(NamedTuple):
    """The way to one row from the row before, in equal steps."""

    number: int
    steps: int
    dt: float


class _NotFiniteError(Exception):
    pass


class ParticleFilter(DiffusionFilter):
    _resamples_first: bool
    _health_column: str | None = None

    def _set_up(
        self,
        source: Model | Posterior,
        particles: int,
        substeps: int | None,
        seed: int | None,
        dt: float | None,
        clock: Clock | None,
        resampling: str,
        ess_threshold: float,
        columns: Iterable[str] | None,
        smooth_lag: int,
        skip_stale: bool,
    ) -> None:
        model, clock = self._model_from(source), choose_clock(dt, clock)
        require_model(model, type(self).__name__)
        if clock is None and isinstance(source, Posterior):
            clock = source.clock
        if substeps is None:
            substeps = source.settings["substeps"] if isinstance(source, Posterior) else 1
        self.particles = whole_number("particles", particles)
        self.substeps = whole_number("substeps", substeps)
        smooth_lag = whole_number("smooth_lag", smooth_lag, 0)
        space = ParameterSpace(model)
        self._dynamics = space.general
        self._resampling = self._resampling_for(resampling, smooth_lag)
        self._ordered = self._resampling == "ordered"
        plain = "systematic" if self._resampling in _FAVOURING else self._resampling
        self._scheme = resampler(plain, ess_threshold)
        timeline = timeline_for(model, clock, skip_stale)
        super().__init__(timeline, columns_for(space, columns, smooth_lag, self._health_column))
        self._settings = {
            "model": model, "particles": particles, "substeps": substeps, "clock": timeline.clock,
            "resampling": resampling, "ess_threshold": ess_threshold, "columns": self.columns,
            "smooth_lag": smooth_lag, "skip_stale": skip_stale,
        }  # fmt: skip
        self._least_ess = math.inf if self._ordered else ess_threshold * self.particles
        self._keys = keys_from(seed, 2)
        self._cloud = self._new_cloud(space, lagged.LagMemory.rows_needed(smooth_lag))
        # Few levels drawn from a wide initial law would lie within the noise of the first value.
        self._aims = has_noisy_level(space.general) and not self._cloud.takes_levels
        self._lags = lagged.LagMemory(self._cloud.extra) if smooth_lag else None
        self._summary = Summary(self._cloud, self.columns, keep_vol=bool(smooth_lag))
        self._needs_pit = "pit" in self.columns
        self._last_value = math.nan
        # Rows with no value show a blind forecast. The next value is then bridged to from the
        # cloud as it stood at the last one, which wastes no particles.
        self._pending: tuple[_Leg, ...] = ()
        self._departure: Snapshot | None = None

    @abstractmethod
    def _model_from(self, source: Model | Posterior) -> Model:
        """The model to run, if this filter can."""

    def _resampling_for(self, asked: str, smooth_lag: int) -> str:
        if asked in _FAVOURING:
            raise InputError(f'resampling="{asked}" is for filters whose parameters are fixed')
        return "systematic" if asked == "auto" else asked

    def _new_cloud(self, space: ParameterSpace, extra_rows: int) -> Cloud:
        kind = MarginalCloud if can_integrate_level(space.general) else Cloud
        kind = _FAVOURING.get(self._resampling, kind)
        return kind(space, self.particles, self._keys, extra_rows)

    def forecast(self, horizon: float, paths: int = 65_536) -> Forecast:
        """Volatility and the return `horizon` years on, from `paths` simulations."""
        if math.isnan(self._last_value):
            raise InputError("a forecast starts from an observation, and the filter has none")
        regular = regular_step(self.clock, self._row, horizon)
        seed = int(self._keys[0][0])
        return simulate_forecast(
            self._cloud, self._last_value, horizon, regular, self.substeps, paths, seed
        )

    def _advance(self, row: Row) -> dict[str, float]:
        before = self._memory()
        try:
            values = self._move(row, before["cloud"])
            if math.isnan(values["vol"] + values["loglik"]):
                raise _NotFiniteError
        except _NotFiniteError:
            place = diagnosis.offending_state(self._cloud)
            self._recall(before)
            place = diagnosis.offending_state(self._cloud) or place or diagnosis.extent(self._cloud)
            raise ModelError(
                f"at {show(row.time)}, {self.model!r} gave a value that is not finite {place}"
            ) from None
        except BaseException:
            self._recall(before)
            raise
        return values

    def _move(self, row: Row, now: Snapshot) -> dict[str, float]:
        legs = self._legs_to(row)
        if self._dynamics.sides:
            self._cloud.sides.show(row.sides)
        unstarted = math.isnan(self._last_value) and (self._aims or not self._dynamics.measured)
        if row.number == 1 or unstarted or legs is None:
            self._start(row, is_restart=legs is None and not unstarted)
            legs, now = (), self._cloud.snapshot()
        if row.value != row.value:
            if self._departure is None:
                self._departure = now
            self._pending = legs
            self._drift(self._cloud, [leg for leg in legs if leg.number == row.number], row)
            return self._report(row)
        if not legs and not self._dynamics.measured:
            return self._report(row, self._stand_still(row))
        if self._departure is not None:
            now = self._departure
            self._cloud.restore(now)
        self._pending, self._departure, self._last_value = (), None, row.value
        return self._observe(row, legs or (_Leg(row.number, 1, 0.0),), now)

    def _legs_to(self, row: Row) -> tuple[_Leg, ...] | None:
        """The way from the last value to this row, or None if it is too long to bridge."""
        if not row.gap:
            return self._pending
        if self._dynamics.exact_in_one_step:
            earlier = sum(leg.dt for leg in self._pending)
            merged = (_Leg(row.number - 1, 1, earlier),) if earlier else ()
            return (*merged, _Leg(row.number, 1, row.gap))
        pieces = row.pieces
        steps = pieces * steps_across(self._dynamics, row.gap / pieces, self.substeps)
        legs = (*self._pending, _Leg(row.number, steps, row.gap / steps))
        if self._pending:
            steps = sum(leg.steps for leg in legs)
        return legs if steps <= LONGEST_GAP * self.substeps else None

    def _start(self, row: Row, is_restart: bool) -> None:
        if is_restart:
            warn_of_restart(row)
        if row.number == 1:
            self._cloud.draw_priors()
        self._cloud.sides.arrive()
        self._cloud.start()
        if self._aims and row.value == row.value:
            self._cloud.aim_at(row.value)
        self._pending, self._departure, self._last_value = (), None, math.nan
        if self._lags:
            self._lags.erase()

    def _stand_still(self, row: Row) -> float:
        """The first value fixes the level. A tie's move is left to the next interval."""
        loglik = 0.0
        if math.isnan(self._last_value):
            self._cloud.anchor(row.value)
            self._last_value, self._departure = row.value, None
            if self._dynamics.has_quotes:
                loglik = self._cloud.hear_quotes()
        elif row.value != self._last_value:
            warn_of_tie()
        self._cloud.forget_jumps()
        return loglik

    def _drift(self, cloud: Cloud, legs: Iterable[_Leg], row: Row | None = None) -> None:
        cloud.forget_jumps()
        for leg in legs:
            cloud.forget_jumps()
            for _ in range(leg.steps):
                cloud.drift(leg.dt)
            if row is not None:
                self._remember(leg, row)

    def _observe(self, row: Row, legs: tuple[_Leg, ...], departure: Snapshot) -> dict[str, float]:
        cloud = self._cloud
        if row.session is not None:
            cloud.rounding[0] = row.session.grid.rounding
        if len(legs) > 1 and self._dynamics.has_transition:
            legs = (_Leg(row.number, 1, sum(leg.dt for leg in legs)),)
        direct = len(legs) == legs[0].steps == 1 and self._dynamics.linear_signal
        pit = self._pit(row.value, legs, direct) if self._needs_pit else math.nan
        if pit != pit and self._needs_pit:
            raise _NotFiniteError
        least = self._least_loglik(row, legs) if self._dynamics.has_quotes else OUTLIER
        if direct := direct and not self._ordered:
            loglik, ess = cloud.arrive(row.value, legs[0].dt), 0.0
            # Most rows need no resampling. For the rest, go back and resample on the way.
            direct = loglik > least and not (self._resamples_first and cloud.ess < self._least_ess)
            if not direct:
                cloud.restore(departure)
        if not direct:
            loglik, ess, landed = self._bridge(row, legs, least)
            if not landed:
                scores = {"loglik": loglik, "pit": pit, "ess": ess, "outlier": True}
                return self._pass_over(row, legs, departure) | scores
        cloud.sides.arrive()
        values = self._report(row, loglik, pit, self._settle(departure, pit, ess))
        # A learner reports its own health, and mends it.
        if not self._health_column:
            warn_if_collapsed(row, values["ess"], self.particles)
        if not self._resamples_first and self._needs_resampling():
            self._resample()
        return values

    def _least_loglik(self, row: Row, legs: tuple[_Leg, ...]) -> float:
        """Only a series can be an outlier. Quotes that were passed over would stay out of reach."""
        if self._cloud.best_view(row.value, sum(leg.steps * leg.dt for leg in legs)) > OUTLIER:
            return -math.inf
        self._cloud.sides.show(row.sides.without_quotes(self._dynamics))
        return OUTLIER

    def _settle(self, departure: Snapshot, pit: float, ess: float) -> float:
        """A last word on the weights. Returns the ESS to report, or 0 for the cloud's own."""
        return ess

    def _needs_resampling(self) -> bool:
        return self._cloud.ess < self._least_ess

    def _resample(self) -> None:
        self._cloud.resample(self._scheme)

    def _bridge(self, row: Row, legs: tuple[_Leg, ...], least: float) -> tuple[float, float, bool]:
        """The log likelihood, the lowest ESS, and False if it stopped short at an outlier."""
        cloud, loglik, ess = self._cloud, 0.0, math.inf
        horizon, left = sum(leg.steps * leg.dt for leg in legs), sum(leg.steps for leg in legs)
        guided = min(left, _GUIDED * self.substeps) if self._dynamics.restless else left
        for leg in legs:
            cloud.forget_jumps()
            for _ in range(leg.steps):
                if left > guided:
                    cloud.drift(leg.dt)
                else:
                    ahead = horizon if left > 1 else leg.dt
                    loglik += cloud.look(row.value, ahead, left == guided, left == 1)
                    ess = min(ess, cloud.ess)
                    if loglik != loglik:
                        raise _NotFiniteError
                    # A value that looked within reach at the outset may prove not to be.
                    if left in (guided, 1) and loglik < least and cloud.takes_levels:
                        return loglik, ess, False
                    if self._resamples_first and cloud.ess < self._least_ess:
                        cloud.resample(self._scheme)
                    if left > 1:
                        cloud.step(leg.dt)
                horizon, left = horizon - leg.dt, left - 1
            self._remember(leg, row)
        return loglik + cloud.land(), min(ess, cloud.ess), True

    def _pass_over(self, row: Row, legs: tuple[_Leg, ...], departure: Snapshot) -> dict[str, float]:
        """Take an outlier's level and its evidence of a jump, and learn nothing else from it."""
        self._cloud.land()
        jumps = {name: x for name, x in self._summary().items() if name.startswith("jump_")}
        self._cloud.restore(departure)
        self._drift(self._cloud, legs, row)
        self._cloud.anchor(row.value)
        self._cloud.sides.arrive()
        _warn_of_collapse(
            row,
            f"the value {row.observed:g} is beyond anything that the model allows, so only its "
            "level was taken: check the data, their units and the parameters",
        )
        return self._report(row) | jumps

    def _pit(self, value: float, legs: tuple[_Leg, ...], direct: bool) -> float:
        if direct:
            return self._cloud.predictive_cdf(value, legs[0].dt)
        # Guided paths cannot give a distribution function, so a copy of the cloud goes blind.
        exact = self._dynamics.linear_signal
        self._scouts.sample_from(self._cloud)
        self._drift(self._scouts, [*legs[:-1], legs[-1]._replace(steps=legs[-1].steps - exact)])
        return self._scouts.predictive_cdf(value, legs[-1].dt * exact)

    @cached_property
    def _scouts(self) -> Cloud:
        return Cloud(self._cloud.space, self.particles, self._keys[1:])

    def _remember(self, leg: _Leg, row: Row) -> None:
        """Rewrite the memory of a row with no value, now that its paths have been drawn again."""
        if self._lags and row.number - self._lags.lag <= leg.number < row.number:
            self._record(leg.number, self._summary())

    def _record(self, number: int, values: dict[str, float]) -> dict[str, float]:
        assert self._lags is not None
        assert self._summary.vols is not None
        self._lags.record(number, self._summary.vols, self._cloud.jumps)
        return values | self._lags.estimate(number, self._cloud.weights)

    def _report(
        self, row: Row, loglik: float = 0.0, pit: float = math.nan, ess: float | None = None
    ) -> dict[str, float]:
        values = self._summary()
        values.update(loglik=loglik, pit=pit, ess=ess or self._cloud.ess)
        return self._record(row.number, values) if self._lags else values

    def _memory(self) -> Any:
        return {
            "cloud": self._cloud.snapshot(),
            "keys": (self._keys[0].item(), self._keys[1].item()),
            "pending": self._pending,
            "departure": self._departure,
            "last_value": self._last_value,
        }

    def _recall(self, memory: Any) -> None:
        self._pending, self._departure = memory["pending"], memory["departure"]
        self._last_value = memory["last_value"]
        self._cloud.restore(memory["cloud"])
        for key, value in zip(self._keys, memory["keys"], strict=True):
            key[0] = np.uint64(value)


def _warn_of_collapse(row: Row, cause: str) -> None:
    warn(f"at {show(row.time)} {cause}", CollapseWarning)
