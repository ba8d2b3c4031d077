"""From rows as users give them to the gaps and values that the methods work on."""

import datetime
import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real as Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seqdiff import clocks
from seqdiff.clocks import Clock
from seqdiff.clocks.inference import are_ticks
from seqdiff.errors import InputError, warn
from seqdiff.kernels.dynamics import Dynamics
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.models.contract import Model
from seqdiff.rows.intraday import IntradayRules, Session, in_real_terms
from seqdiff.rows.prints import Prints
from seqdiff.rows.sides import Sides, Tracked

# A repeated value is stale when it is the fifth repeat in a row, or the twentieth in 100 rows.
_STALE_RUN = (1 << 5) - 1
_STALE_MEMORY = (1 << 100) - 1
_STALE_COUNT = 20
# An inferred clock is reconsidered until it has seen this many stamps.
_SETTLED = 64


class Row(NamedTuple):
    """A row that passed its checks, with all that the next one needs to know of the past."""

    number: int = 0
    time: Any = None
    observed: float = math.nan
    # In the model's coordinates, and NaN when there is nothing to learn from.
    value: float = math.nan
    gap: float = 0.0
    clock: Clock | None = None
    stamps: tuple[Any, ...] = ()
    last_seen: float = math.nan
    repeats: int = 0
    # Only under an intraday clock.
    session: Session | None = None
    # Only for a curve: the maturities that have a yield, in rising order, those yields, and every
    # maturity that was named.
    curve: tuple[Any, ...] | None = None
    # Only for a model that reads several columns.
    sides: Sides = Sides()
    tracked: Tracked | None = None

    @property
    def offset(self) -> float:
        return self.session.offset if self.session else 0.0

    @property
    def pieces(self) -> int:
        """The number of regular steps in the gap: more than one after a hole."""
        step = self.clock and self.clock.step
        return max(round(self.gap / step), 1) if step and step != self.gap else 1


