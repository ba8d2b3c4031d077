"""Further tables, whose rows are joined to the input's by time and never from the future."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from seqdiff.errors import InputError
from seqdiff.live.units import Remark
from seqdiff.rows.stamps import show

PERCENT = "/100"
"""At the end of a column's name, it asks for the file's column divided by 100."""
INSTANTS, DAYS = 0, -1
"""What a stamp stands for. Any other period is a number of months."""
_PERIODS = {INSTANTS: "times of day", DAYS: "days", 1: "months", 3: "quarters", 12: "years"}


def period_of(times: "pd.Index[Any]") -> int:
    """Stamps that are all the first of a month name whole months, quarters or years."""
    if not isinstance(times, pd.DatetimeIndex) or (times != times.normalize()).any():
        return INSTANTS
    months = np.unique(times.year * 12 + times.month - 1)
    if len(months) < 3 or (times.day != 1).any():
        return DAYS
    return next(length for length in (12, 3, 1) if not (months % length).any())


class JoinedTable:
    """Columns whose rows are matched to the input's by time.

    Args:
        source: what messages call the table.
        table: the columns, indexed by time in ascending order.
        is_held: whether a value lasts until the next one, or is for its own time alone.
    """

    def __init__(self, source: str, table: pd.DataFrame, *, is_held: bool) -> None:
        if isinstance(table.index, pd.RangeIndex):
            raise InputError(f"{source} has no times, so its rows cannot be matched to the input's")
        if table.index.has_duplicates and not is_held:
            twice = show(table.index[table.index.duplicated()][0])
            raise InputError(f"{source} has two rows for {twice}: keep one for each time")
        self.source, self.names, self.is_held = source, list(map(str, table)), is_held
        self.times, self._rows = table.index, table.to_numpy(float)
        self._period, self._is_aligned = period_of(self.times), False

    def place(self, like: Any) -> None:
        """Put the times in the terms of the input's, of which `like` is one."""
        times = self.times
        if isinstance(times, pd.DatetimeIndex) != isinstance(like, pd.Timestamp):
            raise InputError(f"{self.source} cannot be joined: give both files dates, or numbers")
        if isinstance(times, pd.DatetimeIndex) and self._period != INSTANTS:
            self.times = times.tz_localize(None).tz_localize(like.tz, True, "shift_forward")
        elif isinstance(times, pd.DatetimeIndex) and (times.tz is None) != (like.tz is None):
            raise InputError(f"only one of the input and {self.source} has a zone: give --timezone")
        self.first, self.last = self.times[0], self.times[-1]

    def align(self, period: int, remark: Remark) -> None:
        """A value for a whole day or month is not known to finer rows until that has ended."""
        if self._is_aligned:
            return
        own, self._is_aligned = self._period, True
        if own == period or (own == DAYS and len(self.times) < 3 and not self.is_held):
            return
        if not self.is_held:
            raise InputError(
                f"the input's rows are stamped with {_PERIODS[period]}, and those of {self.source} "
                f"with {_PERIODS[own]}: give both the same times"
            )
        if own != INSTANTS and (period == INSTANTS or own > period):
            self.times = self.times + (
                pd.DateOffset(days=1) if own == DAYS else pd.DateOffset(months=own)
            )
            remark(
                f"{self.source} is stamped with whole {_PERIODS[own]}, so each value counts from "
                "the end of its own"
            )

    def at(self, time: Any) -> dict[str, float]:
        place = int(self.times.searchsorted(time, "right")) - 1
        if place < 0 or not (self.is_held or self.times[place] == time):
            return {}
        return dict(zip(self.names, self._rows[place].tolist(), strict=True))

    @cached_property
    def stale_after(self) -> Any:
        """When a held value has outlived all the others by far, or None if that cannot be told."""
        gaps = self.times[1:] - self.times[:-1]
        return self.times[-1] + 2 * gaps.max() if self.is_held and len(gaps) > 1 else None


@dataclass(frozen=True)
class ColumnMap:
    """Where each of a model's columns comes from. By default, a tick's one value is all.

    A tick that has several columns holds them in a dict, with the first series first.

    Attributes:
        first: the name of the first series.
        series: the tick's further columns of prices.
        named: for each name that the model reads, the tick's column.
        joined_series: further series of prices, a table each.
        joined: tables whose columns have names that the model reads.
        has_options: whether the model reads option quotes, from the tick or a joined table.
    """

    first: str | None = None
    series: tuple[str, ...] = ()
    named: dict[str, str] = field(default_factory=dict)
    joined_series: tuple[JoinedTable, ...] = ()
    joined: tuple[JoinedTable, ...] = ()
    has_options: bool = False

    @property
    def has_several(self) -> bool:
        return bool(self.series or self.named or self.has_options or self.tables)

    @property
    def tables(self) -> tuple[JoinedTable, ...]:
        return (*self.joined_series, *self.joined)

    @property
    def supplied(self) -> list[str]:
        """The columns that the model is given by name."""
        return [*self.named, *(name for table in self.joined for name in table.names)]

    def series_names(self) -> list[str]:
        names = [self.first or "the input", *self.series]
        for table in self.joined_series:
            name = table.names[0]
            names.append(f"{table.source}:{name}" if name in names else name)
        if len({*names}) < len(names):
            raise InputError(f"a series is given twice among {', '.join(names)}")
        return names
