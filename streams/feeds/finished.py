"""A finished table as a source."""

from contextlib import ExitStack
from itertools import repeat
from pathlib import Path

from streams.feeds.source import Break, Source, Trade, times_of
from streams.files.observations import Observations
from streams.files.options import ReadOptions
from streams.files.plan import Plan
from streams.files.reader import read_observations

_ROWS_AT_ONCE = 2_000


class FinishedFile(Source):
    def __init__(self, path: str | Path, options: ReadOptions, curves: bool) -> None:
        self._stack = ExitStack()
        reading = read_observations(path, options, curves=curves, every_symbol=True)
        chunks, self._plan, self.layout = self._stack.enter_context(reading)
        self.times = times_of(self.layout)
        self._symbol = options.symbol
        self._pieces = (
            chunk[start : start + _ROWS_AT_ONCE]
            for chunk in chunks
            for start in range(0, len(chunk), _ROWS_AT_ONCE)
        )

    def take(self, timeout: float) -> list[Trade | Break]:
        rows = next(self._pieces, None)
        self.ended = rows is None
        return [] if rows is None else [*as_trades(rows, self._plan, self._symbol)]

    def close(self) -> None:
        self._stack.close()


def as_trades(rows: Observations, plan: Plan, symbol: str | None) -> list[Trade]:
    times = rows["time"].tolist() if plan.times else repeat(None)
    values = rows["value"].tolist()
    if plan.maturities:
        years = plan.maturities.years
        values = [{m: y for m, y in zip(years, row, strict=True) if y == y} for row in values]
    if plan.beside:
        fields = [plan.values.name, *plan.beside]
        whole = zip(values, rows["beside"].tolist(), strict=True)
        values = [dict(zip(fields, [first, *rest], strict=True)) for first, rest in whole]
    names = plan.symbols.names if plan.symbols and plan.symbols.names else [symbol]
    symbols = [names[code] for code in rows["symbol"].tolist()]
    return list(zip(times, values, symbols, repeat(None), strict=False))
