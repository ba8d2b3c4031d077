"""What the feed can tell of a new symbol, before its filter is made."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from seqdiff import clocks
from seqdiff.cli import choose_clock
from seqdiff.cli.live.inputs import Input
from seqdiff.cli.live.request import Request
from seqdiff.clocks.inference import are_ticks
from seqdiff.families import part_for
from seqdiff.live.run import Run, naming_errors
from seqdiff.live.settings import Preview, is_date
from seqdiff.live.several_columns import first_values
from seqdiff.smoothing.posterior import Posterior
from streams import Tick

_WEEK = pd.Timedelta(days=7)
_LONGEST_LOOK = pd.Timedelta(days=15)
_NIGHT = pd.Timedelta(hours=12)
_MINUTE = pd.Timedelta(minutes=1).value


class Previewer:
    """A `Run`'s `preview`. `first_times` are those that were at hand when the first tick came."""

    def __init__(self, source: Input, request: Request) -> None:
        self._input, self._request, self._options = source, request, request.series
        self._start: Any = None
        self.first_times: list[Any] = []

    def __call__(self, run: Run, time: Any, value: Any, symbol: str | None) -> Preview | None:
        source, layout, first = self._input, self._input.feed.layout, Tick(time, value, symbol)
        if not run.symbols:
            source.describe()
            self._start = run.span and run.span.first
        if run.after is None and layout:
            choose_clock.require_step(self._options, has_times=bool(layout.time_columns))
        ahead = self._ahead_of(first, run)
        times, is_ticks, clock = self._timing(ahead)
        if source.is_stopped:  # stopped meanwhile, so an unbroken run would have seen more
            source.waiting.appendleft(first)
            return None
        ticks = [(x.time, x.value) for x in ahead if x.symbol == symbol]
        if source.columns.named or len(times) == len(ticks):
            times = run.units.telling_times(first_values(ticks))
        origin, model, arguments = self._request.origin, None, {}
        if isinstance(origin, Posterior):
            clock = origin.clock or clock
        else:
            model = part_for(origin, "command").suited(origin, self._request.model, layout)
            arguments = {"maturities": x} if (x := getattr(layout, "maturities", None)) else {}
        if run.after is None or isinstance(origin, Posterior):  # a saved filter keeps its clock
            with naming_errors(symbol):
                arguments["clock"] = choose_clock.clock_for(self._options, times, clock)
        name = layout.value_columns[0] if layout else None
        return Preview(ticks, times, is_ticks, arguments, model, name)

    def _ahead_of(self, tick: Tick, run: Run) -> list[Tick]:
        """The tick, and those of any symbol that are at hand behind it."""
        ahead = self._input.upcoming(is_first=not run.symbols)
        if not ahead and self._needs_second_tick(tick, run):
            ahead = self._input.next_tick()
        ahead = [tick, *(x for x in ahead if not (run.span and run.span.is_late(x.time)))]
        self.first_times = self.first_times or [x.time for x in ahead]
        return ahead

    def _needs_second_tick(self, tick: Tick, run: Run) -> bool:
        """Whether the options cannot be met without knowing how far apart the rows are."""
        if run.units.takes_returns:
            return self._options.dt is None
        may_be_bar = getattr(tick.time, "value", 0) % _MINUTE == 0
        is_known = self._input.is_exchange or self._input.bar
        return may_be_bar and not is_known and choose_clock.adjusts_intraday(self._options)

    def _timing(self, ahead: Sequence[Tick]) -> tuple["pd.Index[Any]", bool, clocks.Clock | None]:
        """The first symbol's times, whether they are of trades, and its market's clock if known."""
        first, source = ahead[0], self._input
        times = pd.Index([tick.time for tick in ahead if tick.symbol == first.symbol])
        if not isinstance(times, pd.DatetimeIndex):
            return times, False, None
        if source.bar and len(times) < 3:
            times = pd.date_range(first.time, periods=3, freq=source.bar)
        if source.is_exchange:
            return times, not source.bar or are_ticks(times), choose_clock.ALWAYS_OPEN
        judged = times if times.nunique() >= 3 else pd.Index(sorted(x.time for x in ahead))
        is_ticks = self._are_ticks(pd.DatetimeIndex(judged))
        return times, is_ticks, self._clock_of_whole_days(first.symbol, times)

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
        if not (is_short and self._input.is_finished) or choose_clock.stated_clock(self._options):
            return None
        minutes = pd.DatetimeIndex(self._minutes.get(symbol, []), tz="UTC").tz_convert(times.tz)
        if len(minutes) < 2 or minutes[-1] - times[-1] < _NIGHT:
            return None
        clock = choose_clock.inferred_clock(self._options, minutes)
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
                if not minutes or tick.time.value - minutes[0] < _LONGEST_LOOK.value:
                    minutes.append(tick.time.value)
                elif not self._input.has_several(tick):
                    break
        return found
