"""Further files, whose rows are joined to the input's by time and never from the future."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seqdiff.cli.terminal import remark
from seqdiff.errors import InputError
from seqdiff.options.chains import option_table
from seqdiff.options.columns import is_chain, roles_of
from seqdiff.rows.timeline import show
from seqdiff.samples import sample
from streams import ReadError
from streams.files.options import ReadOptions
from streams.files.reader import series_reading
from streams.files.whole_table import column_names, read_table

INSTANTS, DAYS = 0, -1
"""What a stamp stands for. Any other period is a number of months."""
_PERIODS = {INSTANTS: "times of day", DAYS: "days", 1: "months", 3: "quarters", 12: "years"}


def headers_of(source: str, options: ReadOptions) -> list[str]:
    try:
        return column_names(source, options)
    except ReadError:  # it will be met again, or the file is no table
        return []


def read_chain(source: str, options: ReadOptions, count: int) -> tuple[pd.DataFrame, str]:
    """The options chosen from a chain, and an account of the choice."""
    headers = column_names(source, options)
    given = {"time": options.time_column} if options.time_column else {}
    roles = roles_of(headers) | given
    dates = [roles[role] for role in ("time", "expiry") if role in roles]
    chain, notes = read_table(source, options, [*dict.fromkeys(roles.values())], dates)
    table = option_table(chain, count, columns=given)
    dropped = table.attrs["dropped"]
    reasons = ", ".join(f"{n:,} {reason}" for reason, n in dropped.items())
    facts = [
        f"an option chain: took {len(chain) - sum(dropped.values()):,} of {len(chain):,} quotes, "
        f"up to {count} at each of {len(table):,} times" + (reasons and f" (dropped: {reasons})"),
        f"times from {roles['time']}",
        *(["strikes divided by 1,000"] if table.attrs["strike_divisor"] > 1 else []),
        *notes,
    ]
    return table, "; ".join(facts)


def period_of(times: "pd.Index[Any]") -> int:
    """Stamps that are all the first of a month name whole months, quarters or years."""
    if not isinstance(times, pd.DatetimeIndex) or (times != times.normalize()).any():
        return INSTANTS
    months = np.unique(times.year * 12 + times.month - 1)
    if len(months) < 3 or (times.day != 1).any():
        return DAYS
    return next(length for length in (12, 3, 1) if not (months % length).any())


@dataclass(frozen=True)
class SideFile:
    """`FILE` or `FILE:COLUMN`. `shared` are the input's options, which it may need too."""

    source: str
    column: str | None
    shared: ReadOptions

    @classmethod
    def named(cls, text: str, options: ReadOptions) -> "SideFile | None":
        """None if there is no such file."""
        shared = replace(options, column=None, time_column=None, symbol=None, sheet=None)
        shared = replace(shared, table=None, date=None)
        path, _, column = text.rpartition(":")
        if text.startswith("sample:") or Path(text).expanduser().is_file():
            return cls(text, None, shared)
        return cls(path, column, shared) if Path(path).expanduser().is_file() else None

    @property
    def label(self) -> str:
        return self.column or Path(self.source.removeprefix("sample:")).name.partition(".")[0]

    @cached_property
    def headers(self) -> list[str]:
        return list(self._read(lambda options: column_names(self.source, options)))

    @property
    def is_chain(self) -> bool:
        return self.column is None and is_chain(self.headers)

    def offers(self, name: str) -> bool:
        return name.casefold() == self.label.casefold() or self._header(name) is not None

    def values(self, name: str | None = None) -> "pd.Series[float]":
        if self.source.startswith("sample:"):
            return sample(self.source.removeprefix("sample:"))
        column = self.column or (name and self._header(name))
        try:
            reading = self._read(lambda x: series_reading(self.source, replace(x, column=column)))
        except ReadError as error:
            raise ReadError(str(error).replace("--column", "FILE:COLUMN")) from None
        remark(f"{self.source}: {reading.layout.describe()}")
        series: pd.Series[float] = reading.series
        return series

    def options(self, count: int) -> pd.DataFrame:
        table, account = self._read(lambda x: read_chain(self.source, x, count))
        remark(f"{self.source}: {account}")
        return pd.DataFrame(table.drop(columns="price", errors="ignore"))

    @property
    def _own(self) -> ReadOptions:
        return ReadOptions(timezone=self.shared.timezone, missing=self.shared.missing)

    def _read(self, reader: Any) -> Any:
        """The input's spelling is tried only if the file does not show its own."""
        try:
            return reader(self._own)
        except ReadError:
            return reader(self.shared)

    def _header(self, name: str) -> str | None:
        found = (x for x in self.headers if x.casefold() == name.casefold())
        return None if self.column else next(found, None)


class Joined:
    """Columns by time. Values that are `held` last until the next, and others are for one time."""

    def __init__(self, source: str, table: pd.DataFrame, *, is_held: bool) -> None:
        if isinstance(table.index, pd.RangeIndex):
            raise InputError(f"{source} has no times, so its rows cannot be matched to the input's")
        if table.index.has_duplicates and not is_held:
            twice = show(table.index[table.index.duplicated()][0])
            raise InputError(f"{source} has two rows for {twice}: keep one for each time")
        self.source, self.names, self.is_held = source, list(map(str, table)), is_held
        self.times, self._rows = table.index, table.to_numpy(float)
        self._period = period_of(self.times)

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

    def align(self, period: int) -> None:
        """A value for a whole day or month is not known to finer rows until that has ended."""
        own = self._period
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
