"""Numbers and missing-value marks as they are spelled in cells."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streams.errors import LineError, quoted

_MISSING = re.compile(
    r"[-–—.?*_]*|#?n[./]?[acd]\.?|#n/a .*|<na>|[-+]?nan|nat|null|none|nil|missing|\\n|n\.? ?a\.?"
    r"|k\.a\.|no data|#(?:value!|div/0!|ref!|num!|null!|name\?|nv|wert!)|-?1\.#(?:ind|qnan)",
    re.IGNORECASE,
)
_CURRENCY = (
    r"[A-Z]{0,2}[$¢£¤¥\u20a0-\u20bf\uffe5元円]|USDT?|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|RMB|HKD|SGD"
    r"|INR|KRW|SEK|NOK|DKK|PLN|CZK|HUF|RUB|TRY|BRL|MXN|ZAR|BTC|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?"
)
_UNIT = re.compile(rf"^([-+(]?)\s*(?:{_CURRENCY})\s*|\s*(?:{_CURRENCY}|%)(\)?)$")
_LONGEST_NUMBER = 400  # keeps the patterns quick on a huge cell
_PLAIN_SIGNS = str.maketrans("−–\u2019\u00a0\u202f\u2009", "--'   ")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    mark = f"[{thousands} ']"
    grouped = rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}}"
    digits = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eE][-+]?\d+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN = {mark: re.compile(rf"-?\d{{1,20}}(?:[{mark}]\d{{1,30}})?") for mark in _NUMBER}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def is_missing(cell: str) -> bool:
    return not cell[-1:].isdigit() and _MISSING.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return any(parse_number(cell, decimal) is not None for decimal in _NUMBER)


def parse_number(cell: str, decimal: str) -> float | None:
    """The number in a cell, without its currency or percent sign; None if there is none."""
    if len(cell) > _LONGEST_NUMBER:
        return None
    pattern = _NUMBER[decimal]
    if not pattern.fullmatch(cell):
        cell = _UNIT.sub(r"\1\2", cell.translate(_PLAIN_SIGNS).removeprefix("'"))
        if cell.startswith("(") and cell.endswith(")"):
            cell = "-" + cell[1:-1]
        elif cell.endswith("-"):
            cell = "-" + cell[:-1]
        if not pattern.fullmatch(cell):
            return None
    number = float(cell.translate(_TO_PYTHON[decimal]))
    return number if math.isfinite(number) else None


def plain_numbers(cells: Sequence[str]) -> NDArray[np.float64] | None:
    """The cells as floats, quickly, if every one is a finite number without marks or units."""
    try:
        numbers = np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() and "_" not in "".join(cells) else None


def parse_numbers(cells: Sequence[str], lines: Sequence[int], decimal: str) -> NDArray[np.float64]:
    """The cells as floats, with NaN for a missing mark."""
    if decimal == "." and (numbers := plain_numbers(cells)) is not None:
        return numbers
    distinct = dict.fromkeys(cells, math.nan)
    is_plain = _PLAIN[decimal].fullmatch
    for cell in distinct:
        number = float(cell.replace(",", ".")) if is_plain(cell) else parse_number(cell, decimal)
        if number is not None:
            distinct[cell] = number
        elif not is_missing(cell):
            raise LineError(lines[cells.index(cell)], _why_not_a_number(cell, decimal))
    return np.fromiter(map(distinct.__getitem__, cells), np.float64, len(cells))


def _why_not_a_number(cell: str, decimal: str) -> str:
    if "\ufffd" in cell:
        return f"{quoted(cell)} holds a byte that could not be decoded; give the file's --encoding"
    if is_number(cell):
        return (
            f"{quoted(cell)} is not a number with the decimal mark {decimal!r}; "
            "correct it, or set the mark with --decimal"
        )
    return f"{quoted(cell)} is not a number; correct it, leave it blank, or choose another --column"
