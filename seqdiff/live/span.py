"""Which of the input's times are used."""

from typing import Any

import pandas as pd

from seqdiff.errors import InputError, number
from seqdiff.live.joins import ColumnMap
from seqdiff.live.units import Remark
from seqdiff.rows.stamps import show


class Span:
    """The times from `start` to `end` that the joined tables cover.

    Each is text such as "2008" or "2008-09-15", which counts whole, or None for no limit. `like`
    is the input's first time. It shows whether times are numbers or stamps, and in which zone.
    """

    def __init__(
        self, start: str | None, end: str | None, like: Any, columns: ColumnMap, remark: Remark
    ) -> None:
        for table in columns.tables:
            table.place(like)
        firsts = [x.first for x in columns.tables if x.is_held or x in columns.joined_series]
        lasts = [x.last for x in columns.joined_series]
        self._limits = "between --start and --end"
        if firsts:
            self._limits = "in the span asked for that the joined files cover"
        if firsts and (lasts or like < max(firsts)):
            until = f" to {show(min(lasts))}" if lasts else ""
            remark(f"the joined files allow only rows from {show(max(firsts))}{until}")
        firsts += [] if start is None else [_ends(start, "--start", like)[0]]
        lasts += [] if end is None else [_ends(end, "--end", like)[1]]
        self.first, self.last = max(firsts, default=None), min(lasts, default=None)

    def no_rows(self, first: Any, last: Any) -> InputError:
        span = f"{show(first)} to {show(last)}"
        return InputError(f"no rows lie {self._limits}: the data run from {span}")

    def is_early(self, time: Any) -> bool:
        return self.first is not None and bool(time < self.first)

    def is_late(self, time: Any) -> bool:
        return self.last is not None and bool(time > self.last)


def _ends(text: str, flag: str, like: Any) -> tuple[Any, Any]:
    """The first and last instant of a year, a day, a minute or whatever the text names."""
    if not isinstance(like, pd.Timestamp):
        return number(text, flag), number(text, flag)
    try:
        first, period = pd.to_datetime(text, format="ISO8601"), pd.Period(text)
        if pd.isna(first) or (first.tz and not like.tz):
            raise ValueError(text)
        after = first + ((period + 1).start_time - period.start_time)
        if like.tz and not first.tz:
            first, after = (x.tz_localize(like.tz, True, "shift_forward") for x in (first, after))
        elif like.tz:
            first, after = first.tz_convert(like.tz), after.tz_convert(like.tz)
        return first, after - pd.Timedelta(1, "ns")
    except ValueError:
        raise InputError(
            f"{flag} takes a time such as 2008-09-15, with a zone only if the data have "
            f"one, not {text!r}"
        ) from None
