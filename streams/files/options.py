"""What a user can say about a file, where the file does not say it itself."""

import io
from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from streams.errors import ReadError, quoted
from streams.files.dates import parse_date

DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = (".", ",")
MATURITY_UNITS = ("days", "weeks", "months", "years")


@dataclass(frozen=True)
class ReadOptions:
    """Most fields match a command-line flag. A column is given by name or 1-based number."""

    column: str | None = None
    time_column: str | None = None
    symbol: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    timezone: str | None = None
    sheet: str | None = None
    maturity_unit: str | None = None
    maturities: str | None = None
    missing: str | None = None
    table: str | None = None
    date: str | None = None
    sort: bool = False
    beside: tuple[str, ...] = ()
    """For feeds: further columns. A value is then a dict by name, with that of `column` first."""
    beside_matching: str | None = None
    """Likewise any columns whose whole names match this pattern."""

    def __post_init__(self) -> None:
        check_choice("--date-order", self.date_order, DATE_ORDERS)
        check_choice("--decimal", self.decimal, DECIMAL_MARKS)
        check_choice("--maturity-unit", self.maturity_unit, MATURITY_UNITS)
        missing_numbers(self.missing)
        if self.date is not None and not (len(self.date) >= 8 and parse_date(self.date, None)):
            raise ReadError(f"--date takes a day such as 2024-03-15, not {quoted(self.date)}")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.timezone is not None:
            _check_timezone(self.timezone)


def missing_numbers(text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    try:
        return () if text == "none" else tuple(map(float, text.split(",")))
    except ValueError:
        raise ReadError(
            f"--missing takes numbers such as -66,-99, or none, not {quoted(text)}"
        ) from None


def check_choice(flag: str, given: str | None, choices: tuple[str, ...]) -> None:
    if given is not None and given not in choices:
        raise ReadError(f"{flag} takes {' or '.join(map(repr, choices))}, not {quoted(given)}")


def _check_encoding(name: str) -> None:
    try:
        io.TextIOWrapper(io.BytesIO(), encoding=name)
    except (LookupError, ValueError):
        raise ReadError(
            f"{quoted(name)} is not a text encoding; give --encoding a name like utf-8 or cp1252"
        ) from None


def _check_timezone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ReadError(
            f"{quoted(name)} is not a time zone; give --timezone a name like America/New_York"
        ) from None
