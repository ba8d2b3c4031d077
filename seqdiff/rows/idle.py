"""Rows that only fill a calendar: empty or carried forward, on days when the market is shut."""

from typing import Any

import numpy as np
import pandas as pd

from seqdiff.clocks import TradingDays
from seqdiff.clocks.inference import FEWEST_DAYS_A_WEEK
from seqdiff.errors import warn

# How a series has filled its closed days so far. It will have filled its holidays likewise.
UNPADDED, EMPTY, CARRIED = range(3)
# More repeats than this in 100 weekdays are not holidays.
_MOST_HOLIDAYS = 8
_ALL = slice(None)
HALF_A_DAY, _WEEKEND = pd.Timedelta(hours=12), pd.Timedelta(days=3)


def padding_shown(
    clock: TradingDays, since: pd.Timedelta, time: Any, is_empty: bool, padding: int, repeats: int
) -> int:
    """For a row with no new value: the series' padding if the row is part of it, or else 0."""
    if since < HALF_A_DAY:
        return UNPADDED
    if time.weekday() in clock.closed and since <= _WEEKEND:
        return max(padding, EMPTY if is_empty else CARRIED)
    is_holiday = is_empty or (padding == CARRIED and repeats.bit_count() < _MOST_HOLIDAYS)
    return padding if is_holiday else UNPADDED


def telling_rows(data: "pd.Series[Any] | pd.DataFrame") -> Any:
    """Picks the rows to infer a clock from. Padding would hide the hours or days that are shut."""
    times = data.index
    if not isinstance(times, pd.DatetimeIndex) or times.hasnans:
        return _ALL
    series = data.sum(axis=1, min_count=1) if isinstance(data, pd.DataFrame) else data
    values = pd.Series(series.to_numpy(float, na_value=np.nan))
    seen, moved = values.notna().to_numpy(), (values.ffill().diff().abs() > 0).to_numpy()
    if seen.sum() < 2 or moved[1:].all():
        return _ALL
    if times[seen].to_series().diff().median() < HALF_A_DAY:
        _warn_if_filled(times[seen], moved[seen])
        return seen
    weekdays = times.day_of_week.to_numpy()
    rows, moves = (np.bincount(weekdays[1:], x, 7) for x in (None, moved[1:]))
    rate = np.sort(moves / np.maximum(rows, 1))[-FEWEST_DAYS_A_WEEK]
    # A quiet day may be chance, unless many moves were due on it or it is a weekend's.
    is_telling = (rate * rows >= 6) | ((np.arange(7) >= 5) & (rate > 0.8))
    is_shut = is_telling & (moves <= 0.1 * rate * rows)
    return moved | ~is_shut[weekdays]


def _warn_if_filled(times: pd.DatetimeIndex, moved: Any) -> None:
    """Bars cannot be known for filling as they come, since a quiet market repeats its price too."""
    stamps, places = times.as_unit("ns").to_numpy("int64"), np.flatnonzero(moved)
    rows, hours = np.diff(places), np.diff(stamps[places]) / 3.6e12
    longest_step = np.maximum.reduceat(np.diff(stamps), places[:-1]) if len(rows) else rows
    is_filled = (hours > 6) & (longest_step / 3.6e12 < hours / 4)
    if rows[is_filled].sum() > 0.1 * len(times) and moved.sum() > 0.3 * (~is_filled * rows).sum():
        warn(
            "the last value is carried forward through nights or weekends, which hides the trading "
            "hours and will misstate volatility: leave those rows out, or leave them empty"
        )
