"""Rows as lines of CSV, TSV or JSON."""

import json
import math
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from seqdiff.cli.live.preview import is_date
from seqdiff.cli.live.track import Row
from seqdiff.cli.terminal import printable


class Shape(NamedTuple):
    """What the first row settles of all the others."""

    columns: tuple[str, ...]
    has_symbols: bool
    has_hours: bool
    """Whether midnight is a time of day, rather than a date."""

    @classmethod
    def of(
        cls, row: Row, wanted: Sequence[str] | None, has_symbols: bool, times: Sequence[Any]
    ) -> "Shape":
        columns = [name for name, x in row.items() if name != "time" and isinstance(x, Real)]
        if wanted:
            columns = [name for name in ("observed", *dict.fromkeys(wanted)) if name in columns]
        return cls(tuple(dict.fromkeys(columns)), has_symbols, not all(map(is_date, times)))

    @property
    def names(self) -> list[str]:
        return ["time", *(["symbol"] if self.has_symbols else []), *self.columns]

    def values(self, row: Row) -> list[float]:
        return [row.get(name, math.nan) for name in self.columns]


class Lines:
    """A line depends on its row alone, so that a run which is resumed writes the same bytes."""

    def __init__(self, shape: Shape, ending: str) -> None:
        self._shape, self._is_json = shape, ending == ".jsonl"
        self._separator = "\t" if ending == ".tsv" else ","
        self._quoted: Callable[[str], str] = lru_cache(None)(self._quote)
        if self._is_json:
            self.header = b""
            self._numbers = "".join(f",{json.dumps(name)}:%s" for name in shape.columns) + "}\n"
        else:
            self.header = (self._separator.join(map(self._quote, shape.names)) + "\n").encode()
            self._numbers = f"{self._separator}%s" * len(shape.columns) + "\n"

    def line(self, symbol: str | None, row: Row) -> bytes:
        values: list[Any] = self._shape.values(row)
        head = self._time(row["time"])
        if self._is_json:
            head = f'{{"time":{head}'
            if self._shape.has_symbols:
                head += f',"symbol":{self._quoted(symbol or "")}'
            numbers = self._numbers % tuple([x if math.isfinite(x) else "null" for x in values])
        else:
            if self._shape.has_symbols:
                head += self._separator + self._quoted(symbol or "")
            numbers = (self._numbers % tuple(values)).replace("nan", "")
        return (head + numbers).encode()

    def identity(self, line: bytes) -> str:
        """The time, the symbol and the first column, which tell what tick a line was made of."""
        return line.decode(errors="replace").rsplit(self._separator, len(self._shape.columns) - 1)[
            0
        ]

    def _time(self, time: Any) -> str:
        if not isinstance(time, pd.Timestamp):
            return str(time)
        between = "T" if self._is_json else " "
        if not self._shape.has_hours and is_date(time):
            text = time.date().isoformat()
        elif time.nanosecond:
            text = time.isoformat(between, "nanoseconds")
        else:  # always six digits, since readers take the spelling of all times from the first
            text = datetime.isoformat(time, between, "microseconds")
        return f'"{text}"' if self._is_json else text

    def _quote(self, text: str) -> str:
        if self._is_json:
            return json.dumps(text)
        text = printable(text)
        is_plain = self._separator not in text and '"' not in text
        return text if is_plain else '"' + text.replace('"', '""') + '"'
