"""Dates written as numbers: epochs, packed digits and spreadsheet day counts."""

import re
from decimal import Decimal

from streams.files import names
from streams.files.columns import Column
from streams.files.dates import DAY, SECOND, parse_clock, parse_date

EPOCH_UNITS = {
    "epoch seconds": SECOND,
    "epoch milliseconds": 10**6,
    "epoch microseconds": 10**3,
    "epoch nanoseconds": 1,
}
SPREADSHEET_DAYS = "spreadsheet day numbers"
_PACKED = {6: "YYYYMM", 8: "YYYYMMDD", 12: "YYYYMMDDhhmm", 14: "YYYYMMDDhhmmss"}
_SPREADSHEET_1970 = 25_569
_SPREADSHEET_2100 = 73_051
_YEAR_POINT_MONTH = re.compile(r"(?:1[7-9]|20)\d\d\.(?:0[1-9]|1[0-2]?)")
_NUMBER = re.compile(r"-?\d{1,20}(?:[.,]\d{0,20})?(?:[eE]\+?\d\d?)?")
_PACKED_DIGITS = re.compile(r"((?:1[7-9]|2[01])\d{4})(\d\d)?(\d*)(?:\.0+)?")


def number_spelling(column: Column) -> str | None:
    """How a column of numbers spells dates; None if they are plain numbers."""
    cells = [cell for cell in column.examples if _NUMBER.fullmatch(cell)]
    if not cells:
        return None
    packed = _PACKED.get(len(cells[0].partition(".")[0]))
    # Most must be dates, not all: one impossible date is to be reported, not to change the unit.
    if packed and sum(_parse_packed(cell) is not None for cell in cells) >= 0.75 * len(cells):
        return packed
    if _is_called_date(column) and all(map(_YEAR_POINT_MONTH.fullmatch, cells)):
        return "YYYY.MM"
    sizes = sorted(abs(_exact(cell)) for cell in cells)
    typical = sizes[len(sizes) // 2]
    if typical >= 10**8:
        # The units are a thousandfold apart, so only one puts the dates before 2200.
        fitting = (name for name, unit in EPOCH_UNITS.items() if typical * unit < 7.3e18)
        return next(fitting, None)
    return SPREADSHEET_DAYS if _is_called_date(column) and fits_spreadsheet_days(column) else None


def fits_spreadsheet_days(column: Column) -> bool:
    def fits(cell: str) -> bool:
        return (
            bool(_NUMBER.fullmatch(cell)) and _SPREADSHEET_1970 <= _exact(cell) < _SPREADSHEET_2100
        )

    return all(map(fits, column.examples[:1])) and column.mostly(fits)


def has_packed_order(column: Column) -> bool:
    """Whether a column holds dates such as 310124, whose order only the user can tell."""
    return _is_called_date(column) and column.mostly(lambda c: c.isdecimal() and 5 <= len(c) <= 8)


def parse_packed_order(cell: str, order: str) -> int | None:
    digits = cell.zfill(6 if len(cell) <= 6 else 8)
    if order == "ymd" and len(digits) == 8:
        return parse_date(digits, None)
    return parse_date(f"{digits[:2]}/{digits[2:4]}/{digits[4:]}", order)


def parse_number_time(cell: str, spelling: str) -> int | None:
    """Nanoseconds since 1970; None if the cell is no time in this spelling."""
    if unit := EPOCH_UNITS.get(spelling):
        if cell.isdecimal() and len(cell) < 20:
            return int(cell) * unit
        return round(_exact(cell) * unit) if _NUMBER.fullmatch(cell) else None
    if spelling == "YYYY.MM":  # October is .1 once it has been a number
        return parse_date(cell.ljust(7, "0").replace(".", "-"), None)
    if spelling != SPREADSHEET_DAYS:
        return _parse_packed(cell)
    if not _NUMBER.fullmatch(cell):
        return None
    # A day count in a double is good to a microsecond or so, and spreadsheets keep milliseconds.
    return round((_exact(cell) - _SPREADSHEET_1970) * DAY / 10**6) * 10**6


def _is_called_date(column: Column) -> bool:
    return not {"date", "datum", "datetime"}.isdisjoint(names.words(column.name))


def _exact(cell: str) -> Decimal:
    return Decimal(cell.replace(",", "."))


def _parse_packed(cell: str) -> int | None:
    match = _PACKED_DIGITS.fullmatch(cell)
    if match is None:
        return None
    day, clock = parse_date(match[1] + (match[2] or "01"), None), parse_clock(match[3])
    return None if day is None or clock is None else day + clock.nanoseconds
