"""Turning the cells of the time columns into time stamps."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from streams.errors import LineError, ReadError, quoted
from streams.files import names
from streams.files.clock_columns import ParseClock, clock_parser
from streams.files.columns import Column
from streams.files.date_order import ORDER_NAMES, settle_date_order
from streams.files.dates import (
    date_spelling,
    is_stamp,
    needs_order,
    parse_clock,
    parse_date,
    split_stamp,
    zone_offset,
)
from streams.files.epochs import EpochColumn
from streams.files.number_times import (
    EPOCH_UNITS,
    SPREADSHEET_DAYS,
    fits_spreadsheet_days,
    has_packed_order,
    number_spelling,
    parse_number_time,
    parse_packed_order,
)
from streams.files.options import ReadOptions
from streams.files.quick_stamps import plain_iso, whole_epochs, whole_hours
from streams.files.table import Batch, Table

NO_OFFSET = np.iinfo(np.int64).min
MIXED_OFFSETS = "some times state an offset from UTC and others do not; write them all alike"
_LIMIT = 9 * 10**18  # nanoseconds in 64 bits, with room for an offset: the years 1685 to 2255

_ParseCells = Callable[..., tuple[int, str | None] | None]
"""From a row's time cells to nanoseconds on the wall clock and the zone, or None."""


