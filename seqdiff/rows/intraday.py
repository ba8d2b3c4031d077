"""The rules for rows within a day: closures, the daily pattern, bursts of trades and bad prints.

They change a row's value and gap before any method sees it, and use nothing that comes later.
"""

import math
from collections.abc import MutableMapping
from typing import Any, NamedTuple

import numpy as np

from seqdiff.clocks import Intraday
from seqdiff.models.contract import Model
from seqdiff.rows.daily_pattern import DailyPattern
from seqdiff.rows.prints import PriceGrid, Prints
from seqdiff.rows.trade_time import TradeTime

# In standard deviations of a whole day.
_ORDINARY_GAP = 4.0
# A return over more seconds than this says nothing about one time of day.
_LONGEST_RETURN = 5 * 3600


class Session(NamedTuple):
    """All that the rules remember. Methods see the series less `offset`, the opening gaps."""

    offset: float = 0.0
    activity: float = 1.0
    # The days for which the market has been shut with no value since.
    shut: float = 0.0
    prints: Prints = Prints()
    pattern: DailyPattern = DailyPattern()
    grid: PriceGrid = PriceGrid()
    trade_time: TradeTime = TradeTime()
    # Seconds since the last row that was not skipped, the last value, and the last one not skipped.
    skipped: float = 0.0
    silent: float = 0.0
    unscored: float = math.inf
    # The years that led up to prints that were held back. The next one believed spans them.
    held: float = 0.0
    splices: int = 0


class IntradayRules(NamedTuple):
    """`level_free` models lose nothing by a shift of the series. `noisy` ones are fed trades."""

    level_free: bool
    noisy: bool

    def follow(
        self,
        session: Session,
        clock: Intraday,
        earlier: Any,
        time: Any,
        value: float,
        elsewhere: float,
    ) -> tuple[Session, float, float]:
        """The session after a row, and the row's value and gap as the methods should see them.

        `elsewhere` is the largest move of any other series, on the scale of this one.
        """
        seconds = (time.value - earlier.value) / 1e9
        silent, unscored = session.silent + seconds, session.unscored + seconds
        closure, was_shut = clock._closes_for(silent), clock._closes_for(session.silent)
        seen = value == value
        seconds, silent = seconds + session.skipped, 0.0 if seen else silent
        if self.noisy and seen and (not unscored or unscored < clock.spacing - 1e-9):
            # The prints of one order share their noise, and the next trade shows where they led.
            session = session._replace(skipped=seconds, silent=silent, unscored=unscored)
            return session, math.nan, 0.0
        second = time.hour * 3600 + time.minute * 60 + time.second
        pattern, activity = session.pattern.on(time.toordinal()), 1.0
        gap = clock._overnight * (not was_shut) if closure else seconds / clock._year_seconds
        if clock.pattern:
            activity = pattern.at(second)
        if closure or seconds > _LONGEST_RETURN:
            pattern = pattern.interrupted()
        elif clock.pattern:
            gap *= pattern.at(second - seconds / 2)
        session = session._replace(
            activity=activity,
            pattern=pattern,
            skipped=0.0,
            silent=silent,
            unscored=0.0 if seen else unscored,
        )
        value -= session.offset
        if self.level_free and (closure or session.shut):
            session, value, gap = _reopened(session, clock, seconds, value, elsewhere)
        if self.noisy:
            session, value, gap = self._screened(session, clock, value, gap)
        elif value == value:
            session = session._replace(prints=Prints(value))
        if value == value:
            session = session._replace(pattern=pattern.seeing(value, second, clock._year_seconds))
        return session, value, gap

    def _screened(
        self, session: Session, clock: Intraday, value: float, gap: float
    ) -> tuple[Session, float, float]:
        last = session.prints._replace(waited=session.prints.waited + gap)
        if value != value:
            return session._replace(prints=last), value, gap
        prints, believed, far = last.judging(value, session.pattern.variance * session.activity)
        if believed and far and last.opening and self.level_free and last.waited < clock._overnight:
            # It was the opening print that was wrong.
            session = session._replace(offset=session.offset + value - last.level)
            prints, believed = prints.opened(last.level), False
        gap += session.held
        if believed and not prints.frozen:
            grid, timing = session.grid.seeing(math.exp(value + session.offset)), session.trade_time
            if gap and last.waited < clock._overnight and last.level == last.level:
                timing, gap = timing.spending(gap)
                timing = timing.seeing(value - last.level, last.waited)
            session = session._replace(prints=prints, held=0.0, grid=grid, trade_time=timing)
            return session, value, gap
        return session._replace(prints=prints, held=gap), math.nan, 0.0


def _reopened(
    session: Session, clock: Intraday, seconds: float, value: float, elsewhere: float
) -> tuple[Session, float, float]:
    """An ordinary opening gap is cut out of the series. A huge one is left for the model."""
    shut, prints = session.shut + seconds / 86_400, session.prints
    if value != value:
        return session._replace(shut=shut), value, 0.0
    session, move = session._replace(shut=0.0), value - prints.level
    weekdays = max(shut - 2, 1)
    if move != move:
        return session, value, 0.0
    if (
        max(abs(move), elsewhere) ** 2
        > _ORDINARY_GAP**2 * session.pattern.variance * weekdays / clock.per_year
    ):
        return session, value, clock._overnight
    spliced = session._replace(offset=session.offset + move, prints=prints.opened(prints.level))
    return spliced._replace(splices=session.splices + 1), math.nan, 0.0


def in_real_terms(
    columns: MutableMapping[str, Any], model: Model, offset: Any, activity: Any
) -> None:
    """Put back into a method's estimates what the rules took out of its rows."""
    level = model.states[0]
    for name in columns.keys() & ("vol", "vol_sd", "vol_lo", "vol_hi", "lagged_vol"):
        columns[name] = columns[name] * activity**0.5
    for name in columns.keys() & (level, f"{level}_lo", f"{level}_hi"):
        columns[name] = columns[name] + offset
    if "level" in columns and level != "level":
        for name in columns.keys() & ("level", "level_sd", "level_lo", "level_hi"):
            shift = 0.0 if name == "level_sd" else offset
            is_price = model.observes == "price"
            columns[name] = columns[name] * np.exp(offset) if is_price else columns[name] + shift
