"""The moment at which an option that is known by its date stops being at risk."""

import datetime
from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd

from seqdiff.errors import warn

_Cells: TypeAlias = "pd.Series[Any]"

_OPEN, _CLOSE, _DAY = (pd.Timedelta(hours=x) for x in (9.5, 16, 24))
_NEW_YORK = "America/New_York"
_FRIDAY, _SATURDAY = 4, 5
# Their weeklies, such as SPXW, NDXP and RUTW, settle at the close.
_SETTLED_AT_THE_OPEN = ("SPX", "NDX", "RUT", "DJX", "MNX")
_MORNING_FLAGS = ("1", "1.0", "TRUE", "AM", "A.M.")


def years_to_expiry(times: _Cells, ends: _Cells, cells: Mapping[str, _Cells]) -> _Cells:
    """A plain date stands for that day's close, or for its open if the option settles then."""
    is_date, are_dates = ends == ends.dt.normalize(), (times == times.dt.normalize()).all()
    if times.dt.tz and ends.dt.tz and not (are_dates or is_date.any()):
        return _years(ends - times)
    days = _last_trading_days(ends.dt.tz_localize(None))
    settled = (days + _CLOSE).mask(_settles_at_open(days, cells), days + _OPEN)
    starts = times.dt.tz_localize(None) + _CLOSE if are_dates else _on_market_clock(times)
    zone = None if are_dates else times.dt.tz
    stated = _on_market_clock(ends.dt.tz_convert(zone) if zone and ends.dt.tz else ends)
    if zone and is_date.any() and _is_for_new_york(times):
        _doubt_hours(starts)
    return _years(settled.where(is_date, stated) - starts)


def _years(spans: Any) -> _Cells:
    years: _Cells = spans / (365 * _DAY)
    return years


def _is_for_new_york(stamps: _Cells) -> bool:
    """UTC is no market's own zone, and North America's markets keep New York's hours."""
    first = stamps.dropna().iloc[0]
    return bool(first.tzname() == "UTC" or first.utcoffset() <= datetime.timedelta(hours=-4))


def _on_market_clock(stamps: _Cells) -> _Cells:
    if stamps.dt.tz and _is_for_new_york(stamps):
        stamps = stamps.dt.tz_convert(_NEW_YORK)
    return stamps.dt.tz_localize(None)


def _doubt_hours(local: _Cells) -> None:
    hours = local.drop_duplicates().dt.hour
    if hours.between(9, 17).mean() < 0.5:
        warn(
            "options are taken to expire by New York's clock, but most quotes lie outside its "
            "trading hours: give the expiries a time of day, or the quotes their market's zone "
            "(--timezone)"
        )


def _last_trading_days(days: _Cells) -> _Cells:
    """Until 2015, American contracts bore the date of the Saturday after they had ended."""
    is_saturday = days.dt.day_of_week == _SATURDAY
    days = days.mask(is_saturday, days - _DAY)
    return days.mask(is_saturday & _is_good_friday(days), days - _DAY)


def _is_good_friday(days: _Cells) -> _Cells:
    easter = pd.offsets.Easter()
    return days.isin([day for day in days.dropna().unique() if easter.is_on_offset(day + 2 * _DAY)])


def _settles_at_open(days: _Cells, cells: Mapping[str, _Cells]) -> _Cells:
    """By a flag, or else the contract's root, or else as an index's monthly options do."""

    def spelled(role: str) -> _Cells:
        given = cells.get(role, pd.Series(None, days.index, object))
        return given.astype("string").str.strip().str.upper()

    fridays = days.mask(_is_good_friday(days + _DAY), days + _DAY)
    is_monthly = (fridays.dt.day_of_week == _FRIDAY) & fridays.dt.day.between(15, 21)
    at_open = is_monthly & spelled("symbol").str.lstrip("^$._").isin(_SETTLED_AT_THE_OPEN)
    roots = spelled("contract").str.extract(r"([A-Z]+) *\d{6}[CP]", expand=False)
    for told, known in (
        (roots, _SETTLED_AT_THE_OPEN),
        (spelled("root"), _SETTLED_AT_THE_OPEN),
        (spelled("settlement"), _MORNING_FLAGS),
    ):
        at_open = at_open.where(told.isna(), told.isin(known))
    return at_open
