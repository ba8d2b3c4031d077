"""Reading a row's time and number as they were given, and comparing and showing times."""

import datetime
import math
from numbers import Integral
from numbers import Real as Number
from typing import Any

import numpy as np
import pandas as pd

from seqdiff.errors import InputError

# In epoch seconds: 1980 and 2100. Only one unit puts a number between them.
_EARLIEST, _LATEST = 3.15e8, 4.1e9


def show(time: Any) -> str:
    midnight = isinstance(time, pd.Timestamp) and time == time.normalize()
    return str(time.date() if midnight else time)


def from_epoch(count: Any) -> pd.Timestamp:
    for per_second in (1, 10**3, 10**6, 10**9):
        if _EARLIEST < count / per_second < _LATEST:
            if isinstance(count, Integral):
                return pd.Timestamp(int(count) * (10**9 // per_second), tz="UTC")
            # A float holds an epoch time to about a microsecond.
            return pd.Timestamp(round(float(count) * (1e6 / per_second)) * 1000, tz="UTC")
    raise InputError(f"this clock takes dates, or epoch times from 1980 on, not {count!r}")


def as_time(time: Any) -> Any:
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


def is_before(time: Any, other: Any) -> bool:
    try:
        return bool(time < other)
    except TypeError:
        require_comparable(other, time)
        raise


def require_new(reached: Any, first: Any) -> None:
    if is_before(first, reached):
        raise InputError(
            f"the filter has already reached {show(reached)}, and these rows start at "
            f"{show(first)}: give only later rows, oldest first, or make a new filter"
        )
