"""Short cuts through a whole column of stamps. Each gives None unless it fits every cell."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from streams.files.dates import MINUTE, SECOND

_PLAIN_ISO = re.compile(r"(?:1[7-9]|2[01])\d\d-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?)?")
_HOUR_THEN_REST = {  # up to the hour; minutes and seconds; the fraction; PM or a zone
    zeros: re.compile(pattern, re.MULTILINE | re.ASCII)
    for zeros, pattern in (
        (
            "00:00",
            r"^([^:\n]*(?<!24):)([0-5]\d(?::[0-5]\d|(?![.,])))(?:[.,](\d{1,9}))?([^\d.,:\n].*|)$",
        ),
        ("0000", r"^(\d{8}[ T_-](?!24)\d\d)([0-5]\d[0-5]\d)(?:\.?(\d{1,9}))?(Z?)$"),
    )
}


def plain_iso(cells: Sequence[str]) -> NDArray[np.int64] | None:
    if not all(map(_PLAIN_ISO.fullmatch, cells)):
        return None
    try:
        return np.array(cells, "M8[ns]").astype(np.int64)
    except ValueError:
        return None


def whole_epochs(cells: Sequence[str], unit: int, limit: int) -> NDArray[np.int64] | None:
    if not all(map(str.isdecimal, cells)) or max(map(len, cells), default=20) > 19:
        return None
    counts = list(map(int, cells))
    return np.array(counts, np.int64) * unit if max(counts) * unit <= limit else None


def whole_hours(cells: Sequence[str]) -> tuple[list[str], NDArray[np.int64]] | None:
    """The cells cut back to their hour, which many share, and the nanoseconds that were cut."""
    text = "\n".join(cells)
    if text.count("\n") != len(cells) - 1:
        return None
    for zeros, pattern in _HOUR_THEN_REST.items():
        if pattern.match(text) and len(found := pattern.findall(text)) == len(cells):
            within = _within_hour()
            rests = [within[part[1]] + int(part[2].ljust(9, "0")) for part in found]
            return [part[0] + zeros + part[3] for part in found], np.array(rests, np.int64)
    return None


@cache
def _within_hour() -> dict[str, int]:
    minutes = {f"{minute:02}": minute * MINUTE for minute in range(60)}
    return minutes | {
        f"{minute}{colon}{second:02}": start + second * SECOND
        for minute, start in minutes.items()
        for colon in (":", "")
        for second in range(60)
    }
