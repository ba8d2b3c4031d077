"""Choosing the columns that hold the time."""

import re

import numpy as np

from streams.errors import ReadError, listing, quoted
from streams.files import names
from streams.files.clock_columns import counts_from_midnight
from streams.files.columns import Column, find_column, matching_columns
from streams.files.dates import is_clock, is_stamp, parse_clock, split_stamp
from streams.files.lobster import LOBSTER_TIME
from streams.files.number_times import EPOCH_UNITS, SPREADSHEET_DAYS, number_spelling
from streams.files.options import ReadOptions

_DATE_LIKE = re.compile(r"\w[-/. ]\d\d|\d[-/. ]\w")
_DAY_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(0[1-9]|1[0-2])[-_.]?([0-3]\d)(?!\d)")
_RECENT_EPOCH = re.compile(r"(?:1\d{9}|[6-9]\d{8})(?:\d{3}){0,3}(?:[.,]\d+)?")


def times_of_day(
    columns: list[Column], options: ReadOptions, file_name: str
) -> tuple[tuple[Column, ...], str] | None:
    """Where no column holds dates: the columns of times of day, and the day that they fall on."""
    wanted, in_name = options.time_column, set(_DAY_IN_NAME.findall(file_name))
    days = {"-".join(parts) for parts in in_name}
    day = options.date or (days.pop() if len(days) == 1 else None)
    counts = [column for column in columns if counts_from_midnight(column)]
    if wanted == "none" or not (day or counts):
        return None
    dated = [c for c in columns if _holds_dates(c, columns)]
    if options.date:  # a count of micro- or nanoseconds can pass for an early epoch
        dated = [c for c in dated if not _is_early_epoch(c)]
    if dated or _named_parts(columns, names.CALENDAR_PARTS):
        if options.date:
            raise ReadError("the file has dates of its own; leave out --date")
        return None
    if wanted:
        found = [find_column(columns, part, "--time-column") for part in re.split("[,+]", wanted)]
    else:
        found = (counts or [column for column in columns if column.mostly(is_clock)])[:1]
    if found and (options.date or found[0] in counts or found[0].mostly(is_clock)):
        if day:
            return tuple(found), day
        if not wanted and found[0].name == LOBSTER_TIME:
            raise ReadError(
                f"{quoted(found[0].name)} counts from midnight, but no column holds a date; "
                "give the day as --date 2024-03-15"
            )
    if not options.date:
        return None
    named = [column for column in columns if _has_time_name(column) and column.examples]
    if found := _named_parts(columns, names.CLOCK_PARTS) or named[:1]:
        return tuple(found), options.date
    raise ReadError("--date needs a column of times of day; name it with --time-column")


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
            "but no column holds a date; give the day as --date 2024-03-15, or give "
            "--time-column DATE,TIME, or --time-column none"
        )
    return _other_time_column(columns)


def _is_early_epoch(column: Column) -> bool:
    is_epoch = column.is_numeric and number_spelling(column) in EPOCH_UNITS
    return is_epoch and not column.mostly(lambda cell: bool(_RECENT_EPOCH.fullmatch(cell)))


def _could_be_date(cell: str) -> bool:
    return _DATE_LIKE.search(cell) is not None


def _has_time_name(column: Column) -> bool:
    return any(map(names.is_time_name, column.own_names))


def _holds_dates(column: Column, columns: list[Column]) -> bool:
    if not column.is_numeric:
        return column.mostly(is_stamp)
    if counts_from_midnight(column):
        return False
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
    is_serial = number_spelling(date) == SPREADSHEET_DAYS and all(map(str.isdecimal, date.examples))
    if not (is_serial or _is_whole_days(date) or date.is_called(names.CALENDAR_PARTS[2])):
        return []
    others = [column for column in columns if column is not date]
    clocks = [column for column in others if column.mostly(is_clock)]
    named = [c for c in others if c.is_called(names.CLOCK_NAMES) and (c in clocks or c.is_numeric)]
    likely = [c for c in clocks if abs(c.position - date.position) == 1 or _has_time_name(c)]
    # With one row a day, a column of seconds is more likely a duration.
    has_ties = len(set(date.cells)) < len(date.cells)
    counts = [column for column in others if has_ties and counts_from_midnight(column)]
    return (named or likely)[:1] or _named_parts(others, names.CLOCK_PARTS) or counts[:1]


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
