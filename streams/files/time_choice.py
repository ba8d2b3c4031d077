"""Choosing the columns that hold the time."""

import re

import numpy as np

from streams.errors import ReadError, listing, quoted
from streams.files import names
from streams.files.columns import Column, find_column, matching_columns
from streams.files.dates import is_clock, is_stamp, parse_clock, split_stamp
from streams.files.number_times import number_spelling

_DATE_LIKE = re.compile(r"\w[-/. ]\d\d|\d[-/. ]\w")
_RECENT_EPOCH = re.compile(r"(?:1\d{9}|[6-9]\d{8})(?:\d{3}){0,3}(?:[.,]\d+)?")


def choose_time_columns(
    columns: list[Column], wanted: str | None, value_column: str | None
) -> tuple[Column, ...]:
    """The columns that make up the time, from the coarsest part to the finest; maybe none."""
    if wanted == "none":
        return ()
    if wanted is not None:
        parts = [wanted] if matching_columns(columns, wanted) else re.split("[,+]", wanted)
        chosen = [find_column(columns, part, "--time-column") for part in parts]
        if len(chosen) > 1:
            return tuple(chosen)
        if not chosen[0].mostly(is_clock):
            return (chosen[0], *_clock_columns(chosen[0], columns))
    if value_column is not None:
        values = matching_columns(columns, value_column)
        columns = [c for c in columns if c not in values or not c.is_numeric or c.mostly(is_stamp)]
    dated = [column for column in columns if _holds_dates(column, columns)]
    if dated:
        date = _best_date_column(dated)
        return (date, *_clock_columns(date, columns))
    if len(calendar := _named_parts(columns, names.CALENDAR_PARTS)) > 1:
        clock = _clock_columns(calendar[-1], columns) if len(calendar) == 3 else []
        return (*calendar, *clock)
    if clock := [column for column in columns if column.mostly(is_clock)]:
        raise ReadError(
            f"{quoted(clock[0].name)} holds times of day such as {quoted(clock[0].examples[0])}, "
            "but no column holds a date; give --time-column DATE,TIME, or --time-column none"
        )
    return _other_time_column(columns)


def _could_be_date(cell: str) -> bool:
    return _DATE_LIKE.search(cell) is not None


def _has_time_name(column: Column) -> bool:
    return any(map(names.is_time_name, column.own_names))


def _holds_dates(column: Column, columns: list[Column]) -> bool:
    if not column.is_numeric:
        return column.mostly(is_stamp)
    if _has_time_name(column):
        return number_spelling(column) is not None
    # A volume or an id can look like an epoch: trust only a sorted column, unnamed or first.
    if len(columns) == 1 or (column.labels and column is not columns[0]):
        return False
    if names.is_quantity_name(column.name) or number_spelling(column) is None:
        return False
    if all(map(is_stamp, column.examples)):
        return True
    steps = np.diff(column.numbers)
    is_sorted = min((steps < 0).sum(), (steps > 0).sum()) <= 0.1 * len(steps)
    is_serial = len(steps) > 1 and bool((steps == 1).all()) and column is not columns[0]
    is_epoch = all(map(_RECENT_EPOCH.fullmatch, column.examples))
    return is_sorted and not is_serial and (is_epoch or column is columns[0])


def _best_date_column(dated: list[Column]) -> Column:
    def demerits(column: Column) -> tuple[bool, ...]:
        return (
            names.is_other_time_name(column.name),
            not _has_time_name(column) and column.is_numeric and column.position > 0,
            len(set(column.examples)) == 1,
            not column.is_called(names.TIME_NAMES),
            not _has_time_name(column),
            _is_whole_days(column),
        )

    fewest = min(map(demerits, dated))
    best = [column for column in dated if demerits(column) == fewest]
    for name in names.TIME_NAMES:
        if called := [column for column in best if name in column.keys]:
            return called[0]
    if best[0].position > 0 and best[0].labels and len({tuple(c.cells) for c in best}) > 1:
        raise ReadError(
            f"the times could be in any of {listing(column.name for column in best)}; "
            "choose one with --time-column"
        )
    return best[0]


def _is_whole_days(column: Column) -> bool:
    stamps = map(split_stamp, column.examples)
    clocks = (parse_clock(clock) for _, clock in stamps)
    at_midnight = all(clock is None or clock.nanoseconds == 0 for clock in clocks)
    return at_midnight and column.mostly(is_stamp)


def _clock_columns(date: Column, columns: list[Column]) -> list[Column]:
    """The columns that add a time of day to a column of dates."""
    if not (_is_whole_days(date) or date.is_called(names.CALENDAR_PARTS[2])):
        return []
    others = [column for column in columns if column is not date]
    clocks = [column for column in others if column.mostly(is_clock)]
    named = [c for c in others if c.is_called(names.CLOCK_NAMES) and (c in clocks or c.is_numeric)]
    likely = [c for c in clocks if abs(c.position - date.position) == 1 or _has_time_name(c)]
    return (named or likely)[:1] or _named_parts(others, names.CLOCK_PARTS)


def _named_parts(columns: list[Column], parts: tuple[tuple[str, ...], ...]) -> list[Column]:
    """Columns for the leading parts, such as hour and minute, up to the first that is absent."""
    found: list[Column] = []
    for known in parts:
        column = next((c for c in columns if c.is_called(known) and c.examples), None)
        if column is None:
            break
        found.append(column)
    return found


def _other_time_column(columns: list[Column]) -> tuple[Column, ...]:
    """A column of plain numbers, or one whose faulty dates must be reported and not ignored."""
    if len(columns) == 1:
        return ()
    for name in names.TIME_NAMES:
        called = [column for column in columns if name in column.keys and column.examples]
        if called and (name in names.PLAIN_TIME_NAMES or called[0] is columns[0]):
            return (called[0],)
    first = columns[0]
    if _has_time_name(first):
        return (first,)
    if not first.is_numeric and first.mostly(_could_be_date) and len(set(first.examples)) > 1:
        return (first,)
    if first.is_numeric and not first.labels and not first.is_row_counter:
        steps = np.diff(first.numbers)
        if len(steps) > 2 and 0 < steps[0] < 1 and np.allclose(steps, steps[0], rtol=0.01):
            return (first,)
    return ()
