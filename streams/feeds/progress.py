"""Everything that a feed remembers of the trades that it has passed."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from streams.errors import ReadError
from streams.feeds.bars import Bars, Sample
from streams.feeds.order import Order
from streams.feeds.report import Report
from streams.feeds.source import Break, Trade

_VERSION = 1
_MULTIPLIER, _PRIME = 1_000_003, 2**31 - 1


@dataclass
class Cursor:
    """A place in a file or a pipe, and proof of what led up to it."""

    count: int = 0
    first: int = 0
    """The checksum after one trade."""
    checksum: int = 0
    origin: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """One from a saved position may be damaged."""
        if [*map(type, vars(self).values())] != [int, int, int, dict]:
            raise TypeError(self)

    def advance(self, trade: Trade) -> None:
        # Unlike that of text, the hash of a number is fixed by the language.
        time, value = trade[0] or 0, trade[1] or 0
        if type(value) is dict:
            value = math.fsum(x for x in value.values() if x == x)
        content = hash(time) + 3 * hash(value)
        self.checksum = (self.checksum * _MULTIPLIER + content) % _PRIME
        self.count += 1
        if self.count == 1:
            self.first = self.checksum


class Progress:
    def __init__(
        self,
        position: Mapping[str, Any],
        report: Report,
        show: Callable[[Any], Any],
    ) -> None:
        self.kind: str = position["kind"]
        self.times: str | None = position["times"]
        self.cursor = Cursor(**position["cursor"])
        self.order = Order(report, show, position["order"])
        self._bar_length: int | None = position["bar_length"]
        self.bars = Bars(self._bar_length, position["bars"]) if self._bar_length else None

    @property
    def position(self) -> dict[str, Any]:
        return {
            "version": _VERSION,
            "kind": self.kind,
            "times": self.times,
            "cursor": dict(vars(self.cursor)),
            "order": self.order.state,
            "bar_length": self._bar_length,
            "bars": self.bars.state if self.bars else [],
        }

    def step(self, item: Trade | Break) -> Sample | None:
        if isinstance(item, Break):
            self.cursor = Cursor(origin=item.origin)
            self.order.expect_replay()
            return None
        if self.kind != "socket":
            self.cursor.advance(item)
        time = self.order.admit(item)
        if time is None:
            return None
        return self.bars.add(time, item[1], item[2]) if self.bars else (time, item[1], item[2])

    def flush(self) -> Sample | None:
        return self.bars.flush() if self.bars else None


def checked_position(saved: Any, kind: str, bar_length: int | None) -> dict[str, Any]:
    """The saved position, or that of a new feed."""
    start = {"version": _VERSION, "kind": kind, "times": None, "cursor": {}, "order": []}
    start |= {"bar_length": bar_length, "bars": []}
    if saved is None:
        return start
    if isinstance(saved, dict) and saved.get("version", _VERSION) != _VERSION:
        raise ReadError(
            f"the saved position has format {saved['version']}, and this version reads "
            f"{_VERSION}; upgrade, or start afresh"
        )
    try:
        Progress(saved, Report(), str)
    except (KeyError, TypeError, ValueError):
        raise ReadError("the saved position is damaged; start afresh") from None
    if saved["bar_length"] != bar_length:
        raise ReadError("the position was saved with other --bars; give the same, or start afresh")
    return dict(saved)
