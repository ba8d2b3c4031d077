"""One series, checked and laid out so that every forecaster sees and is scored on the same rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from seqdiff.clocks import Clock, Fixed
from seqdiff.compiler.loop import Array
from seqdiff.errors import InputError
from seqdiff.timeline import Row, Timeline, require_comparable, show

_USUAL_TRAINING, _LEAST_TRAINING, LEAST_SCORED = 1000, 64, 30
# A gap within this share of the usual one is one step.
_SLACK = 0.25


@dataclass(frozen=True)
class History:
    """`values` are in the model's coordinates. Forecasts start at the row `first_origin`."""

    series: "pd.Series[float]"
    values: Array
    gaps: Array
    clock: Clock
    dt: float
    first_origin: int

    @property
    def changes(self) -> Array:
        """The move to each row from the one before, or NaN where that is not one regular step."""
        regular = np.abs(self.gaps / self.dt - 1) < _SLACK
        return np.where(regular, np.diff(self.values, prepend=np.nan), np.nan)

    def totals(self, each: Array, horizon: int) -> Array:
        """For each row, the sum of `each` over the `horizon` rows after it."""
        padded = np.append(each[1:], np.full(horizon, np.nan))
        return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, horizon).sum(axis=1))

    def origins(self, horizon: int) -> NDArray[np.intp]:
        """The rows whose forecasts are scored."""
        rows = np.flatnonzero(np.isfinite(self.totals(self.changes, horizon)))
        return rows[rows >= self.first_origin]


def prepare(series: "pd.Series[Any]", timeline: Timeline, score_from: Any) -> History:
    training = min(_USUAL_TRAINING, len(series) // 2)
    # Where the stamps tell the time, an empty row is a holiday.
    if not isinstance(timeline.clock, Fixed):
        training, series = int(series.iloc[:training].count()), series.dropna()
    if len(series) < 2 * _LEAST_TRAINING:
        raise InputError(f"a backtest needs {2 * _LEAST_TRAINING} rows or more, not {len(series)}")
    training = max(training, _LEAST_TRAINING)
    if score_from is not None:
        # Any clock will do to read the stamps.
        stamps = Timeline(timeline.model, Fixed(1.0), False).all_rows(series)
        training = _rows_before(score_from, pd.Index([row.time for row in stamps]))
    # Even the clock is inferred from the past alone.
    rows = timeline.rows_after(timeline.previewed(Row(), series.index[:training]), series)
    values, gaps = np.array([(row.value, row.gap) for row in rows]).T
    times, clock = pd.Index([row.time for row in rows], name="time"), rows[-1].clock
    assert clock is not None
    if not gaps[1:].all():
        time = times[1 + np.argmin(gaps[1:])]
        raise InputError(f"two rows share the time {show(time)}: keep one of them")
    dt = clock.step or float(np.median(gaps[1:_LEAST_TRAINING]))
    observed = np.where(np.isnan(values), np.nan, [row.observed for row in rows])
    history = History(pd.Series(observed, times), values, gaps, clock, dt, training - 1)
    usable = np.isfinite(history.changes)
    if usable.mean() < 0.5:
        raise InputError(
            f"only {usable.mean():.0%} of the rows are one regular step after a value: the rest "
            "are missing, stale or uneven. If every row is one step, give dt (--dt)"
        )
    if np.count_nonzero(np.nan_to_num(history.changes[: history.first_origin + 1])) < 20:
        raise InputError("the series hardly moves before scoring starts: score from a later time")
    return history


def _rows_before(score_from: Any, times: "pd.Index[Any]") -> int:
    score_from = _time_like(score_from, times[0])
    require_comparable(times[0], score_from)
    earlier = int(np.count_nonzero(times < score_from))
    if earlier < _LEAST_TRAINING or len(times) - earlier < LEAST_SCORED:
        raise InputError(
            f"scoring from {show(score_from)} leaves {earlier} rows to learn from and "
            f"{len(times) - earlier} to score, where {_LEAST_TRAINING} and {LEAST_SCORED} are "
            f"needed: the data run from {show(times[0])} to {show(times[-1])}"
        )
    return earlier


def _time_like(time: Any, like: Any) -> Any:
    dated = isinstance(like, pd.Timestamp)
    try:
        parsed: Any = pd.to_datetime(str(time), format="ISO8601") if dated else float(time)
        if pd.isna(parsed):
            raise ValueError(time)
    except (TypeError, ValueError):
        kind = "a date such as 2005-01-31" if dated else "a number, as the times are"
        raise InputError(f"score_from must be {kind}, not {time!r}") from None
    return parsed.tz_localize(like.tz) if dated and parsed.tz is None else parsed
