"""Clocks turn time stamps into years.

>>> import pandas as pd, seqdiff as sd
>>> sd.clocks.infer(pd.bdate_range("2024-01-01", periods=30))
TradingDays(per_year=252, longest_holiday=4)
"""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from numbers import Real as Number
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from seqdiff.errors import InputError, SeqdiffWarning

__all__ = [
    "CalendarDays",
    "Clock",
    "Elapsed",
    "Fixed",
    "Months",
    "TradingDays",
    "Weeks",
    "Years",
    "infer",
]

_DAY = 86_400.0
_MONTH = 365.25 / 12


class Clock(ABC):
    @abstractmethod
    def years(self, earlier: Any, later: Any) -> float:
        """The time between two rows."""

    @property
    def step(self) -> float | None:
        """The usual time between rows, if there is one. A hole is crossed in steps of this size."""
        return None


@dataclass(frozen=True)
class Fixed(Clock):
    """Every row is one step of `dt` years, whatever its stamp."""

    dt: float

    def __post_init__(self) -> None:
        if not isinstance(self.dt, Number) or not 0 < self.dt < math.inf:
            raise InputError(
                f"dt must be a positive number of years such as 1/252, not {self.dt!r}"
            )

    def years(self, earlier: Any, later: Any) -> float:
        return float(self.dt)

    @property
    def step(self) -> float:
        return float(self.dt)

    def __str__(self) -> str:
        return f"1/{1 / self.dt:.6g} of a year for each row"


@dataclass(frozen=True)
class Years(Clock):
    """Times are numbers of years already."""

    def years(self, earlier: Any, later: Any) -> float:
        if not isinstance(later, Number):
            raise InputError(f"this clock takes times as numbers of years, not {later!r}")
        return float(later - earlier)

    def __str__(self) -> str:
        return "times are numbers of years"


@dataclass(frozen=True)
class Elapsed(Clock):
    """Time on the wall clock, for a market that never closes."""

    def years(self, earlier: Any, later: Any) -> float:
        return _days_between(earlier, later) / 365

    def __str__(self) -> str:
        return "elapsed time, 365 days a year"


@dataclass(frozen=True)
class _Periodic(Clock):
    per_year: float
    # In days: the least spacing that a holiday or a month's end could explain.
    _shortest: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        if not self.per_year > 0:
            raise InputError(f"per_year must be positive, not {self.per_year!r}")

    @property
    def step(self) -> float:
        return 1 / self.per_year

    def years(self, earlier: Any, later: Any) -> float:
        days = _days_between(earlier, later)
        if 0 < days < 0.5:
            raise InputError(
                f"{earlier} and {later} are under half a day apart, but the clock is {self}"
            )
        if 0 < days < self._shortest:
            warnings.warn(
                f"some rows are much closer together than the clock's step ({self}), and each "
                "still counts as a whole one: check the data, or give another clock",
                SeqdiffWarning,
                stacklevel=2,
            )
        return max(self._periods(earlier, later, days), 1) / self.per_year if days else 0.0

    @abstractmethod
    def _periods(self, earlier: pd.Timestamp, later: pd.Timestamp, days: float) -> int: ...


@dataclass(frozen=True)
class TradingDays(_Periodic):
    """Weekends add nothing. Nor do up to `longest_holiday` weekdays in a row with no data."""

    per_year: float = 252
    longest_holiday: int = 4

    def _periods(self, earlier: pd.Timestamp, later: pd.Timestamp, days: float) -> int:
        if days < 1.5:
            return 1
        skipped = int(np.busday_count(earlier.date(), later.date())) - (earlier.weekday() < 5)
        return 1 if skipped <= self.longest_holiday else skipped + 1

    def __str__(self) -> str:
        return f"daily, 1/{self.per_year:g} of a year for each trading day"


@dataclass(frozen=True)
class CalendarDays(_Periodic):
    """For a market that trades at weekends."""

    per_year: float = 365

    def _periods(self, earlier: pd.Timestamp, later: pd.Timestamp, days: float) -> int:
        return round(days)

    def __str__(self) -> str:
        return f"daily with weekends, 1/{self.per_year:g} of a year for each day"


@dataclass(frozen=True)
class Weeks(_Periodic):
    per_year: float = 52
    _shortest = 2.5

    def _periods(self, earlier: pd.Timestamp, later: pd.Timestamp, days: float) -> int:
        # Up to four days late is the same week: Monday may stand in for Friday, or the reverse.
        return round((days - 1) / 7)

    def __str__(self) -> str:
        return f"weekly, 1/{self.per_year:g} of a year for each week"


@dataclass(frozen=True)
class Months(_Periodic):
    per_year: float = 12
    _shortest = 14.0

    def _periods(self, earlier: pd.Timestamp, later: pd.Timestamp, days: float) -> int:
        return round(days / _MONTH)

    def __str__(self) -> str:
        return f"monthly, 1/{self.per_year:g} of a year for each month"


def infer(times: "Sequence[Any] | pd.Index[Any]") -> Clock:
    """The clock that suits these times, judged by their usual spacing."""
    if len(times) and isinstance(times[0], Integral):
        raise InputError(
            "the times are whole numbers, which could count rows, days or years: "
            "give the step in years as dt (--dt), such as 1/252, or give dates"
        )
    if len(times) and isinstance(times[0], Number):
        return Years()
    # One by one, since stamps on either side of a clock change may have different offsets.
    stamps = sorted({pd.Timestamp(time) for time in times[:10_000]})
    if len(stamps) < 2:
        return TradingDays()
    gaps = np.diff([stamp.value for stamp in stamps]) / (1e9 * _DAY)
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    if usual < 0.5:
        raise InputError(
            f"rows are {pd.Timedelta(days=usual).round('us')} apart, and no clock is chosen for "
            "intraday data: give the step in years as dt (--dt), or for a market that never "
            "closes pass clock=sd.clocks.Elapsed() (--clock elapsed)"
        )
    clock: Clock = Weeks() if usual < 25 else Months()
    if usual < 4.5:
        days = np.bincount([stamp.weekday() for stamp in stamps], minlength=7)
        clock = CalendarDays() if days[5:].min() > len(stamps) / 20 else TradingDays()
    if len(stamps) >= 100 and gaps[:500].min() >= 0.5:
        pace = (
            sum(clock.years(*pair) for pair in pairwise(stamps[:501])) * 365.25 / gaps[:500].sum()
        )
        if not 0.85 < pace < 1.15:
            warnings.warn(
                f"the inferred clock ({clock}) counts {pace:.2f} years for each year of these "
                "dates, which will misstate volatility: give the step as dt (--dt)",
                SeqdiffWarning,
                stacklevel=2,
            )
    return clock


def _days_between(earlier: Any, later: Any) -> float:
    if not isinstance(later, pd.Timestamp):
        raise InputError(f"this clock takes dates, not {later!r}")
    return float(later.value - earlier.value) / (1e9 * _DAY)
