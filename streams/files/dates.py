"""Dates and times of day as they are spelled in cells.

General date parsers guess at each cell on its own. Here a spelling is either certain, or depends
on a day, month and year order that is settled once for the whole file.
"""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_EPOCH_DAY = date(1970, 1, 1).toordinal()
_MONTH_NAMES = (  # English, German, French, Spanish, Italian, Dutch, Portuguese
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février fevrier febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
_ZONE_HOURS = {  # only abbreviations with one meaning: not CST, IST or BST
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11},
}

_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", re.IGNORECASE)
_MONTH = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_GAP = r"(?: de |[-/ ])?"
_CERTAIN_SPELLINGS = [
    (spelling, re.compile(pattern))
    for spelling, pattern in (
        (
            "year-month-day",
            r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)[日.]?",
        ),
        ("YYYYMMDD", r"(?P<year>(?:1[7-9]|2[01])\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)"),
        ("month names", rf"{_DAY}{_GAP}{_MONTH},?{_GAP}(?P<year>\d{{4}}|\d\d)"),
        ("month names", rf"{_MONTH}{_GAP}{_DAY}(?:, ?|[-/ ])(?P<year>\d{{4}}|\d\d)"),
        ("month names", rf"(?P<year>\d{{4}}){_GAP}{_MONTH}(?:{_GAP}{_DAY})?"),
        ("month names", rf"{_MONTH}[-/ ](?P<year>\d{{4}})"),
        ("year-month", r"(?P<year>\d{4})(?:[-/]|-?M)(?P<month>\d\d?)"),
        ("month-year", r"(?P<month>\d\d?)[-/](?P<year>\d{4})"),
        ("year-quarter", r"(?P<year>\d{4})[- :]?Q(?P<quarter>[1-4])"),
        ("year-quarter", r"Q(?P<quarter>[1-4])[- ](?P<year>\d{4})"),
    )
]
_ORDER_DEPENDENT = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_ZONE = r"(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|Z|(?![AP]M)[A-Z]{2,4}"
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,12})|:(\d{3}))?)? ?(?:([AaPp])\.?[Mm]\.?)?"
    rf"(?: Uhr)? ?({_ZONE})?(?(7)(?: [A-Z]{{3,4}})?)"
)
_COMPACT_CLOCK = re.compile(rf"(\d\d)(\d\d)(?:(\d\d)(?:\.?(\d{{1,9}}))?)?()() ?({_ZONE})?")
_DATE_THEN_CLOCK = re.compile(r"(.{6,32}?)(?:,? +|[T_D-])(\d\d?:\d\d.{0,40})")
_COMPACT_DATE_THEN_CLOCK = re.compile(r"(\d{8})[ T_-](\d{4}.{0,20})")
_OFFSET = re.compile(r"([-+])(\d\d?):?(\d\d)?$")


class Clock(NamedTuple):
    nanoseconds: int
    zone: str | None


def split_stamp(cell: str) -> tuple[str, str]:
    """The date and the time of day in a cell. The second is empty if there is none."""
    match = _DATE_THEN_CLOCK.fullmatch(cell) or _COMPACT_DATE_THEN_CLOCK.fullmatch(cell)
    return (match[1], match[2]) if match else (cell, "")


def is_stamp(cell: str) -> bool:
    """Whether a cell is spelled like a date, even an impossible one."""
    day, clock = split_stamp(cell)
    has_clock_shape = not clock or is_clock(clock) or _COMPACT_CLOCK.fullmatch(clock) is not None
    return has_clock_shape and date_spelling(day) is not None


@lru_cache(maxsize=1024)
def date_spelling(text: str) -> str | None:
    if needs_order(text):
        return "numeric"
    found = _certain_fields(text)
    return found[0] if found else None


def needs_order(text: str) -> bool:
    return _ORDER_DEPENDENT.fullmatch(_WEEKDAY.sub("", text)) is not None


@lru_cache(maxsize=1024)
def parse_date(text: str, order: str | None) -> int | None:
    """Nanoseconds from 1970 to the start of a date; None if there is no such date."""
    if match := _ORDER_DEPENDENT.fullmatch(_WEEKDAY.sub("", text)):
        if order is None:
            return None
        fields = dict(zip(order, match.group(1, 3, 4), strict=True))
        year, month, day = fields["y"], int(fields["m"]), int(fields["d"])
    elif found := _certain_fields(text):
        _, year, month, day = found
    else:
        return None
    try:
        return (date(_full_year(year), month, day).toordinal() - _EPOCH_DAY) * DAY
    except ValueError:
        return None


def _certain_fields(text: str) -> tuple[str, str, int, int] | None:
    text = _WEEKDAY.sub("", text)
    for spelling, pattern in _CERTAIN_SPELLINGS:
        if match := pattern.fullmatch(text):
            fields = match.groupdict()
            if "name" in fields:
                month = _month_number(fields["name"].lower())
            elif "quarter" in fields:
                month = 3 * int(fields["quarter"]) - 2
            else:
                month = int(fields["month"])
            if month is not None:
                return spelling, fields["year"], month, int(fields.get("day") or 1)
    return None


@lru_cache(maxsize=64)
def _month_number(word: str) -> int | None:
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None


def _full_year(year: str) -> int:
    if len(year) == 4:
        return int(year)
    latest = date.today().year + 1  # observations lie in the past
    return latest - (latest - int(year)) % 100


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(cell) is not None


def parse_clock(text: str) -> Clock | None:
    """A time of day; None if there is no such time."""
    if not text:
        return Clock(0, None)
    match = _CLOCK.fullmatch(text) or _COMPACT_CLOCK.fullmatch(text)
    if match is None:
        return None
    hours, minutes, seconds, fraction, milliseconds, half_day, zone = match.groups("")
    hour, minute, second = int(hours), int(minutes), int(seconds or 0)
    if half_day:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if half_day in "Pp" else 0)
    total = hour * HOUR + minute * MINUTE + second * SECOND
    total += int((fraction or milliseconds).ljust(9, "0")[:9])
    return Clock(total, zone or None) if minute < 60 and second < 60 and total <= DAY else None


@lru_cache(maxsize=64)
def zone_offset(zone: str) -> int | None:
    """Nanoseconds ahead of UTC; None for an abbreviation that does not tell."""
    if match := _OFFSET.search(zone):
        offset = int(match[2]) * HOUR + int(match[3] or 0) * MINUTE
        return -offset if match[1] == "-" else offset
    return _ZONE_HOURS[zone] * HOUR if zone in _ZONE_HOURS else None
