"""Sampling trades to bars."""

from typing import Any

Sample = tuple[int, Any, str | None]


class Bars:
    """The last value up to and including each multiple of a length, stamped with that multiple.

    A bar is closed by its own symbol's next trade, never by the wall clock, so that a replay
    gives the same bars. A stretch with no trade gives no bar.
    """

    def __init__(self, length: int, state: list[Any]) -> None:
        self._length = length
        self._open: dict[str | None, tuple[int, Any]] = {
            symbol: (end, _thawed(value)) for symbol, end, value in state
        }

    @property
    def state(self) -> list[Any]:
        return [[symbol, end, _frozen(value)] for symbol, (end, value) in self._open.items()]

    def add(self, time: int, value: Any, symbol: str | None) -> Sample | None:
        """The bar that this trade closes, if any."""
        end = time + -time % self._length
        last_end, last_value = self._open.get(symbol, (None, None))
        if end != last_end or last_value is not None:  # a bar that was flushed stays closed
            self._open[symbol] = end, value
        if last_end is None or last_value is None or end == last_end:
            return None
        return last_end, last_value, symbol

    def flush(self) -> Sample | None:
        """Close the earliest open bar, at the end of the data."""
        waiting = [(end, value, s) for s, (end, value) in self._open.items() if value is not None]
        bar = min(waiting, key=lambda bar: bar[0], default=None)
        if bar:
            self._open[bar[2]] = bar[0], None
        return bar


def _frozen(value: Any) -> Any:
    """JSON would turn a curve's maturities into text."""
    return list(map(list, value.items())) if isinstance(value, dict) else value


def _thawed(value: Any) -> Any:
    return dict(value) if isinstance(value, list) else value
