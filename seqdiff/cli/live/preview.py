"""What a symbol's first times say of its filter."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from seqdiff import clocks
from seqdiff.cli.choose_clock import ALWAYS_OPEN, inferred_clock, stated_clock
from seqdiff.cli.choose_filter import Preview
from seqdiff.cli.live.inputs import Input
from seqdiff.cli.options import SeriesOptions
from seqdiff.clocks.inference import are_ticks
from streams import Tick

_WEEK = pd.Timedelta(days=7)
_OUTLINED = pd.Timedelta(days=15)
_DAY = pd.Timedelta(days=1).value
_NIGHT = pd.Timedelta(hours=12)


class Previewer:
    def __init__(self, source: Input, options: SeriesOptions, start: Any) -> None:
        self._input, self._options, self._start = source, options, start

    def __call__(self, ahead: Sequence[Tick]) -> Preview:
        """`ahead` begins with the symbol's first tick, and goes on with those of any symbol."""
        first, source = ahead[0], self._input
        times = pd.Index([tick.time for tick in ahead if tick.symbol == first.symbol])
        if not isinstance(times, pd.DatetimeIndex):
            return Preview(times, are_ticks=False)
        if source.bar and len(times) < 3:
            times = pd.date_range(first.time, periods=3, freq=source.bar)
        if source.is_exchange:
            return Preview(times, not source.bar or are_ticks(times), ALWAYS_OPEN)
        judged = times if times.nunique() >= 3 else pd.Index(sorted(x.time for x in ahead))
        is_ticks = self._are_ticks(pd.DatetimeIndex(judged))
        return Preview(times, is_ticks, self._clock_of_whole_days(first.symbol, times))

    def _are_ticks(self, times: pd.DatetimeIndex) -> bool:
        if times.nunique() >= 3 or self._input.is_finished:
            return are_ticks(times)
        # The first row of a feed is not held back to find out.
        return not is_date(times[0]) and times[-1] - times[0] < pd.Timedelta(minutes=5)

    def _clock_of_whole_days(
        self, symbol: str | None, times: pd.DatetimeIndex
    ) -> clocks.Clock | None:
        """The ticks at hand may not reach the end of a day, and so not show the trading hours."""
        is_short = times[-1] - times[0] < _WEEK and not all(map(is_date, times))
        if not (is_short and self._input.is_finished) or stated_clock(self._options):
            return None
        minutes = pd.DatetimeIndex(self._minutes.get(symbol, []), tz="UTC").tz_convert(times.tz)
        if len(minutes) < 2 or minutes[-1] - times[-1] < _NIGHT:
            return None
        clock = inferred_clock(self._options, minutes)
        return clock if isinstance(clock, clocks.Intraday) else None

    @cached_property
    def _minutes(self) -> dict[str | None, list[int]]:
        """Each symbol's minutes with a tick on its first days, from a second reading."""
        found: dict[str | None, list[int]] = {}
        with self._input.reopen("1min") as feed:
            for tick in feed:
                if self._input.is_stopped:
                    break
                if self._start is not None and tick.time < self._start:
                    continue
                minutes = found.setdefault(tick.symbol, [])
                if not minutes or tick.time.value - minutes[0] < _OUTLINED.value:
                    minutes.append(tick.time.value)
                elif not self._input.has_several(tick):
                    break
        return found


def is_date(time: Any) -> bool:
    return isinstance(time, pd.Timestamp) and time.tz is None and time.value % _DAY == 0