@dataclass(frozen=True)
class Timeline:
    """The rules for one series. It keeps no state, so a refused row leaves no trace."""

    model: Model
    clock: Clock | None
    skip_stale: bool

    def follow(self, last: Row, time: Any, observed: Any) -> Row:
        return self._follow(last, time, observed)

    def _follow(self, last: Row, time: Any, observed: Any, elsewhere: float = 0.0) -> Row:
        time = _as_time(time)
        observed = as_number(observed, time)
        value = self._value(observed, time)
        clock, stamps = self.clock or last.clock, last.stamps
        if last.number and _is_before(time, last.time):
            raise InputError(
                f"the row at {show(time)} comes after the one at {show(last.time)}: "
                "give rows oldest first (series.sort_index()), and drop late ones"
            )
        if self.clock is None and len(stamps) < _SETTLED and not (stamps and time <= stamps[-1]):
            stamps = (*stamps, time)
            clock = self._reconsidered(last, stamps)
        assert clock is not None
        gap = clock.years(last.time, time) if last.number else 0.0
        last_seen, repeats = last.last_seen, last.repeats
        if value == value:
            repeats = with_repeat(repeats, observed == last_seen and gap > 0)
            last_seen = observed
            if self.skip_stale and repeats & 1 and not self._rules.noisy and is_stale(repeats):
                value = math.nan
        session = last.session
        if isinstance(clock, clocks.Intraday):
            earlier = last.time if last.number else time
            session, value, gap = self._rules.follow(
                session or self._first_session(last), clock, earlier, time, value, elsewhere
            )
        number = last.number + 1
        return Row(number, time, observed, value, gap, clock, stamps, last_seen, repeats, session)

    @cached_property
    def _dynamics(self) -> Dynamics:
        return ParameterSpace(self.model).general

    @cached_property
    def _rules(self) -> IntradayRules:
        dynamics = self._dynamics
        return IntradayRules(
            dynamics.can_be_spliced, dynamics.measured and self.model.observes == "price"
        )

    def _first_session(self, last: Row) -> Session:
        """An inferred clock turns out to be intraday only at the second row."""
        return Session(
            prints=Prints(last.value), unscored=0.0 if last.value == last.value else math.inf
        )

    def entries(self, data: Any, first_number: int = 0) -> "pd.Series[Any]":
        """What `follow` takes, for each row of a user's data."""
        return as_series(data, first_number)

    def first_series(self, entries: "pd.Series[Any]") -> "pd.Series[Any]":
        return entries

    def table(self, data: Any) -> pd.DataFrame | None:
        """All the data as numbers, if there is more to it than one series."""
        return None

    def all_rows(self, data: Any) -> list[Row]:
        entries = self.entries(data)
        times = telling_times(self.first_series(entries))
        return self.rows_after(self.previewed(Row(), times), entries)

    def rows_after(self, last: Row, series: "pd.Series[Any]") -> list[Row]:
        return [last := self.follow(last, time, observed) for time, observed in series.items()]

    def previewed(self, last: Row, times: "pd.Index[Any]") -> Row:
        """`last` with a clock inferred from the times to come, if none is settled."""
        if last.number and len(times):
            _require_new(last.time, _as_time(times[0]))
        if self.clock is not None or len(last.stamps) >= _SETTLED or len(times) == 0:
            return last
        stamps = [*last.stamps, *(_as_time(time) for time in times[:10_000])]
        for stamp in stamps:
            require_comparable(stamps[0], stamp)
        # It can take more ticks than that to reach the end of a day.
        whole = isinstance(times, pd.DatetimeIndex) and not last.stamps
        clock = self._reconsidered(last, times if whole else stamps)
        return last._replace(clock=clock, stamps=tuple(stamps[:_SETTLED]))

    def _reconsidered(self, last: Row, stamps: Any) -> Clock:
        clock = clocks.infer(stamps)
        if last.number > 1 and clock != last.clock:
            warn(
                f"the clock changes from '{last.clock}' to '{clock}' now that more dates are "
                "known; pass clock= to fix it from the start"
            )
        exact_prices = self.model.observes == "price" and not self._dynamics.measured
        if exact_prices and len(stamps) >= _SETTLED and are_ticks(stamps):
            warn(
                "these rows look like ticks, whose noise this model will take for volatility: use "
                "sd.TickFilter or sd.models.with_noise(model) (--noise on), or pass a clock"
            )
        return clock

    def _value(self, observed: float, time: Any) -> float:
        if math.isinf(observed):
            raise InputError(
                f"the observation at {show(time)} is infinite; give NaN for a missing one"
            )
        if self.model.observes == "price":
            if observed <= 0:
                raise InputError(
                    f"the price at {show(time)} is {observed:g}, and a price must be positive. If "
                    "these are returns, give np.exp(returns.cumsum()) instead (--returns)"
                )
            return math.log(observed)
        if (
            observed <= 0
            and self.model.states[0] in self.model.positive
            and not self._dynamics.measured
        ):
            raise InputError(
                f"the value at {show(time)} is {observed:g}, and {type(self.model).__name__} "
                "allows only positive ones: use a model such as vasicek, or give NaN for the row"
            )
        if self.model.observes == "rate" and abs(observed) > 1:
            warn("a rate is beyond 100%: rates are decimals, so divide by 100 (--percent)")
        return observed


def rows_in_real_terms(columns: dict[str, Any], model: Model, rows: list[Row]) -> None:
    if rows[-1].session is not None:
        offset, activity = np.array([(row.session or Session())[:2] for row in rows]).T
        in_real_terms(columns, model, offset, activity)


def choose_clock(dt: float | None, clock: Clock | None) -> Clock | None:
    if dt is not None and clock is not None:
        raise InputError("give dt or clock, not both")
    if clock is not None and not isinstance(clock, Clock):
        raise InputError(f"clock must be one of sd.clocks, such as TradingDays(), not {clock!r}")
    return clock if dt is None else clocks.Fixed(dt)


