"""How variance is spread over the hours of a day, learned from the days that are over."""

import math
from typing import NamedTuple

import numpy as np

_SLOTS = 48
_DAY = 86_400
# Returns span at least this many seconds, so that noise is a small part of them.
_SAMPLING = 300.0
# A flat pattern counts as this many days, and the days seen fade over this many.
_PRIOR_DAYS, _MEMORY_DAYS = 3.0, 60.0
# One slot on one day counts for at most this many times the day's mean, so a jump teaches little.
_LARGEST_SHARE = 8.0
_ZEROS = (0.0,) * _SLOTS


class Today(NamedTuple):
    date: int = 0
    squares: tuple[float, ...] = _ZEROS
    years: tuple[float, ...] = _ZEROS
    # Where the return that is now being measured began.
    value: float = math.nan
    second: float = 0.0


class DailyPattern(NamedTuple):
    """`activity` is each half hour's variance relative to the day's, and averages to one."""

    activity: tuple[float, ...] = (1.0,) * _SLOTS
    shares: tuple[float, ...] = _ZEROS
    days: tuple[float, ...] = _ZEROS
    # The variance for a year of trading time on recent days, as a ratio of fading sums.
    recent_squares: float = 0.0
    recent_years: float = 0.0
    today: Today = Today()

    def at(self, second: float) -> float:
        """The activity at a second of the day, joined linearly between the half hours."""
        slot, part = divmod(second * (_SLOTS / _DAY) - 0.5, 1.0)
        before, after = self.activity[int(slot) % _SLOTS], self.activity[int(slot + 1) % _SLOTS]
        return before + part * (after - before)

    @property
    def variance(self) -> float:
        """A rough annual variance, or NaN before the first return."""
        return self.recent_squares / self.recent_years if self.recent_years else math.nan

    def interrupted(self) -> "DailyPattern":
        """No return is measured across a closure or a hole."""
        return self._replace(today=self.today._replace(value=math.nan))

    def on(self, date: int) -> "DailyPattern":
        """The pattern as it stands on a date, which takes in the days before it."""
        today = self.today
        if date == today.date:
            return self
        fresh = Today(date, value=today.value, second=today.second - (date - today.date) * _DAY)
        squares, years = np.array(today.squares), np.array(today.years)
        seen = years > 0
        if seen.sum() < 4 or not squares.any():
            return self._replace(today=fresh)
        # The day's level is judged against the pattern so far, so that half a day is not misread.
        level = squares.sum() / (years * self.activity).sum()
        share = np.minimum(squares / np.where(seen, years, 1.0) / level, _LARGEST_SHARE)
        shares = np.array(self.shares) * (1 - 1 / _MEMORY_DAYS) + share
        days = np.array(self.days) * (1 - 1 / _MEMORY_DAYS) + seen
        activity = (shares + _PRIOR_DAYS) / (days + _PRIOR_DAYS)
        known = np.flatnonzero(days)
        activity = np.interp(np.arange(_SLOTS), known, activity[known], period=_SLOTS)
        activity /= np.average(activity, weights=days)
        return self._replace(
            activity=tuple(activity.tolist()),
            shares=tuple(shares.tolist()),
            days=tuple(days.tolist()),
            today=fresh,
        )

    def seeing(self, value: float, second: float, year_seconds: float) -> "DailyPattern":
        today = self.today
        span = second - today.second
        if today.value != today.value:
            return self._replace(today=today._replace(value=value, second=second))
        if span < _SAMPLING:
            return self
        square, years = (value - today.value) ** 2, span / year_seconds
        slot = int((second - span / 2) % _DAY * (_SLOTS / _DAY))
        squares, spans = _added(today.squares, slot, square), _added(today.years, slot, years)
        kept = math.exp(-years * 252 / 5)
        return self._replace(
            recent_squares=kept * self.recent_squares + square,
            recent_years=kept * self.recent_years + years,
            today=Today(today.date, squares, spans, value, second),
        )


def _added(sums: tuple[float, ...], slot: int, amount: float) -> tuple[float, ...]:
    return (*sums[:slot], sums[slot] + amount, *sums[slot + 1 :])
