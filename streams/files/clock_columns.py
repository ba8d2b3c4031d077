"""Times of day in columns of their own: as a clock shows them, packed, or counted from midnight."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial

from streams.files import names
from streams.files.columns import Column
from streams.files.dates import DAY, MINUTE, SECOND, Clock, is_clock, parse_clock
from streams.files.numbers import is_number

ParseClock = Callable[[Sequence[str]], Clock | None]

_UNITS = {
    "minutes": (MINUTE, {"min", "mins", "minute", "minutes"}),
    "seconds": (SECOND, {"sec", "secs", "second", "seconds", "ssm"}),
    "milliseconds": (10**6, {"ms", "msec", "millis", "milliseconds"}),
    "microseconds": (10**3, {"us", "usec", "micros", "microseconds"}),
    "nanoseconds": (1, {"ns", "nsec", "nanos", "nanoseconds"}),
}
_MINUTES_IN_A_DAY = DAY // MINUTE


def counts_from_midnight(column: Column) -> bool:
    """Whether the name says so, or names a unit of which the numbers could fill a day."""
    words = set(names.words(column.name))
    if not column.is_numeric:
        return False
    if not words.isdisjoint(("midnight", "ssm")):
        return True
    is_bare = words - {"time", "of", "day"} <= _UNITS["seconds"][1]
    return is_bare and bool(_named_unit(column)) and 3600 < _largest(column) <= DAY // SECOND


def clock_parser(columns: Sequence[Column]) -> tuple[ParseClock, tuple[str, ...]]:
    """From a row's cells to its time of day, and any assumption behind that."""
    first = columns[0]
    if first.mostly(is_clock):
        return lambda cells: parse_clock(" ".join(cells)) if cells[0] else None, ()
    digits = max((len(cell.partition(".")[0]) for cell in first.cells), default=0)
    is_count = counts_from_midnight(first)
    if len(columns) > 1 or (digits <= 2 and not is_count):
        return _parse_parts, ()
    width = 4 if digits <= 4 else 6 if digits <= 6 else 9  # hhmm, hhmmss or hhmmssfff
    packed, largest = partial(_parse_packed, width), _largest(first)
    if is_count and (unit := _named_unit(first)):
        return partial(_parse_count, unit), ()
    fitting = (x for x, (unit, _) in _UNITS.items() if unit <= SECOND and largest * unit <= DAY)
    unit = next(fitting, None)
    if unit is None or not (is_count or largest > _MINUTES_IN_A_DAY):
        return packed, ()
    # A stray impossible time is a fault to report. Many show that the digits are no clock's.
    impossible = sum(packed([cell]) is None for cell in first.examples)
    if is_count or impossible > max(1, len(first.examples) / 10):
        return partial(_parse_count, unit), (f"{first.name} taken as {unit} after midnight",)
    doubt = f"{first.name} taken as hhmmss; if it counts seconds after midnight, call it seconds"
    return packed, (doubt,) if digits == 5 and unit == "seconds" else ()


def _named_unit(column: Column) -> str | None:
    words = names.words(column.name)
    return next((unit for unit, (_, known) in _UNITS.items() if not known.isdisjoint(words)), None)


def _largest(column: Column) -> Decimal:
    return max(filter(None, map(_count, column.examples)), default=Decimal(0))


def _count(cell: str) -> Decimal | None:
    plain = cell.replace(",", ".", 1)
    return Decimal(plain) if is_number(cell) and plain.replace(".", "", 1).isdecimal() else None


def _parse_count(unit: str, cells: Sequence[str]) -> Clock | None:
    count = _count(cells[0])
    nanoseconds = None if count is None else round(count * _UNITS[unit][0])
    return None if nanoseconds is None or nanoseconds > DAY else Clock(nanoseconds, None)


def _parse_packed(width: int, cells: Sequence[str]) -> Clock | None:
    whole, point, fraction = cells[0].removesuffix(".0").partition(".")
    return parse_clock(whole.zfill(width) + point + fraction) if 0 < len(whole) <= width else None


def _parse_parts(cells: Sequence[str]) -> Clock | None:
    if not all(cells):
        return None
    hour, minute, second = (cell.removesuffix(".0") for cell in (*cells, "0", "0")[:3])
    whole, point, fraction = second.replace(",", ".").partition(".")
    return parse_clock(f"{hour}:{minute:0>2}:{whole:0>2}{point}{fraction}")