def as_series(data: Any, first_number: int = 0) -> "pd.Series[Any]":
    """Plain sequences are numbered by row, going on from `first_number`."""
    if isinstance(data, pd.DataFrame):
        if data.shape[1] != 1:
            names = ", ".join(map(str, data.columns))
            raise InputError(
                f"give one series, not a table: choose one of the columns {names}, or a model that "
                "reads them, such as Merton(assets=2) or with_options(model)"
            )
        return data.iloc[:, 0]
    if isinstance(data, pd.Series):
        return data
    if np.ndim(data) != 1:
        raise InputError(
            f"give a pandas Series or a one-dimensional array, not {type(data).__name__}"
        )
    return pd.Series(list(data), index=pd.RangeIndex(first_number, first_number + len(data)))


def telling_times(series: "pd.Series[Any]") -> "pd.Index[Any]":
    """Within a day, empty rows would hide the hours when the market is shut."""
    times, seen = series.index, series.notna().to_numpy()
    if not isinstance(times, pd.DatetimeIndex) or seen.all() or seen.sum() < 2:
        return times
    is_intraday = times[seen].to_series().diff().median() < pd.Timedelta(hours=12)
    return times[seen] if is_intraday else times


def show(time: Any) -> str:
    midnight = isinstance(time, pd.Timestamp) and time == time.normalize()
    return str(time.date() if midnight else time)


def with_repeat(repeats: int, repeated: bool) -> int:
    """One bit for each of the last rows, the latest lowest."""
    return (repeats << 1 | repeated) & _STALE_MEMORY


def is_stale(repeats: int) -> bool:
    often = repeats & _STALE_RUN == _STALE_RUN or repeats.bit_count() >= _STALE_COUNT
    if not (repeats & 1 and often):
        return False
    warn(
        "the series repeats its last value too often for a diffusion, so the repeats are taken as "
        "stale quotes and treated as missing (skip_stale=False or --keep-stale uses them)"
    )
    return True


def _as_time(time: Any) -> Any:
    if type(time) is pd.Timestamp or (
        isinstance(time, (int, float, Number)) and math.isfinite(time)
    ):
        return time
    try:
        if isinstance(time, pd.Period):
            return time.to_timestamp()
        # Any other spelling of a date could be read two ways.
        parsed = pd.to_datetime(time, format="ISO8601") if isinstance(time, str) else time
        if isinstance(parsed, datetime.date | np.datetime64) and not pd.isna(parsed):
            return pd.Timestamp(parsed)
    except ValueError:
        pass
    raise InputError(f"a time must be a date, an ISO 8601 string or a number, not {time!r}")


def as_number(observed: Any, time: Any) -> float:
    if type(observed) is float:
        return observed
    if isinstance(observed, (float, Number)) and not isinstance(observed, bool):
        return float(observed)
    if observed is None or observed is pd.NA:
        return math.nan
    if hasattr(observed, "as_integer_ratio") and not isinstance(observed, bool):  # a Decimal
        return float(observed)
    raise InputError(f"the observation at {show(time)} must be a number, not {observed!r}")


def require_comparable(earlier: Any, later: Any) -> None:
    try:
        _ = earlier < later
    except TypeError:
        raise InputError(
            f"the time {later!r} cannot be compared with {earlier!r}: do not mix dates with "
            "numbers, nor dates that have a time zone with dates that have none"
        ) from None


def _is_before(time: Any, other: Any) -> bool:
    try:
        return bool(time < other)
    except TypeError:
        require_comparable(other, time)
        raise


def _require_new(reached: Any, first: Any) -> None:
    if _is_before(first, reached):
        raise InputError(
            f"the filter has already reached {show(reached)}, and these rows start at "
            f"{show(first)}: give only later rows, oldest first, or make a new filter"
        )