@dataclass(frozen=True)
class StampReader:
    columns: tuple[Column, ...]
    spelling: str
    parse_cells: _ParseCells
    usual_zone: str | None
    """UTC where stamps that state no zone are known to be in it."""
    has_timezone_option: bool
    assumptions: tuple[str, ...]
    epochs: EpochColumn | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        """The assumptions, with what the rows so far have added."""
        return (*self.assumptions, *(self.epochs.notes.values() if self.epochs else ()))

    def read(self, batch: Batch) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Wall-clock times, and their offsets from UTC or NO_OFFSET, in nanoseconds."""
        *days, last = (batch.columns[column.position] for column in self.columns)
        plain = None
        if self.epochs:
            last = self.epochs.in_one_unit(last, batch.lines)
        if not days and self.spelling == "year-month-day":
            plain = plain_iso(last)
        elif not days and self.spelling in EPOCH_UNITS:
            plain = whole_epochs(last, EPOCH_UNITS[self.spelling], _LIMIT)
        if plain is not None:
            return plain, np.full(len(plain), 0 if self.usual_zone else NO_OFFSET)
        if split := whole_hours(last):
            with suppress(LineError):  # to be raised below, with the cell as it was written
                hours, offsets = self._read_cells(batch.lines, [*days, split[0]])
                return hours + split[1], offsets
        return self._read_cells(batch.lines, [*days, last])

    def _read_cells(
        self, lines: Sequence[int], columns: list[Sequence[str]]
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        walls, offsets = [], []
        above = None
        wall = offset = 0
        for line, cells in zip(lines, zip(*columns, strict=True), strict=True):
            if cells != above:
                above, (wall, offset) = cells, self._read_row(line, cells)
            walls.append(wall)
            offsets.append(offset)
        return np.array(walls, np.int64), np.array(offsets, np.int64)

    def _read_row(self, line: int, cells: tuple[str, ...]) -> tuple[int, int]:
        stamp = self.parse_cells(*cells)
        if stamp is None or abs(stamp[0]) > _LIMIT:
            raise LineError(
                line,
                f"{quoted(' '.join(cells))} is not a valid time ({self.spelling}); "
                "correct it, set --date-order, or give another --time-column (or none)",
            )
        zone = stamp[1] or self.usual_zone
        return stamp[0], NO_OFFSET if zone is None else self._offset(zone, line)

    def _offset(self, zone: str, line: int) -> int:
        offset = zone_offset(zone)
        if offset is None and not self.has_timezone_option:
            raise LineError(
                line,
                f"{quoted(zone)} does not fix an offset from UTC; "
                "give --timezone a name like America/Chicago",
            )
        return NO_OFFSET if offset is None else offset


def stamp_reader(
    table: Table, columns: tuple[Column, ...], options: ReadOptions, day: str | None = None
) -> StampReader | None:
    """A reader for the time columns; None if they hold plain numbers. `day` is for times of day."""
    first = columns[0]
    notes: tuple[str, ...] = ()
    spelling = number_spelling(first) if first.is_numeric else None
    date_parts = 1
    parse: _ParseCells
    if day is not None:
        parse, spelling, date_parts = partial(_text_parser(None), day), f"times of day on {day}", 0
        if options.date is None:
            notes = (f"the day {day} taken from the file's name (--date changes this)",)
    elif has_packed_order(first) and (options.date_order or spelling is None):
        if options.date_order is None:
            raise ReadError(
                f"{quoted(first.name)} holds dates such as {quoted(first.examples[0])}, whose "
                "order is unclear; give --date-order dmy, mdy or ymd"
            )
        order = "ymd" if spelling == "YYYYMMDD" else options.date_order
        parse, spelling = _number_parser(parse_packed_order, order), ORDER_NAMES[order]
    elif spelling is not None:
        parse = _number_parser(parse_number_time, spelling)
        if spelling == SPREADSHEET_DAYS:
            notes = (f"{first.name} taken as days since 1899-12-30, as in spreadsheets",)
    elif not first.is_numeric:
        settled, notes = _date_order(table, first, options.date_order)
        parse, spelling = _text_parser(settled), _text_spelling(first, settled)
    elif len(columns) > 1:
        parse, spelling, date_parts = _parse_calendar, "year-month-day", min(len(columns), 3)
    elif options.time_column is None and fits_spreadsheet_days(first):
        raise ReadError(
            f"{quoted(first.name)} holds {quoted(first.examples[0])}, which could be a "
            "spreadsheet date, a plain number or seconds after midnight; call the column 'date' "
            f"for the first, give --time-column {first.position + 1} for the second, or --date "
            "for the third"
        )
    else:
        return None
    if clock_columns := columns[date_parts:]:
        parse_time, doubts = clock_parser(clock_columns)
        parse, notes = _with_clock(parse, date_parts, parse_time), (*notes, *doubts)
    zone_words = {word for column in columns for word in names.words(column.name)}
    is_utc = spelling in EPOCH_UNITS or (
        not zone_words.isdisjoint(("utc", "gmt")) and not any(map(_states_offset, columns))
    )
    has_option = options.timezone is not None
    epochs = EpochColumn(spelling, first) if spelling in EPOCH_UNITS and not columns[1:] else None
    zone = "UTC" if is_utc else None
    return StampReader(columns, spelling, parse, zone, has_option, notes, epochs)


def _states_offset(column: Column) -> bool:
    """Whether a name is like 'Time (UTC+2)', which is not UTC."""
    return "+" in column.name or any(map(str.isdigit, column.name))


def _date_order(
    table: Table, column: Column, given: str | None
) -> tuple[str | None, tuple[str, ...]]:
    if given or not any(needs_order(split_stamp(cell)[0]) for cell in set(column.cells)):
        return given, ()
    return settle_date_order(table, column)


def _text_spelling(column: Column, order: str | None) -> str:
    date = next((split_stamp(cell)[0] for cell in column.examples if is_stamp(cell)), "")
    if order and needs_order(date):
        return ORDER_NAMES[order]
    return date_spelling(date) or "unknown spelling"


def _text_parser(order: str | None) -> _ParseCells:
    def parse(cell: str) -> tuple[int, str | None] | None:
        date_text, clock_text = split_stamp(cell)
        day, clock = parse_date(date_text, order), parse_clock(clock_text)
        return None if day is None or clock is None else (day + clock.nanoseconds, clock.zone)

    return parse


def _number_parser(parse_cell: Callable[[str, str], int | None], spelling: str) -> _ParseCells:
    def parse(cell: str) -> tuple[int, str | None] | None:
        time = parse_cell(cell, spelling)
        return None if time is None else (time, None)

    return parse


def _parse_calendar(year: str, month: str, day: str = "1") -> tuple[int, str | None] | None:
    time = parse_date("-".join(part.removesuffix(".0") for part in (year, month, day)), None)
    return None if time is None else (time, None)


def _with_clock(parse_day: _ParseCells, date_parts: int, parse_time: ParseClock) -> _ParseCells:
    def parse(*cells: str) -> tuple[int, str | None] | None:
        day, clock = parse_day(*cells[:date_parts]), parse_time(cells[date_parts:])
        if day is None or clock is None:
            return None
        return day[0] + clock.nanoseconds, clock.zone or day[1]

    return parse
